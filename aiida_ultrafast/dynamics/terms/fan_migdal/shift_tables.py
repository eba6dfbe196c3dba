"""A Fan-Migdal shift as fixed coefficients times the occupations, which `screened_coupling` needs too:

    Σ_kn = Σ_q [ Σ_i u_qi · of_phonons[i, n, k] + Σ_jm v_qj · of_electrons[j, m, n, k] f_k+q,m ]

Each image of the state has its own weights u and v, and its own f. They are summed eight at once, as in panels.py.
"""

from collections.abc import Callable

import numpy as np

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.panels import Panels, eight_sums, images_in_lanes, images_of_lanes
from aiida_ultrafast.dynamics.terms.base import single
from aiida_ultrafast.lanes import LANES, add_to, aligned_zeros, kernel, load, store


@kernel
def _add_final_states(
    table: np.ndarray, plus: np.ndarray, weights: np.ndarray, f: np.ndarray, total: np.ndarray
) -> None:
    """`table` is [row, block of k, m, n, j, k], `weights` [group, row, j, lane], the rest [group, k, band, lane]."""
    (rows, blocks, bands, _, terms, _), flat, points = table.shape, table.reshape(-1), f.shape[1]
    finals, line = np.empty((LANES, LANES), f.dtype), bands * LANES
    for row in range(rows):
        for block in range(blocks):
            for group in range(len(f)):
                first_weight, first_sum = (group * rows + row) * terms * LANES, (group * blocks + block) * LANES * line
                for m in range(bands):
                    for i in range(LANES):
                        final = group * points + plus[row, np.uint64(block * LANES + i)]
                        store(finals, i * LANES, load(f, final * line + m * LANES))
                    for n in range(bands):
                        start = (((row * blocks + block) * bands + m) * bands + n) * terms * LANES
                        for i, value in enumerate(eight_sums(flat, start, weights, first_weight, terms)):
                            add_to(total, first_sum + i * line + n * LANES, value * load(finals, i * LANES))


class _Part:
    """The rows of one thread."""

    def __init__(self, context: Context, points: np.ndarray, counts: tuple[int, int]) -> None:
        (size, bands), self._context = context.energies.shape, context
        self._of_phonons = Panels(len(points) * counts[0], size * bands, context.precision)
        blocks = -(-size // LANES)
        self._of_electrons = aligned_zeros((len(points), blocks, bands, bands, counts[1], LANES), context.precision)
        self._plus = np.zeros((len(points), blocks * LANES), np.int32)
        for plus, q in zip(self._plus, points, strict=True):
            plus[:size] = context.grid.plus(q)

    def set_row(self, row: int, of_phonons: np.ndarray, of_electrons: np.ndarray) -> None:
        context, count = self._context, len(of_phonons)
        self._of_phonons.set_terms(row * count, single(of_phonons.swapaxes(1, 2), context).reshape(count, -1))
        self._of_electrons[row] = images_in_lanes(
            single(of_electrons.transpose(3, 1, 2, 0), context), context.precision
        )

    def __call__(self, u: np.ndarray, v: np.ndarray, f: np.ndarray) -> np.ndarray:
        """[group, k, band, lane], as `f` is. The weights are [image, row, i or j]."""
        total = aligned_zeros((len(f), self._plus.shape[1], *f.shape[2:]), f.dtype)
        _add_final_states(self._of_electrons, self._plus, images_in_lanes(v, f.dtype), f, total)
        of_phonons = self._of_phonons.times(images_in_lanes(u.reshape(len(u), -1), f.dtype))
        return of_phonons.reshape(f.shape) + total[:, : f.shape[1]]


class ShiftTables:
    def __init__(
        self,
        context: Context,
        points: np.ndarray,
        counts: tuple[int, int],
        coefficients: Callable[[int], tuple[np.ndarray, np.ndarray]],
    ) -> None:
        """One row for each q among `points`. `coefficients(row)` gives N times both kinds, with that many i and j."""
        self._context, self._rows = context, context.workers.split(np.arange(len(points)))

        def fill(rows: np.ndarray) -> _Part:
            part = _Part(context, points[rows], counts)
            for place, row in enumerate(rows):
                part.set_row(place, *coefficients(row))
            return part

        self._parts = context.workers.map(fill, self._rows)

    def __call__(self, weights: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], f: np.ndarray) -> np.ndarray:
        """Σ [k, band] in eV. `weights(rows)` gives u and v [distinct operation, row, i or j], times their counts."""
        context, group, workers = self._context, self._context.group, self._context.workers
        lanes = images_in_lanes(group.seen(single(f, context)), context.precision)
        parts = workers.map(lambda part, rows: part(*weights(rows), lanes), self._parts, self._rows)
        own = group.returned(images_of_lanes(sum(parts[1:], start=parts[0]), len(group.distinct)))
        return workers.total([own]) / context.grid.size

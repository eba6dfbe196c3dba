"""What screening adds to the Fan-Migdal shift: its sum with |g̃|² − |g|² for |g|², at the whole f and n."""

import numpy as np

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.terms.base import principal, single
from aiida_ultrafast.dynamics.terms.screened_coupling.overlaps import Overlap, parts_of
from aiida_ultrafast.lanes import kernel


@kernel
def _add_filled(filled: np.ndarray, operations: np.ndarray, plus: np.ndarray, f: np.ndarray, total: np.ndarray) -> None:
    """Add Σ_m filled[i, m, n, k] f[operation, m, k+q] to total[operation, n, k], for the i-th of `operations`."""
    _, bands, points = f.shape
    final = np.empty(points, f.dtype)
    for i, operation in enumerate(operations):
        for m in range(bands):
            source = f[operation, m]
            for k in range(points):
                final[k] = source[plus[k]]
            for n in range(bands):
                target, line = total[operation, n], filled[i, m, n]
                for k in range(points):
                    target[k] += final[k] * line[k]


def _coefficients(context: Context, row: Overlap) -> tuple[np.ndarray, np.ndarray]:
    """N times those of n_−q + 1 and of n_q [2 × mode × part, n × k], and of f_k+q [mode × part, m × n × k]."""
    parts = np.ascontiguousarray(row.share * parts_of(row.mixed, row.squares[:, None]).transpose(1, 4, 2, 3, 0))
    gaps, frequencies = context.transition_energies(row.q).transpose(1, 2, 0), context.frequencies[row.q]
    down, up = (
        principal(gaps + sign * frequencies[:, None, None, None], context.sigma("carrier_phonon"))[:, None]
        for sign in (-1, 1)
    )
    of_phonons = np.stack([(parts * down).sum(axis=2), (parts * up).sum(axis=2)])
    of_electrons = parts * (up - down)
    return (
        single(of_phonons.reshape(-1, context.energies.size), context),
        single(of_electrons.reshape(-1, gaps.size), context),
    )


class ScreenedShifts:
    def __init__(self, context: Context, rows: list[Overlap]) -> None:
        self._context, self._rows = context, rows
        self._coefficients = context.workers.each(
            lambda place: _coefficients(context, rows[place]), np.arange(len(rows))
        )
        self._plus = [context.grid.plus(row.q).astype(np.uint32) for row in rows]

    def __call__(self, instant: Instant, weights: np.ndarray) -> np.ndarray:
        """[k, band] in eV, from the weights of a [operation, row, mode, part]."""
        context, group, (points, bands) = self._context, self._context.group, self._context.energies.shape
        electrons = np.ascontiguousarray(group.seen(single(instant.electrons, context)).swapaxes(1, 2))
        phonons = np.stack([instant.phonons[context.grid.minus] + 1, instant.phonons], axis=1)
        context.tables.mode_levels.average(phonons, np.arange(points), 2)
        phonons, weights = group.mean(single(phonons, context)), single(weights[group.distinct], context)

        def part(places: np.ndarray) -> np.ndarray:
            total = np.zeros(electrons.shape)
            for place in places:
                head, (of_phonons, of_electrons) = self._rows[place].head, self._coefficients[place]
                operations = np.flatnonzero(group.counts[head])
                own, count = weights[operations, place] * group.counts[head, operations, None, None], len(operations)
                occupied = phonons[group.images[head, operations]][..., None] * own[:, None]
                total[operations] += (occupied.reshape(count, -1) @ of_phonons).reshape(count, bands, points)
                filled = (own.reshape(count, -1) @ of_electrons).reshape(count, bands, bands, points)
                _add_filled(filled, operations, self._plus[place], electrons, total)
            return group.returned(total.swapaxes(1, 2))

        workers = context.workers
        return workers.total(workers.map(part, workers.split(np.arange(len(self._rows))))) / points

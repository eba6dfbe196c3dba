"""What screening adds to the Fan-Migdal shift: its sum with |g̃|² − |g|² for |g|², at the whole f and n."""

import numpy as np

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.terms.base import principal, single
from aiida_ultrafast.dynamics.terms.fan_migdal.shift_tables import ShiftTables
from aiida_ultrafast.dynamics.terms.screened_coupling import PARTS
from aiida_ultrafast.dynamics.terms.screened_coupling.overlaps import Overlap, parts_of


def _coefficients(context: Context, row: Overlap) -> tuple[np.ndarray, np.ndarray]:
    """N times those of n_−q + 1 and of n_q [2 × mode × part, n, k], and of f_k+q [mode × part, m, n, k]."""
    parts = np.ascontiguousarray(row.share * parts_of(row.mixed, row.squares[:, None]).transpose(1, 4, 2, 3, 0))
    gaps, frequencies = context.transition_energies(row.q).transpose(1, 2, 0), context.frequencies[row.q]
    down, up = (
        principal(gaps + sign * frequencies[:, None, None, None], context.sigma("carrier_phonon"))[:, None]
        for sign in (-1, 1)
    )
    of_phonons = np.stack([(parts * down).sum(axis=2), (parts * up).sum(axis=2)])
    return of_phonons.reshape(-1, *gaps.shape[1:]), (parts * (up - down)).reshape(-1, *gaps.shape)


class ScreenedShifts:
    def __init__(self, context: Context, rows: list[Overlap]) -> None:
        self._context, self._heads = context, np.array([row.head for row in rows], int)
        points, count = context.stars.heads[self._heads], PARTS * context.frequencies.shape[1]
        self._tables = ShiftTables(context, points, (2 * count, count), lambda row: _coefficients(context, rows[row]))

    def __call__(self, instant: Instant, weights: np.ndarray) -> np.ndarray:
        """[k, band] in eV, from the weights of a [operation, row, mode, part]."""
        context, group = self._context, self._context.group
        phonons = group.mean(context.tables.mode_levels.mean(instant.phonons))

        def weights_of(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            heads, count = self._heads[rows], weights.shape[2] * PARTS
            own = weights[np.ix_(group.distinct, rows)] * group.counts[heads].T[..., None, None]
            images = group.images[heads].T
            emitting, absorbing = phonons[context.grid.minus[images]] + 1, phonons[images]
            occupied = np.stack([emitting, absorbing], axis=2)[..., None] * own[:, :, None]
            shape = own.shape[:2]
            return single(occupied, context).reshape(*shape, 2 * count), single(own, context).reshape(*shape, count)

        return self._tables(weights_of, instant.electrons)

"""The sums of `screened_coupling` on a grid. The formula is in this folder's `__init__.py`."""

import numpy as np
from scipy import sparse

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.terms.base import ImageProducts, Renormalization, bubble_row
from aiida_ultrafast.dynamics.terms.screened_coupling.overlaps import Overlaps, weights_of
from aiida_ultrafast.dynamics.terms.screened_coupling.shifts import ScreenedShifts


class ScreenedCoupling(Renormalization):
    """It leaves the weights of a [operation, row and mode, part] for `carrier_phonon`, under its own name."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._rows, modes = context.shared(Overlaps).rows, context.frequencies.shape[1]
        stars, heads = context.stars, np.array([row.head for row in self._rows], int)
        self._interaction = context.tables.interaction_at_points[stars.heads[heads]]
        shares = (stars.reach[heads].T * np.array([row.share for row in self._rows])).ravel()
        places = stars.images[heads].T.ravel(), np.arange(len(shares))
        self._to_points = sparse.csr_array((shares, places), (context.grid.size, len(shares)))  # [q, operation × row]

        def coefficients(place: int) -> np.ndarray:
            """Those of Δf in χ, Re B and Im B."""
            row = self._rows[place]
            mixed = row.mixed.swapaxes(0, 1)
            strengths = np.concatenate([row.squares[None], mixed.real, -mixed.imag])
            return bubble_row(context, strengths, row.q, context.sigma("carrier_phonon"))

        parts = context.workers.split(np.arange(len(self._rows)))
        self._sums = ImageProducts(context, parts, 1 + 2 * modes, context.energies.size, coefficients)
        self._shifts = ScreenedShifts(context, self._rows) if "fan_migdal" in context.settings.terms else None

    def _response(self, electrons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """B and a [operation, row, mode], for the occupations [k, band]."""
        sums = self._sums(electrons - self.context.electrons)
        susceptibility, real, imaginary = np.split(sums, [1, 1 + self.context.frequencies.shape[1]], axis=2)
        density, bare = real + 1j * imaginary, self._interaction[:, None]
        return density, density * (bare / (1 - bare * np.minimum(susceptibility, 0)))

    def _bubble(self, density: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """B* a [q, mode] in eV."""
        context, values = self.context, (density.conj() * amplitudes).real
        bubble = self._to_points @ values.reshape(-1, context.frequencies.shape[1])
        return context.tables.mode_levels.mean(context.workers.total([bubble]))

    def apply(self, instant: Instant) -> None:
        density, amplitudes = self._response(instant.electrons)
        weights = weights_of(amplitudes)
        instant.handed_on["screened_coupling"] = weights.reshape(len(weights), -1, weights.shape[-1])
        if "phonon_electron_hole" in self.context.settings.terms:
            instant.phonon_self_energy += self._bubble(density, amplitudes)
        if self._shifts is not None:
            instant.add_shifts(self._shifts(instant, weights))

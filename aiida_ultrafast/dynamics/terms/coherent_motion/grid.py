"""The sums of `coherent_motion` on a grid. The formula is in this folder's `__init__.py`."""

import numpy as np

from aiida_ultrafast.constants import HBAR, HBAR2_PER_AMU
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant, diagonal_matrices, diagonals
from aiida_ultrafast.dynamics.terms.base import Motion


class CoherentMotion(Motion):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        tables, points = context.tables, context.grid.size
        self.moving = context.frequencies[0] > 0
        self._frequencies = np.where(self.moving, context.frequencies[0], 1)
        coupling = np.sqrt(2) * tables.coupling(0).swapaxes(0, 1).astype(complex) * self.moving[:, None, None, None]
        coupling = np.ascontiguousarray(coupling + coupling.conj().swapaxes(2, 3)) / 2  # [mode, k, m, n]
        self.couplings = coupling[self.moving]
        self._coupling = self.couplings.reshape(-1, tables.band_levels.same.size).view(float)
        # Within a degenerate level the trace stands for Σ Δf g_nn, which would depend on the basis.
        self.driving_weights = tables.band_levels.same * (context.spin / points)
        self._within = np.flatnonzero(tables.band_levels.same)
        self._at_rest = diagonal_matrices(context.electrons).take(self._within)
        self._of_electrons = (
            coupling.reshape(len(coupling), -1).take(self._within, 1).view(float) * context.spin / points
        )
        of_phonons = np.zeros((len(self.moving), *context.frequencies.shape))
        if tables.has_anharmonic:
            diagonal = np.einsum("qvaa->vqa", tables.anharmonic(0)).real
            of_phonons += np.sqrt(2) / points * diagonal * self.moving[:, None, None] * (context.frequencies > 0)
        self.phonon_couplings = of_phonons[self.moving].reshape(-1, context.frequencies.size)
        self._lengths = np.sqrt(HBAR2_PER_AMU / np.outer(self._frequencies, tables.crystal.masses))[..., None]

    def apply(self, instant: Instant) -> None:
        tadpole = (instant.coordinates[self.moving] @ self._coupling).view(complex).reshape(instant.density.shape)
        instant.self_energy += tadpole
        if self.context.settings.tadpole == "frozen":
            instant.frozen_shifts = self.context.tables.band_levels.mean(diagonals(tadpole))
        instant.drive += self._of_electrons @ (instant.density.take(self._within) - self._at_rest).view(float)
        instant.drive += self.drive_of_phonons(instant.phonons)

    def drive_of_phonons(self, phonons: np.ndarray) -> np.ndarray:
        drive = np.zeros(len(self.moving))
        drive[self.moving] = self.phonon_couplings @ (phonons - self.context.phonons).ravel()
        return drive

    def oscillation(
        self,
        coordinates: np.ndarray,
        momenta: np.ndarray,
        drive: np.ndarray,
        softening: np.ndarray,
        damping: np.ndarray,
    ) -> np.ndarray:
        force = -(self._frequencies + 2 * softening) * coordinates - 2 * damping * momenta - drive
        return np.array([self._frequencies * momenta, self.moving * force]) / HBAR

    def displacements(self, instant: Instant) -> np.ndarray:
        """[atom, axis] in Å."""
        return np.tensordot(instant.coordinates, self.context.tables.gamma_vectors * self._lengths, 1)

    def record(self, instant: Instant) -> dict[str, np.ndarray]:
        return {"displacements": self.displacements(instant), "forces": self.forces(instant)}

    def forces(self, instant: Instant) -> np.ndarray:
        """The driving force [atom, axis] in eV/Å."""
        return -np.tensordot(instant.drive, self.context.tables.gamma_vectors / self._lengths, 1)

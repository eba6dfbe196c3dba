"""The part of a G0W0 correction that a rigid scissor does not give, as a matrix between the Wannier functions.

    ΔH(k) = Σ_n |kn⟩ Δ_n(k) ⟨kn|  on the grid of the G0W0 run,        ε_n(k) = ε_n^KS(k) + scissor + ⟨kn|ΔH(k)|kn⟩

As in G0W0 itself the states stay those of Kohn and Sham, and so do the dipoles, the vertex and g.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.electrons import DEGENERATE, Bonds, Electrons, between, to_cells


def level_means(values: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """`values` [k, band] averaged over each degenerate level of the ascending `energies`."""
    labels = np.cumsum(np.diff(energies, prepend=-np.inf) > DEGENERATE).reshape(energies.shape) - 1
    return (np.bincount(labels.ravel(), values.ravel()) / np.bincount(labels.ravel()))[labels]


@dataclass(frozen=True, eq=False)
class Quasiparticles:
    grid: Grid
    values: np.ndarray  # [R, m, n], eV; m runs over function × spin if the G0W0 run had spinors

    @classmethod
    def from_states(cls, grid: Grid, vectors: np.ndarray, shifts: np.ndarray) -> Self:
        return cls(grid, to_cells((vectors * shifts[:, None]) @ vectors.conj().swapaxes(1, 2), grid))

    def shifts(
        self, electrons: Electrons, where: Grid | np.ndarray, energies: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray:
        """[k, band] for all the Kohn-Sham states on a grid, or at fractional points."""
        centres = electrons.centres.repeat(self.values.shape[1] // len(electrons.centres), axis=0)
        bonds = Bonds(electrons.crystal, self.grid, centres)
        spread = bonds.spread(self.values)
        matrices = bonds.on_grid(spread, where) if isinstance(where, Grid) else bonds.at(spread, where)
        return level_means(np.einsum("knn->kn", between(vectors, matrices, vectors)).real, energies)

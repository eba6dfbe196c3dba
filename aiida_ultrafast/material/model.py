"""A material: everything that the dynamics needs to know of a crystal, on the coarse grids of the ab initio codes."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aiida_ultrafast.crystal import Crystal, Grid
from aiida_ultrafast.material.anharmonic import ThirdOrder
from aiida_ultrafast.material.coupling import Coupling
from aiida_ultrafast.material.electrons import Electrons
from aiida_ultrafast.material.phonons import Phonons
from aiida_ultrafast.material.vertex import LocalFields, Vertex
from aiida_ultrafast.tables.base import overview


def survey_grid(crystal: Crystal) -> Grid:
    """A grid for gaps and stability. It holds the halves and thirds at which bands touch by symmetry."""
    return Grid.of(np.where(crystal.periodic, 36 if crystal.dimension == 2 else 12, 1))


@dataclass(frozen=True, eq=False)
class Material:
    """Read one with `read_material`. Its methods are public; the layout of its parts is not."""

    symbols: list[str]
    electrons: Electrons
    vertex: Vertex
    local_fields: LocalFields
    phonons: Phonons
    coupling: Coupling
    third_order: ThirdOrder | None
    scissor: float  # eV, added to the conduction bands
    thickness: float  # Å, of a layer; 0 for a bulk
    valence_electrons: float  # in each cell, for the model W⁰
    checks: dict[str, float] = field(default_factory=dict)  # errors measured when it was made

    @property
    def crystal(self) -> Crystal:
        return self.electrons.crystal

    @property
    def spin_degeneracy(self) -> int:
        return self.electrons.spin_degeneracy

    def band_energies(self, points: "np.typing.ArrayLike") -> np.ndarray:
        """Energies [k, band] in eV at fractional points [k, 3], with the scissor."""
        energies = self.electrons.bands(np.atleast_2d(points))
        energies[:, self.electrons.valence_bands :] += self.scissor
        return energies

    def phonon_energies(self, points: "np.typing.ArrayLike") -> np.ndarray:
        """Energies [q, mode] in eV at fractional points [q, 3]. An imaginary one is negative."""
        return self.phonons.frequencies(np.atleast_2d(points))

    def summary(self) -> dict[str, Any]:
        """Plain numbers and strings that describe the material."""
        energies, gamma = self.band_energies(survey_grid(self.crystal).points), self.phonon_energies([0, 0, 0])[0]
        return {
            "formula": "".join(
                f"{symbol}{count if count > 1 else ''}" for symbol, count in Counter(self.symbols).items()
            ),
            "k_grid": list(self.electrons.grid.shape),
            "q_grid": list(self.coupling.grid.shape),
            **overview(self.crystal, energies, self.electrons.valence_bands, self.spin_degeneracy, gamma),
            "scissor_eV": self.scissor,
            "has_third_order": self.third_order is not None,
            "checks": self.checks,
        }

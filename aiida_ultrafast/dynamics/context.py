"""What all terms share: the tables, the equilibrium state, and this rank's part of the large arrays."""

from functools import cached_property

import numpy as np

from aiida_ultrafast.analysis.thermal import bose, intrinsic
from aiida_ultrafast.dynamics.parallel import Team
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.dynamics.shell import Shell
from aiida_ultrafast.dynamics.state import Instant, diagonal_matrices
from aiida_ultrafast.dynamics.vertices import Vertices
from aiida_ultrafast.tables.base import Tables


class Context:
    def __init__(self, tables: Tables, settings: Settings, team: Team, keep_coupling: bool = False) -> None:
        """`keep_coupling` holds |g|² in memory, for terms that read it more than once."""
        self.tables, self.settings, self.team = tables, settings, team
        self.grid, self.spin, self.valence = tables.grid, tables.spin_degeneracy, tables.valence_bands
        self.frequencies = tables.phonon_energies  # ω⁰
        self.phonons = bose(self.frequencies, settings.temperature_K)  # n⁰
        self.set_energies(tables.energies)
        self.notes: dict[str, float] = {}  # errors that terms measure, for the result's attributes
        self._kept: dict[int, tuple[bool, np.ndarray]] | None = {} if keep_coupling else None

    def set_energies(self, energies: np.ndarray) -> None:
        self.energies = energies  # ε⁰
        self.electrons = intrinsic(energies, self.valence, self.settings.temperature_K)  # f⁰

    @cached_property
    def points(self) -> np.ndarray:
        """The q of this rank. q and −q stay together."""
        half = np.flatnonzero(np.arange(self.grid.size) <= self.grid.minus)
        own = half[self.team.own(len(half))]
        return np.union1d(own, self.grid.minus[own])

    @cached_property
    def vertices(self) -> Vertices:
        settings = self.settings
        colliding = "carrier_carrier" in settings.collisions
        return Vertices(
            self.tables,
            self.team,
            amplitudes="cohsex" in settings.renormalization or (colliding and settings.exchange != "none"),
            strengths=colliding,
        )

    def sigma(self, interaction: str) -> float:
        return float(getattr(self.settings.smearing_meV, interaction)) / 1000

    def shell(self, interaction: str) -> Shell:
        return Shell(self.sigma(interaction), self.settings.delta == "conserving")

    def coupling_strength(self, q: int, co_moving: bool = False) -> np.ndarray:
        """|g|² [k, mode, m, n]. Of its two forms, the one last asked for at this q may be kept."""
        if self._kept is None:
            return self.tables.coupling_strength(q, co_moving)
        if q not in self._kept or self._kept[q][0] != co_moving:
            self._kept[q] = co_moving, self.tables.coupling_strength(q, co_moving)
        return self._kept[q][1]

    def density_change(self, instant: Instant) -> np.ndarray:
        """Δρ [k, band, band]."""
        return instant.density - diagonal_matrices(self.electrons)

    def transition_energies(self, q: int) -> np.ndarray:
        """ε⁰_kn − ε⁰_k+q,m [k, m, n]."""
        return self.energies[:, None, :] - self.energies[self.grid.plus(q)][:, :, None]

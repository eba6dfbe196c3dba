"""What all terms share: the tables, the equilibrium state, and this rank's part of the large arrays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from aiida_ultrafast.dynamics.grid.energy_delta import EnergyDelta
from aiida_ultrafast.dynamics.grid.stars import Stars, confirmed, energy_symmetries
from aiida_ultrafast.dynamics.grid.state import Instant, diagonal_matrices
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.grid.vertices import Vertices
from aiida_ultrafast.dynamics.grid.workload import precision_for
from aiida_ultrafast.dynamics.parallel import Workers
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.tables.base import Tables
from aiida_ultrafast.thermal import bose, intrinsic

T = TypeVar("T")


class Context:
    def __init__(self, tables: Tables, settings: Settings, workers: Workers, keep_coupling: bool = False) -> None:
        """`keep_coupling` holds |g|² in memory, for terms that read it more than once."""
        self.tables, self.settings, self.workers = tables, settings, workers
        self.grid, self.spin, self.valence = tables.grid, tables.spin_degeneracy, tables.valence_bands
        self.precision = precision_for(self.grid, settings)
        self.frequencies = tables.phonon_energies  # ω⁰
        self.phonons = bose(self.frequencies, settings.temperature_K)  # n⁰
        self.set_energies(tables.energies)
        self.notes: dict[str, float] = {}  # errors that terms measure, for the result's attributes
        if tables.restored_maps is not None:
            self.notes["restoring_shift_eV"] = tables.restoring_shift
        self.symmetry: Subgroup | None = None  # that of the state, while the sums may rely on it
        self._kept: dict[int, np.ndarray] | None = {} if keep_coupling else None
        self._shared: dict[Any, Any] = {}

    def set_energies(self, energies: np.ndarray) -> None:
        self.energies = energies  # ε⁰
        self.electrons = intrinsic(energies, self.valence, self.settings.temperature_K)  # f⁰

    @cached_property
    def stars(self) -> Stars:
        """Those of the grid, with this rank's share of their heads."""
        tables = self.tables
        rows: list[Callable[[int], np.ndarray]] = []  # the tables whose symmetry the run relies on
        if self.settings.needs("coupling"):
            rows.append(tables.coupling_strength)
        if self.settings.needs("third_order"):
            rows.append(tables.anharmonic_strength)
        if (maps := tables.restored_maps) is None:
            maps = self.workers.share(confirmed(energy_symmetries(tables), rows))
        self.notes["symmetry_operations"] = len(maps)
        return Stars(maps, self.workers)

    @cached_property
    def may_use_symmetry(self) -> bool:
        """That of the state. Small grids gain too little, and the steps of dp54 would feel the jumps of the rates."""
        time, has_collisions = self.settings.time, bool(self.settings.channels("electrons"))
        is_asked = time.use_symmetry and time.integrator == "multirate" and time.end_fs > 0
        return is_asked and has_collisions and self.precision == np.float32 and len(self.stars.maps) > 1

    @cached_property
    def _identity(self) -> Subgroup:
        return Subgroup(self.stars, np.zeros(1, int))

    @property
    def group(self) -> Subgroup:
        """The `symmetry`, or else the identity alone, which leaves every operation distinct."""
        return self.symmetry or self._identity

    @cached_property
    def vertices(self) -> Vertices:
        asked = self.settings.shared_tables
        return Vertices(self.tables, self.workers, amplitudes="vertex" in asked, strengths="vertex_squares" in asked)

    def sigma(self, interaction: str) -> float:
        """The smearing under this key of `smearing_meV`, in eV."""
        return float(getattr(self.settings.smearing_meV, interaction)) / 1000

    def energy_delta(self, interaction: str) -> EnergyDelta:
        return EnergyDelta(self.sigma(interaction), self.settings.delta == "conserving")

    def coupling_strength(self, q: int, points: np.ndarray | None = None) -> np.ndarray:
        """|g|² [k, mode, m, n], for all k or for these `points`."""
        if self._kept is None:
            return self.tables.coupling_strength(q, points)
        if q not in self._kept:
            self._kept[q] = self.tables.coupling_strength(q)
        return self._kept[q] if points is None else self._kept[q][points]

    def shared(self, build: Callable[["Context"], T]) -> T:
        """What `build` gives, built once for all the terms that ask for it."""
        if build not in self._shared:
            self._shared[build] = build(self)
        return self._shared[build]

    def density_change(self, instant: Instant) -> np.ndarray:
        """Δρ [k, band, band]."""
        return instant.density - diagonal_matrices(self.electrons)

    def transition_energies(self, q: int) -> np.ndarray:
        """ε⁰_kn − ε⁰_k+q,m [k, m, n]."""
        return self.energies[:, None, :] - self.energies[self.grid.plus(q)][:, :, None]

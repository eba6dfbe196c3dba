"""From a material to tables on any grid."""

import logging
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from aiida_ultrafast.constants import COULOMB
from aiida_ultrafast.crystal import Grid, zone_images
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.material.coulomb import ModelInteraction, small_cell
from aiida_ultrafast.material.electrons import DEGENERATE, between
from aiida_ultrafast.material.extras import extras_of
from aiida_ultrafast.material.interpolation.anharmonic_rows import AnharmonicRows
from aiida_ultrafast.material.interpolation.cell_sums import CellSums
from aiida_ultrafast.material.interpolation.coupling_rows import CouplingRows
from aiida_ultrafast.material.model import Material, interaction_of, refractive_index_of
from aiida_ultrafast.material.phonons import zero_point_amplitudes
from aiida_ultrafast.material.scissor import named_gap_point
from aiida_ultrafast.tables.base import Degeneracies, Tables, Transfers, require_gap

logger = logging.getLogger(__name__)

DEGENERATE_MODES = 1e-7  # eV


def missing_data(material: Material) -> dict[str, str]:
    """Of the data that a term may declare as needed, those that an imported material lacks, each with the remedy."""
    found = {}
    if material.coupling is None:
        found["coupling"] = "electron-phonon elements: import them with `coupling`"
    if material.phonons is None:
        found["third_order"] = "phonons: import them with `phonons`"
    if not len(material.local_fields.miller) and "vertex" in material.sources:
        found["local_fields"] = "local-field vertices: import the electrons with `wavefunctions`"
    return found


def _reach(energies: np.ndarray, first: int, valence: int, last: int) -> float:
    """How far from both edges the bands from `first` to before `last` hold every state of `energies` [k, band]."""
    lowest = energies[:, first - 1].max() if first else energies.min()
    highest = energies[:, last].min() if last < energies.shape[1] else energies.max()
    return float(min(energies[:, valence - 1].max() - lowest, highest - energies[:, valence].min()))


class InterpolatedTables(Tables):
    energies_are_dressed = False

    def __init__(
        self,
        material: Material,
        grid: Grid,
        valence: int,
        conduction: int,
        environment: tuple[float, float] = (1, 1),
        origin: str = "material",
        share: Callable[[Any], Any] = lambda value: value,
    ) -> None:
        """`share` hands one rank's eigenvectors to all, so that every rank works in the same gauge."""
        self._material, self.crystal, self.grid = material, material.crystal, grid
        electrons = material.electrons
        self.spin_degeneracy, self.valence_bands = electrons.spin_degeneracy, valence

        bare, vectors = share(electrons.states(grid))
        require_gap(bare, electrons.valence_bands, origin)
        energies = bare + material.scissor * (np.arange(bare.shape[1]) >= electrons.valence_bands)
        if material.quasiparticles is not None:
            energies = share(energies + material.quasiparticles.shifts(electrons, grid, bare, vectors))
            require_gap(energies, electrons.valence_bands, origin)
            order = np.argsort(energies, kind="stable")  # the correction may swap two bands
            bare, energies = (np.take_along_axis(values, order, 1) for values in (bare, energies))
            vectors = np.take_along_axis(vectors, order[:, None], 2)
        first, last = electrons.valence_bands - valence, electrons.valence_bands + conduction
        steps = np.diff(energies, prepend=-np.inf, append=np.inf)
        if min(steps[:, first].min(), steps[:, last].min()) < DEGENERATE:
            logger.debug("bands: at some k the chosen bands are degenerate with one that is left out")
        self._kohn_sham, self._vectors = bare[:, first:last], np.ascontiguousarray(vectors[:, :, first:last])
        self.energies = np.ascontiguousarray(energies[:, first:last])
        self.dipoles = electrons.dipoles(grid, self._kohn_sham, self._vectors)
        self.band_levels = Degeneracies(self.energies, DEGENERATE)
        self.bands_reach = _reach(energies, first, electrons.valence_bands, last)
        self.refractive_index = refractive_index_of(material, environment)

        atoms = len(self.crystal.masses)
        self.phonon_energies, polarisations = np.zeros((grid.size, 0)), np.zeros((grid.size, 3 * atoms, 0))
        if material.phonons is not None:
            self.phonon_energies, polarisations = share(material.phonons.modes(grid, origin))
        self.gamma_vectors = polarisations[0].real.T.reshape(polarisations.shape[2], atoms, 3)
        self._amplitudes = zero_point_amplitudes(self.crystal.masses, self.phonon_energies, polarisations)
        self.mode_levels = Degeneracies(self.phonon_energies, DEGENERATE_MODES)
        self.extras = extras_of(material, slice(first, last), polarisations) if material.phonons else {}
        self.has_anharmonic = material.third_order is not None

        self._folding, self._to_points = (
            electrons.bonds.folding(grid),
            CellSums(grid, grid.index(electrons.bonds.cells)),
        )
        self._lock = threading.Lock()
        self._coupling_rows: CouplingRows | None = None
        self._anharmonic_rows: AnharmonicRows | None = None
        self._set_up_coulomb(interaction_of(material, environment))

    def _require(self, data: str) -> None:
        if cause := missing_data(self._material).get(data):
            raise InputError(f"the material has no {cause}")

    def _set_up_coulomb(self, model: ModelInteraction) -> None:
        grid = self.grid
        q, steps, share = zone_images(self.crystal, grid)
        spacing = self.crystal.reciprocal / np.array(grid.shape)[:, None]
        listed = np.array([tuple(step) >= tuple(-step) for step in steps])
        self.transfers = Transfers(q[listed], share[listed], q[listed] != 0)
        self._transfer_vectors = steps[listed] @ spacing

        away = q != 0
        self.interaction = np.bincount(q[away], share[away] * model(steps[away] @ spacing), grid.size).astype(float)
        self._interaction_at_points = self.interaction
        # W⁰ varies fast around q = 0, so there it is averaged over each point's own small cell.
        points, self._cell_weights, neighbours = small_cell(self.crystal, grid)
        centres = np.vstack([np.zeros(3, int), neighbours[grid.index(neighbours) != 0]])
        self._near = grid.index(centres)
        self._near_values = model((centres @ spacing)[:, None] + points)
        self.interaction = self.screened(np.zeros(grid.size))

    @property
    def interaction_at_points(self) -> np.ndarray:
        return self._interaction_at_points

    def screened(self, susceptibility: np.ndarray) -> np.ndarray:
        result = super().screened(susceptibility)
        means = (self._near_values / (1 - self._near_values * susceptibility[self._near, None])) @ self._cell_weights
        result[self._near] = np.bincount(self._near, means)[self._near] / np.bincount(self._near)[self._near]
        return result

    def _between_bands(self, on_bonds: np.ndarray, q: int) -> np.ndarray:
        count = self._material.electrons.bonds.count
        smooth = self._to_points((self._folding @ on_bonds).reshape(-1, count, count))
        return between(self._vectors[self.grid.plus(q)], smooth, self._vectors)

    def vertex(self, transfer: int) -> np.ndarray:
        on_bonds = self._material.vertex.on_bonds(self._material.electrons.bonds, self._transfer_vectors[transfer])
        return self._between_bands(on_bonds, self.transfers.q[transfer])

    def local_fields(self) -> tuple[np.ndarray, np.ndarray]:
        self._require("local_fields")
        fields, bonds = self._material.local_fields, self._material.electrons.bonds
        squares = ((fields.miller @ self.crystal.reciprocal) ** 2).sum(axis=1)
        vertices = [self._between_bands(bonds.spread(values), 0).astype(np.complex64) for values in fields.values]
        return 4 * np.pi * COULOMB / (self.crystal.volume * squares), np.array(vertices)

    def coupling(self, q: int) -> np.ndarray:
        return self._coupling()(q)

    def coupling_at(self, q: int, points: np.ndarray) -> np.ndarray:
        return self._coupling()(q, points)

    @cached_property
    def deformation_potentials(self) -> np.ndarray:
        potentials = self._coupling().deformation_potentials(0).astype(complex)
        return potentials.reshape(self.grid.size, -1, 3, *potentials.shape[2:])

    def zero_point_amplitudes(self, q: int) -> np.ndarray:
        return self._amplitudes[q].T.reshape(self.gamma_vectors.shape)

    def named_gap_point(self) -> int | None:
        point = named_gap_point(self._material)
        return None if point is None else int(self.grid.index(np.rint(point * self.grid.shape).astype(int)))

    def _coupling(self) -> CouplingRows:
        material = self._material
        self._require("coupling")
        assert material.coupling is not None and material.phonons is not None
        with self._lock:
            self._coupling_rows = self._coupling_rows or CouplingRows(
                material.coupling,
                material.electrons,
                material.phonons.polar,
                self.grid,
                self._kohn_sham,
                self._vectors,
                self._amplitudes,
            )
        return self._coupling_rows

    def anharmonic(self, q: int) -> np.ndarray:
        return self._anharmonic()(q)

    def anharmonic_squares(self, q: int, points: np.ndarray) -> np.ndarray:
        return self._anharmonic().squares(q, points)

    def _anharmonic(self) -> AnharmonicRows:
        constants = self._material.third_order
        assert constants is not None
        with self._lock:
            self._anharmonic_rows = self._anharmonic_rows or AnharmonicRows(constants, self.grid, self._amplitudes)
        return self._anharmonic_rows

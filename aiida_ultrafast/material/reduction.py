"""From the files of pw.x, wannier90.x, ph.x and epw.x to a material."""

from pathlib import Path

import numpy as np
from pydantic import Field
from scipy.sparse.csgraph import connected_components

from aiida_ultrafast.constants import BOHR
from aiida_ultrafast.crystal import Crystal, Grid
from aiida_ultrafast.errors import CouplingError, InputError
from aiida_ultrafast.formats.epw import BlochElements
from aiida_ultrafast.formats.qe_dyn import read_dynamical_matrices
from aiida_ultrafast.formats.qe_save import Save, read_save
from aiida_ultrafast.formats.wannier90 import read_centres, read_rotations
from aiida_ultrafast.material.anharmonic import ThirdOrder
from aiida_ultrafast.material.coupling import Coupling, sum_rule_excess
from aiida_ultrafast.material.electrons import Bonds, Electrons, to_cells
from aiida_ultrafast.material.model import Material, survey_grid
from aiida_ultrafast.material.phonons import Phonons
from aiida_ultrafast.material.polar import Polar
from aiida_ultrafast.material.recipe import Recipe, Scissor
from aiida_ultrafast.material.spin_orbit import with_spin_orbit
from aiida_ultrafast.material.vertex import LocalFields, Vertex, local_field_vectors
from aiida_ultrafast.material.wavefunctions import Wavefunctions
from aiida_ultrafast.schema import Positive
from aiida_ultrafast.tables.base import direct_gap, require_gap

LARGEST_SUM_RULE_ERROR = 0.05  # relative; sound runs give about 1e-3
SAME_SITE = 0.5  # Å
VAN_DER_WAALS_GAP = 3.3  # Å
EDGE_WINDOW = 1.5  # eV from the band edges, in which the band error is measured


class Sources(Recipe):
    """A recipe, and where its calculations are. Paths are relative to the file that holds them."""

    symbols: list[str]
    masses: list[Positive]
    layer: bool
    wavefunctions: str = Field(description="The .save folder of pw.x on the full grid.")
    off_grid_bands: str = Field(description="A .save folder of pw.x at other points.")
    spinors: str | None = Field(
        None, description="A relativistic .save folder: the spin-orbit grid, then other points."
    )
    wannier_seed: str
    dynamical_matrices: str = Field(description="`fildyn` of ph.x.")
    electron_phonon: str = Field(description="The .epb files, without the pool's number.")
    third_order: str | None = Field(None, description="An .npz of atoms, cells and values.")


def reduce(sources: Sources, folder: Path) -> Material:
    save = read_save(folder / sources.wavefunctions)
    crystal = Crystal(save.cell, save.positions, np.array(sources.masses), np.array([True, True, not sources.layer]))
    grid, excluded = Grid.of(sources.wannier.grid), sources.wannier.excluded_bands
    if save.points.shape != grid.points.shape or np.abs(save.points - grid.points).max() > 1e-6:
        raise InputError(f"{save.folder}: its k points are not the {grid} grid in C order")
    phonons, qgrid = _phonons(crystal, folder / sources.dynamical_matrices)

    rotations = read_rotations(folder / sources.wannier_seed)
    energies = save.energies[:, excluded:]
    miller = local_field_vectors(crystal, np.sqrt(sources.screening.local_field_cutoff_Ry) / BOHR)
    wavefunctions = Wavefunctions(crystal, grid, save, rotations, excluded, np.abs(miller).max(axis=0, initial=0))
    spin = 1 if save.spinors else 2
    valence = save.electrons // spin - excluded
    computed = BlochElements(folder / sources.electron_phonon, save, qgrid, energies.shape[1])
    excess = sum_rule_excess(computed(0), energies, wavefunctions.momentum)
    # Only the valence states judge the run. Empty ones reach into a vacuum, where the response of V_xc is noise.
    violation = np.linalg.norm(excess[:, :, :valence]) / np.linalg.norm(computed(0)[:, :, :valence])
    if not violation < LARGEST_SUM_RULE_ERROR:
        raise CouplingError(f"{sources.electron_phonon}: g breaks the translational sum rule by {violation:.0%}")

    def elements(q: int) -> np.ndarray:
        atoms = len(crystal.masses)
        return computed(q) if q else computed(0) - np.tile(excess, (1, atoms, 1, 1)) / atoms

    centres = _sites_of(read_centres(folder / sources.wannier_seed, rotations.shape[2]))
    vertex, vertex_error = Vertex.fit(crystal, grid, Bonds(crystal, grid, centres), wavefunctions.overlaps)
    position = [vertex.position(axis, centres) for axis in range(crystal.dimension)]
    if sources.layer:
        position.append(to_cells(wavefunctions.height(), grid))
    hamiltonian = to_cells(rotations.conj().swapaxes(1, 2) @ (energies[:, :, None] * rotations), grid)
    electrons = Electrons(crystal, grid, centres, hamiltonian, np.array(position), valence, spin)
    checks = {"band_error_eV": _band_error(electrons, read_save(folder / sources.off_grid_bands), excluded)}
    if sources.spin_orbit is not None and sources.spinors is not None:
        spinors, coarser = read_save(folder / sources.spinors), Grid.of(sources.spin_orbit.grid)
        electrons = with_spin_orbit(electrons, rotations, save, spinors, coarser, excluded)
        checks["spinor_band_error_eV"] = _band_error(electrons, spinors, 2 * excluded)

    thickness = sources.screening.thickness_angstrom or np.ptp(crystal.sites[:, 2]) + VAN_DER_WAALS_GAP
    return Material(
        symbols=sources.symbols,
        electrons=electrons,
        vertex=vertex,
        local_fields=LocalFields(
            miller,
            np.reshape(
                [to_cells(wavefunctions.overlaps(g * grid.shape), grid) for g in miller], (-1, *hamiltonian.shape)
            ),
        ),
        phonons=phonons,
        coupling=Coupling.from_bloch(electrons, phonons.polar, qgrid, rotations, elements),
        third_order=_third_order(folder / sources.third_order) if sources.third_order else None,
        scissor=_scissor(electrons, sources.scissor),
        thickness=float(thickness) if sources.layer else 0.0,
        valence_electrons=sources.screening.valence_electrons or spin * valence,
        checks={**checks, "coupling_sum_rule_error": float(violation), "vertex_fit_error": vertex_error},
    )


def _phonons(crystal: Crystal, prefix: Path) -> tuple[Phonons, Grid]:
    computed = read_dynamical_matrices(prefix, crystal.cell)
    polar = Polar(crystal, computed.dielectric, computed.born_charges - computed.born_charges.mean(axis=0))
    if crystal.dimension == 2:
        computed.matrices[0] += polar.open_boundary()
    phonons = Phonons.from_grid(polar, computed.grid, computed.matrices).with_sum_rules()
    phonons.modes(survey_grid(crystal), "structure")
    return phonons, computed.grid


def _sites_of(centres: np.ndarray) -> np.ndarray:
    """Give the functions on one site one centre: px and py mix under rotations, so they must share their images."""
    _, site = connected_components(np.linalg.norm(centres[:, None] - centres, axis=2) < SAME_SITE)
    return np.array([centres[site == label].mean(axis=0) for label in site])


def _third_order(path: Path) -> ThirdOrder:
    with np.load(path, allow_pickle=False) as arrays:
        return ThirdOrder(arrays["atoms"], arrays["cells"], arrays["values"]).with_sum_rule()


def _scissor(electrons: Electrons, scissor: Scissor) -> float:
    valence = electrons.valence_bands
    energies = electrons.bands(survey_grid(electrons.crystal).points)
    gap = require_gap(energies, valence, "structure")
    if scissor.at is not None:
        energies = electrons.bands(np.array([scissor.at]))
    direct = direct_gap(energies, valence)
    shift = scissor.gap_eV - direct if scissor.gap_eV else scissor.shift_eV or 0.0
    if gap + shift <= 0:
        raise InputError(f"scissor: a shift of {shift:.2f} eV closes the gap of {gap:.2f} eV")
    return shift


def _band_error(electrons: Electrons, reference: Save, excluded: int) -> float:
    """The largest error against pw.x off the coarse grid, among the states near the band edges."""
    ours, valence = electrons.bands(reference.points), electrons.valence_bands
    theirs = reference.energies[:, excluded : excluded + ours.shape[1]]
    everywhere = electrons.bands(electrons.grid.points)
    # The windows reach at least to the nearest state on each side of the gap.
    lowest = min(everywhere[:, valence - 1].max() - EDGE_WINDOW, theirs[:, valence - 1].max())
    highest = max(everywhere[:, valence].min() + EDGE_WINDOW, theirs[:, valence].min())
    return float(np.abs(ours - theirs)[(theirs >= lowest) & (theirs <= highest)].max())

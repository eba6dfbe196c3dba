"""The bundled h-BN, its file, and the tables interpolated from it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import unitary_group

import aiida_ultrafast
from aiida_ultrafast.constants import COULOMB, WAVENUMBER
from aiida_ultrafast.crystal import Grid, zone_vectors
from aiida_ultrafast.dynamics.former import Propagation
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.start import Occupations, at_rest
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.parallel import Team
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.errors import MetalError, UnstableLatticeError
from aiida_ultrafast.material import storage
from aiida_ultrafast.material.interpolation.cell_sums import CellSums
from aiida_ultrafast.material.interpolation.tables import InterpolatedTables
from tests import codes
from tests.conftest import COLLISIONS, RENORMALIZATIONS, ROOT, command, mismatch, needs
from tests.models import dagger

PLASMA = {"carriers_per_cm2": 5e13, "temperature_K": 5000}
WIDE = {"carrier_carrier": 100, "carrier_phonon": 40, "phonon_phonon": 5}


@pytest.fixture(scope="module")
def reference():
    """Outputs of pw.x and matdyn.x at the bundled material's own settings, off its coarse grids."""
    return {
        name: np.array(values)
        for name, values in json.loads((ROOT / "tests/data/hbn_reference.json").read_text()).items()
    }


def test_the_bundled_material_is_small_and_has_its_stated_gap(hbn):
    assert (storage.BUNDLED / "hbn.nc").stat().st_size < 15e6
    assert np.diff(hbn.band_energies([1 / 3, 1 / 3, 0])[0])[3] == pytest.approx(7.25)
    assert hbn.checks["coupling_sum_rule_error"] < 1e-3


def test_phonons_are_stable_with_a_quadratic_flexural_branch(hbn):
    gamma = hbn.phonon_energies([0, 0, 0])[0] / WAVENUMBER
    assert np.abs(gamma[:3]).max() < 0.01 and 780 < gamma[3] < 860 and 1340 < gamma[4] <= gamma[5] < 1430
    assert hbn.phonon_energies(Grid((90, 90, 1)).points[1:]).min() > 0
    for direction in ([1, 0, 0], [1, 1, 0]):
        near, far = hbn.phonon_energies(np.outer([0.002, 0.004], direction))
        assert far[:3] / near[:3] == pytest.approx([4, 2, 2], rel=0.01)
        # In two dimensions the LO-TO splitting vanishes linearly.
        assert (far[5] - far[4]) / (near[5] - near[4]) == pytest.approx(2, rel=0.1)


def test_bands_match_pw_off_the_grid(hbn, reference):
    expected = reference["bands_eV"]
    errors = np.abs(hbn.electrons.bands(reference["band_points"])[:, :6] - expected)
    assert errors[:, 2:4].max() < 0.02
    assert errors[:, 4:][expected[:, 4:] < expected[:, 4].min() + 3].max() < 0.08


def test_frequencies_match_matdyn_off_the_grid(hbn, reference):
    errors = np.abs(hbn.phonon_energies(reference["phonon_points"]) / WAVENUMBER - reference["frequencies_per_cm"])
    assert errors[:, 4:].max() < 0.05 and errors.max() < 6  # the largest are flexural: matdyn.x has no rotational rule


def test_g_matches_a_frozen_phonon_off_the_grid(hbn, reference):
    elements = codes.cartesian_coupling(hbn, Grid((7, 7, 1)), 0)[17]
    ours = np.einsum("a,ann->n", reference["frozen_displacement"].ravel(), elements).real
    assert mismatch(ours[:5], reference["frozen_shifts_eV"]) < 0.02


def test_the_vertex_and_g_are_hermitian_and_the_vertex_starts_as_the_dipole(hbn):
    grid = Grid((7, 7, 1))
    tables = InterpolatedTables(hbn, grid, 2, 2)
    assert np.abs(tables.vertex(0) - np.eye(4)).max() < 1e-6
    for q in (1, 9, 24):
        assert mismatch(dagger(tables.coupling(grid.minus[q])[grid.plus(q)]), tables.coupling(q)) < 2e-3

    bonds, points, step = hbn.electrons.bonds, grid.points, np.array([1e-5, 2e-5, 0])
    _, before = np.linalg.eigh(bonds.at(bonds.spread(hbn.electrons.hamiltonian), points))
    _, after = np.linalg.eigh(bonds.at(bonds.spread(hbn.electrons.hamiltonian), points + step))
    q = step @ hbn.crystal.reciprocal
    overlaps = (
        dagger(after)
        @ bonds.at(replace(hbn.vertex, coefficients=hbn.vertex.coefficients.astype(complex)).on_bonds(bonds, q), points)
        @ before
    )
    assert mismatch(np.abs(np.einsum("a,ka->k", q, tables.dipoles[1:, :, 2, 1])), np.abs(overlaps[1:, 4, 3])) < 2e-3


def test_a_symmetric_state_has_symmetric_rates(hbn):
    """Also on the zone boundary, which this grid reaches at K and M."""
    settings = {"material": "hbn", "grid": [12, 12, 1], "plasma": PLASMA, "smearing_meV": WIDE, "exchange": "none"}
    result = aiida_ultrafast.run(settings | {"renormalization": ["screening", "cohsex"], "time": {"end_fs": 0}})
    grid = Grid((12, 12, 1))
    rotated = grid.index(grid.integers @ np.array([[0, -1, 0], [1, -1, 0], [0, 0, 1]]))
    assert np.allclose(*(np.linalg.norm(zone_vectors(hbn.crystal, grid), axis=1)[order] for order in (rotated, ...)))
    widths = [name for name in result if "linewidth" in name and "radiative" not in name]
    for name in ("electron_energies", "screened_interaction", *widths):
        for image in (rotated, grid.minus):
            assert mismatch(result[name][0, image], result[name][0]) < 5e-3, name


def system_of(tables, **settings):
    return System(Context(tables, Settings.parse({"smearing_meV": WIDE, **settings}, "test"), Team(1)))


def test_results_do_not_depend_on_the_eigensolver_s_gauge(hbn):
    def scrambled(found):
        values, vectors = found
        if values.shape[1] != len(hbn.electrons.centres):
            return found
        vectors = vectors * np.exp(2j * np.pi * np.random.default_rng(0).random(values.shape))[:, None]
        vectors[0, :, 2:4] = vectors[0, :, 2:4] @ unitary_group.rvs(2, random_state=0)  # the σ doublet at Γ
        return values, vectors

    settings = {"pulse": {"photon_energy_eV": 8, "width_fs": 0.5, "field_V_per_m": 1e10}, "exchange": "none"}
    settings |= {"renormalization": RENORMALIZATIONS, "time": {"end_fs": 3, "integrator": "rk4", "step_fs": 0.03}}
    results = []
    for share in (lambda found: found, scrambled):
        propagation = Propagation(system_of(InterpolatedTables(hbn, Grid((6, 6, 1)), 2, 2, share=share), **settings))
        propagation.start(Occupations())
        results.append(propagation.run())
    for name in ("polarization", "carriers_per_cell", "displacements", "rate_phonon_carrier", "electron_energies"):
        assert mismatch(results[0][name], results[1][name]) < 2e-3, name


def test_hartree_matches_its_sum_over_both_signs_of_g(hbn):
    tables = InterpolatedTables(hbn, Grid((5, 5, 1)), 2, 2)
    system, random = (
        system_of(tables, renormalization=["hartree"], collisions=[], time={"end_fs": 0}),
        np.random.default_rng(0),
    )
    change = 0.01 * random.normal(size=(25, 4, 4, 2)).view(complex)[..., 0]
    instant = at_rest(system.context.electrons, system.context.phonons)
    instant.density += change + dagger(change)
    vertices = tables.local_fields()[1]
    vertices = np.concatenate([vertices, dagger(vertices)])
    lengths = np.tile(np.linalg.norm(hbn.local_fields.miller @ hbn.crystal.reciprocal, axis=1), 2)
    density = 2 / 25 * np.einsum("gkmn,knm->g", dagger(vertices), change + dagger(change))
    expected = np.einsum("g,gkmn->kmn", 4 * np.pi * COULOMB / (hbn.crystal.volume * lengths**2) * density, vertices)
    assert mismatch(system.renormalize(instant).self_energy, expected) < 1e-5
    # The shortest G lies across the layer, so between the σ and π bands its vertex is nearly iG times the dipole.
    first = lengths.argmin()
    assert mismatch(np.abs(vertices[first, 1:, 0, 1]), lengths[first] * np.abs(tables.dipoles[1:, 2, 0, 1])) < 0.1


def test_unpumped_hbn_stays_at_rest_with_every_term():
    settings = {"material": "hbn", "grid": [6, 6, 1], "renormalization": RENORMALIZATIONS, "time": {"end_fs": 15}}
    result = aiida_ultrafast.run(settings)
    assert np.abs(result.phonon_occupations[-1] - result.phonon_occupations[0]).max() < 1e-7
    assert np.abs(result.electron_energies[-1] - result.equilibrium_electron_energies).max() < 1e-5
    assert max(abs(result.displacements).max(), abs(result.carriers_per_cell).max()) < 1e-7


@needs("mpirun")
def test_hbn_conserves_carriers_and_energy_alike_on_one_rank_and_two(write_yaml, tmp_path):
    settings = {"material": "hbn", "grid": [9, 9, 1], "plasma": PLASMA, "smearing_meV": WIDE, "collisions": COLLISIONS}
    path = write_yaml(settings | {"time": {"end_fs": 5}})
    assert command("run", path, "-o", tmp_path / "two.nc", ranks=2).returncode == 0
    one, two = aiida_ultrafast.run(path), aiida_ultrafast.read_result(tmp_path / "two.nc")
    for name in ("electron_occupations", "phonon_occupations"):
        assert mismatch(two[name].diff("snapshot"), one[name].diff("snapshot")) < 1e-6
    assert abs(one.electron_occupations.diff("snapshot").sum()) < 1e-11
    assert np.ptp((one.electron_energy + one.phonon_energy).values) < 1e-7 * one.phonon_energy[-1]


def test_a_substrate_weakens_the_interaction():
    settings = {"material": "hbn", "grid": [12, 12, 1], "collisions": [], "time": {"end_fs": 0}}
    free, covered = (
        aiida_ultrafast.run(settings | extra).equilibrium_interaction for extra in ({}, {"environment": {"below": 4}})
    )
    assert (covered < free).all() and covered[0] < 0.7 * free[0]


def test_a_material_survives_its_file(hbn, tmp_path):
    storage.write_material(hbn, tmp_path / "copy.nc")
    copy, original = xr.load_dataset(tmp_path / "copy.nc"), xr.load_dataset(storage.BUNDLED / "hbn.nc")
    assert copy.equals(original) and aiida_ultrafast.read_material(tmp_path / "copy.nc").summary() == hbn.summary()
    copy.assign_attrs(format_version=99).to_netcdf(tmp_path / "newer.nc")
    with pytest.raises(aiida_ultrafast.InputError, match=r"newer.nc: format_version: 99"):
        aiida_ultrafast.read_material(tmp_path / "newer.nc")


def test_a_metal_or_an_unstable_lattice_is_refused(hbn, tmp_path):
    flat = replace(hbn.electrons, valence_bands=3)
    buckled = replace(hbn.phonons, values=hbn.phonons.values * np.array([1, 1, -1]))
    for changed, error in (({"electrons": flat}, MetalError), ({"phonons": buckled}, UnstableLatticeError)):
        storage.write_material(replace(hbn, **changed), tmp_path / "bad.nc")
        with pytest.raises(error, match="settings: material: .*bad.nc"):
            aiida_ultrafast.run({"material": tmp_path / "bad.nc", "grid": [6, 6, 1], "time": {"end_fs": 0}})


@pytest.mark.parametrize("shape", [(9, 7, 1), (4, 6, 5), (1, 1, 1)])
def test_the_sum_over_a_few_cells_is_the_literal_one(shape):
    grid, random = Grid(shape), np.random.default_rng(0)
    used = np.unique(grid.index(random.integers(-2, 2, (6, 3))))
    cells = np.zeros((grid.size, 2, 3), complex)
    cells[used] = random.normal(size=(len(used), 2, 3, 2)) @ [1, 1j]
    literal = np.tensordot(np.exp(2j * np.pi * grid.points @ grid.integers.T), cells, 1)
    assert np.abs(CellSums(grid, used)(cells) - literal).max() < 1e-12

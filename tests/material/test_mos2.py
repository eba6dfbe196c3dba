"""The bundled MoS2: spin-orbit bands, valleys, and the one mode that light can drive."""

import hashlib
import importlib

import numpy as np
import pytest

import aiida_ultrafast as uf
from aiida_ultrafast.constants import HBAR, WAVENUMBER
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.storage import BUNDLED
from tests.conftest import ROOT, mismatch

K = [1 / 3, 1 / 3, 0]
SMALL = {"material": "mos2", "grid": [6, 6, 1], "collisions": []}


@pytest.fixture(scope="module")
def mos2():
    return uf.read_material("mos2")


def test_it_is_small_and_has_the_published_splitting_and_modes(mos2):
    assert (BUNDLED / "mos2.nc").stat().st_size < 25e6 and mos2.spin_degeneracy == 1
    below, top, bottom = mos2.band_energies(K)[0, 12:15]
    assert bottom - top == pytest.approx(2.4, abs=1e-3) and top - below == pytest.approx(0.15, abs=0.01)
    assert mos2.phonon_energies([0, 0, 0])[0, 5:8] / WAVENUMBER == pytest.approx([386, 386, 404], rel=0.03)
    assert mos2.phonon_energies(Grid((24, 24, 1)).points[1:]).min() > 0
    assert mos2.checks["spinor_band_error_eV"] < 0.05


def test_time_reversal_and_the_mirror_pair_its_spinors(mos2):
    """The bands are degenerate from Γ to M, and equal at k and −k elsewhere."""
    along, general = mos2.band_energies([0.21, 0, 0])[0], np.array([0.27, 0.19, 0])
    assert along[::2] == pytest.approx(along[1::2], abs=2e-3)
    assert mos2.band_energies(general) == pytest.approx(mos2.band_energies(-general), abs=2e-3)


def test_circular_light_fills_one_valley():
    contrasts = []
    for ellipticity in (1, 0, -1):
        pulse = {"photon_energy_eV": 2.4, "width_fs": 10, "field_V_per_m": 1e8, "ellipticity": ellipticity}
        result = uf.run(SMALL | {"pulse": pulse, "time": {"end_fs": 70, "record_every_fs": 70}})
        one, other = uf.valley_populations(result, {"K": [K], "K′": [-np.array(K)]}).electrons.values[-1]
        contrasts.append((one - other) / (one + other))
    assert abs(contrasts[0]) > 0.99 and contrasts == pytest.approx([-contrasts[2], 0, -contrasts[0]], abs=0.01)


def test_a_plasma_pushes_the_sulphur_atoms_along_z_alone():
    plasma = {"carriers_per_cm2": 1e14, "temperature_K": 3000}
    result = uf.run(SMALL | {"plasma": plasma, "renormalization": ["coherent_motion"], "time": {"end_fs": 0}})
    forces = result.forces.values[0]
    assert abs(forces[1, 2]) > 1e-3
    assert forces / forces[1, 2] == pytest.approx(np.array([[0, 0, 0], [0, 0, 1], [0, 0, -1]]), abs=0.02)


def test_bare_dephasing_makes_carriers_in_the_dark_and_dressed_does_not():
    """No phonon bridges the gap, so once the start has rung out nothing may change the number of carriers."""
    settings = SMALL | {"plasma": {"carriers_per_cm2": 2e14, "temperature_K": 3000}, "collisions": ["carrier_phonon"]}
    settings |= {"renormalization": ["cohsex"], "smearing_meV": {"carrier_phonon": 30}}
    settings["bands"] = {"valence": 2, "conduction": 2}
    settings["time"] = {"end_fs": 120, "record_every_fs": 60, "integrator": "multirate", "tolerance": 1e-5}
    bare, dressed = (
        np.diff(np.log(uf.run(settings | {"dephasing": kind}).carriers_per_cell.values))[-1]
        for kind in ("bare", "dressed")
    )
    assert bare > 1e-4 and abs(dressed) < 0.1 * bare


def test_its_photoemission_lies_on_the_spinor_bands(mos2):
    signal = uf.arpes(uf.run(SMALL | {"time": {"end_fs": 0}}), ["G", K], energy_resolution_meV=20)
    place, top = len(signal.k) * 5 // 6, mos2.band_energies(K)[0, 13]
    levels, line = mos2.band_energies(signal.points[place].values)[0, 12:14] - top, signal.equilibrium[place]
    assert float((line * line.energy).sum() / line.sum()) == pytest.approx(levels.mean(), abs=2e-3)


def test_a_run_that_began_on_the_earlier_file_ends_on_it(tmp_path):
    """The name of a material is no part of a checkpoint, so this one is what `mos2` once left."""
    digest = hashlib.sha256((BUNDLED / "mos2-coarse.nc").read_bytes()).hexdigest()
    assert digest.startswith("015f730ef6f22021")
    settings = SMALL | {"plasma": {"carriers_per_cm2": 1e14, "temperature_K": 3000}, "time": {"end_fs": 10}}
    settings["renormalization"] = ["coherent_motion"]
    earlier, output = settings | {"material": "mos2-coarse"}, tmp_path / "out.nc"
    with pytest.raises(uf.WallTimeError):
        uf.run(earlier, output, wall_time_s=0)
    resumed = uf.run(settings, output, resume=True)
    assert resumed.resumed_from_fs > 0
    assert mismatch(resumed.displacements, uf.run(earlier).displacements) < 1e-5
    assert mismatch(resumed.displacements, uf.run(settings).displacements) > 1e-3


@pytest.fixture
def study(monkeypatch):
    pytest.importorskip("symfc")
    monkeypatch.syspath_prepend(ROOT / "workflows/mos2")
    return importlib.import_module("three_phonon_time")


def test_the_three_phonon_time_of_its_study_is_that_of_a_run(mos2, study):
    keys = {"grid": [36, 36, 1], "collisions": ["phonon_phonon"], "smearing_meV": {"phonon_phonon": 1}}
    half_width = uf.run(SMALL | keys | {"time": {"end_fs": 0}}).linewidth_phonon_phonon.values[0, 0, study.A1G]
    assert study.picoseconds(mos2, mos2.third_order) == pytest.approx([HBAR / half_width / 1000], rel=0.05)


def test_its_third_order_is_the_fit_to_the_stored_data(mos2, study):
    refitted = importlib.import_module("third_order").from_all_data(mos2)
    bundled, again = study.picoseconds(mos2, mos2.third_order, refitted)
    assert again == pytest.approx(bundled, rel=1e-3)


def test_the_forces_alone_give_the_slope_of_the_force_constants(mos2, study):
    """The supercells of pw.x and the perturbation theory of ph.x share no data."""
    basis = study.Basis(mos2, 4.6)
    fit = study.Fit(basis, [pair for size in study.SIZES for pair in basis.force_equations(size)])
    rows, slope = basis.slope_equations()
    assert np.linalg.norm(rows @ fit.coefficients - slope) < 0.1 * np.linalg.norm(slope)

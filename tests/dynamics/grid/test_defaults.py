"""What a run gets right without being told: dephasing, screening at small q, the error of its steps, and its bands."""

import numpy as np
import pytest

import aiida_ultrafast as uf
from aiida_ultrafast.api import Job
from aiida_ultrafast.constants import BOLTZMANN, HBAR
from aiida_ultrafast.dynamics.parallel import Workers
from aiida_ultrafast.thermal import two_fermi
from tests.conftest import ROOT, SHARED, mismatch
from tests.models import model

DEPHASED = {"collisions": ["carrier_phonon"], "smearing_meV": {"carrier_phonon": 40}}
MULTIRATE = {"integrator": "multirate", "tolerance": 1e-4}
LIF = SHARED / "wannier90" / "lif" / "LiF_tb.dat"


def pulse(photon, width, field, **more):
    return {"photon_energy_eV": photon, "width_fs": width, "center_fs": 5 * width, "field_V_per_m": field, **more}


def final_carriers(result):
    return float(result.carriers_per_cell[-1])


@pytest.mark.parametrize("ellipticity", [0, 1])
def test_a_field_far_below_the_gap_leaves_no_carriers(propagate, ellipticity):
    settings = DEPHASED | {"pulse": pulse(0.9, 8, 2e8, ellipticity=ellipticity)}
    settings["time"] = {"end_fs": 80, "record_every_fs": 5, **MULTIRATE}
    dressed, bare = propagate(model(3), **settings), propagate(model(3), **settings, dephasing="bare")
    assert final_carriers(bare) > 0.1 * dressed.carriers_per_cell.max()
    assert 0 < final_carriers(dressed) < 1e-3 * final_carriers(bare)
    assert dressed.electron_occupations[-1].min() > -1e-3 * final_carriers(bare)
    assert np.ptp(dressed.electron_occupations.sum(("k", "band")).values) < 1e-12


def test_a_resonant_field_is_dephased_as_in_the_paper(propagate):
    settings = DEPHASED | {"pulse": pulse(1.6, 1, 1e9), "time": {"end_fs": 10, **MULTIRATE}}
    dressed, bare = propagate(model(3), **settings), propagate(model(3), **settings, dephasing="bare")
    assert mismatch(dressed.polarization, bare.polarization) < 1e-12


def test_in_the_dark_the_carriers_stay(propagate):
    settings = DEPHASED | {"plasma": {"carriers_per_cell": 0.05, "temperature_K": 1500}, "renormalization": ["cohsex"]}
    settings["time"] = {"end_fs": 150, "record_every_fs": 50, "integrator": "multirate"}
    dressed, bare = (
        np.diff(propagate(model(4), **settings, **chosen).carriers_per_cell)[-1]
        for chosen in ({}, {"dephasing": "bare"})
    )
    assert abs(dressed) < 0.05 * bare


@pytest.mark.parametrize("integrator", ["dp54", "multirate"])
@pytest.mark.parametrize("field", [1e7, 1e4])
def test_a_weak_pump_makes_the_carriers_of_the_golden_rule_at_a_loose_tolerance(propagate, field, integrator):
    arrays, photon, width = model(4, phonons=False), 1.7, 6
    time = {"end_fs": 60, "record_every_fs": 60, "tolerance": 1e-4, "integrator": integrator}
    result = propagate(arrays, pulse=pulse(photon, width, field), temperature_K=0, time=time)
    detunings = np.diff(arrays["energies"])[:, 0] - photon
    areas = np.abs(arrays["dipoles"][:, 0, 1, 0]) * field * 1e-10 * width / HBAR
    expected = 2 * np.mean(np.pi / 2 * areas**2 * np.exp(-((detunings * width / HBAR) ** 2)))
    assert final_carriers(result) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "stepping",
    [{"integrator": "rk2", "step_fs": 0.2}, {"integrator": "rk4", "step_fs": 0.3}, {"error_control": "absolute"}],
)
def test_a_run_knows_the_carriers_that_its_steps_have_made(propagate, stepping):
    """Light alone keeps each ρ_k pure, so far below the gap whatever stays is error."""
    time = {"end_fs": 80, "record_every_fs": 80, "tolerance": 1e-4, **stepping}
    result = propagate(model(3, phonons=False), pulse=pulse(0.5, 8, 3e8), time=time)
    spurious = 2 * float(result.electron_occupations[-1, :, 1].mean())
    assert abs(spurious) > 1e-7 and result.attrs["integration_error_per_cell"] == pytest.approx(abs(spurious), rel=0.1)
    assert result.carriers_per_cell.min() >= 0 and "integration_error" in uf.summarise(result)["warnings"]


def test_a_thermal_plasma_screens_as_its_difference_quotients_do_whatever_the_smearing():
    run = {"material": "hbn", "grid": [18, 18, 1], "bands": {"valence": 1, "conduction": 1}, "collisions": []}
    run |= {"renormalization": ["screening"], "time": {"end_fs": 0}}
    temperature = 2000

    def susceptibility(sigma, **more):
        system = Job.of(run | {"smearing_meV": {"carrier_carrier": sigma}, **more}).system(Workers(1))
        f = two_fermi(system.context.energies, 1, 0.02, temperature)[0]
        return system.terms["screening"].susceptibility(f), f, system.context.tables

    (wide, f, tables), narrow = susceptibility(25), susceptibility(2.5)[0]
    slopes = -f * (1 - f) / (BOLTZMANN * temperature)
    assert wide[0] == pytest.approx(2 * slopes.sum() / len(f), rel=0.02) and mismatch(wide, narrow) < 0.01

    transfer = 1 + int(tables.transfers.q[1:].argmin())
    q = tables.transfers.q[transfer]
    plus, change = tables.grid.plus(q), f - [1, 0]
    gaps = tables.energies[:, None, :] - tables.energies[plus][:, :, None]
    is_level = np.abs(gaps) < 1e-4
    quotients = (change[:, None, :] - change[plus][:, :, None]) / np.where(is_level, 1, gaps)
    exact = 2 * np.sum(np.abs(tables.vertex(transfer)) ** 2 * np.where(is_level, slopes[:, None], quotients)) / len(f)
    assert wide[q] == pytest.approx(exact, rel=2e-3)
    assert susceptibility(25, susceptibility="principal_value")[0][q] / exact < 0.9


def test_the_default_bands_reach_the_pump():
    def bands(photon):
        run = {"material": "mos2", "grid": [12, 12, 1], "pulse": pulse(photon, 5, 1e8), "time": {"end_fs": 50}}
        return Job.of(run).sizes.bands, "bands_cut" in uf.estimate(run)["warnings"]

    assert bands(2.6) == (4, False)
    count, is_cut = bands(4)
    assert count > 4 and not is_cut


@pytest.mark.skipif(not LIF.exists(), reason="needs the shared Wannier90 files")
def test_a_cubic_crystal_absorbs_alike_along_its_axes(tmp_path):
    uf.import_material(tmp_path / "lif.nc", electrons=LIF, dielectric_constant=2)
    run = {"material": tmp_path / "lif.nc", "grid": [3, 3, 3], "collisions": [], "time": {"end_fs": 20}}
    x, y = (uf.run(run | {"pulse": pulse(8.6, 2, 1e8, polarization=axis)}) for axis in ([1, 0, 0], [0, 1, 0]))
    assert x.attrs["valence_bands"] == 3 and final_carriers(x) == pytest.approx(final_carriers(y), rel=0.02)


def test_the_direct_gap_is_the_smallest_vertical_one():
    run = {"material": "hbn", "grid": [4, 4, 1], "collisions": [], "renormalization": ["cohsex"]}
    result = uf.run(run | {"plasma": {"carriers_per_cell": 0.02, "temperature_K": 1000}, "time": {"end_fs": 0}})
    valence, conduction = np.hsplit(result.electron_energies[0].values, [result.attrs["valence_bands"]])
    assert result.direct_gap[0] == (conduction[:, :, None] - valence[:, None]).min() > result.gap[0]


def test_a_run_goes_on_from_the_last_snapshot_of_a_result(tmp_path):
    run = {
        "material": "hbn",
        "grid": [3, 3, 1],
        "collisions": ["carrier_phonon"],
        "smearing_meV": {"carrier_phonon": 80},
    }
    first = run | {
        "bands": {"valence": 3, "conduction": 1},
        "plasma": {"carriers_per_cell": 0.1, "temperature_K": 5000},
    }
    whole = uf.run(first | {"time": {"end_fs": 20}})
    uf.run(first | {"time": {"end_fs": 10}}, tmp_path / "half.nc")
    later = run | {"start": tmp_path / "half.nc", "time": {"end_fs": 10}}
    rest = uf.run(later)
    for name in ("electron_occupations", "phonon_occupations"):
        assert mismatch(rest[name][-1] - whole[name][0], whole[name][-1] - whole[name][0]) < 1e-3

    wrong = {"grid": {"grid": [4, 4, 1]}, "bands": {"bands": {"valence": 2}}, "another crystal": {"material": "mos2"}}
    for cause, change in wrong.items():
        with pytest.raises(uf.InputError, match=f"start: .*half.nc: .*{cause}"):
            uf.run(later | change)


def test_a_checkpoint_of_release_0_1_0_goes_on_with_the_defaults_that_it_began_with(tmp_path):
    """That release stopped this run at 2.86 fs. Uninterrupted, it took 41 steps to these carriers.

    It chose its steps in another way, and screened the amplitudes that cross the gap: both within the tolerance.
    """
    run = {"material": ROOT / "tests/data/model_v1.npz", "renormalization": ["screening", "cohsex"]}
    run |= {"pulse": {"photon_energy_eV": 1.7, "width_fs": 1, "field_V_per_m": 2e9}, "time": {"end_fs": 8, **MULTIRATE}}
    output, checkpoint = tmp_path / "out.nc", tmp_path / "out.nc.checkpoint"
    checkpoint.write_bytes((ROOT / "tests/data/checkpoint_multirate_0.1.0.npz").read_bytes())
    with pytest.raises(uf.InputError, match="other inputs"):
        uf.run(run | {"dephasing": "dressed"}, output, resume=True)
    with pytest.raises(uf.WallTimeError):
        uf.run(run, output, resume=True, wall_time_s=0)
    resumed = uf.run(run, output, resume=True)
    assert resumed.attrs["steps"] == pytest.approx(41, abs=2)
    assert final_carriers(resumed) == pytest.approx(0.017842714380, rel=1e-4)
    assert final_carriers(uf.run(run)) != pytest.approx(0.017842714380, rel=1e-3)

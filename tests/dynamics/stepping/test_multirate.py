"""The three clocks against one."""

import numpy as np
import pytest

import aiida_ultrafast as uf
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.running.stopping import Stopping
from aiida_ultrafast.dynamics.stepping import block_clock, correctors, fast_clock, multirate
from aiida_ultrafast.dynamics.stepping.followers import Followers
from tests.conftest import COLLISIONS, RENORMALIZATIONS, mismatch
from tests.dynamics.grid.test_dynamics import PULSE
from tests.models import model, occupations


def test_multirate_converges_to_dp54_with_far_fewer_collision_sums(propagate):
    settings = {"pulse": PULSE, "collisions": COLLISIONS, "renormalization": RENORMALIZATIONS, "exchange": "none"}
    settings["smearing_meV"] = {"carrier_carrier": 80, "carrier_phonon": 40, "phonon_phonon": 4}

    def run(**time):
        return propagate(model(6), **settings, time={"end_fs": 80, "snapshot_every_fs": 37, **time})

    def error(result, changes=("electron_occupations", "gap", "polarization", "displacements")):
        return max(mismatch(result[name] - result[name][0], exact[name] - exact[name][0]) for name in changes)

    exact = run(tolerance=1e-7)
    loose, tight = (run(integrator="multirate", tolerance=tolerance) for tolerance in (1e-4, 1e-6))
    assert error(loose) < 2e-3 and error(tight) < min(1e-4, error(loose) / 5)
    assert error(loose, ["phonon_occupations"]) < 2e-3 and error(tight, ["phonon_occupations"]) < 3e-4
    assert loose.attrs["evaluations"] < exact.attrs["evaluations"] / 5
    assert np.ptp(loose.electron_occupations.sum(("k", "band")).values) / loose.sizes["k"] < 1e-12


SETTLED = {
    "plasma": {"carriers_per_cell": 0.1, "temperature_K": 1500},
    "collisions": ["carrier_phonon"],
    "renormalization": ["cohsex", "coherent_motion"],
    "smearing_meV": {"carrier_phonon": 40},
    "time": {"end_fs": 200, "record_every_fs": 7, "integrator": "multirate", "tolerance": 1e-4},
}


def test_coherence_that_only_follows_costs_few_steps_and_no_accuracy(propagate, monkeypatch):
    clocks, build = [], block_clock.BlockClock
    monkeypatch.setattr(multirate, "BlockClock", lambda *given: clocks.append(build(*given)) or clocks[-1])
    found = propagate(model(4), **SETTLED)
    monkeypatch.setattr(Followers, "estimate", lambda self: None)
    plain = propagate(model(4), **SETTLED)
    assert clocks[0].steps < 0.8 * clocks[1].steps
    for name in ("carriers_per_cell", "gap", "displacements", "polarization_amplitude", "electron_occupations"):
        assert mismatch(found[name], plain[name]) < 2e-3, name


def test_a_run_resumes_exactly_once_its_coherence_only_follows(settings_for, tmp_path, monkeypatch):
    settings, note = settings_for(model(4), **SETTLED), Followers.note
    whole, notes = uf.run(settings), []
    with monkeypatch.context() as patch, pytest.raises(uf.WallTimeError):
        patch.setattr(Followers, "note", lambda *given: notes.append(1) or note(*given))
        patch.setattr(Stopping, "is_due", lambda self: len(notes) > 10)
        uf.run(settings, tmp_path / "out.nc")
    resumed = uf.run(settings, tmp_path / "out.nc", resume=True)
    assert resumed.resumed_from_fs > 0 and mismatch(resumed.polarization, whole.polarization) < 1e-9


PUMPED = SETTLED | {"pulse": PULSE, "time": SETTLED["time"] | {"end_fs": 10, "record_every_fs": 1.3}}


@pytest.mark.parametrize("run", [PUMPED | {"dephasing": "bare"}, SETTLED], ids=["pumped", "settled"])
def test_the_compiled_bloch_equations_on_two_threads_are_the_plain_ones(settings_for, monkeypatch, run):
    settings = settings_for(model(5), **run | {"collisions": COLLISIONS[1:]})
    monkeypatch.setattr(block_clock, "MARGIN", 1e9)  # the two take different steps, so both must be exact
    monkeypatch.setattr(fast_clock, "FAST_MARGIN", 1e9)
    estimates, estimate = [], Followers.estimate
    monkeypatch.setattr(Followers, "estimate", lambda self: estimates.append(estimate(self)) or estimates[-1])
    found = uf.run(settings, threads=2)
    monkeypatch.setattr(System, "is_linear_between", lambda *_: False)
    plain = uf.run(settings, threads=1)
    assert any(estimates) == (run is SETTLED) and found.attrs["steps"] == plain.attrs["steps"]
    for name in ("electron_occupations", "phonon_occupations", "polarization", "displacements", "gap"):
        assert 0 < mismatch(found[name], plain[name]) < 1e-9, name


def test_a_strong_pump_without_collisions_moves_the_atoms_as_dp54_does(propagate):
    """No slower clock limits the steps here, so the legs alone must hold the error of the foreseen displacements."""
    settings = {"pulse": PULSE, "collisions": [], "renormalization": ["coherent_motion"]}
    exact, found = (
        propagate(model(5), **settings, time={"end_fs": 150, "record_every_fs": 3.7, **time})
        for time in ({"tolerance": 1e-10}, {"integrator": "multirate", "tolerance": 1e-6})
    )
    assert found.attrs["steps"] < 50 and np.abs(exact.displacements).max() > 1e-4
    for name in ("displacements", "forces", "polarization", "electron_occupations"):
        assert mismatch(found[name], exact[name]) < 1e-5, name


def test_two_bands_under_two_elliptical_pulses_follow_dp54():
    """49 points leave the last block of k nearly empty."""
    first = {"photon_energy_eV": 7.3, "width_fs": 1, "center_fs": 6, "field_V_per_m": 3e9, "ellipticity": 0.6}
    second = first | {"photon_energy_eV": 8.1, "center_fs": 9, "phase_rad": 1.0, "polarization": [1, 2, 0]}
    settings = {"material": "hbn", "grid": [7, 7, 1], "bands": {"valence": 1, "conduction": 1}, "collisions": []}
    exact, found = (
        uf.run(settings | {"pulse": [first, second], "time": {"end_fs": 20, "record_every_fs": 0.7, **time}})
        for time in ({"tolerance": 1e-10}, {"integrator": "multirate", "tolerance": 1e-6})
    )
    for name in ("polarization", "electron_occupations"):
        assert mismatch(found[name], exact[name]) < 1e-5, name


def test_a_coherence_that_has_died_is_dropped(propagate, monkeypatch):
    settings = {"pulse": PULSE, "collisions": ["carrier_carrier"], "exchange": "none"}
    settings |= {"smearing_meV": {"carrier_carrier": 80}, "time": SETTLED["time"] | {"end_fs": 600}}
    found = propagate(model(4), **settings)
    monkeypatch.setattr(block_clock, "DEAD", 0.0)
    kept = propagate(model(4), **settings)
    assert found.polarization_amplitude[-1] == 0 < kept.polarization_amplitude[-1]
    assert mismatch(found.polarization, kept.polarization) < 1e-5
    assert mismatch(found.electron_occupations, kept.electron_occupations) < 1e-9


def test_a_run_resumes_exactly_while_its_mean_field_rings(settings_for, tmp_path, monkeypatch):
    settings = settings_for(model(4), **PUMPED)
    whole, steps = uf.run(settings), []
    with monkeypatch.context() as patch, pytest.raises(uf.WallTimeError):
        patch.setattr(Stopping, "is_due", lambda self: steps.append(1) or len(steps) > whole.attrs["steps"] / 2)
        uf.run(settings, tmp_path / "out.nc")
    resumed = uf.run(settings, tmp_path / "out.nc", resume=True)
    assert resumed.resumed_from_fs > 0 and mismatch(resumed.polarization, whole.polarization) < 1e-9


def test_steps_of_many_lifetimes_are_accurate_and_conserve_with_fewer_sums(propagate, monkeypatch):
    arrays = model(4)
    settings = {"collisions": COLLISIONS[:2], "exchange": "none"}
    settings["smearing_meV"] = {"carrier_carrier": 80, "carrier_phonon": 40}
    time = {"end_fs": 200, "record_every_fs": 9, "snapshot_every_fs": 70, "integrator": "multirate"}
    found = propagate(arrays, occupations(arrays), **settings, time=time | {"tolerance": 1e-5})
    monkeypatch.setattr(correctors, "LONGEST", correctors.STABLE_WITH_TWO)
    explicit = propagate(arrays, occupations(arrays), **settings, time=time | {"tolerance": 1e-5})
    assert found.attrs["evaluations"] < 0.6 * explicit.attrs["evaluations"]
    for name in ("electron_occupations", "phonon_occupations", "electron_temperature", "phonon_energy"):
        assert mismatch(found[name] - found[name][0], explicit[name] - explicit[name][0]) < 1e-3, name
    assert np.ptp(found.electron_occupations.sum(("k", "band")).values) / found.sizes["k"] < 1e-12
    assert np.ptp((found.electron_energy + found.phonon_energy).values) < 1e-8 * np.ptp(found.phonon_energy.values)


def test_phonons_alone_relax_on_the_slowest_clock(propagate):
    arrays = model(5)
    start = {"phonon_occupations": np.where(arrays["phonon_energies"] > 0.06, 3.0, 0.1)}
    exact, found = (
        propagate(arrays, start, collisions=["phonon_phonon"], time={"end_fs": 3000, "record_every_fs": 100, **time})
        for time in ({"tolerance": 1e-9}, {"integrator": "multirate"})
    )
    assert mismatch(found.phonon_occupations.diff("snapshot"), exact.phonon_occupations.diff("snapshot")) < 1e-4
    assert found.phonon_energy.values == pytest.approx(float(found.phonon_energy[0]), rel=1e-10)


def test_with_a_soft_mode_the_steps_are_as_accurate_and_keep_the_carriers(propagate, monkeypatch):
    """The corrector for soft modes takes every long step here."""
    arrays, solved = model(4), []
    settings = {"collisions": COLLISIONS[:2], "exchange": "none", "renormalization": ["phonon_electron_hole"]}
    settings["smearing_meV"] = {"carrier_carrier": 80, "carrier_phonon": 40}
    time = {"end_fs": 200, "record_every_fs": 9, "snapshot_every_fs": 70, "tolerance": 1e-5}
    exact = propagate(arrays, occupations(arrays), **settings, time=time | {"tolerance": 1e-8})
    monkeypatch.setattr(multirate, "has_a_soft_mode", lambda *_: solved.append(1) or True)
    found = propagate(arrays, occupations(arrays), **settings, time=time | {"integrator": "multirate"})
    assert len(solved) > 10
    for name in ("electron_occupations", "phonon_occupations", "phonon_energies", "electron_temperature"):
        assert mismatch(found[name] - found[name][0], exact[name] - exact[name][0]) < 1e-3, name
    assert np.ptp(found.electron_occupations.sum(("k", "band")).values) / found.sizes["k"] < 1e-12

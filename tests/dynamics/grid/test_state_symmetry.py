"""Sums over what the state's symmetry leaves distinct give what the whole sums give, and end when it is broken."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import yaml

import aiida_ultrafast
from aiida_ultrafast.api import Job, working
from aiida_ultrafast.dynamics.grid.start import initial_state
from aiida_ultrafast.dynamics.grid.state_symmetry import STEPS_BETWEEN_CHECKS
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.running.stopping import Stopping
from aiida_ultrafast.material.storage import write_material
from tests.conftest import command, mismatch, needs

PLASMA = {
    "material": "mos2",
    "grid": [15, 15, 1],
    "bands": {"valence": 2, "conduction": 2},
    "plasma": {"carriers_per_cm2": 3e13, "temperature_K": 3000},
    "collisions": ["carrier_carrier", "carrier_phonon"],
    "renormalization": ["screening"],
    "smearing_meV": {"carrier_carrier": 40, "carrier_phonon": 15},
    "time": {"end_fs": 100, "record_every_fs": 10, "integrator": "multirate", "tolerance": 1e-4},
}


def test_every_subgroup_gives_the_whole_sums_of_a_state_that_has_it():
    terms = ["screening", "screened_coupling", "fan_migdal", "phonon_electron_hole"]
    job, random = Job.of(PLASMA | {"renormalization": terms}), np.random.default_rng(0)
    with working(job, 2) as workers:
        system = job.system(workers)
        context, stars, layout = system.context, system.context.stars, system.layout
        choices = [np.arange(12) >= 0, *(np.r_[True, random.random(11) < 0.6] for _ in range(12))]
        groups = {tuple(group.operations): group for group in (Subgroup.among(stars, each) for each in choices)}
        assert {2, 12} < {len(operations) for operations in groups}
        plasma = layout.pack(initial_state(system, job.start, job.settings.plasma))
        for group in groups.values():
            state = plasma.copy()
            f, n = layout.electrons(state), layout.phonons(state)
            f += f * (1 - f) * group.mean(random.uniform(-1, 1, (len(f), 1)))
            n *= group.mean(random.uniform(0, 2, (len(n), 1)))
            context.symmetry = None
            whole = system.collide(system.instant(0, state))
            context.symmetry = group
            reduced = system.collide(system.instant(0, state))
            assert mismatch(reduced.self_energy, whole.self_energy) < 1e-3
            assert mismatch(reduced.phonon_self_energy, whole.phonon_self_energy) < 1e-3
            for name in whole.rates:
                assert mismatch(reduced.rates[name], whole.rates[name]) < 5e-3, name
                assert mismatch(reduced.linewidths[name], whole.linewidths[name]) < 5e-3, name
            rates = reduced.rates["carrier_carrier"]
            assert abs(rates.sum()) < 1e-9 * np.abs(rates).sum()
            assert abs((rates * reduced.energies).sum()) < 1e-6 * np.abs(rates).sum()


def both_ways(settings):
    plain = settings | {"time": settings["time"] | {"use_symmetry": False}}
    return aiida_ultrafast.run(settings), aiida_ultrafast.run(plain)


def test_a_plasma_cools_on_its_irreducible_points_as_it_does_on_all():
    reduced, whole = both_ways(PLASMA | {"exchange": "none"})
    assert reduced.attrs["state_symmetry_operations"] == 12 and "state_symmetry_operations" not in whole.attrs
    assert np.abs(reduced.electron_occupations - whole.electron_occupations).max() < 2e-4
    assert np.allclose(reduced.electron_temperature, whole.electron_temperature, rtol=2e-4)
    assert np.ptp(reduced.carriers_per_cell.values) < 1e-9
    energy = reduced.electron_energy + reduced.phonon_energy
    assert np.ptp(energy.values) < 1e-5 * np.ptp(reduced.phonon_energy.values)


def test_a_later_pulse_breaks_the_symmetry_as_it_would_without_its_use():
    pulse = {"photon_energy_eV": 2.0, "width_fs": 2, "center_fs": 90, "field_V_per_m": 6e8, "polarization": [1, 0.4, 0]}
    quiet = {"pulse": pulse, "collisions": ["carrier_phonon"], "renormalization": []}
    reduced, whole = both_ways(PLASMA | quiet | {"time": PLASMA["time"] | {"end_fs": 130, "step_fs": 2}})
    assert reduced.attrs["state_symmetry_operations"] < 12
    assert np.abs(reduced.electron_occupations - whole.electron_occupations).max() < 2e-4


def test_sampled_exchange_keeps_the_symmetry_and_a_resumed_run_its_course(tmp_path, monkeypatch):
    whole, steps = aiida_ultrafast.run(PLASMA), itertools.count()
    assert whole.attrs["state_symmetry_operations"] == 12
    monkeypatch.setattr(Stopping, "is_due", lambda _: next(steps) == STEPS_BETWEEN_CHECKS + 5)
    with pytest.raises(aiida_ultrafast.WallTimeError):
        aiida_ultrafast.run(PLASMA, tmp_path / "result.nc")
    resumed = aiida_ultrafast.run(PLASMA, tmp_path / "result.nc", resume=True)
    assert np.abs(resumed.electron_occupations - whole.electron_occupations).max() < 1e-7


@needs("mpirun")
def test_two_ranks_use_the_symmetry_as_one_does(tmp_path):
    settings = PLASMA | {
        "renormalization": ["screening", "phonon_electron_hole"],
        "time": PLASMA["time"] | {"end_fs": 50},
    }
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(settings))
    done = command("run", tmp_path / "run.yaml", "-o", tmp_path / "result.nc", ranks=2)
    assert done.returncode == 0, done.stderr
    one, two = aiida_ultrafast.run(settings), aiida_ultrafast.read_result(tmp_path / "result.nc")
    assert one.attrs["state_symmetry_operations"] == two.attrs["state_symmetry_operations"] > 1
    assert np.abs(two.electron_occupations - one.electron_occupations).max() < 1e-4


def test_a_restored_symmetry_undoes_what_broke_it(tmp_path):
    """In this h-BN the hoppings along one lattice vector are 2 % too strong."""
    hbn, path = aiida_ultrafast.read_material("hbn"), tmp_path / "bent.nc"
    hamiltonian = hbn.electrons.hamiltonian.copy()
    for cell in (1, hbn.electrons.grid.minus[1]):
        hamiltonian[cell] *= 1.02
    write_material(replace(hbn, electrons=replace(hbn.electrons, hamiltonian=hamiltonian)), path)
    run = PLASMA | {"material": path, "collisions": ["carrier_phonon"], "renormalization": [], "time": {"end_fs": 0}}
    bent, restored = aiida_ultrafast.run(run), aiida_ultrafast.run(run | {"restore_symmetry": True})
    assert bent.attrs["symmetry_operations"] < 12 == restored.attrs["symmetry_operations"]
    assert 1e-3 < restored.attrs["restoring_shift_eV"] < 0.1
    sound, unchanged = (aiida_ultrafast.run(run | {"material": "hbn", "restore_symmetry": on}) for on in (False, True))
    assert mismatch(unchanged.rate_carrier_phonon, sound.rate_carrier_phonon) < 0.01
    errors = [np.linalg.norm(each.electron_energies - sound.electron_energies) for each in (bent, restored)]
    assert errors[1] < 0.9 * errors[0]


def test_phonons_that_keep_the_symmetry_to_rounding_are_summed_for_one_image():
    """And those that break it by 1e-4 are not."""
    settings = {"material": "hbn", "grid": [15, 15, 1], "collisions": ["phonon_phonon"], "time": {"end_fs": 0}}
    job = Job.of(settings | {"smearing_meV": {"phonon_phonon": 3}})
    with working(job, 1) as workers:
        system = job.system(workers)
        term, instant = system.collisions["phonon_phonon"], system.renormalize(initial_state(system, job.start, None))
        instant.phonons = np.where(instant.frequencies > 0.15, 0.5, instant.phonons)
        assert term._symmetry_of(term.channels.phonon_states(instant.frequencies, instant.phonons)) is not None
        assert (
            term._symmetry_of(term.channels.phonon_states(instant.frequencies, instant.phonons + 1e-4 * np.eye(225, 6)))
            is None
        )
        reduced = dict(system.collide(instant).rates), dict(instant.linewidths)
        term._whole = None
        whole = system.collide(instant).rates, instant.linewidths
        for found, expected in zip(reduced, whole, strict=True):
            assert 0 < mismatch(found["phonon_phonon"], expected["phonon_phonon"]) < 1e-4

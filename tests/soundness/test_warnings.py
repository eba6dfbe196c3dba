"""Each warning appears where a result is wrong, and not beside it where the result is right."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.integrate import quad

import aiida_ultrafast as uf
from aiida_ultrafast import api, soundness
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material import storage
from aiida_ultrafast.results.closed_channels import stalled_share
from aiida_ultrafast.results.diagnosis import diagnose
from aiida_ultrafast.results.warnings import CODES, collecting, sentence, warn
from aiida_ultrafast.soundness.bands import band_edges, gaps_at
from tests.campaigns import cli
from tests.conftest import ROOT
from tests.models import model

PUMP = {"photon_energy_eV": 7.6, "width_fs": 2, "fluence_mJ_per_cm2": 0.01}
SOUND = {"material": "hbn", "grid": [18, 18, 1], "pulse": PUMP, "collisions": [], "time": {"end_fs": 14}}
TOY_PUMP = {"photon_energy_eV": 1.8, "width_fs": 2, "field_V_per_m": 1e9}


def foreseen(**changes):
    job = api.Job.of(SOUND | changes)
    return soundness.foresee(job.settings, job.source, job.sizes)


def test_a_warning_is_kept_and_logged_once(caplog):
    with collecting() as sentences:
        warn("pulse_cut", "Half of it is lost")
        warn("pulse_cut", "And more")
    assert sentences == {"pulse_cut": f"Half of it is lost. {CODES['pulse_cut'].remedy}."}
    assert caplog.messages == [f"pulse_cut: {sentences['pulse_cut']}"]
    with pytest.raises(KeyError):
        warn("pulse_cot", "A misspelt code")


def test_a_sound_run_has_no_warning(caplog):
    summary = uf.summarise(uf.run(SOUND))
    assert summary["warnings"] == uf.estimate(SOUND)["warnings"] == [] and not caplog.messages
    assert summary["final_carriers_per_cm2"] > 1e10


def test_a_warning_reaches_the_estimate_the_log_the_file_and_show(settings_for, write_yaml, tmp_path):
    path = write_yaml(settings_for(model(3), pulse=TOY_PUMP | {"center_fs": 0}, collisions=[], time={"end_fs": 8}))
    assert "pulse_cut" in cli("estimate", path) and "50 %" in cli("estimate", path, "--json")
    stopped = cli("run", path, "-o", tmp_path / "out.nc", "--wall-time-s", 0, status=75)
    assert "warning: pulse_cut: 50 % of the fluence" in stopped
    assert cli("run", path, "-o", tmp_path / "out.nc", "--resume").count("warning: pulse_cut") == 1
    summary = json.loads(cli("show", tmp_path / "out.nc", "--json"))
    assert summary["warnings"] == ["pulse_cut"] and "center_fs" in summary["warning_sentences"]["pulse_cut"]
    assert uf.read_result(tmp_path / "out.nc").attrs["warning_pulse_cut"] == summary["warning_sentences"]["pulse_cut"]
    assert "pulse_cut" in cli("show", tmp_path / "out.nc")


def test_the_share_of_a_cut_train_is_the_integral_of_its_intensity():
    train = [
        {"photon_energy_eV": 7.6, "width_fs": 2, "field_V_per_m": 1e8, "center_fs": 1},
        {"photon_energy_eV": 7.6, "width_fs": 3, "field_V_per_m": 2e8, "center_fs": 13},
    ]

    def intensity(t):
        return sum(
            (x["field_V_per_m"] / 1e8) ** 2 * np.exp(-(((t - x["center_fs"]) / x["width_fs"]) ** 2)) for x in train
        )

    share = 1 - quad(intensity, 0, 14)[0] / quad(intensity, -30, 50)[0]
    assert foreseen(pulse=train)["pulse_cut"].startswith(f"{100 * share:.0f} %")
    assert "pulse_cut" in foreseen(time={"end_fs": 9}) and "pulse_cut" not in foreseen(time={"end_fs": 9.5})


def test_the_band_edges_are_found_off_the_survey(hbn):
    """Shifting H(k) in k moves the edges to no special point, and leaves the gaps alone."""
    electrons, shift = hbn.electrons, np.array([0.0217, 0.0131, 0])

    class Shifted:
        crystal = hbn.crystal

        def band_energies(self, points):
            return hbn.band_energies(points + shift)

    moved = Shifted()
    moved.electrons = electrons
    assert gaps_at(moved, band_edges(moved)) == pytest.approx((7.25, 7.25), abs=2e-3)
    assert gaps_at(moved, Grid((18, 18, 1)).points).direct > 7.27


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"grid": [8, 8, 1]}, "grid_misses_band_edge", "above the material's 7.25 eV"),
        ({"grid": [6, 6, 1], "pulse": PUMP | {"photon_energy_eV": 7.25}}, "grid_too_coarse", "about 2 points"),
        ({"grid": [12, 12, 1], "pulse": PUMP | {"photon_energy_eV": 8, "width_fs": 5}}, "grid_too_coarse", "24x24"),
        ({"pulse": PUMP | {"photon_energy_eV": 14}, "bands": {"valence": 1, "conduction": 1}}, "bands_cut", "bands."),
        ({"pulse": PUMP | {"photon_energy_eV": 90}}, "bands_cut", "bands end below"),
        ({"pulse": PUMP | {"photon_energy_eV": 5}, "collisions": ["carrier_phonon"]}, "below_gap", "2.25 eV below"),
    ],
)
def test_what_can_be_known_beforehand(changes, code, words):
    assert words in foreseen(**changes)[code]


def test_half_of_a_degenerate_level_is_a_cut():
    """The conduction bands of MoS2 are split by 3 meV at K, and degenerate from Γ to M."""
    plasma = {"material": "mos2", "grid": [6, 6, 1], "pulse": None}
    plasma["plasma"] = {"carriers_per_cm2": 1e12, "temperature_K": 300}
    assert "bands.conduction" in foreseen(**plasma, bands={"valence": 2, "conduction": 1})["bands_cut"]
    assert not foreseen(**plasma, bands={"valence": 2, "conduction": 2})


def test_a_material_passes_on_its_warnings(hbn, tmp_path):
    stored = {"assumed_input": sentence("assumed_input", "The file gives no spin")}
    doubtful = dataclasses.replace(hbn, checks=hbn.checks | {"band_error_eV": 0.23}, warnings=stored)
    storage.write_material(doubtful, tmp_path / "doubtful.nc")
    assert json.loads(cli("show", tmp_path / "doubtful.nc", "--json"))["warnings"] == [
        "bands_inaccurate",
        "assumed_input",
    ]
    passed_on = foreseen(material=tmp_path / "doubtful.nc")["material_inaccurate"]
    assert "0.23 eV" in passed_on and "no spin" in passed_on
    storage.write_material(
        dataclasses.replace(hbn, checks=hbn.checks | {"accurate_within_eV": 0.05}), tmp_path / "a.nc"
    )
    assert "over 0.05 eV from the band edge" in foreseen(material=tmp_path / "a.nc")["material_inaccurate"]


def test_forces_from_elements_that_were_rounded_at_gamma_are_doubted(hbn, tmp_path):
    earlier = hbn.checks | {"coupling_storage_error": 0.008}
    for name, checks in {
        "earlier": earlier,
        "now": earlier | {"coupling_error_at_gamma_eV_per_angstrom": 4e-5},
    }.items():
        storage.write_material(dataclasses.replace(hbn, checks=checks), tmp_path / f"{name}.nc")
    moving = {"renormalization": ["coherent_motion"]}
    assert "q = 0" in foreseen(material=tmp_path / "earlier.nc", **moving)["material_inaccurate"]
    assert "material_inaccurate" not in foreseen(material=tmp_path / "earlier.nc")
    assert "material_inaccurate" not in foreseen(material=tmp_path / "now.nc", **moving)


def test_carriers_stall_on_a_ladder_whose_rungs_are_no_phonon_apart():
    grid, phonons = Grid((12, 1, 1)), np.full((12, 1), 0.05)
    for spacing, sigma, expected in ((0.05, 0.002, 0), (0.08, 0.002, 11 / 12), (0.08, 0.02, 0)):
        share = stalled_share(spacing * np.arange(12.0)[:, None], np.ones((12, 1)), grid, phonons, sigma, 0)
        assert share == pytest.approx(expected)


def test_closed_channels_are_foreseen_only_where_a_run_is_long_enough_to_cool():
    hot = {"material": "mos2", "grid": [12, 12, 1], "pulse": None, "collisions": ["carrier_phonon"]}
    hot["plasma"] = {"carriers_per_cm2": 1e13, "temperature_K": 2000}
    assert "cannot emit a phonon" in foreseen(**hot, time={"end_fs": 3000})["grid_too_coarse"]
    assert not foreseen(**hot, time={"end_fs": 0})
    assert not foreseen(**hot, time={"end_fs": 3000}, smearing_meV={"carrier_phonon": 100})


def test_steps_that_are_too_long_show_as_an_error(propagate):
    pulse = {"photon_energy_eV": 0.5, "width_fs": 5, "field_V_per_m": 1e9}
    rough = uf.summarise(propagate(model(3), pulse=pulse, time={"end_fs": 35, "integrator": "rk2", "step_fs": 0.3}))
    fine = uf.summarise(propagate(model(3), pulse=pulse, time={"end_fs": 35, "tolerance": 1e-11}))
    assert rough["warnings"] == ["integration_error"] and fine["warnings"] == []
    assert rough["final_carriers_per_cell"] != pytest.approx(fine["final_carriers_per_cell"], rel=0.5)


def test_carriers_from_the_tails_are_told_from_those_of_an_exciton(propagate):
    def codes(photon, **settings):
        pulse = {"photon_energy_eV": photon, "width_fs": 8, "field_V_per_m": 3e8}
        dephased = {"collisions": ["carrier_phonon"], "dephasing": "bare", "time": {"end_fs": 50}}
        return uf.summarise(propagate(model(3), pulse=pulse, **dephased, **settings))["warnings"]

    assert "below_gap" in codes(1.1) and "below_gap" not in codes(1.5)
    assert "below_gap" not in codes(1.1, renormalization=["cohsex"])


@pytest.fixture
def plasma(propagate):
    start = {"carriers_per_cell": 0.01, "temperature_K": 2000}
    return propagate(model(3), plasma=start, collisions=["carrier_phonon"], time={"end_fs": 10})


def test_growth_in_the_dark_is_told_from_impact_ionisation_by_its_energy(plasma):
    growth = 1 + plasma.time.values / 10
    ionised = plasma.assign(carriers_per_cell=plasma.carriers_per_cell * growth)
    assert not diagnose(plasma) and not diagnose(ionised)
    assert list(diagnose(ionised.assign(electron_energy=plasma.electron_energy * growth))) == ["dark_carriers"]


def test_collisions_that_do_not_thermalise_are_told_from_slow_ones(plasma):
    settings = json.loads(plasma.attrs["settings"]) | {"collisions": ["carrier_carrier"]}
    crystal = plasma.assign_attrs(settings=json.dumps(settings)).assign(hoppings=0).assign_coords(time=30 * plasma.time)

    def codes(width, misfit):
        widths, misfits = width + 0 * plasma.linewidth_carrier_carrier, ("time", misfit(crystal.time.values))
        return list(diagnose(crystal.assign(linewidth_carrier_carrier=widths, hole_misfit=misfits)))

    assert codes(0.1, lambda t: 0.8 + 0 * t) == ["grid_too_coarse"]
    assert codes(0.1, lambda t: np.exp(-t / 500)) == codes(0.001, lambda t: 0.8 + 0 * t) == []


def test_noise_has_no_temperature_and_no_figures(propagate, plasma):
    resting = propagate(model(3), time={"end_fs": 10})
    noisy = resting.assign(
        carriers_per_cell=resting.carriers_per_cell + 1e-8, electron_temperature=resting.electron_temperature + 9000
    )
    summary = uf.summarise(noisy)
    assert summary["final_electron_temperature_K"] == 300 and "excites" in summary["left_out"]["cooling_time_fs"]
    assert uf.summarise(plasma)["final_electron_temperature_K"] > 500
    inverted = uf.summarise(plasma.assign(hole_temperature=-plasma.hole_temperature))
    assert "final_hole_temperature_K" not in inverted and "inverted" in inverted["left_out"]["final_hole_temperature_K"]


def test_a_result_of_a_release_without_warnings_is_diagnosed_when_it_is_read():
    old = uf.read_result(ROOT / "tests/data/result_v1.nc")
    assert "warnings" not in old.attrs and uf.summarise(old)["warnings"] == []
    negative = old.assign(carriers_per_cell=-old.carriers_per_cell)
    assert uf.summarise(negative)["warnings"] == ["integration_error"]

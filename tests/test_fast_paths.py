"""Symmetry, single precision and channel lists change no result."""

import numpy as np
import pytest

import aiida_ultrafast
from aiida_ultrafast.dynamics import stars
from aiida_ultrafast.material.interpolation import InterpolatedTables
from tests.conftest import COLLISIONS, RENORMALIZATIONS, SMEARING, mismatch
from tests.models import model, occupations

OUTPUTS = [
    f"{kind}_{name}"
    for kind in ("rate", "linewidth")
    for name in ("carrier_carrier", "carrier_phonon", "phonon_carrier", "phonon_phonon")
]


def assert_same_instant(found, expected, tolerance):
    for name in OUTPUTS:
        assert mismatch(found[name], expected[name]) < tolerance, name
    for name in ("electron_energies", "phonon_energies"):
        shifts = (result[name][0].values - result[f"equilibrium_{name}"].values for result in (found, expected))
        assert mismatch(*shifts) < tolerance, name


@pytest.fixture
def lopsided(tmp_path):
    """h-BN in a state that has none of its symmetries. The smearing is wide enough for Fan-Migdal's equilibrium."""
    random = np.random.default_rng(0)
    electrons = np.abs([1, 1, 0, 0] - random.uniform(0, 0.02, (49, 4)))
    np.savez(tmp_path / "start.npz", electron_occupations=electrons, phonon_occupations=random.uniform(0, 1, (49, 6)))
    return {
        "material": "hbn",
        "grid": [7, 7, 1],
        "start": tmp_path / "start.npz",
        "exchange": "none",
        "renormalization": ["fan_migdal", "phonon_electron_hole", "phonon_bubble"],
        "smearing_meV": {"carrier_carrier": 100, "carrier_phonon": 350, "phonon_phonon": 10},
        "time": {"end_fs": 0},
    }


def test_one_row_for_each_star_gives_what_all_rows_give(lopsided, monkeypatch):
    reduced = aiida_ultrafast.run(lopsided)
    monkeypatch.setattr(stars, "MODE_TOLERANCE", 0)
    whole = aiida_ultrafast.run(lopsided)
    assert (reduced.attrs["symmetry_operations"], whole.attrs["symmetry_operations"]) == (12, 1)
    assert_same_instant(reduced, whole, 5e-3)
    assert mismatch(reduced.anharmonic_shift, whole.anharmonic_shift) < 1e-3


def test_a_symmetry_that_the_elements_break_is_left_out(hbn):
    tables = InterpolatedTables(hbn, type(hbn.electrons.grid)((7, 7, 1)), 2, 2)
    candidates = stars.energy_symmetries(tables)
    stripes = 2 + np.cos(2 * np.pi * tables.grid.points[:, 0])
    kept = stars.confirmed(candidates, [lambda q: stripes])
    assert len(candidates) == 12 and len(kept) == 4 and np.allclose(stripes[kept], stripes)


def test_single_precision_lanes_match_double_ones_and_conserve(propagate):
    arrays = model(15, phonons=False, spin=1, gauge=1)
    settings = {"collisions": ["carrier_carrier"], "renormalization": ["screening", "cohsex"], "exchange": "none"}
    single, double = (
        propagate(arrays, occupations(arrays), time={"end_fs": 0, "tolerance": tolerance}, **settings)
        for tolerance in (1e-6, 1e-12)
    )
    for name in ("rate_carrier_carrier", "linewidth_carrier_carrier", "electron_energies"):
        assert 0 < mismatch(single[name], double[name]) < 2e-5, name
    rate, power = single.rate_carrier_carrier, single.rate_carrier_carrier * single.electron_energies
    assert abs(rate.sum()) < 1e-13 * abs(rate).sum() and abs(power.sum()) < 1e-7 * abs(power).sum()


def test_a_list_built_earlier_gives_what_a_fresh_one_gives(propagate):
    arrays = model(6)
    terms = [name for name in RENORMALIZATIONS if name not in ("cohsex", "hartree", "coherent_motion")]
    settings = {"collisions": COLLISIONS, "renormalization": terms, "exchange": "none", "smearing_meV": SMEARING}
    moved = propagate(arrays, occupations(arrays), time={"end_fs": 20, "tolerance": 1e-4}, **settings).isel(
        snapshot=[-1]
    )
    start = {name: moved[name][0].values for name in ("electron_occupations", "phonon_occupations")}
    assert_same_instant(moved, propagate(arrays, start, **settings), 1e-9)

"""Auger recombination and impact ionisation in the continuum, for two parabolic bands with one matrix element."""

import numpy as np
import pytest
from scipy.special import expit

from aiida_ultrafast.constants import BOLTZMANN, HBAR
from aiida_ultrafast.crystal import Grid
from tests.dynamics.continuum.parabolic import GAP, Parabolic, system_of
from tests.dynamics.continuum.test_laws import disordered, totals

CONTACT, ACROSS_GAP, WINDOW = 0.5, 0.2, 3.4
COUNT, TEMPERATURE = 1e-3, 1500


@pytest.fixture(scope="module")
def plasma():
    crystal = Parabolic(2, contact=CONTACT, across_gap=ACROSS_GAP)
    keys = {"collisions": ["carrier_carrier"], "exchange": "none", "continuum": {"window_eV": WINDOW, "rung_meV": 10}}
    return crystal, *system_of(crystal, plasma={"carriers_per_cell": COUNT, "temperature_K": TEMPERATURE}, **keys)


def sum_on_a_grid(crystal, side=64, sigma=0.03):
    """R of a dilute plasma. The delta function is an integral over time, and the sum over three k one over cells."""
    energies = crystal.energies(Grid.of([side, side, 1]).points).T.reshape(2, side, side)
    kinetic = np.array([-energies[0], energies[1] - GAP])
    occupations = np.exp(-kinetic / (BOLTZMANN * TEMPERATURE))
    occupations *= COUNT / 2 / occupations.mean(axis=(1, 2), keepdims=True)
    step, total = 0.4, 0.0  # 1/eV
    for t in np.arange(step / 2, 4 / sigma, step):
        carriers, empty = np.fft.ifft2(occupations * np.exp(1j * kinetic * t)), np.fft.ifft2(np.exp(-1j * kinetic * t))
        quartets = (carriers**2 * carriers[::-1] * empty).sum() * np.exp(1j * GAP * t)
        total += quartets.real * np.exp(-((sigma * t) ** 2) / 2) * step / np.pi
    spin = 2  # Direct and exchange amplitudes are equal, so only unlike spins collide.
    return spin * (spin - 1) * 2 * np.pi / HBAR * (CONTACT * ACROSS_GAP) ** 2 * total


def test_the_rate_is_that_of_a_sum_on_a_grid(plasma):
    crystal, system, state = plasma
    found = system.terms["carrier_carrier"].snapshot(system.moment(0, state))["auger_rate"]
    assert found == pytest.approx(sum_on_a_grid(crystal), rel=0.06)


@pytest.mark.parametrize("shifts", [None, [np.array([-0.113]), np.array([-0.071])]])
def test_pairs_vanish_and_their_energy_stays_in_the_bands(plasma, shifts):
    _, system, state = plasma
    cells, rates, moment = system.context.cells, system.context.cells.zeros(), system.moment(0, disordered(state))
    if shifts:
        moment.add_shifts(shifts)
    system.terms["carrier_carrier"]._auger.add_rates(moment, rates)
    (holes, electrons), energies = totals(cells, rates, shifts)
    assert electrons != 0 and holes == pytest.approx(electrons, rel=1e-12)
    assert energies.sum() == pytest.approx(-electrons * cells.gap, rel=1e-12)


def test_ionisation_balances_recombination_at_one_chemical_potential(plasma):
    _, system, state = plasma
    cells, term = system.context.cells, system.terms["carrier_carrier"]

    def net_rate(splitting):
        """With the quasi-Fermi levels this many k_B T apart."""
        vector = state.copy()
        for ladder in cells.ladders:
            heights = (ladder.energies + cells.gap / 2) / (BOLTZMANN * TEMPERATURE)
            cells.view(vector).carriers[ladder.side][:] = expit(splitting / 2 - heights)
        return term.snapshot(system.moment(0, vector))["auger_rate"]

    assert net_rate(-1) < 0 < net_rate(1)
    assert abs(net_rate(0)) < 1e-3 * net_rate(1)


def test_the_shifts_of_a_trial_step_that_has_blown_up_lead_nowhere(plasma):
    _, system, state = plasma
    rates, moment = system.context.cells.zeros(), system.moment(0, state)
    moment.add_shifts([np.array([np.nan]), np.array([np.nan])])
    system.terms["carrier_carrier"]._auger.add_rates(moment, rates)
    assert not np.any(rates.carriers)

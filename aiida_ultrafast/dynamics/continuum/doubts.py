"""The warnings of a run in the continuum."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from aiida_ultrafast.dynamics.continuum.problem import Problem
from aiida_ultrafast.dynamics.continuum.pump import Pump, spectral_width
from aiida_ultrafast.results.warnings import warn

DEEPEST_EXCITATION = 0.15  # the probability for a resonant state, at which the golden rule is 10 % short of Rabi's law
WINDOW_MARGIN = 0.1  # eV
FEW_CARRIERS = 0.01  # of the most at any record
START_ON_A_GRID = "Take the pump on a grid, and `start` the continuum from that result"


def of_the_pump(problem: Problem, pump: Pump) -> None:
    direct_gap = problem.landscape.gap + problem.landscape.vertical_gaps.min()
    for each in pump.excitations:
        energy = each.pulse.photon_energy_eV
        if energy + 2 * spectral_width(each.pulse) < direct_gap:
            finding = (
                f"The pump at {energy:g} eV lies below the direct gap of {direct_gap:.2f} eV, "
                "and the continuum has neither excitons nor phonon-assisted absorption"
            )
            warn("below_gap", finding, "Pump above the direct gap, or start from a `plasma`")
        if each.depth > DEEPEST_EXCITATION:
            angle = 2 * np.sqrt(each.depth)
            finding = f"The pump turns a resonant state by {angle:.1f} rad, so the golden rule misjudges its carriers"
            warn("beyond_golden_rule", finding, f"Lower the fluence. Or: {START_ON_A_GRID}")


def of_the_result(problem: Problem, result: xr.Dataset) -> None:
    carriers, extent = result.carriers_per_cell.values, problem.extent
    reached = result.highest_kinetic_energy.values[carriers >= FEW_CARRIERS * carriers.max()].max(axis=0)
    for side, who in enumerate(("holes", "electrons")):
        has_more_states = result.density_of_states.values[side, -1] > 0
        if has_more_states and reached[side] > extent.window - WINDOW_MARGIN:
            warn(
                "bands_cut", f"The {who} reach the window's end at {extent.window:g} eV", "Raise `continuum.window_eV`"
            )
        left_out = extent.bottoms[side][extent.most_bands[side] :]
        if len(left_out) and left_out[0] < reached[side]:
            warn(
                "bands_cut",
                f"The {who} reach {reached[side]:.2f} eV, and a band that is left out begins at {left_out[0]:.2f} eV",
            )


def of_the_errors(figures: Mapping[str, float], errors: Mapping[str, float], accuracy: float) -> None:
    missed = [
        f"{name} ({error / abs(figures[name]):.2%})"
        for name, error in errors.items()
        if error > accuracy * abs(figures[name])
    ]
    if missed:
        finding = f"The error is above {accuracy:.1%} in {', '.join(missed)}"
        warn(
            "accuracy_not_reached",
            finding,
            "Quote these with their errors, or ask for a smaller `continuum.accuracy`, which samples more",
        )

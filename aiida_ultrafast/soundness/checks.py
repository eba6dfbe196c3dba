"""The checks of a run against its material. Each gives the code and the sentence of what it finds."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from aiida_ultrafast.crystal import Crystal, Grid
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.material.electrons import DEGENERATE
from aiida_ultrafast.material.model import Material, all_warnings, survey_grid
from aiida_ultrafast.results import diagnosis
from aiida_ultrafast.results.arrays import is_continuum, settings_of
from aiida_ultrafast.results.diagnosis import SCATTERING, percent
from aiida_ultrafast.results.noise import is_unexcited, noise_level, without_noise_temperatures
from aiida_ultrafast.results.pump import Pump
from aiida_ultrafast.results.warnings import repeat, sentence
from aiida_ultrafast.soundness.bands import Bands, Gaps, band_edges, bands_of, gaps_at
from aiida_ultrafast.tables.base import Sizes
from aiida_ultrafast.tables.tabulated import TabulatedModel

logger = logging.getLogger(__name__)

LARGEST_GAP_EXCESS = 0.05  # eV, of the grid's gap over the material's
LARGEST_SHARE_LEFT_OUT = 0.1  # of the electrons or of the holes
LARGEST_SHARE_SPLIT = 0.01  # in a level of which only a part is chosen: that part depends on the gauge
LARGEST_SHARE_UNCHECKED = 0.25  # at energies where the Wannier bands are not known to be right
UNCHECKED_FROM = 3.0  # eV from a band edge, unless the material states its `accurate_within_eV`
FEWEST_ABSORBING_POINTS = 5
ENOUGH_ABSORBING_POINTS = {1: 5, 2: 25, 3: 60}  # by dimension: more than one set of images of a point
LARGEST_ABSORPTION_RATIO = 1.5  # between a grid and one twice as fine
DEPHASING_TIME = 20  # fs, roughly. With collisions a longer pulse excites no narrower range of states.
FAINTEST_RESONANCE = 0.002  # of the peak of the pulse's spectrum
MOST_POINTS = 5000  # a finer grid is examined on the material's survey grid

Findings = Iterator[tuple[str, str]]


def _found(code: str, finding: str, remedy: str | None = None) -> tuple[str, str]:
    return code, sentence(code, finding, remedy)


def _missed_edges(material: Material, grid: Grid, edges: np.ndarray, true: Gaps, pump: Pump) -> Findings:
    nearby = (np.rint(edges * grid.shape)[:, None] + material.crystal.translations(1)) / grid.shape
    ours = gaps_at(material, grid.points if grid.size <= MOST_POINTS else nearby.reshape(-1, 3))
    excesses = [
        f"the {name} is {value - right:.2f} eV above the material's {right:.2f} eV"
        for name, value, right in zip(("gap", "direct gap"), ours, true, strict=True)
        if value - right > LARGEST_GAP_EXCESS
    ]
    if excesses:
        finding = f"On the {grid} grid {', '.join(excesses)}"
        if any(true.direct <= pulse.photon_energy < ours.direct for pulse in pump.pulses):
            finding += ", and the pump lies between the two direct gaps"
        yield _found("grid_misses_band_edge", finding)


def _beyond_the_bands(bands: Bands, carriers: np.ndarray) -> Findings:
    """For `carriers` [k, band] as they would be with all the material's bands."""
    first, last, energies = bands.chosen.start, bands.chosen.stop, bands.energies
    is_split = np.zeros(energies.shape, bool)
    for outside in {first - 1, last} & set(range(energies.shape[1])):
        inside = first if outside < first else last - 1
        is_level = np.abs(energies - energies[:, [inside]]) < DEGENERATE
        is_split |= is_level & is_level[:, [outside]]
    keys = {"holes": "bands.valence", "electrons": "bands.conduction"}
    share, side = bands.largest_share(carriers, is_split)
    if share > LARGEST_SHARE_SPLIT:
        finding = f"{percent(share)} of the {side} belong in a degenerate level of which the chosen bands hold a part"
        yield _found("bands_cut", finding, f"Raise `{keys[side]}` to take the whole level")
    share, side = bands.largest_share(carriers, bands.is_left_out)
    if share > LARGEST_SHARE_LEFT_OUT:
        finding = f"{percent(share)} of the {side} belong in bands that are left out"
        yield _found("bands_cut", finding, f"Raise `{keys[side]}`")
    if "band_error_eV" in (checks := bands.material.checks):
        window = checks.get("accurate_within_eV", UNCHECKED_FROM)
        share, side = bands.largest_share(carriers, bands.kinetic > window)
        if share > LARGEST_SHARE_UNCHECKED:
            finding = (
                f"{percent(share)} of the {side} are over {window:g} eV from the band edge, "
                "where the Wannier bands are not known to follow those of pw.x"
            )
            yield _found("material_inaccurate", finding, "Excite less far, or make the material with wider windows")


def _few_points(bands: Bands, pump: Pump, is_broadened: bool) -> Findings:
    """Points that are images of each other say no more than one, so a few dozen are compared with a finer grid."""
    at_each_point, remedy = bands.pumped(pump)[:, bands.chosen].sum(axis=1), "Use `grid: continuum` or a finer grid"
    if not (weights := at_each_point / (at_each_point.sum() or 1)).any():
        return
    count, finer = 1 / (weights**2).sum(), Grid.of(np.where(bands.material.crystal.periodic, 2, 1) * bands.grid.shape)
    if count < FEWEST_ABSORBING_POINTS:
        points = "one point" if round(count) == 1 else f"about {count:.0f} points"
        finding = (
            f"The pump is absorbed at {points} of the {bands.grid} grid, so the carriers' number depends on the grid"
        )
        yield _found("grid_too_coarse", finding, remedy)
    elif count < ENOUGH_ABSORBING_POINTS[bands.material.crystal.dimension] and finer.size <= MOST_POINTS:
        if is_broadened:
            pump = Pump([replace(pulse, width=min(pulse.width, DEPHASING_TIME)) for pulse in pump.pulses])
        ours, theirs = (x.pumped(pump).mean() for x in (bands, replace(bands, grid=finer)))
        if not 1 / LARGEST_ABSORPTION_RATIO < ours / theirs < LARGEST_ABSORPTION_RATIO:
            finding = f"By the golden rule the {bands.grid} grid absorbs {ours / theirs:.2g} times as much as {finer}"
            yield _found("grid_too_coarse", finding, remedy)


def _plasma_per_cell(plasma: Mapping[str, Any], crystal: Crystal) -> float:
    density = plasma.get(f"carriers_per_cm{crystal.dimension}", 0)
    return float(plasma.get("carriers_per_cell", density * crystal.size / 1e8**crystal.dimension))


def _first_carriers(settings: Mapping[str, Any], bands: Bands, is_run_grid: bool) -> Findings:
    """What the plasma and the pump will do, for a pump above the material's direct gap."""
    pump, plasma, starts = Pump.of(settings), settings.get("plasma"), []
    if plasma and (count := _plasma_per_cell(plasma, bands.material.crystal)):
        starts.append(bands.plasma(count, plasma["temperature_K"]))
        for side, reach in settings.get("window_eV", {}).items():
            starts[-1][:, bands.sides[side]] *= reach > 0
    if pump and max(bands.resonance(pulse).max() for pulse in pump.pulses) > FAINTEST_RESONANCE:
        starts.append(bands.pumped(pump))
        if is_run_grid:
            yield from _few_points(bands, pump, bool(SCATTERING & set(settings["collisions"])))
    elif pump and (lowest := min(pulse.photon_energy for pulse in pump.pulses)) > bands.transitions.max():
        finding = f"The material's bands end below the pump's {lowest:g} eV"
        yield _found("bands_cut", finding, "Lower the photon energy, or make the material with more bands")
    elif pump and is_run_grid and pump.highest_energy > bands.transitions.min():
        finding = f"No transition on the {bands.grid} grid lies within the pump's spectrum"
        yield _found("grid_too_coarse", finding, "Use `grid: continuum`, a finer grid or a shorter pulse")
    for carriers in starts:
        yield from _beyond_the_bands(bands, carriers)
    if is_run_grid:
        chosen, valence = bands.chosen, bands.valence - bands.chosen.start
        states = ((bands.energies[:, chosen], carriers[:, chosen], bands.phonon_energies) for carriers in starts)
        if stalled := diagnosis.stalled_carriers(settings, bands.grid, valence, states):
            yield _found("grid_too_coarse", stalled)


def _beforehand(settings: Mapping[str, Any], source: Material | TabulatedModel, sizes: Sizes) -> Findings:
    if finding := diagnosis.cut_pulse(settings):
        yield _found("pulse_cut", finding)
    if not isinstance(source, Material):
        return
    if sentences := all_warnings(source):
        yield "material_inaccurate", "The material has warnings. " + " ".join(sentences.values())
    is_rounded = "coupling_storage_error" in source.checks
    is_exact_at_gamma = not is_rounded or "coupling_error_at_gamma_eV_per_angstrom" in source.checks
    if "coherent_motion" in settings["renormalization"] and not is_exact_at_gamma:
        finding = "The material's file has rounded g at q = 0, so the forces of `coherent_motion` may be several % off"
        yield _found("material_inaccurate", finding, "Make the material again, which keeps those elements")
    pump, is_grid = Pump.of(settings), settings.get("grid") != "continuum"
    if is_grid:
        edges = band_edges(source)
        true = gaps_at(source, edges)
        yield from _missed_edges(source, sizes.grid, edges, true, pump)
        has_excitons, is_dephased = "cohsex" in settings["renormalization"], SCATTERING & set(settings["collisions"])
        if is_dephased and not has_excitons and diagnosis.lies_below(pump, true.direct):
            distance = true.direct - max(pulse.photon_energy for pulse in pump.pulses)
            finding = (
                f"The pump is {distance:.2f} eV below the direct gap, so any carriers that it leaves come from the "
                "tails of the dephasing"
            )
            yield _found("below_gap", finding)
    is_run_grid = is_grid and sizes.grid.size <= MOST_POINTS
    grid = sizes.grid if is_run_grid else survey_grid(source.crystal)
    chosen = sizes.valence, sizes.bands
    if not is_grid and "bands" not in settings:  # the continuum takes the bands that the carriers reach
        chosen = source.electrons.valence_bands, source.electrons.band_count
    yield from _first_carriers(settings, bands_of(source, grid, *chosen), is_run_grid)


def _first_of_each(findings: Findings) -> dict[str, str]:
    sentences: dict[str, str] = {}
    for code, text in findings:
        sentences.setdefault(code, text)
    return sentences


def foresee(settings: Settings, source: Material | TabulatedModel, sizes: Sizes) -> dict[str, str]:
    """The sentence of each warning that can be known before the work. It takes a second at most."""
    return _first_of_each(_beforehand(settings.model_dump(mode="json", exclude_none=True), source, sizes))


def warn_beforehand(settings: Settings, source: Material | TabulatedModel, sizes: Sizes) -> None:
    """Raise those of `foresee`. `below_gap` is only logged: the run itself shows whether any carriers stay."""
    sentences = foresee(settings, source, sizes)
    if text := sentences.pop("below_gap", None):
        logger.warning(f"below_gap: {text}")
    repeat(sentences)


def _afterwards(result: xr.Dataset, source: Material | TabulatedModel) -> Findings:
    yield from diagnosis.diagnose(result).items()
    grid, valence = Grid.of(result.grid.values), int(result.attrs["valence_bands"])
    if not isinstance(source, Material) or is_continuum(result) or grid.size > MOST_POINTS or is_unexcited(result):
        return
    settings = settings_of(result)
    if result.carriers_per_cell.values[-1] < noise_level(result) or result.time.values[-1] < Pump.of(settings).end:
        return
    bands = bands_of(source, grid, valence, result.sizes["band"])
    carriers = bands.scattered(diagnosis.carriers_of(result.electron_occupations.values[-1], valence))
    if not SCATTERING & set(settings["collisions"]):
        carriers[:, bands.is_left_out] = 0
    yield from _beyond_the_bands(bands, carriers)


def review(result: xr.Dataset, source: Material | TabulatedModel) -> xr.Dataset:
    """Raise the warnings that a finished run shows. Returns it without the temperatures that are made of noise."""
    repeat(_first_of_each(_afterwards(result, source)))
    return without_noise_temperatures(result)

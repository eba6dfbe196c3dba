"""From the settings of a whole run to those of its part on a grid and its part in the continuum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from aiida_ultrafast.dynamics.running.schedule import DECIMALS, SLACK, Schedule
from aiida_ultrafast.dynamics.settings import Pulse, Settings
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.results.pump import PULSE_END

COHERENT_TIME = 15.0  # fs after a pulse's centre. A half width of 45 meV takes a coherence to 1/e in this time.
WIDEST_RECORDS_OF_ATOMS = 0.5  # fs. The continuum takes their velocities from the last three.


@dataclass(frozen=True)
class Parts:
    """Each part's settings count their times from that part's own start."""

    handover: float  # fs
    grid: dict[str, Any]
    continuum: dict[str, Any]
    grid_only_terms: list[str]


def _without(content: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in content.items() if key not in keys}


def _with_pulses(content: Mapping[str, Any], pulses: list[Pulse], start: float) -> dict[str, Any]:
    """`start` is the time from which the part counts."""
    moved = [
        pulse.model_dump(mode="json", exclude_unset=True) | {"center_fs": pulse.center - start} for pulse in pulses
    ]
    return _without(content, "pulse") | ({"pulse": moved if len(moved) > 1 else moved[0]} if moved else {})


def _span(pulse: Pulse) -> tuple[float, float]:
    return pulse.center - PULSE_END * pulse.width_fs, pulse.center + PULSE_END * pulse.width_fs


def _default_handover(whole: Settings) -> float:
    """As early as the light and its coherences allow, since carriers cool too slowly on a grid."""
    ends = [max(_span(pulse)[1], pulse.center + COHERENT_TIME) for pulse in whole.pulses]
    return round(max(ends, default=COHERENT_TIME), DECIMALS)


def _require_room(whole: Settings, handover: float) -> None:
    if not 0 < handover < whole.time.end_fs:
        raise InputError(f"handover_fs: {handover:g} must lie between 0 and time.end_fs, {whole.time.end_fs:g}")
    for begin, end in map(_span, whole.pulses):
        if begin + SLACK < handover < end - SLACK:
            raise InputError(f"handover_fs: {handover:g} cuts the pulse that lasts from {begin:g} to {end:g} fs")


def split(parameters: Mapping[str, Any], handover: float | None) -> Parts:
    """`parameters` are those of a run on a grid, and may hold the key `continuum` too. `handover` is in fs.

    The pulses before the hand-over fall on the grid, and any after it on the continuum.
    """
    # The time axis is checked below, as the continuum's: a long run there thins out its records by itself.
    on_grid = Settings.parse(_without(parameters, "continuum") | {"time": {"end_fs": 0}}, "parameters")
    if on_grid.grid is None or on_grid.is_continuum:
        raise InputError("parameters: grid: give the three numbers of the grid that takes the pump")
    grid_only = [term.name for term in on_grid.declarations if term.continuum is None]
    content = {
        **_without(parameters, "restore_symmetry"),
        "grid": "continuum",
        "collisions": [name for name in on_grid.collisions if name not in grid_only],
        "renormalization": [name for name in on_grid.renormalization if name not in grid_only],
        "exchange": "sampled" if on_grid.exchange == "exact" else on_grid.exchange,
    }
    whole = Settings.parse(content, "parameters")
    handover = _default_handover(whole) if handover is None else handover
    _require_room(whole, handover)

    time = _without(whole.time.model_dump(mode="json", exclude_unset=True), "snapshot_every_fs")
    snapshots, every = Schedule.of(whole).snapshots[1:-1], whole.time.record_every_fs
    if on_grid.moves("atoms"):
        every /= math.ceil(every / WIDEST_RECORDS_OF_ATOMS)
    first = _with_pulses(_without(parameters, "continuum"), [p for p in whole.pulses if p.center < handover], 0)
    first["time"] = time | {
        "end_fs": handover,
        "spacing": "linear",
        "record_every_fs": every,
        "snapshots_fs": snapshots[snapshots < handover].tolist(),
    }
    second = _with_pulses(_without(content, "plasma"), [p for p in whole.pulses if p.center > handover], handover)
    second["time"] = time | {
        "end_fs": round(whole.time.end_fs - handover, DECIMALS),
        "snapshots_fs": (snapshots[snapshots > handover] - handover).round(DECIMALS).tolist(),
    }
    return Parts(handover, first, second, grid_only)

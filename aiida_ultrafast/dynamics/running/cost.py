"""A forecast of the time and memory of a run on a grid.

It is counted work, times what one unit took on the Zen 3 of docs/reference/performance.md, times how much slower
this machine is.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.drive import REACH
from aiida_ultrafast.dynamics.grid.workload import Workload
from aiida_ultrafast.dynamics.running import memory
from aiida_ultrafast.dynamics.running.calibration import slowness
from aiida_ultrafast.dynamics.running.schedule import Schedule
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.dynamics.stepping.fast_clock import FAST_MARGIN
from aiida_ultrafast.dynamics.terms.declaration import Clock

PROGRAM = 0.35e9  # bytes that Python, the libraries and the kernels take
NANOSECOND = 1e-9

# Seconds on one core, whatever the grid.
START_UP_S = 3
TERM_CALL_S, BLOCH_CALL_S, LEG_CALL_S, RECORD_CALL_S = 2e-4, 1.5e-4, 2e-3, 8e-4
# Nanoseconds on one core.
VERTEX_NS, COUPLING_NS = 6, 8  # to interpolate one element in the basis of the Wannier functions
BLOCH_NS, COMPILED_BLOCH_NS, RECORD_NS = 35, 14, 1000  # for each variable, and for each k
UNSHARED_NS = 30  # for each state: what every rank does for itself in one evaluation of a term
SET_UP_MARGIN = 1.5  # on the counted work of the set-up
LATENCY, BANDWIDTH = 5e-6, 5e9  # s and bytes/s between ranks, assumed

# The counts of evaluations hold at this tolerance, and scale with the orders of the integrators.
USUAL_TOLERANCE = 1e-5
EVALUATIONS_PER_RADIAN = 5  # of the light's phase, while something follows it
USUAL_PHOTON_EV = 2.5  # stands for the gap in a run without a pulse
LIT_WIDTHS = 1.5 * REACH  # the widths of a pulse for which its field sets the step
# Those of `multirate` are fitted to the paper's run.
RINGING_FS = 30  # for which collisions leave the polarization ringing after a pulse
LIT_STEPS_PER_EVALUATION, MEAN_FIELDS_PER_EVALUATION = 0.75, 0.2  # of those that follow the light's phase
STEPS_PER_E_FOLD, SETTLING_FS, LONGEST_SLOW_FS = 480, 80, 200  # of the time in the dark, counted from its scale
STILL_BANDS = 0.3  # the share of those steps that is left if no level sweeps through a resonance
FOLLOWING_PER_FS, SUMS_PER_STEP, STIFF_SUMS = 6, 1.3, 1.7
SLOW_STEPS_PER_SLOWEST = 5
STAGES = {"rk2": 2, "rk4": 4}
CLOCKS: tuple[Clock, ...] = ("fast", "mean_field", "slow", "carriers", "slowest")


def set_up_seconds(sizes: Workload) -> float:
    """Building the tables."""
    settings, functions = sizes.settings, max(sizes.functions, sizes.bands)
    tables = settings.shared_tables
    nanoseconds = sum(term.work(sizes).set_up_ns for term in sizes.settings.declarations)
    if "transfers" in tables:
        nanoseconds += VERTEX_NS * sizes.pairs * functions**2
    if "coupling_squares" in tables:
        reached = 1 if settings.moves("bands", "modes") else sizes.counts.points_in_window
        nanoseconds += COUPLING_NS * reached * sizes.star_pairs * sizes.modes * functions**2
    cores = min(sizes.ranks * sizes.threads, sizes.stars)
    return START_UP_S + SET_UP_MARGIN * NANOSECOND * nanoseconds / cores


def term_seconds(sizes: Workload) -> dict[str, float]:
    """One evaluation of each term that is on, on all the cores."""
    # Each term ends in sums over the ranks, of at most two doubles for each state.
    message_bytes = 16 * sizes.points * (sizes.bands + sizes.modes)
    messages = 2 * math.log2(sizes.ranks) * (LATENCY + message_bytes / BANDWIDTH)
    unshared, found = TERM_CALL_S + NANOSECOND * UNSHARED_NS * sizes.points * (sizes.bands + sizes.modes), {}
    for term in sizes.settings.declarations:
        work = term.work(sizes)
        busiest_share = math.ceil(work.rows / (sizes.ranks * sizes.threads)) / work.rows
        found[term.name] = NANOSECOND * work.evaluation_ns * busiest_share + unshared + messages
    return found


def time_in_the_light(settings: Settings, until: float) -> float:
    """For how many fs before `until` a pulse sets the step."""
    total = 0.0
    for pulse in settings.pulses:
        length = LIT_WIDTHS * pulse.width_fs
        begin = max(0.0, pulse.center - length / 2)
        total += min(max(until - begin, 0.0), length)
    return min(total, until)


def evaluations(settings: Settings, until: float, records: int) -> dict[Clock, float]:
    """How many each clock will have made by the time `until`, with that many `records`."""
    time = settings.time
    if time.integrator in STAGES:
        steps = max(until / (time.step_fs or math.inf), records)
        return dict.fromkeys(CLOCKS, STAGES[time.integrator] * steps + records)

    lit = time_in_the_light(settings, until)
    is_damped = bool(settings.channels("electrons"))
    # A self-energy between the bands turns at the frequency of the gap, in the dark too.
    oscillating = until if settings.moves("band_mixing") else lit
    photon = max((pulse.photon_energy_eV for pulse in settings.pulses), default=USUAL_PHOTON_EV)
    per_fs = EVALUATIONS_PER_RADIAN * photon / HBAR
    strictness = USUAL_TOLERANCE / time.tolerance
    relaxing = until if is_damped else 0  # collisions allow steps of about 1 fs for each evaluation
    if time.integrator == "dp54":
        return dict.fromkeys(CLOCKS, per_fs * oscillating * strictness ** (1 / 5) + relaxing + records)

    return _multirate_evaluations(settings, until, lit, per_fs, strictness)


def _multirate_evaluations(
    settings: Settings, until: float, lit: float, per_fs: float, strictness: float
) -> dict[Clock, float]:
    """In the dark the slow step grows in proportion to the time since the pulse, and its sums as its square root."""
    is_damped, dark = bool(settings.channels("electrons")), until - lit
    per_e_fold = STEPS_PER_E_FOLD * strictness ** (1 / 4) * (1 if settings.moves("bands") else STILL_BANDS)
    lit_steps = LIT_STEPS_PER_EVALUATION * per_fs * lit * strictness ** (1 / 4)
    dark_steps = per_e_fold * math.log1p(dark / SETTLING_FS) + dark / LONGEST_SLOW_FS
    ringing = min(until, lit + RINGING_FS * len(settings.pulses)) if is_damped or not lit else until
    mean_field = lit_steps + dark_steps + MEAN_FIELDS_PER_EVALUATION * per_fs * ringing
    following = FOLLOWING_PER_FS * until * settings.moves("band_mixing")
    return {
        "fast": per_fs * ringing * (FAST_MARGIN * strictness) ** (1 / 5) + following + 7 * mean_field,  # 7 stages
        "mean_field": mean_field,
        "slow": lit_steps + dark_steps,
        "carriers": SUMS_PER_STEP * (lit_steps + dark_steps) + STIFF_SUMS * math.sqrt(per_e_fold * dark),
        "slowest": dark_steps / SLOW_STEPS_PER_SLOWEST,
    }


def propagation_seconds(sizes: Workload, each: dict[str, float], until: float, records: int) -> dict[str, float]:
    """The time of the steps up to `until`, by part. `each` is what `term_seconds` gives."""
    counts = evaluations(sizes.settings, until, records)
    is_compiled = sizes.settings.time.integrator == "multirate"  # those Bloch equations hold the fast clock's terms
    of_terms = counts | {"fast": counts["slow"]} if is_compiled else counts
    found = {term.name: (1 + of_terms[term.clock]) * each[term.name] for term in sizes.settings.declarations}
    variables = sizes.points * (sizes.bands**2 + sizes.modes)
    if is_compiled:
        shared = counts["fast"] * NANOSECOND * COMPILED_BLOCH_NS * variables / (sizes.ranks * sizes.threads)
        found["Bloch equations"] = counts["mean_field"] * LEG_CALL_S + shared
    else:  # every rank steps the whole state
        found["Bloch equations"] = counts["fast"] * (BLOCH_CALL_S + NANOSECOND * BLOCH_NS * variables)
    found["records"] = records * (RECORD_CALL_S + NANOSECOND * RECORD_NS * sizes.points)
    return found


def seconds_to_reach(sizes: Workload) -> Callable[[float], float]:
    """The forecast time of the propagation from 0 to any time in fs."""
    each, records = term_seconds(sizes), Schedule.of(sizes.settings).records

    def seconds(until: float) -> float:
        return slowness() * sum(propagation_seconds(sizes, each, until, int(np.searchsorted(records, until))).values())

    return seconds


def forecast(sizes: Workload) -> dict[str, Any]:
    """The time and the memory of a whole run, as `estimate` reports them."""
    end, records = sizes.settings.time.end_fs, len(Schedule.of(sizes.settings).records) - 1
    times = {"set-up": set_up_seconds(sizes), **propagation_seconds(sizes, term_seconds(sizes), end, records)}
    times = {part: slowness() * seconds for part, seconds in times.items()}
    needs = memory.needs(sizes) | {"|g|², if it fits": memory.coupling_bytes(sizes), "the program": PROGRAM}
    return {
        "ranks": sizes.ranks,
        "threads": sizes.threads,
        "machine_slowness": slowness(),
        "time_s": sum(times.values()),
        "memory_GB_per_rank": sum(needs.values()) / 1e9,
        "evaluations": round(evaluations(sizes.settings, end, records)["carriers"]),
        "time_s_by_part": largest_parts(times),
        "memory_GB_by_part": largest_parts({name: size / 1e9 for name, size in needs.items()}),
    }


def largest_parts(parts: dict[str, float]) -> dict[str, float]:
    """Those over 1 % of the whole, the largest first, to two digits."""
    ranked = sorted(parts.items(), key=lambda item: -item[1])
    return {name: float(f"{value:.2g}") for name, value in ranked if value > 0.01 * sum(parts.values())}


def sentence(found: dict[str, Any]) -> str:
    """A forecast in a few words, for the log."""
    duration, unit = found["time_s"], "s"
    if duration > 7200:
        duration, unit = duration / 3600, "hours"
    elif duration > 120:
        duration, unit = duration / 60, "minutes"
    return f"expect about {float(f'{duration:.2g}'):g} {unit}, and {found['memory_GB_per_rank']:.2g} GB on each rank"

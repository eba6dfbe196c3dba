"""The error of each figure of a continuum run, and the number of samples that brings it under the accuracy.

Sampling: the run is repeated, on rungs three times as wide, with seven different halves of the draws. They are the
rows of a Hadamard matrix, so each differs from the whole as much as the whole does from the truth, and independently.

Resolution: the run is repeated with rungs, nodes, rings, shells and long jumps all twice as wide. Their errors are of
second order, or of order 3/2 at a bulk's band edge, so at most half of the difference remains.

The repeated runs end once the figures are decided. A rate that is read off at the end of a long run takes the relative
error that it has then.
"""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.linalg import hadamard

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.continuum.problem import COARSE, QUICK, Problem, Resolution
from aiida_ultrafast.dynamics.continuum.sampling.tables import DRAWS_IN_A_ROUND
from aiida_ultrafast.dynamics.continuum.trajectory import quiet_run
from aiida_ultrafast.dynamics.forking import Tasks
from aiida_ultrafast.dynamics.running.schedule import Schedule, logarithmic_instants

logger = logging.getLogger(__name__)

Figures = Mapping[str, float]
Measure = Callable[[xr.Dataset], Figures]  # those that a result determines

USUAL_ACCURACY, USUAL_ROUNDS = 0.03, 3
MOST_GROWTH = 3  # times the first number of rounds, or the usual one if that is more
SAMPLING_SHARE = 0.9  # of the accuracy; the rest is left to the resolution
RECORDS_PER_DECADE, RECORDS_IN_A_PERIOD = 40, 6
FEWEST_RECORDS, SETTLED = 40, 2e-3  # the latter is the share by which a figure may still change
FEWEST_HALVES = 3  # that must determine a figure, or else its error is taken to be its size
READ_AT_THE_END = ("auger_coefficient", "radiative_lifetime")  # how the names of such figures begin
COLD_BY = 20_000  # fs after the last pulse
COLD_SHARE = 0.3  # of the excess energy, which may be left then: a heated lattice keeps the carriers warm
HALVES = hadamard(DRAWS_IN_A_ROUND)[1:] > 0


@dataclass(frozen=True)
class Errors:
    rounds: int
    shares: dict[str, float]  # one standard error of the sampling, over the figure
    coarse: dict[str, float]  # the figures at the coarse resolution, but those that are read at the end

    def of(self, figures: Mapping[str, float]) -> dict[str, float]:
        """The whole error of each of the run's own figures."""
        return {
            name: math.hypot(self.shares.get(name, 1) * value, (self.coarse.get(name, value) - value) / 2)
            for name, value in figures.items()
        }


def first_rounds(accuracy: float) -> int:
    return math.ceil(USUAL_ROUNDS * (USUAL_ACCURACY / accuracy) ** 2 - 1e-9)


def _fewer_records(problem: Problem) -> np.ndarray:
    """Enough of the run's records to give the same figures."""
    settings = problem.settings
    records, every = Schedule.of(settings).records, settings.time.record_every_fs
    events = [0.0, *(pulse.center for pulse in settings.pulses)]
    wanted = logarithmic_instants(records[-1], every, RECORDS_PER_DECADE, events)
    if settings.moves("atoms"):
        period = 2 * np.pi * HBAR / problem.landscape.rings.energies.max()
        wanted = np.union1d(wanted, np.arange(0, records[-1], period / RECORDS_IN_A_PERIOD))
    return records[np.unique(np.minimum(np.searchsorted(records, wanted - 1e-9), len(records) - 1))]


def _coarse_run(problem: Problem) -> xr.Dataset:
    """Until the carriers have cooled, or else to the end."""
    times, last_pulse = _fewer_records(problem), max((pulse.center for pulse in problem.settings.pulses), default=0)
    for chosen in (times[times <= last_pulse + COLD_BY], times):
        system = problem.system(COARSE)
        result = quiet_run(system, problem.first_state(system), chosen)
        excess = np.abs(result.excess_energy.values)
        if len(chosen) == len(times) or excess[-1] <= COLD_SHARE * excess.max():
            break
    return result


def _deciding_times(result: xr.Dataset, measure: Measure) -> np.ndarray:
    """The first of a result's records, well past the time by which its figures have their final values."""
    times, figures, end = result.time.values, measure(result), result.time.values[-1]
    while end > times[min(len(times) - 1, FEWEST_RECORDS)]:
        earlier = measure(result.isel(time=times <= end / 2))
        if any(not abs(earlier.get(name, np.inf) - value) <= SETTLED * abs(value) for name, value in figures.items()):
            break
        end /= 2
    return times[times <= 1.5 * end]


def _figures(
    problem: Problem, measure: Measure, resolution: Resolution, part: np.ndarray | None, times: np.ndarray
) -> Figures:
    system = problem.system(resolution, part)
    return measure(quiet_run(system, problem.first_state(system), times))


def _scatter(halves: list[Figures]) -> tuple[dict[str, float], dict[str, float]]:
    """The mean of each figure over the halves, and its relative standard deviation."""
    means, shares = {}, {}
    for name in dict.fromkeys(name for half in halves for name in half):
        if len(values := [half[name] for half in halves if name in half]) >= FEWEST_HALVES:
            means[name] = float(np.mean(values)) or 1e-300
            shares[name] = float(np.std(values, ddof=1)) / abs(means[name])
    return means, shares


def _errors(rounds: int, halves: list[Figures], coarse: Figures) -> Errors:
    means, shares = _scatter(halves)
    if not shares:
        return Errors(rounds, {}, {})
    decided = {name: value for name, value in coarse.items() if not name.startswith(READ_AT_THE_END)}
    for name in (coarse.keys() - decided.keys()) & shares.keys():
        shares[name] = math.hypot(shares[name], (coarse[name] / means[name] - 1) / 2)
    return Errors(rounds, shares, decided)


def _errors_of_runs(rounds: int, runs: Tasks[Figures]) -> Errors:
    *halves, coarse = runs.results()
    return _errors(rounds, halves, coarse)


def sample_enough(problem: Problem, measure: Measure) -> Callable[[], Errors]:
    """Sample until every figure meets the accuracy, or until that has become too costly.

    Call the result for the errors. Those of the largest sample decide nothing, so spare cores find them meanwhile.
    """
    accuracy = problem.settings.continuum_settings.accuracy
    rounds = first_rounds(accuracy)
    most = MOST_GROWTH * max(rounds, USUAL_ROUNDS)
    problem.sample(rounds)
    coarse_result = _coarse_run(problem)
    times = _deciding_times(coarse_result, measure)

    def of_half_or_coarse(task: int) -> Figures:
        resolution, part = (QUICK, HALVES[task]) if task < len(HALVES) else (COARSE, None)
        return _figures(problem, measure, resolution, part, times)

    halves, coarse = Tasks(problem.workers, of_half_or_coarse, len(HALVES)).results(), measure(coarse_result)
    while shares := _scatter(halves)[1]:
        worst = max(shares, key=shares.__getitem__)
        logger.info(f"largest error of the sampling: {shares[worst]:.1%}, in {worst}")
        needed = rounds * (shares[worst] / (SAMPLING_SHARE * accuracy)) ** 2
        if needed <= rounds:
            break
        rounds = min(most, math.ceil(1.5 * needed))
        problem.sample(rounds)
        runs = Tasks(problem.workers, of_half_or_coarse, len(HALVES) + 1)
        if rounds == most:
            return partial(_errors_of_runs, rounds, runs)
        *halves, coarse = runs.results()
    return partial(_errors, rounds, halves, coarse)


def converge(problem: Problem, measure: Measure) -> Errors:
    """The same, with the errors at once. Only scripts written against an earlier release call it."""
    return sample_enough(problem, measure)()

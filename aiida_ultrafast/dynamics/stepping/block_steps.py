"""Dormand-Prince steps for one block of eight k, with a length of its own. `DormandPrince` is the plain form.

The arrays are laid out as in compiled_bloch.py.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from aiida_ultrafast.dynamics.grid.drive import field_of
from aiida_ultrafast.dynamics.stepping.compiled_bloch import Block, Scratch, add_followers, bloch_equations
from aiida_ultrafast.dynamics.stepping.integrators import MOST_GROWTH, SHORTEST_STEP, growth, on_ladder
from aiida_ultrafast.lanes import LANES, add_to, kernel, load, repeat, store

STAGES = 7  # the last is the first of the next step
_NODES, _WEIGHTS = np.append(RK45.C, 1), np.append(RK45.B, 0)
_MATRIX = np.vstack([np.pad(RK45.A, ((0, 0), (0, 2))), _WEIGHTS])
_ERRORS, _INTERPOLANT = RK45.E.copy(), RK45.P.copy()
_growth, _on_ladder = kernel(growth), kernel(on_ladder)


class Course(NamedTuple):
    """What all blocks share."""

    times: np.ndarray  # at which the states are wanted. The steps end at the last.
    longest: float  # step
    waves: np.ndarray  # as `Drive.table`
    purity: np.ndarray  # [item]: the weights of `Layout.impurity_weights`


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(0, source.size, LANES):
        store(target, at, load(source, at))


@kernel
def _interpolant(fraction: float) -> np.ndarray:
    """The weights of the stages at this fraction of a step."""
    weights = np.zeros(STAGES)
    for stage in range(STAGES):
        for power in range(_INTERPOLANT.shape[1] - 1, -1, -1):
            weights[stage] = (weights[stage] + _INTERPOLANT[stage, power]) * fraction
    return weights


@kernel
def _combine(start: np.ndarray, stages: np.ndarray, weights: np.ndarray, step: float, result: np.ndarray) -> None:
    """result = start + step · Σ weight · stage."""
    size = start.size
    for at in range(0, size, LANES):
        total = repeat(start, 0)
        for stage in range(len(weights)):
            total += repeat(start, weights[stage]) * load(stages, stage * size + at)
        store(result, at, load(start, at) + repeat(start, step) * total)


@kernel
def largest_ratio(values: np.ndarray, allowed: np.ndarray) -> float:
    largest = 0.0
    for item in range(len(values)):
        for lane in range(LANES):
            largest = max(largest, abs(values[item, lane]) / allowed[item, lane])
    return largest


@kernel
def _add_drift(points: np.ndarray, stages: np.ndarray, purity: np.ndarray, step: float, drifts: np.ndarray) -> None:
    """That of `RungeKutta._measure_drift`: by how much Σ w y² has changed more than the quadrature of its rate."""
    size = len(purity) * LANES
    for item in range(len(purity)):
        at = item * LANES
        start = load(points, at)
        change = load(points, (STAGES - 1) * size + at) - start
        total = change * change
        for stage in range(1, STAGES - 1):
            way = load(points, stage * size + at) - start
            total -= repeat(points, 2 * step * _WEIGHTS[stage]) * way * load(stages, stage * size + at)
        add_to(drifts, 0, repeat(points, purity[item]) * total)


@kernel
def _add_moments(rests: np.ndarray, delay: float, step: float, moments: np.ndarray) -> None:
    """Add ∫ t^power · rest dt over one step, by the steps' own quadrature."""
    size = rests[0].size
    for stage in range(STAGES - 1):
        weight = step * _WEIGHTS[stage]
        for power in range(len(moments) if weight else 0):
            for at in range(0, size, LANES):
                add_to(moments, power * size + at, repeat(rests, weight) * load(rests, stage * size + at))
            weight *= delay + _NODES[stage] * step


@kernel
def integrate(
    block: Block,
    scratch: Scratch,
    course: Course,
    start: np.ndarray,
    allowed: np.ndarray,
    next_step: float,
    found: np.ndarray,
    moments: np.ndarray,
) -> tuple[float, float, int]:
    """From the coherences `start` at the block's origin, fill `found` [time, item, lane] and `moments` [power, ...].

    The diagonal of `found` is what the Bloch equations add to f. Returns the length of the next step, the drift, and
    the number of steps that were tried.
    """
    work = np.zeros((3, STAGES, *start.shape))
    points, rests, stages = work[0], work[1], work[2]
    zeros, errors, drifts, field = np.zeros(start.shape), np.empty(start.shape), np.zeros(LANES), np.empty(3)
    time, end, written, tries, largest_growth = block.origin, course.times[-1], 0, 0, MOST_GROWTH
    _copy(start, points[0])
    add_followers(block, scratch, time, -1.0, points[0])
    while time < end and next_step >= SHORTEST_STEP:
        step = min(next_step, course.longest, end - time)
        for stage in range(1 if tries else 0, STAGES):
            now = time + _NODES[stage] * step
            _combine(points[0], stages, _MATRIX[stage, :stage], step, points[stage])
            field_of(course.waves, now, field)
            bloch_equations(block, scratch, now, field, points[stage], rests[stage], stages[stage])
        _combine(zeros, stages, _ERRORS, step, errors)
        error, tries = largest_ratio(errors, allowed), tries + 1
        proposed = _on_ladder(step * _growth(error, 5, largest_growth))
        if error > 1:
            next_step, largest_growth = proposed, 1.0
            continue

        has_arrived = step == end - time  # such a step was cut short, and says nothing of the next
        reached = end if has_arrived else time + step
        while written < len(found) and course.times[written] <= reached:
            wanted = course.times[written]
            weights = _interpolant((wanted - time) / step)
            _combine(points[0], stages, weights, step, found[written])
            add_followers(block, scratch, wanted, 1.0, found[written])
            written += 1
        _add_drift(points, stages, course.purity, step, drifts)
        _add_moments(rests, time - block.origin, step, moments)
        for kind in range(len(work)):
            _copy(work[kind, STAGES - 1], work[kind, 0])
        time, next_step, largest_growth = reached, max(proposed, next_step * has_arrived), MOST_GROWTH
    return next_step, drifts.sum(), tries

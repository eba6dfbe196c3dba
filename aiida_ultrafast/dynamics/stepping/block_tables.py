"""Between the arrays of the whole grid and those of the blocks of compiled_bloch.py."""

from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.grid.panels import images_in_lanes
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping.block_steps import Course, integrate, largest_ratio
from aiida_ultrafast.dynamics.stepping.compiled_bloch import Block, scratch_for
from aiida_ultrafast.lanes import LANES, add_to, kernel, load, repeat

ABSENT = -1


class Fixed(NamedTuple):
    spares_followers: bool
    # [block, ..., item, lane]
    energies: np.ndarray
    dipoles: np.ndarray  # for each axis
    couplings: np.ndarray  # ∂Σ/∂x for each mode that moves
    driving: np.ndarray  # w: a mode's drive is the sum over the items of coupling · w · Δρ
    # [item]: its column among the real numbers of one k, in each of three forms, or ABSENT.
    in_matrices: np.ndarray
    in_diagonals: np.ndarray
    in_coherences: np.ndarray
    places: np.ndarray  # [k, item] in the state
    purity: np.ndarray  # [item]


class Polynomial(NamedTuple):
    """Its coefficients are `weights` [power, term] times `terms` [term, k, column]."""

    terms: np.ndarray
    weights: np.ndarray


class Leg(NamedTuple):
    origin: float  # fs
    mean: Polynomial
    shifts: Polynomial
    widths: Polynomial
    electrons: Polynomial  # f, as the collisions alone would move it
    followers: Polynomial
    coordinates: np.ndarray  # [power, mode that moves]
    state: np.ndarray
    allowed: np.ndarray  # the error of a step in each variable
    steps: np.ndarray  # [block]
    dead: float  # a block whose coherences are all below this many times `allowed` is dropped


def fixed_tables(system: System) -> Fixed:
    context, layout, motion, (points, bands) = system.context, system.layout, system.motion, system.layout.shape
    m, n = np.indices((bands, bands)).reshape(2, -1)
    upper, pairs = np.minimum(m, n) * bands + np.maximum(m, n), np.flatnonzero(m < n)
    in_matrices, in_coherences = 2 * upper + (m > n), 2 * np.searchsorted(pairs, upper) + (m > n)
    in_diagonals, in_coherences = np.where(m == n, m, ABSENT), np.where(m == n, ABSENT, in_coherences)

    def packed(matrices: np.ndarray) -> np.ndarray:
        flat = np.ascontiguousarray(matrices, complex).reshape(points, matrices.shape[1], bands**2)
        return images_in_lanes(flat.view(float)[..., in_matrices], float)

    couplings, weights = np.zeros((0, points, bands, bands)), np.zeros((points, bands, bands))
    if motion is not None:
        couplings, weights = motion.couplings, motion.driving_weights * (2 - np.eye(bands))
    numbers = np.arange(layout.size, dtype=float)
    of_electrons, of_coherences = layout.electrons(numbers), layout.coherences(numbers).view(float)
    places = np.where(m == n, of_electrons[:, in_diagonals], of_coherences[:, in_coherences]).astype(np.int64)
    return Fixed(
        system.spares_followers,
        images_in_lanes(context.energies, float),
        packed(context.tables.dipoles),
        packed(couplings.swapaxes(0, 1)),
        images_in_lanes(weights.reshape(points, -1), float),
        in_matrices,
        in_diagonals,
        in_coherences,
        np.ascontiguousarray(places),
        layout.impurity_weights()[places[0]],
    )


@kernel
def _add_terms(terms: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    """Add `weights` [power, term] times `terms` [term, item, lane] to `total` [power, item, lane]."""
    size = terms.shape[1] * LANES
    for power in range(len(weights)):
        for term in range(len(terms)):
            weight = repeat(total, weights[power, term])
            for at in range(0, size if weights[power, term] else 0, LANES):
                add_to(total, power * size + at, weight * load(terms, term * size + at))


@kernel
def _add_polynomial(polynomial: Polynomial, first: int, columns: np.ndarray, total: np.ndarray) -> None:
    """Add that of the block that begins at the k `first`. Each item takes the one of `columns`."""
    given = polynomial.terms
    terms = np.zeros((len(given), len(columns), LANES))
    for term in range(len(given)):
        for item in range(len(columns)):
            for lane in range(0 if columns[item] == ABSENT else min(LANES, given.shape[1] - first)):
                terms[term, item, lane] = given[term, first + lane, columns[item]]
    _add_terms(terms, polynomial.weights, total)


@kernel
def _block(fixed: Fixed, leg: Leg, number: int) -> Block:
    first, bands, items = number * LANES, fixed.energies.shape[1], len(fixed.purity)
    self_energy = np.zeros((max(len(leg.mean.weights), len(leg.shifts.weights), len(leg.coordinates)), items, LANES))
    _add_polynomial(leg.mean, first, fixed.in_matrices, self_energy)
    _add_polynomial(leg.shifts, first, fixed.in_diagonals, self_energy)
    _add_terms(fixed.couplings[number], leg.coordinates, self_energy)
    widths = np.zeros((len(leg.widths.weights), bands, LANES))
    _add_polynomial(leg.widths, first, np.arange(bands), widths)
    known = np.zeros((max(len(leg.electrons.weights), len(leg.followers.weights)), items, LANES))
    _add_polynomial(leg.electrons, first, fixed.in_diagonals, known)
    _add_polynomial(leg.followers, first, fixed.in_coherences, known)
    slope = np.zeros((max(len(leg.followers.weights) - 1, 0), items, LANES))  # only that of the coherences is used
    for power in range(len(slope)):
        for at in range(0, items * LANES, LANES):
            add_to(slope[power], at, repeat(slope, power + 1) * load(known[power + 1], at))
    energies, dipoles = fixed.energies[number].copy(), fixed.dipoles[number].copy()  # threads then share no array
    return Block(leg.origin, fixed.spares_followers, energies, dipoles, self_energy, widths, known, slope)


@kernel
def step_blocks(
    numbers: np.ndarray,
    fixed: Fixed,
    leg: Leg,
    course: Course,
    states: np.ndarray,
    steps: np.ndarray,
    drives: np.ndarray,
) -> np.ndarray:
    """Take these blocks through the leg. Returns their drift, and the number of steps that they tried.

    They write their own places of `states` [time, variable] and `steps`, and add the moments of their force to `drives`
    [power, mode]. The occupations and the force are those beyond the polynomial `leg.electrons`.
    """
    places, items, totals = fixed.places, len(fixed.purity), np.zeros(2)
    scratch, found = scratch_for(fixed.energies.shape[1]), np.zeros((len(states), items, LANES))
    course = Course(course.times.copy(), course.longest, course.waves.copy(), course.purity.copy())
    for number in numbers:
        first, steps[number] = number * LANES, leg.steps[number]
        count, start, allowed = min(LANES, len(places) - first), np.zeros((items, LANES)), np.ones((items, LANES))
        for lane in range(count):
            for item in range(items):
                allowed[item, lane] = leg.allowed[places[first + lane, item]]
                if fixed.in_coherences[item] != ABSENT:
                    start[item, lane] = leg.state[places[first + lane, item]]
        if largest_ratio(start, allowed) < leg.dead:
            continue
        block, moments = _block(fixed, leg, number), np.zeros((len(drives) if drives.size else 0, items, LANES))
        steps[number], drift, tries = integrate(block, scratch, course, start, allowed, steps[number], found, moments)
        totals[0], totals[1] = totals[0] + drift, totals[1] + tries
        for time in range(len(states)):
            for lane in range(count):
                for item in range(items):
                    states[time, places[first + lane, item]] = found[time, item, lane]
        for power in range(len(moments)):
            for mode in range(drives.shape[1]):
                total = 0.0
                for item in range(items):
                    for lane in range(LANES):
                        weight = fixed.couplings[number, mode, item, lane] * fixed.driving[number, item, lane]
                        total += weight * moments[power, item, lane]
                drives[power, mode] += total
    return totals

"""The mean exchange factors of each q and pair of transition classes, and of each state, from random quartets.

Swapping the two final states shows that the full carrier-carrier sum equals the direct one with s replaced by

    s − 2 Re(W_d W_x*) / (|W_d|² + |W_x|²),

which lies between s − 1 and s + 1. Its mean is weighted by |W_d|² |net flux| for rates, and by |W_d|² (forward +
backward flux) for linewidths. Each transfer seeds its own samples, so they do not depend on the ranks or threads.
"""

import numpy as np
from scipy import sparse

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.grid.vertices import images_by_point
from aiida_ultrafast.dynamics.terms.carrier_carrier.factorised import (
    Factors,
    class_gains,
    class_ranges,
    pair_weights,
    unscreened,
)
from aiida_ultrafast.dynamics.terms.carrier_carrier.spectra import CLASSES
from aiida_ultrafast.lanes import inline, kernel

SAMPLES = 150_000  # over all transfers
FEWEST = 8  # for each transfer and ordered pair of classes
WINDOW = 2  # a partner is drawn from this many bins of one σ on each side
STATE_SPREAD = 0.05  # the expected scatter of the states' factors about 1
ROUNDS, STRIDE = 4, 0.5  # of their fit. Whole steps overshoot, since a sample has four states.
NEARLY_SYMMETRIC = 0.05  # the share of the carriers that an operation may move, far less than calls for new samples
REVERSED = [0, 2, 1, 3]  # each class of transitions, seen from −q
_FLOOR = 1e-9  # on f and 1 − f: linewidths need factors for collisions that nobody makes yet


def direct_factors(context: Context) -> Factors:
    classes = np.full((len(context.vertices.q), 2, CLASSES, CLASSES), float(context.spin))
    return Factors(classes, np.ones(context.energies.T.shape))


@inline
def _draw(cumulative: np.ndarray, first: np.ndarray, place: int, fraction: float) -> int:
    """One of the transitions in a bin, in proportion to the steps of `cumulative`."""
    start, stop = first[place], first[place + 1]
    return min(start + np.searchsorted(cumulative[start:stop], fraction * cumulative[stop - 1]), stop - 1)


@kernel
def _draw_pairs(
    strength: np.ndarray,
    plus: np.ndarray,
    levels: np.ndarray,
    f: np.ndarray,
    valence: int,
    origins: np.ndarray,
    ends: np.ndarray,
    shift: float,
    random: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of one transfer in proportion to their forward flux.

    Returns the flat (m, n, k) of a and b with their pair of classes [sample, 3], and the weights [sample, 2].
    """
    bands, points = levels.shape
    size, length = bands**2 * points, ends[-1]
    omega, fluxes, places = np.empty(size), np.empty((2, size)), np.empty(size, np.int64)
    first = np.zeros(length + 1, np.int64)
    for m in range(bands):
        for n in range(bands):
            origin = origins[2 * (m >= valence) + (n >= valence)]
            for k in range(points):
                i = (m * bands + n) * points + k
                omega[i] = levels[m, plus[k]] - levels[n, k]
                fluxes[0, i] = strength[m, n, k] * f[n, k] * (1 - f[m, plus[k]])
                fluxes[1, i] = strength[m, n, k] * f[m, plus[k]] * (1 - f[n, k])
                # Equal energies lie on a bin's edge if the edges are whole, and rounding would pick their side.
                places[i] = int(omega[i] + origin + 0.37)
                first[places[i] + 1] += 1
    first = np.cumsum(first)
    filled, order = first.copy(), np.empty(size, np.int64)
    cumulative, spectra = np.empty((2, size)), np.zeros((2, length))
    for i in range(size):
        place = places[i]
        order[filled[place]] = i
        for sign in range(2):
            spectra[sign, place] += fluxes[sign, i]
            cumulative[sign, filled[place]] = spectra[sign, place]
        filled[place] += 1

    # The bins of class c are those from ends[c] to ends[c + 1].
    running = np.zeros((CLASSES**2, length))
    for pair in range(CLASSES**2):
        own, other, total = pair // CLASSES, pair % CLASSES, 0.0
        for place in range(ends[own], ends[own + 1]):
            middle = place - origins[own] + origins[other]
            for j in range(max(middle - WINDOW, ends[other]), min(middle + WINDOW + 1, ends[other + 1])):
                total += spectra[0, place] * spectra[1, j]
            running[pair, place] = total
        running[pair, ends[own + 1] :] = total

    picks, weights, count = np.empty((len(random), 3), np.int64), np.empty((len(random), 2)), 0
    everything, spare = running[:, -1].sum(), len(random) - FEWEST * CLASSES**2
    for pair in range(CLASSES**2):
        own, other, total = pair // CLASSES, pair % CLASSES, running[pair, -1]
        if total <= 1e-200:
            continue
        number = FEWEST + int(spare * total / everything * 0.999)
        for sample in range(number):
            u = random[count]
            place = np.searchsorted(running[pair], (sample + u[0]) / number * total)
            middle = place - origins[own] + origins[other]
            low, high = max(middle - WINDOW, ends[other]), min(middle + WINDOW + 1, ends[other + 1])
            target, partner = u[1] * spectra[1, low:high].sum(), low
            for j in range(low, high):
                if spectra[1, j] > 0 and target >= 0:
                    partner = j
                    target -= spectra[1, j]
            a, b = order[_draw(cumulative[0], first, place, u[2])], order[_draw(cumulative[1], first, partner, u[3])]
            tilt = np.exp(shift * (omega[a] - omega[b]))
            forward, backward = fluxes[0, a] * fluxes[1, b] / tilt, fluxes[1, a] * fluxes[0, b] * tilt
            picks[count] = (a, b, min(own, other) * CLASSES + max(own, other))
            weights[count, 1] = total / number * np.exp(-((omega[a] - omega[b]) ** 2) / 2)
            weights[count, 0] = weights[count, 1] * (abs(forward - backward) / (forward + backward + 1e-300) + 1e-6)
            count += 1
    return picks[:count], weights[:count]


def sample_factors(context: Context, instant: Instant, interaction: np.ndarray, shift: float) -> tuple[Factors, float]:
    """The factors, and the relative standard error of the rates' means. `shift` is δ/σ, which sets the net flux."""
    vertices, workers = context.vertices, context.workers
    levels = np.ascontiguousarray(instant.collision_energies.T) / context.sigma("carrier_carrier")
    f = np.ascontiguousarray(np.clip(instant.electrons.T, _FLOOR, 1 - _FLOOR))
    origins, ends = class_ranges(levels, context.valence)
    count = FEWEST * CLASSES**2 + int(np.clip(SAMPLES // len(context.tables.transfers.q), 256, 4096))

    def draw(row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        random = np.random.default_rng(vertices.transfers[row]).uniform(1e-12, 1, (count, 5))
        row_data = vertices.strengths[row], vertices.plus[row]
        picks, weights = _draw_pairs(*row_data, levels, f, context.valence, origins, ends, shift, random)
        return np.full(len(picks), row), picks, weights, random[: len(picks), 4]

    nothing = np.zeros(0, int), np.zeros((0, 3), int), np.zeros((0, 2)), np.zeros(0)
    drawn = workers.each(draw, np.flatnonzero(interaction[vertices.q]))
    rows, picks, weights, random = map(np.concatenate, zip(nothing, *drawn, strict=True))
    values = context.spin - _interference(context, interaction, rows, picks, random)

    (m, n, k), points = np.unravel_index(picks[:, :2].T, (*vertices.strengths.shape[1:3], len(f.T))), len(f.T)
    states = np.concatenate([n * points + k, m * points + vertices.plus[rows, k]])
    weights *= (pair_weights(context) * interaction[vertices.q] ** 2)[rows, None]
    weights *= class_gains(context, interaction).reshape(-1, CLASSES**2)[rows, picks[:, 2], None]
    return _fit(context, rows * CLASSES**2 + picks[:, 2], states, weights.T, values)


def symmetric_factors(context: Context, factors: Factors, f: np.ndarray) -> Factors:
    """Their means over the operations that nearly keep `f` [k, band]. Their noise would break those symmetries."""
    vertices, maps, minus = context.vertices, context.stars.maps, context.grid.minus
    moved = np.abs(f[maps] - f).sum(axis=(1, 2))
    group = Subgroup.among(context.stars, moved <= NEARLY_SYMMETRIC * np.minimum(np.abs(f), np.abs(1 - f)).sum())
    if group is None:
        return factors
    classes = np.zeros((context.grid.size, *factors.classes.shape[1:]))
    shared, mirrored = vertices.share[:, None, None, None] * factors.classes, vertices.mirrored
    np.add.at(classes, vertices.q, shared)
    np.add.at(classes, minus[vertices.q[mirrored]], shared[mirrored][:, :, REVERSED][..., REVERSED])
    return Factors(group.mean(context.workers.total([classes]))[vertices.q], group.mean(factors.states.T).T)


def _fit(
    context: Context, groups: np.ndarray, states: np.ndarray, weights: np.ndarray, values: np.ndarray
) -> tuple[Factors, float]:
    """Match the weighted sums of the samples in each group and at each of their `states` [4, sample], in turns."""
    workers, (classes, own) = context.workers, direct_factors(context)
    size, tiny = len(classes) * CLASSES**2, 1e-300
    columns = states.T.ravel(), np.arange(0, states.size + 1, len(states))
    takes_part = sparse.csc_array((np.ones(states.size), *columns), (own.size, len(values)))  # [state, sample]

    def means(weight: np.ndarray, product: np.ndarray) -> np.ndarray:
        found, model = (np.bincount(groups, weight * x, size) for x in (values, product))
        return np.divide(found, model, out=np.full(size, float(context.spin)), where=model > 0)

    def by_state(x: np.ndarray) -> np.ndarray:
        return workers.total([takes_part @ x])

    share = weights[0] / (workers.total([weights[0].sum(keepdims=True)])[0] + tiny)
    logs, product = np.zeros(own.size), np.ones(len(values))
    model = means(share, product)[groups]
    # A state with few or noisy samples stays near 1.
    doubt = by_state((share * (values - model)) ** 2) / (STATE_SPREAD**2 * by_state(share * model) + tiny) + tiny
    for _ in range(ROUNDS):
        logs += STRIDE * (by_state(share * (values - model)) - doubt * logs) / (by_state(share * model) + doubt)
        product = np.exp(takes_part.T @ logs)
        model = means(share, product)[groups] * product
    for kind, weight in enumerate(weights):
        upper = np.triu(means(weight, product).reshape(-1, CLASSES, CLASSES))
        classes[:, kind] = upper + np.triu(upper, 1).swapaxes(1, 2)

    spread = np.sqrt(np.bincount(groups, (share * (values - model)) ** 2, size)).sum()
    error, flux = workers.total([np.array([spread, share @ values])])
    return Factors(classes, np.exp(logs).reshape(own.shape)), float(error / flux) if flux > 0 else 0.0


def _interference(
    context: Context, interaction: np.ndarray, rows: np.ndarray, picks: np.ndarray, random: np.ndarray
) -> np.ndarray:
    """2 Re(W_d W_x*) / (|W_d|² + |W_x|²) of each sample."""
    vertices, grid = context.vertices, context.grid
    (m1, m2), (n1, n2), (k1, k2) = np.unravel_index(picks[:, :2].T, (*vertices.strengths.shape[1:3], grid.size))
    p1, p2 = vertices.plus[rows, k1], vertices.plus[rows, k2]
    own = vertices.transfers[rows]
    bare = unscreened(context, interaction)

    def between(q: np.ndarray, *bands: np.ndarray) -> np.ndarray:
        """W, or W⁰ where the first two or the last two `bands` lie on opposite sides of the gap."""
        sides = np.array(bands) < context.valence
        return np.where((sides[0] != sides[1]) | (sides[2] != sides[3]), bare[q], interaction[q])

    direct = vertices.fetch(own, m1, n1, k1) * vertices.fetch(own, m2, n2, k2).conj()
    direct *= between(vertices.q[rows], m1, n1, m2, n2)

    first, transfers, opposites = images_by_point(context.tables)
    other = grid.index(grid.integers[k2] - grid.integers[k1])
    image = first[other] + (random * np.diff(first)[other]).astype(int)
    transfer, opposite = transfers[image], opposites[image]
    swapped = vertices.fetch(transfer, *np.where(opposite, [n1, n2, k2], [n2, n1, k1]))
    swapped *= vertices.fetch(transfer, *np.where(opposite, [m1, m2, p2], [m2, m1, p1])).conj()
    swapped = between(other, n2, n1, m2, m1) * np.where(opposite, swapped.conj(), swapped)
    return 2 * (direct * swapped.conj()).real / (np.abs(direct) ** 2 + np.abs(swapped) ** 2 + 1e-300)

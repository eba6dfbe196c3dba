"""The sums of channels.py for eight images of a channel at once, in single precision and in one pass.

`channels.OneImage` is the plain form. Here the pass is made at a δ₀ on a fine ladder, and also sums the slope of each
flux with δ. The fluxes are then moved along those slopes to the δ that conserves energy. δ changes slowly, so the rung
of the last evaluation nearly always serves. If another is nearer, the pass is repeated there.

States are laid out as [state, group of images, quantity, lane], and so are their sums.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.energy_delta import LARGEST_SHIFT, REACH, EnergyDelta
from aiida_ultrafast.dynamics.grid.panels import images_in_lanes
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.grid.vertices import in_lanes
from aiida_ultrafast.lanes import (
    LANES,
    WIDE,
    add_group,
    add_to,
    aligned_zeros,
    columns,
    flush_denormals,
    inline,
    kernel,
    load,
    load_wide,
    power_of_two,
    repeat,
    repeat_wide,
    store,
)

RUNGS_PER_SIGMA = 128  # half a rung away, a net flux errs by 1e-5 of itself
LAST_RUNG = round(LARGEST_SHIFT * RUNGS_PER_SIGMA)
SHARP = 1e6  # the steepness of the taper that stands for a cut
_CHUNK = 64  # channels that are sifted, and then summed
_GROUP = 3 * LANES
_SHELL = _CHUNK * LANES + WIDE  # the length of a row of `_on_shell`
_LOG2_E = 1 / math.log(2)


class States(NamedTuple):
    images: np.ndarray  # [state, group, (E, u, 1 + ηu), lane]
    ranges: np.ndarray  # [state, 2]: the lowest and the highest E of the images


@kernel
def _spread(values: np.ndarray, maps: np.ndarray, points: np.ndarray, eta: float, states: States) -> None:
    """Fill `states` at these `points` with the `values` [point, level, 2] of their images `maps` [point, image].

    `maps` fills whole lanes.
    """
    levels, (images, ranges) = values.shape[1], states
    rows, pairs = np.empty((values.size // 2, 4), np.float32), values.reshape(-1, 2)
    for state in range(len(pairs)):
        rows[state, 0], rows[state, 1], rows[state, 2] = pairs[state, 0], pairs[state, 1], 1 + eta * pairs[state, 1]
    for point in points:
        for level in range(levels):
            state = point * levels + level
            for group in range(images.shape[1]):
                sources = load(maps, point * maps.shape[1] + group * LANES) * repeat(maps, levels) + repeat(maps, level)
                energies, occupations, vacancies, _ = columns(rows, sources << repeat(maps, 2))
                place = (state * images.shape[1] + group) * _GROUP
                store(images, place, energies)
                store(images, place + LANES, occupations)
                store(images, place + 2 * LANES, vacancies)
            low = high = images[state, 0, 0, 0]
            for group in range(images.shape[1]):
                for lane in range(LANES):
                    low, high = min(low, images[state, group, 0, lane]), max(high, images[state, group, 0, lane])
            ranges[state, 0], ranges[state, 1] = low, high


@kernel
def _collect(
    sums: np.ndarray, maps: np.ndarray, points: np.ndarray, beyond: float, first_level: int, total: np.ndarray
) -> None:
    """Add `sums` [state, group, (flux, slope, width), lane] to `total` [point, level, 2], and clear them."""
    levels, flat, zero = len(sums) // len(maps), sums.reshape(-1), repeat(sums, 0)
    for point in points:
        for level in range(levels):
            start = (point * levels + level) * sums.shape[1] * _GROUP
            for image in range(maps.shape[1]):
                at = np.uint64(start + image // LANES * _GROUP + image % LANES)
                flux, slope, width = flat[at], flat[at + np.uint64(LANES)], flat[at + np.uint64(2 * LANES)]
                target = maps[point, image] * total.shape[1] + first_level + level
                add_group(total, target, (flux + beyond * slope, np.float64(width)))
            for place in range(start, start + sums.shape[1] * _GROUP, LANES):
                store(sums, place, zero)


@inline
def _three(array: np.ndarray, place: int) -> Any:
    return load(array, place), load(array, place + LANES), load(array, place + 2 * LANES)


@inline
def _add_three(array: np.ndarray, place: int, first: Any, second: Any, third: Any) -> None:
    add_to(array, place, first)
    add_to(array, place + LANES, second)
    add_to(array, place + 2 * LANES, third)


@kernel
def _sift(channels: Any, start: int, outer: np.ndarray, inner: np.ndarray, kept: np.ndarray) -> int:
    """Of one chunk, put into `kept` the channels that some image may have on the shell. Returns their number."""
    first, second, third, count = channels.a, channels.b, channels.c, 0
    for i in range(np.uint64(start), np.uint64(min(start + _CHUNK, len(first)))):
        a, b, c = first[i], second[i], third[i]
        least, most = outer[c, 0] - outer[a, 1] - inner[b, 1], outer[c, 1] - outer[a, 0] - inner[b, 0]
        kept[np.uint64(count)] = i
        count += max(least, -most) < np.float32(REACH)
    return count


@kernel
def _on_shell(
    channels: Any, kept: np.ndarray, group: int, states: tuple[np.ndarray, ...], numbers: np.ndarray, shell: np.ndarray
) -> None:
    """Fill the three rows [kept channel, lane] of `shell` with x, e^{−x²/2} · taper and e^{−xδ}, for one group.

    Three short loops are faster than one long one, whose every operation would wait for the one before it.
    """
    (outer, inner), first, second, third = states, channels.a, channels.b, channels.c
    lowest, highest, stride, at = repeat(numbers, -REACH), repeat(numbers, REACH), outer[0].size, group * _GROUP
    for row, i in enumerate(kept):
        a, b, c = stride * np.int64(first[i]), stride * np.int64(second[i]), stride * np.int64(third[i])
        x = load(outer, c + at) - load(outer, a + at) - load(inner, b + at)
        store(shell, row * LANES, min(max(x, lowest), highest))
    zero, one = repeat_wide(numbers, 0), repeat_wide(numbers, 1)
    two, three = repeat_wide(numbers, 2), repeat_wide(numbers, 3)
    edge, steepness = repeat_wide(numbers, numbers[2]), repeat_wide(numbers, numbers[3])
    curvature, tilt = repeat_wide(numbers, -_LOG2_E / 2), repeat_wide(numbers, -_LOG2_E * numbers[1])
    for place in range(0, len(kept) * LANES, WIDE):
        x = load_wide(shell, place)
        t = min(max((edge - max(x, zero - x)) * steepness, zero), one)
        store(shell, _SHELL + place, (t * t) * (three - two * t) * power_of_two(curvature * (x * x)))
    for place in range(0, len(kept) * LANES, WIDE):
        store(shell, 2 * _SHELL + place, power_of_two(tilt * load_wide(shell, place)))


@kernel
def _fluxes(
    channels: Any,
    served: np.ndarray,
    outer: States,
    inner: States,
    weights: np.ndarray | None,
    numbers: np.ndarray,
    outer_sums: np.ndarray,
    inner_sums: np.ndarray,
    shell: np.ndarray,
    energy_sums: np.ndarray,
) -> None:
    """`served` [group, lane] says how often each image counts, and `weights` is [slot, group, 3, lane].

    `numbers` are η, δ, and the edge and the steepness of the taper. `energy_sums` [3, lane] takes the energy that the
    fluxes gain, its slope with δ, and the size of its terms.
    """
    first, second, third, strengths, slots, parts = channels
    mode, stride, outers, inners = flush_denormals(0), 3 * served.size, outer.images, inner.images
    kept, groups = np.empty(_CHUNK + 1, np.uint32), np.flatnonzero(served.sum(axis=1))
    eta, zero = repeat(numbers, numbers[0]), repeat(numbers, 0)
    for start in range(0, len(strengths), _CHUNK):
        chunk = kept[: _sift(channels, start, outer.ranges, inner.ranges, kept)]
        gain = gain_slope = size = zero
        for group in groups:
            _on_shell(channels, chunk, group, (outers, inners), numbers, shell)
            at, counts = group * _GROUP, load(served, group * LANES)
            for row, i in enumerate(chunk):
                a, b, c = stride * np.int64(first[i]), stride * np.int64(second[i]), stride * np.int64(third[i])
                strength = repeat(numbers, strengths[i])
                if weights is not None:
                    real, imaginary, square = _three(weights, stride * np.int64(slots[i]) + at)
                    strength += real * repeat(numbers, parts[i, 0]) + imaginary * repeat(numbers, parts[i, 1])
                    strength += square * repeat(numbers, parts[i, 2])
                x, gaussian = load(shell, row * LANES), load(shell, _SHELL + row * LANES)
                tilted = load(shell, 2 * _SHELL + row * LANES)
                _, ua, va = _three(outers, a + at)
                _, ub, vb = _three(inners, b + at)
                _, uc, vc = _three(outers, c + at)

                weight = strength * counts * gaussian
                forward, backward = weight * (ua * ub * vc), weight * (va * vb * uc)
                size += (x * x) * (forward + backward)
                forward, backward = forward * tilted, backward / tilted
                loss, slope = backward - forward, x * (forward + backward)
                gain, gain_slope = gain - x * loss, gain_slope - x * slope

                _add_three(outer_sums, a + at, loss, slope, weight * (ub - eta * uc))
                _add_three(inner_sums, b + at, loss, slope, weight * (ua - uc))
                _add_three(outer_sums, c + at, zero - loss, zero - slope, weight * (ub + va))
        _add_three(energy_sums, 0, gain, gain_slope, size)
    flush_denormals(mode)


class RungSearch:
    """Newton's method on the ladder of δ, kept within the rungs between which the energy gain changes its sign."""

    def __init__(self, rung: int) -> None:
        self.rung, self._below, self._above, self._tries = rung, -LAST_RUNG - 1, LAST_RUNG + 1, 0

    def beyond(self, gain: float, slope: float) -> float | None:
        """From the gain at the present rung: how far the root lies beyond it, or None once it has moved to another."""
        distance = RUNGS_PER_SIGMA * gain / -slope if slope else 0.0
        if abs(distance) <= 0.5:
            return distance / RUNGS_PER_SIGMA
        if gain > 0:
            self._below = self.rung
        else:
            self._above = self.rung
        if self._above - self._below == 1:  # between two rungs, or past the end of the ladder, where there is no root
            return 0.0 if abs(self.rung) == LAST_RUNG else distance / RUNGS_PER_SIGMA
        self._tries += 1
        rung = self.rung + round(distance)
        if self._tries > 3 or not self._below < rung < self._above:
            rung = (self._below + self._above) // 2
        self.rung = rung
        return None


class EightImages:
    """It keeps its arrays from one evaluation to the next. Each thread has its own sums."""

    def __init__(self, context: Context, delta: EnergyDelta, eta: float, symmetry: Subgroup | None = None) -> None:
        """With a `symmetry`, one image stands for all those that see a symmetric state alike."""
        self._workers, self._delta, self._eta, self._rung = context.workers, delta, eta, 0
        self._symmetry, every = symmetry, np.arange(len(context.stars.maps))
        self._images: np.ndarray = every if symmetry is None else symmetry.distinct
        self._lane_of: np.ndarray = every if symmetry is None else symmetry.alike
        self._maps = np.ascontiguousarray(context.stars.maps[self._images].T, np.uint32)
        self._groups, self._maps_in_lanes = -(-len(self._images) // LANES), in_lanes(self._maps, np.int32)
        self._all_points, self._heads = np.arange(context.grid.size), np.ascontiguousarray(context.stars.heads)
        # Three phonons are states of one kind. Beside two electrons, the phonon is that of the head of a star.
        counts = [context.frequencies.size] if eta > 0 else [context.energies.size, context.frequencies.size]
        shapes = [(count, self._groups, 3, LANES) for count in counts]
        self._states = [States(aligned_zeros(shape), np.zeros((shape[0], 2), np.float32)) for shape in shapes]
        self._sums = [[aligned_zeros(shape) for shape in shapes] for _ in range(self._workers.threads)]

    def __call__(
        self, lists: list[Any], outer: np.ndarray, inner: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, float, float]:
        """As `OneImage`. If a, b and c are all phonons, the sums of all three are given as those of `outer`."""
        workers, delta, states, search = self._workers, self._delta, self._states, RungSearch(self._rung)
        points, lanes = (self._all_points, self._heads), None if weights is None else self._in_lanes(weights)
        if self._symmetry is not None:
            outer, inner = self._symmetry.mean(outer), self._symmetry.mean(inner)
        for kind, values, own_points, eta in zip(states, (outer, inner), points, (self._eta, 1.0), strict=False):
            _spread(values, self._maps_in_lanes, own_points, eta, kind)
        scale = 1 / (math.sqrt(2 * math.pi) * delta.sigma)

        def one_pass(blocks: Any, sums: list[np.ndarray]) -> np.ndarray:
            taper = (REACH, 1) if delta.conserving else (delta.reach / delta.sigma, SHARP)
            numbers = np.array([self._eta, search.rung / RUNGS_PER_SIGMA, *taper], np.float32)
            shell, energy_sums = aligned_zeros((3, _SHELL)), np.zeros((3, LANES))
            for operations, block in blocks:
                counts = np.bincount(self._lane_of[operations], minlength=self._groups * LANES)
                served = counts.reshape(-1, LANES).astype(np.float32)
                _fluxes(block, served, states[0], states[-1], lanes, numbers, sums[0], sums[-1], shell, energy_sums)
            return energy_sums.sum(axis=1)

        def collect(sums: list[np.ndarray]) -> np.ndarray:
            total = np.zeros((len(outer), outer.shape[1] + inner.shape[1], 2))
            for own_sums, own_points, first_level in zip(sums, points, (0, outer.shape[1]), strict=False):
                _collect(own_sums, self._maps, own_points, beyond or 0.0, first_level, total)
            return total

        beyond = None
        while beyond is None:
            gain, slope, size = workers.total(workers.map(one_pass, lists, self._sums))
            if not (delta.conserving and 0 < size < math.inf and math.isfinite(slope)):
                search.rung, beyond = 0, 0.0
            else:
                beyond = search.beyond(gain, slope)
            parts = workers.map(collect, self._sums)
        self._rung, shift = search.rung, search.rung / RUNGS_PER_SIGMA + beyond
        total = workers.total(parts) if self._symmetry is None else self._symmetry.mean(workers.total(parts))
        return total * (scale * np.array([math.exp(-(shift**2) / 2), 1])), shift, scale * size

    def _in_lanes(self, weights: np.ndarray) -> np.ndarray:
        """[slot, group, 3, lane] from [operation, slot, 3]."""
        return np.ascontiguousarray(images_in_lanes(weights[self._images], np.float32).swapaxes(0, 1))

"""The two passes of the factorised sum over all transitions: into spectra, and back out of them."""

from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.grid.energy_delta import REACH
from aiida_ultrafast.dynamics.grid.vertices import Sweep, fold_back, shift_twice
from aiida_ultrafast.dynamics.terms.carrier_carrier import BINS_PER_SIGMA, CLASSES
from aiida_ultrafast.lanes import (
    LANES,
    add_rows,
    add_to,
    columns,
    convert,
    flush_denormals,
    kernel,
    load,
    prefetch,
    repeat,
    store,
    store_rows,
)

LAGS = 2 * REACH * BINS_PER_SIGMA  # from −16 to 15; the delta function vanishes at ±16
HALF = LAGS // 2


class Transitions(NamedTuple):
    strengths: np.ndarray  # |M|² [row, m, n, k]
    plus: np.ndarray  # [row, k]
    weights: np.ndarray  # [row]
    factors: np.ndarray  # [row, rates or linewidths, class, class]
    levels: np.ndarray  # [band, k] in whole multiples of 2^−bits bins, so that both passes find the same bin
    bits: int
    fillings: np.ndarray  # f, then 1 − f [2 × band, k]
    valence: int
    origins: np.ndarray  # [class], the bin of ω = 0


@kernel
def _mix(
    spectra: np.ndarray, extents: np.ndarray, origins: np.ndarray, factors: np.ndarray, own: int, result: np.ndarray
) -> None:
    """Σ factor · S± over the classes, on the bins of the class `own` and HALF more on each side."""
    start, stop = extents[own, 0] - origins[own] - HALF, extents[own, 1] - origins[own] + HALF
    for sign in range(2):
        result[sign, : stop - start] = 0
        for other in range(CLASSES):
            low, high = max(start, extents[other, 0] - origins[other]), min(stop, extents[other, 1] - origins[other])
            factor = repeat(result, factors[own, other])
            source, target = sign * spectra.shape[1] + origins[other], sign * result.shape[1] - start
            for i in range(low, high, LANES):
                add_to(result, target + i, factor * load(spectra, source + i))


@kernel
def _correlate(values: np.ndarray, offsets: np.ndarray, padded: np.ndarray, weight: float, result: np.ndarray) -> None:
    """Add weight · Σ_i x[i] padded[i + j] to result[which x, j, lane], for x = `values` and x = `offsets`."""
    scale = repeat(values, weight)
    for j in range(0, LAGS, 4):
        a = b = c = d = e = f = g = h = repeat(values, 0)
        for i in range(0, len(values), LANES):
            x, y = load(values, i), load(offsets, i)
            p, q, r, s = load(padded, i + j), load(padded, i + j + 1), load(padded, i + j + 2), load(padded, i + j + 3)
            a, b, c, d = a + x * p, b + x * q, c + x * r, d + x * s
            e, f, g, h = e + y * p, f + y * q, g + y * r, h + y * s
        for place, total in enumerate((a, b, c, d)):
            add_to(result, (j + place) * LANES, scale * total)
        for place, total in enumerate((e, f, g, h)):
            add_to(result, (LAGS + j + place) * LANES, scale * total)


@kernel
def _convolve(taps: np.ndarray, padded: np.ndarray, count: int, result: np.ndarray) -> None:
    """result[i] = Σ_j taps[j] padded[i + j], for at least `count` i."""
    for i in range(0, count, 8 * LANES):
        a = b = c = d = e = f = g = h = repeat(taps, 0)
        for j in range(LAGS):
            tap, at = repeat(taps, taps[j]), i + j
            a, b = a + tap * load(padded, at), b + tap * load(padded, at + LANES)
            c, d = c + tap * load(padded, at + 2 * LANES), d + tap * load(padded, at + 3 * LANES)
            e, f = e + tap * load(padded, at + 4 * LANES), f + tap * load(padded, at + 5 * LANES)
            g, h = g + tap * load(padded, at + 6 * LANES), h + tap * load(padded, at + 7 * LANES)
        for place, total in enumerate((a, b, c, d, e, f, g, h)):
            store(result, i + place * LANES, total)


@kernel
def _bands_of(own: int, valence: int, bands: int) -> tuple[int, int, int, int]:
    """The ranges of the final and the initial bands of a class."""
    final, initial = own // 2, own % 2
    return valence * final, bands if final else valence, valence * initial, bands if initial else valence


@kernel
def _to_next_row(sweep: Sweep, place: int, given: Transitions) -> int:
    """How far ahead in `strengths` the sweep's next row lies. It is fetched while this one is summed."""
    return (sweep.rows[min(place + 1, len(sweep.rows) - 1)] - sweep.rows[place]) * given.strengths[0].size


@kernel
def _scatter(
    given: Transitions,
    row: int,
    ahead: int,
    own: int,
    finals: np.ndarray,
    ends: np.ndarray,
    offset: int,
    cells: np.ndarray,
) -> tuple[int, int]:
    """Add one class to `cells` [bin, 8]. Returns the bins that it touched, widened to whole lanes."""
    levels, starts, strengths = given.levels, given.fillings, given.strengths
    (bands, points), doubled = levels.shape, finals.shape[1]
    bits, three, fraction = repeat(levels, given.bits), repeat(levels, 3), repeat(levels, (1 << given.bits) - 1)
    origin, unit, one = (
        repeat(levels, given.origins[own] << given.bits),
        repeat(cells, 0.5**given.bits),
        repeat(cells, 1),
    )
    low, high = repeat(levels, len(cells)), repeat(levels, 0)
    first_m, last_m, first_n, last_n = _bands_of(own, given.valence, bands)
    for m in range(first_m, last_m):
        for k in range(0, points, LANES):
            end = m * doubled + offset + k
            level, full, empty = load(finals, end) + origin, load(ends, end), load(ends, end + bands * doubled)
            for n in range(first_n, last_n):
                start = n * points + k
                x = level - load(levels, start)
                place, t = x >> bits, convert(cells, x & fraction) * unit
                low, high = min(low, place), max(high, place)
                stored = (row * bands + m) * bands * points + start
                weight, rest = convert(cells, load(strengths, stored)), one - t
                prefetch(strengths, stored + ahead)
                up, down = weight * load(starts, start) * empty, weight * load(starts, start + bands * points) * full
                rising, falling = up * t, down * t
                add_rows(
                    cells, place << three, (up * rest, down * rest, rising, falling, rising * rest, falling * rest)
                )
    extremes = np.empty((2, LANES), levels.dtype)
    store(extremes, 0, low)
    store(extremes, LANES, high)
    return extremes[0].min() // LANES * LANES, (extremes[1].max() + 1 + LANES) // LANES * LANES


@kernel
def bin_transitions(
    sweep: Sweep, given: Transitions, conserving: bool, spectra: np.ndarray, extents: np.ndarray
) -> np.ndarray:
    """Fill `spectra` [row, sign, bin] and `extents`. Returns the energy gain, in bins, of the pairs at each lag."""
    mode, real, length = flush_denormals(0), spectra.dtype, spectra.shape[2]
    bands, doubled = len(given.levels), 2 * given.plus.shape[1] + LANES
    finals, ends = np.empty((bands, doubled), given.levels.dtype), np.empty((2 * bands, doubled), real)
    cells, offsets = np.zeros((length, 8), real), np.empty((2, length), real)
    mixed, sums = np.zeros((2, length + LAGS + LANES), real), np.zeros((2, 2, LAGS, LANES))
    for place, row in enumerate(sweep.rows):
        offset = sweep.offsets[place]
        if offset == 0:
            shift_twice(given.levels, given.plus[row], finals)
            shift_twice(given.fillings, given.plus[row], ends)
        extent, spectrum = extents[row], spectra[row]
        for own in range(CLASSES):
            start, stop = _scatter(given, row, _to_next_row(sweep, place, given), own, finals, ends, offset, cells)
            extent[own, 0], extent[own, 1] = start, stop
            # A node takes 1 − t from the interval above it and t from the one below; t(1 − t) is their offset.
            for i in range(start, stop, LANES):
                up, down, _, _ = columns(cells, 8 * i)
                rising, falling, up_below, down_below = columns(cells, 8 * i - 6)
                up_above, down_above, _, _ = columns(cells, 8 * i + 4)
                store(spectrum, i, up + rising)
                store(spectrum, length + i, down + falling)
                store(offsets, i, up_above - up_below)
                store(offsets, length + i, down_above - down_below)
            cells.reshape(-1)[8 * start : 8 * stop] = 0
        for own in range(CLASSES if conserving else 0):
            _mix(spectrum, extent, given.origins, given.factors[row, 0], own, mixed)
            start, stop = extent[own, 0], extent[own, 1]
            _correlate(spectrum[0, start:stop], offsets[0, start:], mixed[1, 1:], given.weights[row], sums[0])
            _correlate(spectrum[1, start:stop], offsets[1, start:], mixed[0], given.weights[row], sums[1])
    flush_denormals(mode)
    gains = np.zeros(LAGS)
    for j in range(LAGS):
        for lane in range(LANES):
            gains[j] += (j - HALF) * sums[1, 0, j, lane] + sums[0, 1, LAGS - 1 - j, lane] - sums[1, 1, j, lane]
    return gains


@kernel
def _gather(
    given: Transitions,
    row: int,
    ahead: int,
    own: int,
    finals: np.ndarray,
    ends: np.ndarray,
    offset: int,
    tables: np.ndarray,
    rates: tuple[np.ndarray, np.ndarray],
    widths: tuple[np.ndarray, np.ndarray],
) -> None:
    """Each transition of one class reads `tables` [kind, bin, 4], and adds to the sums of its two states."""
    levels, starts, strengths = given.levels, given.fillings, given.strengths
    (bands, points), doubled, with_widths = levels.shape, finals.shape[1], len(tables) > 1
    bits, two, fraction = repeat(levels, given.bits), repeat(levels, 2), repeat(levels, (1 << given.bits) - 1)
    origin, unit = repeat(levels, given.origins[own] << given.bits), repeat(tables, 0.5**given.bits)
    first_m, last_m, first_n, last_n = _bands_of(own, given.valence, bands)
    second, zero = tables[len(tables) - 1], repeat(tables, 0)
    for m in range(first_m, last_m):
        for k in range(0, points, LANES):
            end = m * doubled + offset + k
            level, full, empty = load(finals, end) + origin, load(ends, end), load(ends, end + bands * doubled)
            for n in range(first_n, last_n):
                start = n * points + k
                x = level - load(levels, start)
                place, t = x >> bits << two, convert(tables, x & fraction) * unit
                stored = (row * bands + m) * bands * points + start
                weight = convert(tables, load(strengths, stored))
                prefetch(strengths, stored + ahead)
                f, hole = load(starts, start), load(starts, start + bands * points)
                up, up_slope, down, down_slope = columns(tables, place)
                flux = weight * ((up + t * up_slope) * f * empty - (down + t * down_slope) * full * hole)
                add_to(rates[0], start, zero - flux)
                add_to(rates[1], end, flux)
                if with_widths:
                    up, up_slope, down, down_slope = columns(second, place)
                    up, down = weight * (up + t * up_slope), weight * (down + t * down_slope)
                    add_to(widths[0], start, up * empty + down * full)
                    add_to(widths[1], end, up * f + down * hole)


@kernel
def read_transitions(
    sweep: Sweep, given: Transitions, taps: np.ndarray, spectra: np.ndarray, extents: np.ndarray
) -> np.ndarray:
    """ħ df/dt [band, k], and 2Γ below it if `taps` has a second row."""
    mode, real, length, kinds = flush_denormals(0), spectra.dtype, spectra.shape[2], len(taps)
    (bands, points), doubled = given.levels.shape, 2 * given.plus.shape[1] + LANES
    finals, ends = np.empty((bands, doubled), given.levels.dtype), np.empty((2 * bands, doubled), real)
    mixed, smooth = np.zeros((2, length + LAGS + 9 * LANES), real), np.zeros((2, length + 9 * LANES), real)
    tables, scaled = np.empty((kinds, length, 4), real), np.empty((2, LAGS), real)
    # At the initial and at the final states. Only the rates need double precision, which conserves the carriers.
    sums = np.zeros((2 * bands, points))
    rates = sums[:bands], np.zeros((bands, doubled))
    widths = np.zeros((bands, points), real), np.zeros((bands, doubled), real)
    leader = 0
    for i, row in enumerate(sweep.rows):
        if sweep.offsets[i] == 0:
            leader = row
            shift_twice(given.levels, given.plus[row], finals)
            shift_twice(given.fillings, given.plus[row], ends)
        for own in range(CLASSES):
            start, stop = extents[row, own, 0], extents[row, own, 1]
            for kind in range(kinds):
                for j in range(LAGS):
                    scaled[0, LAGS - 1 - j] = scaled[1, j] = given.weights[row] * taps[kind, j]
                _mix(spectra[row], extents[row], given.origins, given.factors[row, kind], own, mixed)
                _convolve(scaled[0], mixed[1, 1:], stop - start, smooth[0])
                _convolve(scaled[1], mixed[0], stop - start, smooth[1])
                for j in range(0, stop - start, LANES):
                    up, down = load(smooth, j), load(smooth, smooth.shape[1] + j)
                    slopes = load(smooth, j + 1) - up, load(smooth, smooth.shape[1] + j + 1) - down
                    store_rows(tables, 4 * (kind * length + start + j), (up, slopes[0], down, slopes[1]))
            _gather(
                given, row, _to_next_row(sweep, i, given), own, finals, ends, sweep.offsets[i], tables, rates, widths
            )
        if i + 1 == len(sweep.rows) or sweep.offsets[i + 1] == 0:
            fold_back(rates[1], given.plus[leader], sums)
            if kinds > 1:
                fold_back(widths[1], given.plus[leader], sums[bands:])
                sums[bands:] += widths[0]
                widths[0].fill(0)
    flush_denormals(mode)
    return sums

"""The carrier-carrier sum in N² steps.

At one q the direct term couples two transitions through their energies alone. So the transitions are binned linearly
on a step of σ/4,

    S⁺(ω) = Σ |M|² f_n (1 − f_m),    S⁻(ω) = Σ |M|² f_m (1 − f_n),

the spectra are convolved with the delta function, and each transition reads its rate back with the same two weights.
Binning the first moment beside each spectrum gives the exact energy gain as a short sum over lags, and hence δ.

Transitions fall into four classes, by whether each end is a valence or a conduction state. Exchange enters as one
factor for each q and pair of classes.
"""

import numpy as np

from aiida_ultrafast.dynamics.context import Context
from aiida_ultrafast.dynamics.shell import NEGLIGIBLE_POWER, REACH, cut_off, find_shift, inline, kernel
from aiida_ultrafast.dynamics.simd import add_group

CLASSES = 4
BINS_PER_SIGMA = 4
LAGS = 2 * REACH * BINS_PER_SIGMA  # from −16 to 15; the delta function vanishes at ±16
HALF = LAGS // 2
_VARIANCE = 1 - 1 / (3 * BINS_PER_SIGMA**2)  # each of the two linear binnings adds step²/6


def pair_weights(context: Context) -> np.ndarray:
    """2π/N² for each of this rank's transfers, times its share. An unmirrored one meets each collision twice."""
    vertices = context.vertices
    return 2 * np.pi / context.grid.size**2 * vertices.share * np.where(vertices.mirrored, 1, 0.5)


def class_ranges(levels: np.ndarray, valence: int) -> tuple[np.ndarray, int]:
    """Lay the four classes end to end: the place of each one's ω = 0, and the total length. `levels` is [band, k]."""
    ranges = [(part.min(), part.max()) for part in (levels[:valence], levels[valence:])]
    origins, length = [], 0
    for final_low, final_high in ranges:
        for low, high in ranges:
            origins.append(length - int(np.floor(final_low - high)) + 1)
            length = origins[-1] + int(final_high - low) + 4
    return np.array(origins), length


@inline
def _class_of(m: int, n: int, valence: int) -> int:
    return 2 * (m >= valence) + (n >= valence)


@inline
def _shifted(values: np.ndarray, plus: np.ndarray, result: np.ndarray) -> None:
    for band in range(len(values)):
        for k in range(len(plus)):
            result[band, k] = values[band, plus[k]]


@kernel
def _mix(
    spectra: np.ndarray, extents: np.ndarray, origins: np.ndarray, factors: np.ndarray, own: int, result: np.ndarray
) -> None:
    """Σ factor · S± over the classes, on the bins of the class `own` and HALF more on each side."""
    start, stop = extents[own, 0] - origins[own] - HALF, extents[own, 1] - origins[own] + HALF
    result[:, : stop - start] = 0
    for other in range(CLASSES):
        low, high = max(start, extents[other, 0] - origins[other]), min(stop, extents[other, 1] - origins[other])
        factor = factors[own, other]
        if low < high:
            for sign in range(2):
                source = spectra[sign, low + origins[other] : high + origins[other]]
                target = result[sign, low - start : high - start]
                for i in range(high - low):
                    target[i] += factor * source[i]


@kernel
def _correlate(values: np.ndarray, padded: np.ndarray, result: np.ndarray) -> None:
    """result[j] = Σ_i values[i] padded[i + j] for LAGS lags."""
    for j in range(0, LAGS, 4):
        window = padded[j:]
        a = b = c = d = 0.0
        for i in range(len(values)):
            a += values[i] * window[i]
            b += values[i] * window[i + 1]
            c += values[i] * window[i + 2]
            d += values[i] * window[i + 3]
        result[j], result[j + 1], result[j + 2], result[j + 3] = a, b, c, d


@kernel
def _convolve(taps: np.ndarray, padded: np.ndarray, result: np.ndarray) -> None:
    """result[i] = Σ_j taps[j] padded[i + j]."""
    result[:] = 0
    for j in range(0, LAGS, 8):
        a, b, c, d = taps[j], taps[j + 1], taps[j + 2], taps[j + 3]
        e, f, g, h = taps[j + 4], taps[j + 5], taps[j + 6], taps[j + 7]
        w = padded[j:]
        for i in range(len(result)):
            near = a * w[i] + b * w[i + 1] + c * w[i + 2] + d * w[i + 3]
            result[i] += near + e * w[i + 4] + f * w[i + 5] + g * w[i + 6] + h * w[i + 7]


@kernel
def _bin(
    rows: np.ndarray,
    strengths: np.ndarray,
    plus: np.ndarray,
    weights: np.ndarray,
    factors: np.ndarray,
    levels: np.ndarray,
    f: np.ndarray,
    valence: int,
    origins: np.ndarray,
    conserving: bool,
    spectra: np.ndarray,
    extents: np.ndarray,
) -> np.ndarray:
    """Fill `spectra` and `extents`. Returns the energy gain, in bins, of the pairs at each lag."""
    bands, points = levels.shape
    length = spectra.shape[2]
    final_levels, final_f = np.empty_like(levels), np.empty_like(f)
    cells, squares = np.zeros(4 * length), np.zeros(2 * length)  # Σ (S⁺, S⁻) times 1 and t, and times t²
    moments, mixed = np.empty((2, length)), np.empty((2, length + LAGS))
    places, parts = np.empty(points, np.uint32), np.empty((3, points))
    gains, lags = np.zeros(LAGS), np.empty(LAGS)
    for row in rows:
        _shifted(levels, plus[row], final_levels)
        _shifted(f, plus[row], final_f)
        extent = extents[row]
        extent[:, 0], extent[:, 1] = length, 0
        for m in range(bands):
            for n in range(bands):
                own = _class_of(m, n, valence)
                strength, low, high = strengths[row, m, n], np.int32(length), np.int32(0)
                for k in range(points):
                    x = final_levels[m, k] - levels[n, k] + origins[own]
                    place = np.int32(x)
                    low, high = min(low, place), max(high, place)
                    places[k] = place
                    parts[0, k] = x - place
                    parts[1, k] = strength[k] * f[n, k] * (1 - final_f[m, k])
                    parts[2, k] = strength[k] * final_f[m, k] * (1 - f[n, k])
                for k in range(points):
                    i, t, up, down = places[k], parts[0, k], parts[1, k], parts[2, k]
                    add_group(cells, i, (up, down, up * t, down * t))
                    add_group(squares, i, (up * t * t, down * t * t))
                extent[own, 0], extent[own, 1] = min(extent[own, 0], low), max(extent[own, 1], high + 2)

        for own in range(CLASSES):
            start, stop = extent[own, 0], extent[own, 1]
            # A node takes 1 − t from the interval above it and t from the one below; t(1 − t) is their offset.
            above, below = cells[4 * start : 4 * stop], cells[4 * start - 4 :]
            above_squares, below_squares = squares[2 * start : 2 * stop], squares[2 * start - 2 :]
            for sign in range(2):
                spectrum, moment = spectra[row, sign, start:stop], moments[sign, start:stop]
                for i in range(stop - start):
                    rising, fallen = above[4 * i + 2 + sign], below[4 * i + 2 + sign]
                    value = above[4 * i + sign] - rising + fallen
                    offsets = rising - above_squares[2 * i + sign] - fallen + below_squares[2 * i + sign]
                    spectrum[i] = value
                    moment[i] = (i + start - origins[own]) * value + offsets
            above[:] = 0
            above_squares[:] = 0

        for own in range(CLASSES if conserving else 0):
            _mix(spectra[row], extent, origins, factors[row, 0], own, mixed)
            start, stop = extent[own, 0], extent[own, 1]
            _correlate(moments[0, start:stop], mixed[1, 1:], lags)
            gains += weights[row] * lags[::-1]
            _correlate(moments[1, start:stop], mixed[0], lags)
            gains -= weights[row] * lags
    return gains


@kernel
def _read(
    rows: np.ndarray,
    strengths: np.ndarray,
    plus: np.ndarray,
    weights: np.ndarray,
    factors: np.ndarray,
    levels: np.ndarray,
    f: np.ndarray,
    valence: int,
    origins: np.ndarray,
    taps: np.ndarray,
    spectra: np.ndarray,
    extents: np.ndarray,
) -> np.ndarray:
    """ħ df/dt [band, k], and 2Γ after it if `taps` has a second row."""
    bands, points = levels.shape
    length = spectra.shape[2]
    final_levels, final_f, final_sums = np.empty_like(levels), np.empty_like(f), np.empty_like(f)
    mixed, table = np.empty((2, length + LAGS)), np.empty((2, length))
    ups, downs = np.empty(points), np.empty(points)
    sums = np.zeros((2, bands, points))
    up_table, down_table = table[0], table[1]
    for row in rows:
        _shifted(levels, plus[row], final_levels)
        _shifted(f, plus[row], final_f)
        for kind in range(len(taps)):
            scaled = weights[row] * taps[kind]
            for own in range(CLASSES):
                _mix(spectra[row], extents[row], origins, factors[row, kind], own, mixed)
                start, stop = extents[row, own, 0], extents[row, own, 1]
                _convolve(scaled[::-1].copy(), mixed[1, 1:], up_table[start:stop])
                _convolve(scaled, mixed[0], down_table[start:stop])
            final_sums[:] = 0
            for m in range(bands):
                for n in range(bands):
                    own = _class_of(m, n, valence)
                    strength, initial, final = strengths[row, m, n], sums[kind, n], final_sums[m]
                    for k in range(points):
                        x = final_levels[m, k] - levels[n, k] + origins[own]
                        i = np.uint32(np.int32(x))
                        j, t = i + np.uint32(1), x - i
                        ups[k] = up_table[i] + t * (up_table[j] - up_table[i])
                        downs[k] = down_table[i] + t * (down_table[j] - down_table[i])
                    fn, fm = f[n], final_f[m]
                    if kind == 0:
                        for k in range(points):
                            flux = strength[k] * (ups[k] * fn[k] * (1 - fm[k]) - downs[k] * fm[k] * (1 - fn[k]))
                            initial[k] -= flux
                            final[k] += flux
                    else:
                        for k in range(points):
                            initial[k] += strength[k] * (ups[k] * (1 - fm[k]) + downs[k] * fm[k])
                            final[k] += strength[k] * (ups[k] * fn[k] + downs[k] * (1 - fn[k]))
            for m in range(bands):
                for k in range(points):
                    sums[kind, m, plus[row, k]] += final_sums[m, k]
    return sums


class FactorisedSum:
    def __init__(self, context: Context) -> None:
        self._context, self._shell = context, context.shell("carrier_carrier")
        self._weights = pair_weights(context)
        self._lags = (np.arange(LAGS) - HALF) / BINS_PER_SIGMA
        self._cut = cut_off(self._lags, self._shell.conserving) / np.sqrt(2 * np.pi * _VARIANCE) / self._shell.sigma
        self._spectra = np.empty((len(self._weights), 2, 0))
        self._extents = np.empty((len(self._weights), CLASSES, 2), np.int64)

    def _taps(self, shift: float) -> np.ndarray:
        return self._cut * np.exp(-((self._lags + shift) ** 2) / (2 * _VARIANCE))

    def evaluate(
        self, energies: np.ndarray, f: np.ndarray, interaction: np.ndarray, factors: np.ndarray, linewidths: bool
    ) -> tuple[np.ndarray, float]:
        """ħ df/dt and 2Γ [2, band, k] in eV, and δ/σ. `energies` and `f` are [band, k]."""
        context, team, vertices = self._context, self._context.team, self._context.vertices
        step = self._shell.sigma / BINS_PER_SIGMA
        # Whole multiples of 2⁻²⁴ bins add exactly, so both passes find the same bin however they are compiled.
        levels = np.rint((energies - energies.min()) / step * 2**24) / 2**24
        origins, length = class_ranges(levels, context.valence)
        if length > self._spectra.shape[2]:
            self._spectra = np.empty((len(self._weights), 2, length + length // 16))
        weights = self._weights * interaction[vertices.q] ** 2
        common = vertices.strengths, vertices.plus, weights, factors, levels, f, context.valence, origins
        stores = self._spectra, self._extents

        gains = team.total(team.map(lambda rows: _bin(rows, *common, self._shell.conserving, *stores), vertices.parts))
        shift = find_shift(lambda shift: float(gains @ self._taps(shift)))
        taps = np.array([self._taps(shift), self._taps(0)][: 1 + linewidths])
        sums = team.total(team.map(lambda rows: _read(rows, *common, taps, *stores), vertices.parts))
        return sums, shift if np.abs(gains) @ self._taps(0) * step > NEGLIGIBLE_POWER * f.size else 0.0

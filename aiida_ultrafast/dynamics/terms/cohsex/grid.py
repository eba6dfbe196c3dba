"""The sums of `cohsex` on a grid. The formula is in this folder's `__init__.py`."""

from typing import Any

import numpy as np

from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.vertices import Sweep, fold_back, in_lanes, shift_twice
from aiida_ultrafast.dynamics.terms.base import Renormalization
from aiida_ultrafast.lanes import (
    LANES,
    WIDE,
    add_to,
    aligned_zeros,
    dot,
    flush_denormals,
    inline,
    kernel,
    load_several,
    load_wide,
    prefetch,
    repeat_wide,
    store,
)

_PAIR = 2 * WIDE  # the real parts of a complex element, and then its imaginary parts
_ROWS_AT_ONCE = 4  # the states that they meet at one block of k stay in the nearest cache

# A packed Hermitian matrix [m × n, k] holds the real part of (m, n) for m ≤ n, and its imaginary part at (n, m).


@inline
def _unpack(source: np.ndarray, at: int, bands: int, weights: Any, turned: bool, x: np.ndarray) -> None:
    """x = W Δρ + (W − W⁰)(f⁰ − ½) or its transpose, from the packed Δρ in `source` and the f⁰ − ½ below it."""
    (w, dw), zero, length = weights, repeat_wide(x, 0), source.shape[1]
    for m in range(bands):
        own = m * bands + m
        store(
            x,
            own * _PAIR,
            w * load_wide(source, own * length + at) + dw * load_wide(source, (bands**2 + m) * length + at),
        )
        for n in range(m + 1, bands):
            upper, lower = m * bands + n, n * bands + m
            real, imaginary = w * load_wide(source, upper * length + at), w * load_wide(source, lower * length + at)
            store(x, upper * _PAIR, real)
            store(x, lower * _PAIR, real)
            store(x, (lower if turned else upper) * _PAIR + WIDE, imaginary)
            store(x, (upper if turned else lower) * _PAIR + WIDE, zero - imaginary)


@inline
def _line(pairs: np.ndarray, start: int, step: int, shape: tuple[int, ...]) -> Any:
    """Eight lanes of a row or a column of a matrix: its real parts, and its imaginary ones."""
    return load_several(pairs, (start, step), shape), load_several(pairs, (start + WIDE, step), shape)


@inline
def _sandwich(
    v: np.ndarray, start: int, turned: bool, x: np.ndarray, half: np.ndarray, total: np.ndarray, at: int, shape: Any
) -> None:
    """Add M† X M to the packed `total`, or M X M† if x is `turned`. M begins at `start` in `v`."""
    bands, length = len(shape), total.shape[1]
    down, across = (_PAIR, bands * _PAIR) if turned else (bands * _PAIR, _PAIR)
    for lane in range(0, WIDE, LANES):  # a whole column then fits into the registers
        for n in range(bands):
            c, d = _line(v, start + lane + n * across, down, shape)
            for i in range(bands):
                if turned == (lane > 0):  # the row's next block, a little at a time
                    prefetch(v, start + ((bands + n) * bands + i) * _PAIR + WIDE * turned)
                a, b = _line(x, lane + i * bands * _PAIR, _PAIR, shape)
                store(half, (n * bands + i) * _PAIR + lane, dot(a, c) - dot(b, d))
                store(half, (n * bands + i) * _PAIR + lane + WIDE, dot(a, d) + dot(b, c))
    for lane in range(0, WIDE, LANES):
        for n in range(bands):
            a, b = _line(half, lane + n * bands * _PAIR, _PAIR, shape)
            for m in range(n + 1):
                c, d = _line(v, start + lane + m * across, down, shape)
                add_to(total, (m * bands + n) * length + at + lane, dot(a, c) + dot(b, d))
                if m < n:
                    imaginary = dot(a, d) - dot(b, c) if turned else dot(b, c) - dot(a, d)
                    add_to(total, (n * bands + m) * length + at + lane, imaginary)


@kernel
def _exchange(
    sweep: Sweep,
    amplitudes: np.ndarray,
    plus: np.ndarray,
    mirrored: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    scratch: np.ndarray,
    shape: tuple[int, ...],
) -> np.ndarray:
    """The packed Σ M† (weights[0] Δρ + weights[1] (f⁰ − ½)) M. `shape` has one item for each band, so that the loops
    over bands unroll. `scratch` has room for two matrices of pairs."""
    mode, bands, real, (rows, offsets) = flush_denormals(0), len(shape), source.dtype, sweep
    blocks, doubled, size = amplitudes.shape[1], 2 * plus.shape[1] + WIDE, bands**2 * _PAIR
    shifted, total = np.empty((len(source), doubled), real), np.zeros((bands**2, source.shape[1]))
    at_k, at_k_plus_q = np.zeros(total.shape, real), np.zeros((bands**2, doubled), real)  # since the last shift
    x, half, first, leader = scratch[0], scratch[1], 0, 0
    while first < len(rows):
        last = first + 1
        while last < min(first + _ROWS_AT_ONCE, len(rows)) and offsets[last]:
            last += 1
        if offsets[first] == 0:
            leader = rows[first]
            shift_twice(source, plus[leader], shifted)
        for block in range(blocks):
            for i in range(first, last):
                row, k = rows[i], block * WIDE
                start, own = (
                    (row * blocks + block) * size,
                    (repeat_wide(x, weights[row, 0]), repeat_wide(x, weights[row, 1])),
                )
                _unpack(shifted, offsets[i] + k, bands, own, False, x)
                _sandwich(amplitudes, start, False, x, half, at_k, k, shape)
                if mirrored[row]:  # the same row seen from k + q
                    _unpack(source, k, bands, own, True, x)
                    _sandwich(amplitudes, start, True, x, half, at_k_plus_q, offsets[i] + k, shape)
        if last == len(rows) or offsets[last] == 0:
            fold_back(at_k_plus_q, plus[leader], total)
            total += at_k
            at_k.fill(0)
        first = last
    flush_denormals(mode)
    return total


class Cohsex(Renormalization):
    def self_energy(self, change: np.ndarray, interaction: np.ndarray, interband: bool = False) -> np.ndarray:
        """ΔΣ [k, band, band] for a Hermitian Δρ.

        `interband` keeps only the valence-conduction blocks of both, which leaves the linear response.
        """
        context, vertices, workers = self.context, self.context.vertices, self.context.workers
        points, bands, _ = change.shape
        conduction, upper = np.arange(bands) >= context.valence, np.tri(bands, dtype=bool).T
        allowed = (conduction[:, None] != conduction) | (not interband)
        packed = (np.where(upper, change.real, -change.imag) * allowed).reshape(points, -1)
        source = in_lanes(np.hstack([packed, (context.electrons - 0.5) * (not interband)]).T, context.precision, WIDE)
        weights = np.stack([interaction, interaction - context.tables.interaction], axis=1)[vertices.q]
        weights *= -vertices.share[:, None] / points
        arguments = vertices.amplitudes, vertices.plus, vertices.mirrored, weights, source

        def part(sweep: Sweep) -> np.ndarray:
            return _exchange(sweep, *arguments, aligned_zeros((2, bands**2 * _PAIR), context.precision), (0,) * bands)

        total = workers.total(workers.map(part, vertices.sweeps))
        packed = total[:, :points].T.reshape(change.shape) * allowed
        turned, result = packed.swapaxes(1, 2), np.empty_like(change)
        result.real, result.imag = (
            np.where(upper, packed, turned),
            np.where(upper, turned, -packed) * (upper != upper.T),
        )
        return result

    def linear_response(self, change: np.ndarray, interaction: np.ndarray) -> np.ndarray:
        return self.self_energy(change, interaction, interband=True)

    def apply(self, instant: Instant) -> None:
        instant.self_energy += self.self_energy(self.context.density_change(instant), instant.interaction)

"""The matrix elements of the third-order constants between phonons.

Φ(q, q′, q″) = Σ Φ(0a, R′b, R″c) e^{iq′·R′ + iq″·R″} u_a(q) u_b(q′) u_c(q″),    u = e / √(2Mω)

q″ = −q − q′ leaves the phases e^{−iq·R″} e^{iq′·(R′ − R″)}. The sum over R″ and the product with u(q) are done once
for a row, and the sum over R′ − R″ one axis at a time. A line is the q′ that differ only along the last axis.
"""

from typing import Any

import numpy as np
from scipy import sparse

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.lanes import WIDE, aligned_zeros, inline, kernel, load_wide, repeat_wide, store
from aiida_ultrafast.material.anharmonic import ThirdOrder

_PAIR = 2 * WIDE  # a complex number for each lane: the real parts, then the imaginary ones


@inline
def _to_lane(values: np.ndarray, lane: int, pairs: np.ndarray) -> None:
    for i in range(len(values)):
        pairs[i, lane], pairs[i, WIDE + lane] = values[i].real, values[i].imag


@inline
def _product(factors: np.ndarray, first: int, count: int, source: np.ndarray, start: int, stride: int) -> Any:
    """Σ_i `factors`[first + i] · `source`[start + i · stride], over `count` pairs."""
    rr = ii = ri = ir = repeat_wide(source, 0)
    for i in range(count):
        a, b = load_wide(factors, (first + i) * _PAIR), load_wide(factors, (first + i) * _PAIR + WIDE)
        x, y = load_wide(source, (start + i * stride) * _PAIR), load_wide(source, (start + i * stride) * _PAIR + WIDE)
        rr, ii, ri, ir = rr + a * x, ii + b * y, ri + a * y, ir + b * x
    return rr - ii, ri + ir


@inline
def _put(pairs: np.ndarray, place: int, value: Any) -> None:
    store(pairs, place * _PAIR, value[0])
    store(pairs, place * _PAIR + WIDE, value[1])


@kernel
def _squares_of_lines(
    lines: np.ndarray,
    chosen: np.ndarray,
    phases: np.ndarray,
    u: np.ndarray,
    third: np.ndarray,
    rows: np.ndarray,
    work: tuple[np.ndarray, ...],
    squares: np.ndarray,
) -> None:
    """Fill `squares` [row, mode × mode′ × mode″] for the `chosen` lines, one in each lane.

    `lines` is [line, cell × mode × b × c], `phases` [step × cell, pair], and `u` [q, mode × atom × axis].
    `rows` [line, step along it] gives the row of each q′, or −1.
    """
    given, left, right, one, two, found = work
    steps, cube, square = rows.shape[1], squares.shape[1], u.shape[1]
    size, cells = cube // square, lines.shape[1] // cube
    for lane, line in enumerate(chosen):
        _to_lane(lines[line], lane, given)
    for step in range(steps):
        for lane, line in enumerate(chosen):
            _to_lane(u[line * steps + step], lane, left)
            _to_lane(u[third[line * steps + step]], lane, right)
        for mode in range(size):
            for i in range(square):
                _put(one, i, _product(phases, step * cells, cells, given, mode * square + i, cube))
            for m in range(size):
                for c in range(size):
                    _put(two, m * size + c, _product(left, m * size, size, one, c, size))
            for m in range(size):
                for n in range(size):
                    real, imaginary = _product(right, n * size, size, two, m * size, 1)
                    store(found, ((mode * size + m) * size + n) * WIDE, real * real + imaginary * imaginary)
        for lane, line in enumerate(chosen):
            row = rows[line, step]
            for i in range(cube if row >= 0 else 0):
                squares[row, i] = found[i, lane]


class AnharmonicRows:
    """Φ(q, q′, −q−q′) for one q at a time. The full table is never held."""

    def __init__(self, constants: ThirdOrder, grid: Grid, amplitudes: np.ndarray) -> None:
        """`amplitudes` [q, atom × axis, mode] are the zero-point displacements u, in Å."""
        self._grid, self._u = grid, np.ascontiguousarray(amplitudes.swapaxes(1, 2), np.complex64)
        size, self._phases = amplitudes.shape[1], []
        self._last_cells, column = np.unique(constants.cells[:, 1], axis=0, return_inverse=True)
        rows = np.zeros((len(column), 1), int)
        for steps, apart in zip(grid.shape, (constants.cells[:, 0] - constants.cells[:, 1]).T, strict=True):
            cells, place = np.unique(apart % steps, return_inverse=True)
            rows = rows * len(cells) + place[:, None]
            self._phases.append(np.exp(2j * np.pi / steps * np.outer(np.arange(steps), cells)).astype(np.complex64))
        for atom, axis in zip(constants.atoms.T, np.indices((3, 3, 3)).reshape(3, 27), strict=True):
            rows = rows * size + 3 * atom[:, None] + axis
        self._matrix = sparse.csr_array(
            (constants.values.ravel().astype(np.complex64), (rows.ravel(), np.repeat(column.ravel(), 27))),
            shape=(np.prod([phases.shape[1] for phases in self._phases]) * size**3, len(self._last_cells)),
        )
        while len(self._phases) > 1 and len(self._phases[-1]) == 1:
            self._phases.pop()
        along = self._phases[-1].ravel()
        self._last_phases = aligned_zeros((len(along), 2, WIDE))
        self._last_phases[:] = np.stack([along.real, along.imag], axis=1)[..., None]

    def _lines(self, q: int) -> np.ndarray:
        """All the sums but that along the last axis [line, cell × mode × b × c]."""
        size, lines = self._u.shape[1], 1
        mixed = self._matrix @ np.exp(-2j * np.pi * self._last_cells @ self._grid.points[q]).astype(np.complex64)
        mixed = self._u[q] @ mixed.reshape(-1, size, size * size)
        for phases in self._phases[:-1]:
            mixed, lines = phases @ mixed.reshape(lines, phases.shape[1], -1), lines * len(phases)
        return np.asarray(mixed.reshape(lines, -1))

    def __call__(self, q: int) -> np.ndarray:
        """[q′, mode, mode′, mode″], in eV."""
        grid, u, size, lines = self._grid, self._u, self._u.shape[1], self._lines(q)
        mixed = (self._phases[-1] @ lines.reshape(len(lines), -1, size**3)).reshape(grid.size, size, size, size)
        return np.asarray(u[:, None] @ mixed @ u[grid.minus[grid.plus(q)], None].swapaxes(2, 3))

    def squares(self, q: int, points: np.ndarray) -> np.ndarray:
        """The squares of those at these different q′, faster. Each line that holds one of them is computed whole."""
        grid, size, lines, steps = self._grid, self._u.shape[1], self._lines(q), len(self._phases[-1])
        rows = np.full((grid.size // steps, steps), -1)
        rows.flat[points] = np.arange(len(points))
        chosen = np.flatnonzero(rows.max(axis=1) >= 0)
        work = (
            aligned_zeros((lines.shape[1], _PAIR)),
            *aligned_zeros((4, size * size, _PAIR)),
            aligned_zeros((size**3, WIDE)),
        )
        given = self._last_phases, self._u.reshape(grid.size, -1), grid.minus[grid.plus(q)], rows, work
        squares = np.empty((len(points), size**3), np.float32)
        for first in range(0, len(chosen), WIDE):
            _squares_of_lines(lines, chosen[first : first + WIDE], *given, squares)
        return squares.reshape(-1, size, size, size)

"""The matrix elements of the third-order constants between phonons.

Φ(q, q′, q″) = Σ Φ(0a, R′b, R″c) e^{iq′·R′ + iq″·R″} u_a(q) u_b(q′) u_c(q″),    u = e / √(2Mω)

q″ = −q − q′ leaves the phases e^{−iq·R″} e^{iq′·(R′ − R″)}. The sum over R″ and the product with u(q) are done once
for a row, and the sum over R′ − R″ one axis at a time. A line is the q′ that differ only along the last axis.
"""

from typing import Any

import numpy as np
from scipy import sparse

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.lanes import LANES, aligned_zeros, columns, inline, kernel, load, repeat, store
from aiida_ultrafast.material.anharmonic import ThirdOrder

_PAIR = 2 * LANES  # a complex number for each lane: the real parts, then the imaginary ones


@inline
def _to_lanes(table: np.ndarray, rows: np.ndarray, pairs: np.ndarray) -> None:
    """Put one of these eight `rows` of `table` [row, item × (real, imaginary)] into each lane of `pairs`."""
    length = table.shape[1]
    starts = load(rows, 0) * repeat(rows, length)
    for place in range(0, length, 4):
        first = min(place, length - 4)  # the last four may overlap those before them
        for i, values in enumerate(columns(table, starts + repeat(rows, first))):
            store(pairs, (first + i) * LANES, values)


@inline
def _from_lanes(values: np.ndarray, rows: np.ndarray, table: np.ndarray) -> None:
    """Put each lane of `values` [item, lane] into its row of `table` [row, item]."""
    length = table.shape[1]
    for place in range(0, length, LANES):
        first = min(place, length - LANES)
        for half in range(0, LANES, 4):
            for lane, run in enumerate(columns(values, first * LANES + half)):
                store(table, rows[half + lane] * length + first, run)


@inline
def _add_product(total: Any, factor: Any, pairs: np.ndarray, place: int) -> Any:
    (real, imaginary), (a, b), x, y = total, factor, load(pairs, place * _PAIR), load(pairs, place * _PAIR + LANES)
    return real + a * x - b * y, imaginary + a * y + b * x


@inline
def _three_sums(factors: np.ndarray, first: int, count: int, source: np.ndarray, start: int, steps: Any) -> Any:
    """Σ_i `factors`[first + i] · `source`[start + i · steps[0] + axis · steps[1]] over `count` pairs, for each axis."""
    x = y = z = repeat(source, 0), repeat(source, 0)
    for i in range(count):
        factor = load(factors, (first + i) * _PAIR), load(factors, (first + i) * _PAIR + LANES)
        x = _add_product(x, factor, source, start + i * steps[0])
        y = _add_product(y, factor, source, start + i * steps[0] + steps[1])
        z = _add_product(z, factor, source, start + i * steps[0] + 2 * steps[1])
    return x, y, z


@inline
def _put(pairs: np.ndarray, place: int, values: Any) -> None:
    for i, (real, imaginary) in enumerate(values):
        store(pairs, (place + i) * _PAIR, real)
        store(pairs, (place + i) * _PAIR + LANES, imaginary)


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
    """Fill `squares` [row, mode × mode′ × mode″] for the lines `chosen` [group, lane].

    `lines` is [line, cell × mode × b × c] and `u` [q, mode × atom × axis], both as real numbers, and `phases` is
    [step × cell, pair]. `rows` [line, step along it] gives the row of each q′.
    """
    given, left, right, one, two, found = work
    steps, cube, square = rows.shape[1], squares.shape[1], len(left)
    size, cells, places = cube // square, len(given) // cube, np.empty((3, LANES), np.int64)
    for number in range(len(chosen)):
        group = chosen[number]
        _to_lanes(lines, group, given)
        for step in range(steps):
            for lane in range(LANES):
                point = group[lane] * steps + step
                places[0, lane], places[1, lane], places[2, lane] = point, third[point], rows[group[lane], step]
            _to_lanes(u, places[0], left)
            _to_lanes(u, places[1], right)
            for mode in range(size):
                for i in range(0, square, 3):
                    _put(one, i, _three_sums(phases, step * cells, cells, given, mode * square + i, (cube, 1)))
                for m in range(size):
                    for c in range(0, size, 3):
                        _put(two, m * size + c, _three_sums(left, m * size, size, one, c, (size, 1)))
                for m in range(size):
                    for n in range(0, size, 3):
                        for i, (a, b) in enumerate(_three_sums(two, m * size, size, right, n * size, (1, size))):
                            store(found, ((mode * size + m) * size + n + i) * LANES, a * a + b * b)
            _from_lanes(found, places[2], squares)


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
        self._last_phases = aligned_zeros((len(along), 2, LANES))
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
        rows = np.full((grid.size // steps, steps), len(points))  # a last row takes all that is not asked for
        rows.flat[points] = np.arange(len(points))
        chosen = np.flatnonzero(rows.min(axis=1) < len(points))
        chosen = np.resize(chosen, (-(-len(chosen) // LANES), LANES))
        work = (
            aligned_zeros((lines.shape[1], _PAIR)),
            *aligned_zeros((4, size * size, _PAIR)),
            aligned_zeros((size**3, LANES)),
        )
        u, third = self._u.reshape(grid.size, -1).view(np.float32), grid.minus[grid.plus(q)]
        squares = np.empty((len(points) + 1, size**3), np.float32)
        _squares_of_lines(lines.view(np.float32), chosen, self._last_phases, u, third, rows, work, squares)
        return squares[:-1].reshape(-1, size, size, size)

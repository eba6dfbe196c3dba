"""Electron-phonon elements in the Wannier gauge, and their interpolation.

d^a_mn(k,q) = Σ_{R,P} e^{ik·R + iq·P} ⟨w_0m|∂V/∂u_Pa|w_Rn⟩ + the polar part,    g^ν = Σ_a d^a u_a^ν(q)

The polar part is the long-range potential V at each function's centre. With quadrupoles it also has the next order of V
across the functions, ½ [∇V(τ_m)·D_mn(k) + D_mn(k+q)·∇V(τ_n)], where D is the position matrix less the centres.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from aiida_ultrafast.crystal import Grid, shortest_images, zone_vectors
from aiida_ultrafast.material.electrons import DEGENERATE, Electrons, to_cells, to_points
from aiida_ultrafast.material.polar import Polar

ALL_POINTS = slice(None)
ENTRIES_IN_A_PIECE = 4_000_000  # of a sparse matrix of the elements, which takes several times its size to build
PLAIN_SUM_UP_TO = 100  # products for each point of the grid, which take about as long as its FFT


def sum_rule_excess(elements: np.ndarray, energies: np.ndarray, momentum: np.ndarray) -> np.ndarray:
    """How far Bloch elements at q = 0 [k, atom × axis, m, n] are from a rigid translation, [k, axis, m, n] in eV/Å.

    Moving every atom moves the wavefunctions along: Σ_a d^a_mn(k,0) = i (ε_m − ε_n) ⟨m|−i∇|n⟩.
    """
    total = elements.reshape(len(elements), -1, 3, *elements.shape[2:]).sum(axis=1)
    return total - 1j * (energies[:, None, :, None] - energies[:, None, None, :]) * momentum


def position_offsets(electrons: Electrons) -> np.ndarray:
    """D [axis, R, m, n] in Å: the position matrix less the centres."""
    offsets, own = electrons.position.astype(complex), np.arange(len(electrons.centres))
    offsets[:, 0, own, own] -= electrons.centres.T
    return offsets


class PolarPart:
    """The polar part of d between Wannier functions, as an array over the R of the supercell of a grid."""

    def __init__(self, polar: Polar, electrons: Electrons, grid: Grid) -> None:
        self._polar, self._centres = polar, electrons.centres
        if polar.needs_gradient:
            bonds, count = electrons.bonds, len(electrons.centres)
            folded = [bonds.folding(grid) @ bonds.spread(part) for part in position_offsets(electrons)]
            self._rows = np.unique(grid.index(bonds.cells))
            self._cells = grid.integers[self._rows]
            self._offsets = np.reshape(folded, (3, grid.size, count, count))[:, self._rows].astype(np.complex64)

    def add_to(self, cells: np.ndarray, q: np.ndarray, sign: int = 1) -> None:
        """To `cells` [R, m, atom × axis, n], at a fractional q of the grid."""
        own = np.arange(len(self._centres))
        cells[0, own, :, own] += sign * self._polar.coupling(q, self._centres)
        if self._polar.needs_gradient:
            slopes = (sign / 2 * self._polar.gradient(q, self._centres)).astype(np.complex64)
            shifted = self._offsets * np.exp(2j * np.pi * self._cells @ q).astype(np.complex64)[:, None, None]
            at_left = np.einsum("mix,irmn->rmxn", slopes, self._offsets, optimize=True)
            cells[self._rows] += at_left + np.einsum("irmn,nix->rmxn", shifted, slopes, optimize=True)


@dataclass(frozen=True, eq=False)
class Coupling:
    grid: Grid  # the coarse q grid
    values: np.ndarray  # the short-range part [P, R, atom × axis, m, n], eV/Å

    def blocks(self) -> Iterator[np.ndarray]:
        """The values of each P in turn. Those of a file then never need to be in memory together."""
        return iter(self.values)

    @classmethod
    def from_bloch(
        cls,
        electrons: Electrons,
        polar: Polar,
        grid: Grid,
        rotations: np.ndarray,
        elements: Callable[[int], np.ndarray],
    ) -> Self:
        """From `elements(q)` [k, atom × axis, m, n] between the Bloch states that `rotations` act on."""
        coarse, polar_part, rows = electrons.grid, PolarPart(polar, electrons, electrons.grid), []
        for q, point in enumerate(grid.points):
            left = rotations[coarse.plus(int(coarse.nearest(point)))].conj().swapaxes(1, 2)
            cells = to_cells(left[:, None] @ elements(q) @ rotations[:, None], coarse)
            polar_part.add_to(cells.swapaxes(1, 2), point, sign=-1)
            rows.append(cells.astype(np.complex64))
        return cls(grid, to_cells(np.array(rows), grid))

    def with_polar(self, electrons: Electrons, old: Polar | None, new: Polar) -> Self:
        """The same elements on the coarse grids, with `new` as their long-range part in place of `old`."""
        parts = [(PolarPart(polar, electrons, electrons.grid), sign) for polar, sign in ((old, 1), (new, -1)) if polar]
        reaches_all_cells = new.needs_gradient or (old is not None and old.needs_gradient)
        values = self.values.copy()
        changed = values if reaches_all_cells else values[:, :1]
        change = np.zeros_like(changed)
        for cells, q in zip(change, self.grid.points, strict=True):
            for part, sign in parts:
                part.add_to(cells.swapaxes(1, 2), q, sign)
        changed += to_cells(change, self.grid)
        return replace(self, values=values)


class CouplingRows:
    """g for one q at a time, between chosen bands on a dense grid."""

    def __init__(
        self,
        coupling: Coupling,
        electrons: Electrons,
        polar: Polar,
        grid: Grid,
        energies: np.ndarray,
        vectors: np.ndarray,
        amplitudes: np.ndarray,
    ) -> None:
        """`vectors` [k, function, band] are the chosen states; `amplitudes` [q, atom × axis, mode] are in Å."""
        self._grid, self._centres, self._amplitudes = grid, electrons.centres, amplitudes
        self._polar_part = PolarPart(polar, electrons, grid)
        self._vectors = vectors.astype(np.complex64)
        self._used_cells = np.union1d([0], grid.index(electrons.bonds.cells))  # all other R hold zeros
        self._lay_out(coupling, electrons)

        crystal = electrons.crystal
        self._sites, self._shares = crystal.sites, crystal.masses / crystal.masses.sum()
        self._shortest = zone_vectors(crystal, grid)
        self._bonds, self._folding = electrons.bonds, electrons.bonds.folding(grid)
        # What a translation of the whole crystal gives: for each bond [bond, axis], and within each level.
        total = sum(coupling.blocks(), np.zeros((), complex))
        PolarPart(polar, electrons, electrons.grid).add_to(total.swapaxes(1, 2), np.zeros(3))
        total = total.reshape(len(total), -1, 3, *total.shape[2:]).sum(axis=1)
        self._rigid = np.stack([self._bonds.spread(total[:, axis]) for axis in range(3)], axis=1)
        same_level = np.abs(energies[:, None, :, None] - energies[:, None, None, :]) <= DEGENERATE
        self._level_shifts = same_level * self._between_bands(self._translation(), 0)
        periods = np.linalg.norm(crystal.reciprocal, axis=1)
        self._first_coarse_q = (periods / coupling.grid.shape)[crystal.periodic].min()

    def _lay_out(self, coupling: Coupling, electrons: Electrons) -> None:
        """Build the sparse matrices, each for some P, from e^{iq·P} to the flat array [used R, m, atom × axis, n].

        Each atom takes the image nearest the midpoint of the two functions, which keeps g(k,q)† = g(k+q,−q).
        """
        crystal, bonds, grid = electrons.crystal, electrons.bonds, self._grid
        count, size = bonds.count, 3 * len(crystal.masses)
        supercell = np.diag(coupling.grid.shape)[crystal.periodic]
        midpoints, midpoint_of = np.unique(bonds.midpoints.round(5), axis=0, return_inverse=True)
        to_midpoint = sparse.csr_array((np.ones(len(bonds.m)), (np.arange(len(bonds.m)), midpoint_of.ravel())))
        used_cell = np.searchsorted(self._used_cells, grid.index(bonds.cells))
        first_row = ((used_cell * count + bonds.m) * size) * count + bonds.n
        rows, cells, entries, self._pieces = [], [], [], []
        for number, (cell, block) in enumerate(zip(coupling.grid.integers, coupling.blocks(), strict=True), 1):
            for atom, site in enumerate(crystal.sites):
                offsets = cell @ crystal.cell + site - midpoints
                index, shifts, weights = shortest_images(offsets, supercell @ crystal.cell, tolerance=5e-3)
                to_image = sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
                bond, image = (to_midpoint @ to_image).nonzero()
                values = block[bonds.source[bond] // count**2, 3 * atom : 3 * atom + 3, bonds.m[bond], bonds.n[bond]]
                kept, axis = np.nonzero(values)
                bond, image = bond[kept], image[kept]
                rows.append(first_row[bond] + (3 * atom + axis) * count)
                cells.append(((cell + shifts @ supercell).astype(np.int16))[image])
                entries.append(values[kept, axis] * (bonds.weights[bond] * weights[image]).astype(np.float32))
            if number == coupling.grid.size or sum(map(len, entries)) > ENTRIES_IN_A_PIECE:
                self._pieces.append(_piece(rows, cells, entries, len(self._used_cells) * count * size * count))
                rows, cells, entries = [], [], []

    def _at_points(self, cells: np.ndarray, points: np.ndarray | slice) -> np.ndarray:
        """Σ_R e^{ik·R} `cells` [R, ...] at these k. For a few of them the plain sum is faster than the FFT."""
        grid, used = self._grid, self._used_cells
        if isinstance(points, slice) or len(points) * len(used) > PLAIN_SUM_UP_TO * grid.size:
            return to_points(cells, grid)[points]
        angles = (2 * np.pi * (grid.points[points] @ grid.integers[used].T % 1)).astype(np.float32)
        return np.tensordot(np.cos(angles) + 1j * np.sin(angles), cells[used], 1)

    def _between_bands(self, cells: np.ndarray, q: int, points: np.ndarray | slice = ALL_POINTS) -> np.ndarray:
        """From [R, m, x, n] between Wannier functions to [k, x, m, n] between the chosen bands."""
        grid, count, bands = self._grid, cells.shape[1], self._vectors.shape[2]
        states = self._vectors.reshape(grid.size, count, -1, bands)  # [k, function, spin, band]
        right, size = states[points], len(states[points])
        left = states[grid.plus(q)[points]].conj().reshape(size, count, -1).swapaxes(1, 2)
        half = (left @ self._at_points(cells, points).reshape(size, count, -1)).reshape(size, right.shape[2], -1, count)
        return (half @ right.swapaxes(1, 2)).sum(axis=1).reshape(size, bands, -1, bands).swapaxes(1, 2)

    def _translation(self) -> np.ndarray:
        """[R, m, axis, n] for a translation of the whole crystal."""
        carried = self._folding @ self._rigid.astype(np.complex64)
        return carried.reshape(self._grid.size, *2 * (self._bonds.count,), 3).swapaxes(2, 3)

    def _centre_of_mass(self, q: int, reach: float) -> np.ndarray:
        """Its displacement [axis, mode] in each mode, faded out by |q| = `reach`."""
        wave, amplitudes = self._shortest[q], self._amplitudes[q]
        fade = np.cos(np.pi / 2 * np.linalg.norm(wave) / reach) ** 2
        shares = fade * self._shares * np.exp(-1j * self._sites @ wave)
        return np.tensordot(shares, amplitudes.reshape(len(shares), 3, -1), 1)

    def deformation_potentials(self, q: int, points: np.ndarray | slice = ALL_POINTS) -> np.ndarray:
        """d [k, atom × axis, m, n] in eV/Å."""
        grid, count = self._grid, len(self._centres)
        cells = np.zeros((grid.size, count, 3 * len(self._sites), count), np.complex64)
        for atom_cells, matrix in self._pieces:
            phases = np.exp(2j * np.pi * atom_cells @ grid.points[q]).astype(np.complex64)
            cells[self._used_cells] += (matrix @ phases).reshape(-1, *cells.shape[1:])
        self._polar_part.add_to(cells, grid.points[q])
        return self._between_bands(cells, q, points)

    def __call__(self, q: int, points: np.ndarray | slice = ALL_POINTS) -> np.ndarray:
        """g [k, mode, m, n] in eV, at all k or at these `points`."""
        grid, wave = self._grid, self._shortest[q]
        coupling = _in_modes(self.deformation_potentials(q, points), self._amplitudes[q])
        if np.linalg.norm(wave) < self._first_coarse_q:
            # A translation must not shift any level, or g diverges as 1/√ω on the acoustic branches. That holds on
            # the coarse k grid but not between its points, so the excess is removed, up to the first computed q.
            shifted = grid.plus(q)[points]
            phases = np.exp(1j * self._centres @ wave).repeat(self._vectors.shape[1] // len(self._centres))
            overlap = ((self._vectors[shifted].conj().swapaxes(1, 2) * phases) @ self._vectors[points])[:, None]
            excess = (overlap @ self._level_shifts[points] + self._level_shifts[shifted] @ overlap) / 2
            coupling -= _in_modes(excess, self._centre_of_mass(q, self._first_coarse_q))
        return coupling


def _piece(
    rows: list[np.ndarray], cells: list[np.ndarray], entries: list[np.ndarray], length: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """The P [column, 3] of a box that holds all these `cells`, and the matrix of the `entries`."""
    every = np.concatenate(cells)
    lowest = every.min(axis=0, initial=0)
    box = Grid.of(every.max(axis=0, initial=0) - lowest + 1)
    places = np.concatenate(rows).astype(np.int32), box.index(every - lowest).astype(np.int32)
    return box.integers + lowest, sparse.csr_array((np.concatenate(entries), places), shape=(length, box.size))


def _in_modes(elements: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """From [k, x, m, n] to [k, mode, m, n], given the displacements [x, mode]."""
    points, size, bands, _ = elements.shape
    return (amplitudes.T.astype(np.complex64) @ elements.reshape(points, size, -1)).reshape(points, -1, bands, bands)

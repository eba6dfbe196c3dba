"""The elements g on a dense grid. `material/coupling.py` has the formula."""

import numpy as np
from scipy import sparse

from aiida_ultrafast.crystal import Grid, shortest_images, zone_vectors
from aiida_ultrafast.material.coupling import Coupling, PolarPart
from aiida_ultrafast.material.electrons import DEGENERATE, Electrons
from aiida_ultrafast.material.interpolation.cell_sums import CellSums
from aiida_ultrafast.material.packed_matrix import ENTRIES_IN_A_PIECE, PackedMatrix
from aiida_ultrafast.material.polar import Polar

ALL_POINTS = slice(None)
PLAIN_SUM_UP_TO = 100  # products for each point of the grid, which take about as long as `CellSums`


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
        self._to_points = CellSums(grid, self._used_cells)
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
                rows.append((first_row[bond] + (3 * atom + axis) * count).astype(np.int32))
                cells.append(((cell + shifts @ supercell).astype(np.int16))[image])
                entries.append(values[kept, axis] * (bonds.weights[bond] * weights[image]).astype(np.float32))
            if number == coupling.grid.size or sum(map(len, entries)) > ENTRIES_IN_A_PIECE:
                self._pieces.append(_piece(rows, cells, entries, len(self._used_cells) * count * size * count))
                rows, cells, entries = [], [], []

    def _at_points(self, cells: np.ndarray, points: np.ndarray | slice) -> np.ndarray:
        """Σ_R e^{ik·R} `cells` [R, ...] at these k. For a few of them the plain sum is faster than that of all."""
        grid, used = self._grid, self._used_cells
        if isinstance(points, slice) or len(points) * len(used) > PLAIN_SUM_UP_TO * grid.size:
            return self._to_points(cells)[points]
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
        used = cells[self._used_cells]
        for atom_cells, matrix in self._pieces:
            phases = np.exp(2j * np.pi * atom_cells @ grid.points[q]).astype(np.complex64)
            matrix.add_product(phases, to=used.reshape(-1))
        cells[self._used_cells] = used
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
) -> tuple[np.ndarray, PackedMatrix]:
    """The P [column, 3] of a box that holds all these `cells`, and the matrix of the `entries`."""
    every = np.concatenate(cells)
    lowest = every.min(axis=0, initial=0)
    box = Grid.of(every.max(axis=0, initial=0) - lowest + 1)
    places = np.concatenate(rows), box.index(every - lowest).astype(np.int32)
    matrix = sparse.csr_array((np.concatenate(entries), places), shape=(length, box.size))
    return box.integers + lowest, PackedMatrix.of(matrix)


def _in_modes(elements: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """From [k, x, m, n] to [k, mode, m, n], given the displacements [x, mode]."""
    points, size, bands, _ = elements.shape
    return (amplitudes.T.astype(np.complex64) @ elements.reshape(points, size, -1)).reshape(points, -1, bands, bands)

"""Electron-phonon elements in the Wannier gauge, and their interpolation.

d^a_mn(k,q) = Σ_{R,P} e^{ik·R + iq·P} ⟨w_0m|∂V/∂u_Pa|w_Rn⟩ + the polar part,    g^ν = Σ_a d^a u_a^ν(q)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from aiida_ultrafast.crystal import Grid, shortest_images, zone_vectors
from aiida_ultrafast.material.electrons import DEGENERATE, Electrons, to_cells, to_points
from aiida_ultrafast.material.polar import Polar


def sum_rule_excess(elements: np.ndarray, energies: np.ndarray, momentum: np.ndarray) -> np.ndarray:
    """How far Bloch elements at q = 0 [k, atom × axis, m, n] are from a rigid translation, [k, axis, m, n] in eV/Å.

    Moving every atom moves the wavefunctions along: Σ_a d^a_mn(k,0) = i (ε_m − ε_n) ⟨m|−i∇|n⟩.
    """
    total = elements.reshape(len(elements), -1, 3, *elements.shape[2:]).sum(axis=1)
    return total - 1j * (energies[:, None, :, None] - energies[:, None, None, :]) * momentum


@dataclass(frozen=True, eq=False)
class Coupling:
    grid: Grid  # the coarse q grid
    values: np.ndarray  # the short-range part [P, R, atom × axis, m, n], eV/Å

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
        coarse, diagonal = electrons.grid, np.arange(rotations.shape[2])
        rows = []
        for q, point in enumerate(grid.points):
            left = rotations[coarse.plus(int(coarse.nearest(point)))].conj().swapaxes(1, 2)
            cells = to_cells(left[:, None] @ elements(q) @ rotations[:, None], coarse)
            cells[0][:, diagonal, diagonal] -= polar.coupling(point, electrons.centres).T
            rows.append(cells.astype(np.complex64))
        return cls(grid, to_cells(np.array(rows), grid))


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
        self._grid, self._polar, self._centres, self._amplitudes = grid, polar, electrons.centres, amplitudes
        self._vectors = vectors.astype(np.complex64)
        self._lay_out(coupling, electrons)

        crystal = electrons.crystal
        self._sites, self._shares = crystal.sites, crystal.masses / crystal.masses.sum()
        self._shortest = zone_vectors(crystal, grid)
        self._bonds, self._folding = electrons.bonds, electrons.bonds.folding(grid)
        # What a translation of the whole crystal gives: for each bond [bond, axis], and within each level.
        total = coupling.values.sum(axis=0, dtype=complex)
        total[0][:, *np.diag_indices(len(self._centres))] += polar.coupling(np.zeros(3), self._centres).T
        total = total.reshape(len(total), -1, 3, *total.shape[2:]).sum(axis=1)
        self._rigid = np.stack([self._bonds.spread(total[:, axis]) for axis in range(3)], axis=1)
        same_level = np.abs(energies[:, None, :, None] - energies[:, None, None, :]) <= DEGENERATE
        self._level_shifts = same_level * self._between_bands(self._translation(np.zeros(3)), 0)
        periods = np.linalg.norm(crystal.reciprocal, axis=1)
        self._first_coarse_q = (periods / coupling.grid.shape)[crystal.periodic].min()
        self._zone_edge = periods[crystal.periodic].min() / 2

    def _lay_out(self, coupling: Coupling, electrons: Electrons) -> None:
        """Build the sparse matrix from e^{iq·P} to the flat array [R on the dense grid, m, atom × axis, n].

        Each atom takes the image nearest the midpoint of the two functions, which keeps g(k,q)† = g(k+q,−q).
        """
        crystal, bonds, grid = electrons.crystal, electrons.bonds, self._grid
        count, size = bonds.count, coupling.values.shape[2]
        supercell = np.diag(coupling.grid.shape)[crystal.periodic]
        midpoints, midpoint_of = np.unique(bonds.midpoints.round(5), axis=0, return_inverse=True)
        to_midpoint = sparse.csr_array((np.ones(len(bonds.m)), (np.arange(len(bonds.m)), midpoint_of.ravel())))
        first_row = ((grid.index(bonds.cells) * count + bonds.m) * size) * count + bonds.n
        rows, cells, entries = [], [], []
        for atom, site in enumerate(crystal.sites):
            for cell, block in zip(coupling.grid.integers, coupling.values, strict=True):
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
        every = np.concatenate(cells)
        lowest = every.min(axis=0)
        box = Grid.of(every.max(axis=0) - lowest + 1)
        self._cells = box.integers + lowest
        self._matrix = sparse.csr_array(
            (np.concatenate(entries), (np.concatenate(rows), box.index(every - lowest))),
            shape=(grid.size * count * size * count, box.size),
        )

    def _between_bands(self, cells: np.ndarray, q: int) -> np.ndarray:
        """From [R, m, x, n] between Wannier functions to [k, x, m, n] between the chosen bands."""
        grid, right = self._grid, self._vectors
        count, bands = cells.shape[1], right.shape[2]
        right = right.reshape(grid.size, count, -1, bands)  # [k, function, spin, band]
        left = right[grid.plus(q)].conj().reshape(grid.size, count, -1).swapaxes(1, 2)
        half = (left @ to_points(cells, grid).reshape(grid.size, count, -1)).reshape(
            grid.size, right.shape[2], -1, count
        )
        return (half @ right.swapaxes(1, 2)).sum(axis=1).reshape(grid.size, bands, -1, bands).swapaxes(1, 2)

    def _translation(self, wave: np.ndarray) -> np.ndarray:
        """[R, m, axis, n] if each bond were carried rigidly by the displacement e^{iq·r} at its midpoint."""
        carried = self._folding @ (self._rigid * np.exp(1j * self._bonds.midpoints @ wave)[:, None]).astype(
            np.complex64
        )
        return carried.reshape(self._grid.size, *2 * (self._bonds.count,), 3).swapaxes(2, 3)

    def _centre_of_mass(self, q: int, reach: float) -> np.ndarray:
        """Its displacement [axis, mode] in each mode, faded out by |q| = `reach`."""
        wave, amplitudes = self._shortest[q], self._amplitudes[q]
        fade = np.cos(np.pi / 2 * np.linalg.norm(wave) / reach) ** 2
        shares = fade * self._shares * np.exp(-1j * self._sites @ wave)
        return np.tensordot(shares, amplitudes.reshape(len(shares), 3, -1), 1)

    def __call__(self, q: int, co_moving: bool = False) -> np.ndarray:
        """g [k, mode, m, n] in eV. For `co_moving`, see `Tables.co_moving_coupling`."""
        grid, wave, count = self._grid, self._shortest[q], len(self._centres)
        phases = np.exp(2j * np.pi * self._cells @ grid.points[q]).astype(np.complex64)
        cells = (self._matrix @ phases).reshape(grid.size, count, -1, count)
        cells[0, np.arange(count), :, np.arange(count)] += self._polar.coupling(grid.points[q], self._centres)
        coupling = _in_modes(self._between_bands(cells, q), self._amplitudes[q])
        if co_moving and np.linalg.norm(wave) < self._zone_edge:
            carried = self._between_bands(self._translation(wave), q)
            coupling -= _in_modes(carried, self._centre_of_mass(q, self._zone_edge))
        elif np.linalg.norm(wave) < self._first_coarse_q:
            # A translation must not shift any level, or g diverges as 1/√ω on the acoustic branches. That holds on
            # the coarse k grid but not between its points, so the excess is removed, up to the first computed q.
            shifted = grid.plus(q)
            phases = np.exp(1j * self._centres @ wave).repeat(self._vectors.shape[1] // count)
            overlap = ((self._vectors[shifted].conj().swapaxes(1, 2) * phases) @ self._vectors)[:, None]
            excess = (overlap @ self._level_shifts + self._level_shifts[shifted] @ overlap) / 2
            coupling -= _in_modes(excess, self._centre_of_mass(q, self._first_coarse_q))
        return coupling


def _in_modes(elements: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """From [k, x, m, n] to [k, mode, m, n], given the displacements [x, mode]."""
    points, size, bands, _ = elements.shape
    return (amplitudes.T.astype(np.complex64) @ elements.reshape(points, size, -1)).reshape(points, -1, bands, bands)

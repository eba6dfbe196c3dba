"""Third-order force constants in real space."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, minres

from aiida_ultrafast.crystal import Crystal, shortest_images


@dataclass(frozen=True, eq=False)
class ThirdOrder:
    """A list of triplets, closed under permutation, whose first atom is in the cell at the origin."""

    atoms: np.ndarray  # [triplet, 3]
    cells: np.ndarray  # [triplet, 2, 3], lattice vectors of the second and third atom
    values: np.ndarray  # [triplet, axis, axis, axis], eV/Å³

    @classmethod
    def from_supercell(
        cls, crystal: Crystal, supercell: np.ndarray, sites: np.ndarray, first: np.ndarray, values: np.ndarray
    ) -> Self:
        """From `values` [a, j, l, 3, 3, 3], where atom a of the crystal is site `first[a]` of the supercell.

        Each pair takes the images nearest the first atom, and the three choices of first atom are averaged.
        """
        offsets = (sites @ np.linalg.inv(crystal.cell))[:, None] - crystal.positions
        atom_of = np.abs(offsets - np.rint(offsets)).sum(axis=2).argmin(axis=1)
        periods = supercell[crystal.periodic]
        parts = []
        for a, origin in enumerate(first):
            site, shifts, weight = shortest_images(sites - sites[origin], periods)
            places = (sites[site] - sites[origin] + shifts @ periods) @ np.linalg.inv(crystal.cell)
            cells = np.rint(places + crystal.positions[a] - crystal.positions[atom_of[site]]).astype(int)
            cells *= crystal.periodic
            j, m = np.nonzero(np.abs(values[a]).max(axis=(2, 3, 4))[np.ix_(site, site)] > 1e-10)
            atoms = np.stack([np.full(len(j), a), atom_of[site[j]], atom_of[site[m]]], axis=1)
            blocks = values[a, site[j], site[m]] * (weight[j] * weight[m])[:, None, None, None]
            parts.append((atoms, np.stack([cells[j], cells[m]], axis=1), blocks))
        return cls(*map(np.concatenate, zip(*parts, strict=True))).symmetrised()

    def _keys(self, order: tuple[int, ...]) -> np.ndarray:
        """Atoms and cells [triplet, 9] after a permutation of each triplet."""
        cells = np.concatenate([np.zeros_like(self.cells[:, :1]), self.cells], axis=1)[:, order]
        return np.concatenate([self.atoms[:, order], (cells[:, 1:] - cells[:, :1]).reshape(-1, 6)], axis=1)

    def _permutation_average(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The keys of the closed list, and the matrix that averages flat values over the six permutations."""
        orders = list(itertools.permutations(range(3)))
        keys, target = np.unique(np.concatenate([self._keys(order) for order in orders]), axis=0, return_inverse=True)
        source = np.arange(self.values.size).reshape(self.values.shape)
        columns = np.concatenate([source.transpose(0, *(1 + axis for axis in order)).ravel() for order in orders])
        rows = (27 * target.reshape(-1, 1) + np.arange(27)).ravel()
        return keys, sparse.csr_array((np.full(len(rows), 1 / 6), (rows, columns)), shape=(27 * len(keys), source.size))

    def symmetrised(self) -> Self:
        keys, average = self._permutation_average()
        return type(self)(
            keys[:, :3], keys[:, 3:].reshape(-1, 2, 3), (average @ self.values.ravel()).reshape(-1, 3, 3, 3)
        )

    def with_sum_rule(self) -> Self:
        """The nearest symmetric constants whose sum over the third atom vanishes."""
        closed = self.symmetrised()
        _, average = closed._permutation_average()
        _, pair = np.unique(np.hstack([closed.atoms[:, :2], closed.cells[:, 0]]), axis=0, return_inverse=True)
        rows = (27 * pair.reshape(-1, 1) + np.arange(27)).ravel()
        total = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        values = closed.values.ravel()
        if np.abs(total @ values).max() < 1e-9:
            return closed
        normal = LinearOperator((total.shape[0],) * 2, lambda x: total @ (average @ (total.T @ x)), dtype=float)
        multipliers, _ = minres(normal, total @ values, rtol=1e-10)
        values = values - average @ (total.T @ multipliers)
        return type(self)(closed.atoms, closed.cells, values.reshape(-1, 3, 3, 3))

"""Give a file of MoS2 the third order of the bundled one:  python workflows/mos2/third_order.py mos2.nc

The chain's own fit takes one supercell and plain least squares, so it needs several forces for each constant, and the
far constants are very many. This one takes the forces in supercells of two sizes, and the slope of ph.x's force
constants. Each constant has a normal prior, whose width falls with the perimeter of its triplet. That width, its decay
and the noise are those that make the forces most likely. It needs the `chain` extra.

`forces.npz` holds, for each size, random displacements u [pair, cell, cell, atom, axis] in Å, and the forces
[pair, at u or at −u, cell, cell, atom, axis] in eV/Å, less those at rest. inputs/third_order.aiida.in has the settings.

`slope.npz` holds (C(1.56 Å) − C(1.52 Å)) / 0.04 Å [q, atom × axis, atom × axis] in eV/Å³, for those two heights of the
sulphur on 6×6 q, from inputs/scf.aiida.in at 40 Ry and inputs/phonon.aiida.in.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, sparse
from symfc import Symfc
from symfc.utils.utils import SymfcAtoms

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.anharmonic import ThirdOrder
from aiida_ultrafast.material.phonons import Phonons
from aiida_ultrafast.material.storage import read_material, write_material

HERE = Path(__file__).parent
REACH, SIZES = 6.4, (4, 5)  # Å between two atoms of a triplet, and cells along the sides of the supercells
RISE = np.array([[0, 0, 0], [0, 0, 1], [0, 0, -1]])  # [atom, axis]: the move along which the slope is taken
SLOPE_GRID = Grid((6, 6, 1))
SLOPES = 81 * SLOPE_GRID.size
SLOPE_NOISE = 0.01  # eV/Å³, so small that the fit keeps the slope, which has the most k points


def slope_within(material, reach):
    """The slope of the force constants between atoms no farther apart than `reach`."""
    crystal, polar = material.crystal, material.phonons.polar
    with np.load(HERE / "slope.npz") as stored:
        slope = Phonons.from_grid(replace(polar, born_charges=0 * polar.born_charges), SLOPE_GRID, stored["slope"])
    bonds = slope.cells @ crystal.cell + crystal.sites[slope.atoms[:, 1]] - crystal.sites[slope.atoms[:, 0]]
    near = np.linalg.norm(bonds, axis=1) <= reach
    return replace(slope, atoms=slope.atoms[near], cells=slope.cells[near], values=slope.values[near]).with_sum_rules()


def _places(atoms, cells):
    """[pair, axis, axis]: where each lies among the SLOPES of the 6×6 supercell."""
    pairs = (3 * atoms[:, 0] + atoms[:, 1]) * SLOPE_GRID.size + SLOPE_GRID.index(cells.astype(int))
    return 9 * pairs[:, None, None] + np.arange(9).reshape(3, 3)


class Basis:
    """All third orders within `reach` that keep the symmetry and the sum rule, each given by some coefficients."""

    def __init__(self, material, reach):
        crystal, self._slope = material.crystal, slope_within(material, reach)
        size = int(3 * reach / crystal.cell[0, 0]) + 1  # no triplet reaches around so large a supercell
        atoms, cells = np.repeat(range(3), size**2), np.tile(Grid((size, size, 1)).integers, (3, 1))
        periods = np.array([size, size, 1])
        positions, supercell = (crystal.positions[atoms] + cells) / periods, periods[:, None] * crystal.cell
        found = Symfc(SymfcAtoms(np.minimum(atoms, 1) + 1, positions, supercell), cutoff={3: reach})
        found = found.compute_basis_set(orders=[3]).basis_set[3]
        symmetric, self._summing_to_zero = found.compact_compression_matrix, found.basis_set

        triplets = np.unique(symmetric.nonzero()[0] // 27)
        self._symmetric = symmetric[(27 * triplets[:, None] + np.arange(27)).ravel()]
        first, *others = np.unravel_index(triplets, (3, len(atoms), len(atoms)))
        self._atoms = np.stack([first, *atoms[others]], axis=1)
        self._cells = ((cells[others] + periods // 2) % periods - periods // 2).swapaxes(0, 1)
        corners = crystal.sites[self._atoms]
        corners[:, 1:] += self._cells @ crystal.cell
        self._perimeters = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).sum(axis=1).repeat(27)

    def third_order(self, coefficients):
        values = self._symmetric @ (self._summing_to_zero @ coefficients)
        return ThirdOrder(self._atoms, self._cells, values.reshape(-1, 3, 3, 3))

    def precision(self, decay):
        """The inverse covariance of the coefficients, if each constant has the width exp(−perimeter / `decay`)."""
        inverse_variances = self._symmetric.power(2).T @ np.exp(2 * self._perimeters / decay)
        return self._summing_to_zero.T * inverse_variances @ self._summing_to_zero

    def _sums(self, rows, weights, count):
        """[row, coefficient], where each constant [triplet, axis, axis, axis] adds to its row with its weight."""
        rows, weights = (each.ravel() for each in np.broadcast_arrays(rows, weights))
        adding = sparse.csr_array((weights, (rows, np.arange(len(rows)))), (count, len(rows)))
        return adding @ self._symmetric @ self._summing_to_zero

    def _forces(self, displacements):
        """−½ Φ u u [cell × atom × axis, coefficient], for the displacements [cell, cell, atom, axis] of a supercell."""
        size, rows, blocks = len(displacements), (3 * self._atoms[:, :1] + np.arange(3))[..., None, None], []
        for cell in np.ndindex(size, size):
            u = displacements[*np.moveaxis((self._cells[..., :2] + cell) % size, 2, 0), self._atoms[:, 1:]]
            blocks.append(self._sums(rows, -u[:, None, 0, :, None] * u[:, None, 1, None, :] / 2, 9))
        return np.vstack(blocks)

    def force_equations(self, size):
        """For each pair: the matrix, and the mean of its two forces, which has no harmonic or fourth-order part."""
        with np.load(HERE / "forces.npz") as stored:
            pairs = zip(stored[f"displacements_{size}"], stored[f"forces_{size}"], strict=True)
            return [(self._forces(displacements), forces.mean(axis=0).ravel()) for displacements, forces in pairs]

    def slope_equations(self):
        """The matrix of Σ Φ · RISE, and the slope."""
        rows, slope = _places(self._atoms, self._cells[:, 0])[..., None], self._slope
        values = np.bincount(_places(slope.atoms, slope.cells).ravel(), slope.values.ravel(), SLOPES)
        return self._sums(rows, RISE[self._atoms[:, 2], None, None], SLOPES), values


class Fit:
    """To the `force_equations` of some pairs."""

    def __init__(self, basis, pairs):
        self._basis, (rows, self._forces) = basis, map(np.concatenate, zip(*pairs, strict=True))
        self._normal, self._projected = rows.T @ rows, rows.T @ self._forces
        options = {"xatol": 0.03, "fatol": 0.3}
        best = optimize.minimize(self._unlikeliness, [0.6, -13], method="Nelder-Mead", options=options).x
        self._matrix = self._normal + self._prior(best)
        self.coefficients = linalg.solve(self._matrix, self._projected, assume_a="pos")
        self.noise = np.sqrt((self._forces @ self._forces - self._projected @ self.coefficients) / len(self._forces))

    def _prior(self, logarithms):
        """From those of the decay, and of the noise over the width."""
        return np.exp(2 * logarithms[1]) * self._basis.precision(np.exp(logarithms[0]))

    def _unlikeliness(self, logarithms):
        """−2 ln of the chance of the forces, at the best noise."""
        prior = self._prior(logarithms)
        before, after = linalg.cholesky(prior, lower=True), linalg.cholesky(self._normal + prior, lower=True)
        explained = linalg.solve_triangular(after, self._projected, lower=True)
        misfit = self._forces @ self._forces - explained @ explained
        return len(self._forces) * np.log(misfit) + 2 * np.log(after.diagonal() / before.diagonal()).sum()

    def samples(self, count):
        """Coefficients [sample, coefficient] that the forces allow."""
        random = np.random.default_rng(0).normal(size=(len(self._matrix), count))
        return self.coefficients + self.noise * linalg.solve_triangular(linalg.cholesky(self._matrix), random).T

    def without(self, rows, forces):
        """The coefficients if one of its pairs is left out."""
        return linalg.solve(self._matrix - rows.T @ rows, self._projected - rows.T @ forces, assume_a="pos")

    def with_slope(self):
        """The coefficients if the slope is fitted too."""
        (rows, values), weight = self._basis.slope_equations(), (self.noise / SLOPE_NOISE) ** 2
        matrix, projected = self._matrix + weight * rows.T @ rows, self._projected + weight * rows.T @ values
        return linalg.solve(matrix, projected, assume_a="pos")


def from_all_data(material):
    basis = Basis(material, REACH)
    pairs = [pair for size in SIZES for pair in basis.force_equations(size)]
    return basis.third_order(Fit(basis, pairs).with_slope())


if __name__ == "__main__":
    path = Path(sys.argv[1])
    material = read_material(path)
    write_material(replace(material, third_order=from_all_data(material)), path)

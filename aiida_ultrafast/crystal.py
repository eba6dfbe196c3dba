"""The geometry of a crystal, and of a uniform grid in its Brillouin zone."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

VECTORS_AT_ONCE = 512  # Their lengths to every image then fit the processor's cache.


@dataclass(frozen=True, eq=False)
class Crystal:
    """A bulk crystal, or a layer. A layer's cell has a height, which is not a period."""

    cell: np.ndarray  # [vector, axis], Å
    positions: np.ndarray  # [atom, 3], fractional
    masses: np.ndarray  # [atom], amu
    periodic: np.ndarray  # [3], bool

    @property
    def dimension(self) -> int:
        return int(self.periodic.sum())

    @cached_property
    def reciprocal(self) -> np.ndarray:
        """Rows b with a·b = 2π."""
        return 2 * np.pi * np.linalg.inv(self.cell).T

    @property
    def volume(self) -> float:
        return float(abs(np.linalg.det(self.cell)))

    @property
    def size(self) -> float:
        """The area of a layer's cell, or the volume of a bulk's."""
        vectors = self.cell[self.periodic]
        return float(np.sqrt(np.linalg.det(vectors @ vectors.T)))

    @cached_property
    def sites(self) -> np.ndarray:
        """Cartesian positions [atom, axis]. A layer that straddles its cell's boundary comes out in one piece."""
        positions = self.positions.copy()
        for axis in np.flatnonzero(~self.periodic):
            positions[:, axis] -= np.rint(positions[:, axis] - positions[0, axis])
        return positions @ self.cell

    def translations(self, reach: int) -> np.ndarray:
        """Integer vectors [n, 3] up to `reach` along each periodic direction."""
        return np.array(list(itertools.product(*(range(-reach, reach + 1) if p else [0] for p in self.periodic))))


@dataclass(frozen=True)
class Grid:
    """The points (i/N₁, j/N₂, l/N₃) in C order. It indexes k, q, and the cells of the matching supercell."""

    shape: tuple[int, ...]

    @classmethod
    def of(cls, shape: "np.typing.ArrayLike") -> "Grid":
        return cls(tuple(int(n) for n in np.asarray(shape)))

    def __str__(self) -> str:
        return "x".join(map(str, self.shape))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def integers(self) -> np.ndarray:
        return np.ascontiguousarray(np.indices(self.shape).reshape(3, -1).T)

    @cached_property
    def pairs(self) -> np.ndarray:
        """Every two integer vectors [pair, 2, 3], the second running fastest."""
        return np.indices(2 * self.shape).reshape(2, 3, -1).transpose(2, 0, 1)

    @cached_property
    def points(self) -> np.ndarray:
        return self.integers / self.shape

    def index(self, integers: np.ndarray) -> np.ndarray:
        """The index of each integer vector [..., 3], wrapped into the grid."""
        return np.ravel_multi_index(tuple(np.moveaxis(integers, -1, 0)), self.shape, mode="wrap")

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The index of the grid point nearest each fractional point [..., 3]."""
        return self.index(np.rint(points * self.shape).astype(int))

    def plus(self, q: int) -> np.ndarray:
        """The index of k + q for every k."""
        indices = np.arange(self.size, dtype=np.int32).reshape(self.shape)
        return np.roll(indices, tuple(-self.integers[q]), axis=(0, 1, 2)).ravel()

    @cached_property
    def minus(self) -> np.ndarray:
        """The index of −q for every q."""
        return self.index(-self.integers)


def shortest_images(
    vectors: np.ndarray, periods: np.ndarray, tolerance: float = 1e-4
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The images of `vectors` [n, 3] in the Wigner-Seitz cell of the lattice `periods` [dimension, 3].

    A vector on the cell's boundary has several, which share its weight. For each image this returns the vector's
    index, the integer multiples of `periods` to add, and the weight.
    """
    basis = reduced_basis(periods)
    reduced = basis @ periods
    near = -np.rint(vectors @ np.linalg.pinv(reduced)).astype(int)
    shifts = np.array(list(itertools.product(range(-2, 3), repeat=len(periods))))
    offsets = shifts @ reduced
    start = (vectors + near @ reduced) @ np.linalg.pinv(reduced) @ reduced  # the part along the periods alone
    indices, chosen = [np.zeros(0, int)], [np.zeros(0, int)]
    for first in range(0, len(start), VECTORS_AT_ONCE):
        part = start[first : first + VECTORS_AT_ONCE]
        squares = (part**2).sum(axis=1)[:, None] + 2 * part @ offsets.T + (offsets**2).sum(axis=1)
        shortest = np.sqrt(np.maximum(squares.min(axis=1, keepdims=True), 0))
        index, shift = np.nonzero(squares < (shortest + tolerance) ** 2)
        indices.append(first + index)
        chosen.append(shift)
    index, shift = np.concatenate(indices), np.concatenate(chosen)
    return index, (near[index] + shifts[shift]) @ basis, 1 / np.bincount(index)[index]


def zone_images(crystal: Crystal, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every grid point's images in the Brillouin zone: the point's index, the image in integer steps, its weight."""
    index, shifts, weights = shortest_images(
        grid.points @ crystal.reciprocal, crystal.reciprocal[crystal.periodic], tolerance=1e-5
    )
    return index, grid.integers[index] + shifts @ np.diag(grid.shape)[crystal.periodic], weights


def zone_vectors(crystal: Crystal, grid: Grid) -> np.ndarray:
    """One shortest Cartesian vector [q, axis] for each grid point."""
    index, steps, _ = zone_images(crystal, grid)
    return steps[np.unique(index, return_index=True)[1]] / grid.shape @ crystal.reciprocal


def supercell_cells(supercell: np.ndarray) -> np.ndarray:
    """The integer vectors [n, 3] inside the supercell whose rows are the integers `supercell`, the origin first."""
    corners = np.array(list(itertools.product([0, 1], repeat=3))) @ supercell
    box = Grid.of(np.ptp(corners, axis=0) + 1).integers + corners.min(axis=0)
    inside = box[(np.floor(box @ np.linalg.inv(supercell) + 1e-9) == 0).all(axis=1)]
    return inside[np.argsort(inside.any(axis=1), kind="stable")]


def reduced_basis(periods: np.ndarray) -> np.ndarray:
    """The integer matrix that turns `periods` into a short, nearly orthogonal basis of the same lattice."""
    basis = np.eye(len(periods), dtype=int)
    changed = True
    while changed:
        changed = False
        for i, j in itertools.permutations(range(len(periods)), 2):
            a, b = basis[i] @ periods, basis[j] @ periods
            if abs(a @ b) > 0.501 * (b @ b):
                basis[i] -= round(a @ b / (b @ b)) * basis[j]
                changed = True
    return basis

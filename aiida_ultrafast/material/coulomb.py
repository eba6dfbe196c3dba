"""The statically screened interaction W⁰(q), modelled or computed, and its average over the small cells around q = 0.

    ε(q) = 1 + 1 / [1/(κ − 1) + α q²/q_TF² + q⁴/(4m²ω_p²)]                          (Cappellini et al. 1993)

A bulk has W⁰ = 4πe² / (V q² ε). A layer is a slab of that medium between two others, with the interaction averaged over
its thickness (Trolle et al. 2017).
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull, Voronoi

from aiida_ultrafast.constants import BOHR, COULOMB, HBAR2_PER_ELECTRON_MASS
from aiida_ultrafast.crystal import Crystal, Grid, shortest_images

ALPHA = 1.563


@dataclass(frozen=True, eq=False)
class ModelInteraction:
    crystal: Crystal
    dielectric: np.ndarray  # [axis, axis], of the whole cell
    valence_electrons: float  # in each cell
    thickness: float  # Å; a bulk ignores it
    environment: tuple[float, float] = (1, 1)  # dielectric constants above and below a layer

    def epsilon(self, q: np.ndarray) -> np.ndarray:
        """Of the bulk, or of the slab's medium, at nonzero Cartesian q [..., axis]."""
        crystal = self.crystal
        square = (q**2).sum(axis=-1)
        volume = crystal.size * (self.thickness if crystal.dimension == 2 else 1)
        susceptibility = (((q @ self.dielectric) * q).sum(axis=-1) / square - 1) * crystal.volume / volume
        density = self.valence_electrons / volume
        thomas_fermi = 4 * np.cbrt(3 * np.pi**2 * density) / (np.pi * BOHR)
        plasma = 4 * np.pi * density * COULOMB * HBAR2_PER_ELECTRON_MASS
        stiffness = ALPHA * square / thomas_fermi + (HBAR2_PER_ELECTRON_MASS * square) ** 2 / (4 * plasma)
        return 1 + susceptibility / (1 + susceptibility * stiffness)

    def in_medium(self, q: np.ndarray, epsilon: np.ndarray) -> np.ndarray:
        """W in eV for each cell, if the medium had this dielectric function."""
        crystal, length = self.crystal, np.linalg.norm(q, axis=-1)
        if crystal.dimension == 3:
            return 4 * np.pi * COULOMB / (crystal.size * length**2 * epsilon)
        x = length * self.thickness
        a, b = ((epsilon - outside) / (epsilon + outside) for outside in self.environment)
        images = (a + b + 2 * a * b * np.exp(-x)) / (1 - a * b * np.exp(-2 * x))
        form = 2 * (x + np.expm1(-x)) / x**2 + (np.expm1(-x) / x) ** 2 * images
        return 2 * np.pi * COULOMB / (crystal.size * length * epsilon) * form

    def __call__(self, q: np.ndarray) -> np.ndarray:
        """W⁰ in eV for each cell, at nonzero Cartesian q [..., axis]."""
        return self.in_medium(q, self.epsilon(q))


@dataclass(frozen=True, eq=False)
class Screening:
    """A computed ε(q). For a layer it is that of the slab that has the computed W in a vacuum."""

    limit: np.ndarray  # [axis, axis], of the whole cell at q → 0
    vectors: np.ndarray  # [sample, axis], 1/Å: every image in the zone of the nonzero points of a grid
    values: np.ndarray  # [sample]


@dataclass(frozen=True, eq=False, kw_only=True)
class SampledInteraction(ModelInteraction):
    """W⁰ through computed points. The model carries the singularities at q → 0 and the surroundings of a layer.

    What is left, the logarithm of (ε − 1) / (ε_model − 1), is smooth and vanishes at q = 0. A polyharmonic spline
    interpolates it, and has every symmetry of its samples.
    """

    screening: Screening

    @cached_property
    def _spline(self) -> RBFInterpolator:
        vectors = self.screening.vectors
        ratios = np.log((self.screening.values - 1) / (super().epsilon(vectors) - 1))
        places = np.vstack([np.zeros(3), vectors])[:, self.crystal.periodic]
        return RBFInterpolator(places, np.append(0, ratios), kernel="cubic")

    def epsilon(self, q: np.ndarray) -> np.ndarray:
        ratios = self._spline(q.reshape(-1, 3)[:, self.crystal.periodic]).reshape(q.shape[:-1])
        return 1 + (super().epsilon(q) - 1) * np.exp(ratios)


def small_cell(crystal: Crystal, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A quadrature of the grid's Wigner-Seitz cell: points [n, axis] and weights; and its neighbours' integer steps.

    The cell is cut into simplices that meet at the origin, in a way that keeps its symmetry. Their Jacobian cancels
    the divergence of W⁰ there.
    """
    dimension = crystal.dimension
    spacing = (crystal.reciprocal / np.array(grid.shape)[:, None])[crystal.periodic]
    # Every neighbour is twice a shortest image of half a lattice vector.
    halves = np.array(list(itertools.product([0, 1], repeat=dimension)))
    index, shifts, _ = shortest_images(halves @ spacing / 2, spacing, tolerance=1e-7)
    steps = halves[index] + 2 * shifts
    voronoi = Voronoi(steps @ spacing[:, :dimension])
    simplices, neighbours = [], []
    for pair, corners in zip(voronoi.ridge_points, voronoi.ridge_vertices, strict=True):
        if pair.min() != 0:
            continue
        face = voronoi.vertices[corners]
        centre = face.mean(axis=0)
        if np.linalg.matrix_rank(face - centre, tol=1e-6 * np.linalg.norm(centre)) < dimension - 1:
            continue
        neighbours.append(steps[pair.max()])
        if dimension == 2:
            simplices += [[centre, corner] for corner in face]
        else:
            outline = ConvexHull((face - centre) @ np.linalg.svd(face - centre)[2][:2].T).simplices
            simplices += [[centre, face[edge].mean(axis=0), corner] for edge in outline for corner in face[edge]]

    def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return (nodes + 1) / 2, weights / 2

    (radii, radial), (t, along) = gauss(10), gauss(3)
    if dimension == 2:
        mixtures, surface = np.stack([1 - t, t], axis=1), along
    else:
        mixtures = np.array([[1 - u, u * (1 - v), u * v] for u in t for v in t])
        surface = np.outer(along * t, along).ravel()
    corners = np.array(simplices)
    points = np.einsum("r,mc,sci->rmsi", radii, mixtures, corners).reshape(-1, dimension)
    weights = np.einsum("r,m,s->rms", radial * radii ** (dimension - 1), surface, np.abs(np.linalg.det(corners)))
    pad = ((0, 0), (0, 3 - dimension))
    return np.pad(points, pad), weights.ravel() / weights.sum(), np.pad(np.array(neighbours), pad)

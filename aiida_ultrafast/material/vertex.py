"""Oscillator strengths M_mn(k,q) = ⟨k+q m|e^{iq·r}|k n⟩ in the Wannier gauge.

    M(k,q) = Σ_R e^{ik·R} e^{iq·(R + τ_m + τ_n)/2} V_mn(R,q)

With the phase of the bond's midpoint taken out, V is an entire function of q, and not periodic. It is stored as a
polynomial in the Cartesian components of q. Its constant term keeps M(k,0) = 1, its linear term is the position matrix,
and, unlike a spline on an oblique grid, it has every symmetry of the crystal.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from aiida_ultrafast.crystal import Crystal, Grid, shortest_images, zone_images
from aiida_ultrafast.material.electrons import Bonds, to_cells

_HIGHEST_DEGREE = {2: 8, 3: 6}


def _monomials(exponents: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.prod(vectors[..., None, :] ** exponents, axis=-1)


def sample_steps(crystal: Crystal, grid: Grid) -> np.ndarray:
    """The differences of grid points [q, 3], as integers, that cover the zone and one more step around it."""
    spacing = crystal.reciprocal / np.array(grid.shape)[:, None]
    zone = zone_images(crystal, grid)[1]
    near = crystal.translations(1)
    index, shifts, _ = shortest_images(near @ spacing / 2, spacing[crystal.periodic])
    neighbours = near[index[~shifts.any(axis=1)]]  # those whose midpoint lies on the grid's Wigner-Seitz cell
    steps = np.unique((zone[:, None] + neighbours).reshape(-1, 3), axis=0)
    return steps[steps.any(axis=1)]


@dataclass(frozen=True, eq=False)
class Vertex:
    exponents: np.ndarray  # [term, axis]
    coefficients: np.ndarray  # [term, R, m, n], for q in 1/Å; the constant term is not stored

    @classmethod
    def fit(
        cls, crystal: Crystal, grid: Grid, bonds: Bonds, overlaps: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Self, float]:
        """Fit to `overlaps(steps)` [k, m, n]. Also returns the root-mean-square error of an element of M."""
        steps = sample_steps(crystal, grid)
        vectors = steps / grid.shape @ crystal.reciprocal
        samples = np.empty((len(steps), int(np.prod(bonds.shape))), complex)
        for sample, step, q in zip(samples, steps, vectors, strict=True):
            phases = bonds.weights * np.exp(-1j * bonds.midpoints @ q)
            mean = np.bincount(bonds.source, phases.real) + 1j * np.bincount(bonds.source, phases.imag)
            cells = to_cells(overlaps(step), grid)
            cells[0] -= np.diag(mean.reshape(bonds.shape)[0].diagonal().conj())
            sample[:] = cells.ravel() * mean

        # Small q counts most: W is largest there, and the interband elements vanish.
        weights = 1 / np.linalg.norm(vectors, axis=1, keepdims=True)
        for degree in range(_HIGHEST_DEGREE[crystal.dimension], 0, -1):
            powers = itertools.product(*(range(degree + 1) if p else [0] for p in crystal.periodic))
            exponents = np.array([power for power in powers if 0 < sum(power) <= degree])
            design = _monomials(exponents, vectors)
            if 2 * len(exponents) <= len(steps) and np.linalg.matrix_rank(design) == len(exponents):
                break
        coefficients = np.linalg.pinv(design * weights) @ (samples * weights)
        error = np.linalg.norm(design @ coefficients - samples) / np.sqrt(len(steps)) / bonds.count
        return cls(exponents, coefficients.reshape(-1, *bonds.shape)), float(error)

    def position(self, axis: int, centres: np.ndarray) -> np.ndarray:
        """⟨w_0m|r|w_Rn⟩ [R, m, n] along a periodic axis."""
        matrix = -1j * self.coefficients[(self.exponents == np.eye(3, dtype=int)[axis]).all(axis=1).argmax()]
        matrix[0] += np.diag(centres[:, axis])
        return matrix

    def on_bonds(self, bonds: Bonds, q: np.ndarray) -> np.ndarray:
        """⟨w_0m|e^{iq·r}|w_Rn⟩ for each bond, at a Cartesian q."""
        values = np.tensordot(_monomials(self.exponents, q).astype(self.coefficients.dtype), self.coefficients, 1)
        values[0] += np.eye(bonds.count)
        return bonds.spread(values) * np.exp(1j * bonds.midpoints @ q)


def local_field_vectors(crystal: Crystal, largest: float) -> np.ndarray:
    """Miller indices [G, 3] of one of each pair ±G with 0 < |G| ≤ `largest`, across a layer's vacuum too."""
    reach = (largest * np.linalg.norm(crystal.cell, axis=1) / (2 * np.pi)).astype(int)
    miller = Grid.of(2 * reach + 1).integers - reach
    miller = miller[len(miller) // 2 + 1 :]
    return miller[np.linalg.norm(miller @ crystal.reciprocal, axis=1) <= largest]


@dataclass(frozen=True, eq=False)
class LocalFields:
    """The vertices at q = 0 and G ≠ 0. Those of −G are the adjoints."""

    miller: np.ndarray  # [G, 3]
    values: np.ndarray  # ⟨w_0m|e^{iG·r}|w_Rn⟩ [G, R, m, n]

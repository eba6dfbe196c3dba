"""Electron-phonon elements in the Wannier gauge, and their interpolation.

d^a_mn(k,q) = Σ_{R,P} e^{ik·R + iq·P} ⟨w_0m|∂V/∂u_Pa|w_Rn⟩ + the polar part,    g^ν = Σ_a d^a u_a^ν(q)

The polar part is the long-range potential V at each function's centre. With quadrupoles it also has the next order of V
across the functions, ½ [∇V(τ_m)·D_mn(k) + D_mn(k+q)·∇V(τ_n)], where D is the position matrix less the centres.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.electrons import Electrons, to_cells
from aiida_ultrafast.material.polar import Polar
from aiida_ultrafast.moved import former_names

__getattr__ = former_names(__name__)

CELLS_AT_ONCE = 256  # which bounds the memory that the polar part of a large crystal takes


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
            for first in range(0, len(self._rows), CELLS_AT_ONCE):
                part = slice(first, first + CELLS_AT_ONCE)
                at_left = np.einsum("mix,irmn->rmxn", slopes, self._offsets[:, part], optimize=True)
                at_right = np.einsum("irmn,nix->rmxn", shifted[:, part], slopes, optimize=True)
                cells[self._rows[part]] += at_left + at_right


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

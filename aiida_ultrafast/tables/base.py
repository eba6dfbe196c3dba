"""What the dynamics may ask of a crystal. Anything of size N² comes one row at a time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from aiida_ultrafast.constants import WAVENUMBER
from aiida_ultrafast.crystal import Crystal, Grid
from aiida_ultrafast.errors import MetalError

SMALLEST_GAP = 0.01  # eV. Bands closer than this count as a metal's.


def require_gap(energies: np.ndarray, valence: int, origin: str) -> float:
    """The gap of `energies` [k, band]."""
    gap = float(energies[:, valence:].min() - energies[:, :valence].max())
    if gap < SMALLEST_GAP:
        raise MetalError(f"{origin}: it is a metal: the gap between valence and conduction bands is {gap:.3f} eV")
    return gap


def direct_gap(energies: np.ndarray, valence: int) -> float:
    return float((energies[:, valence:].min(axis=1) - energies[:, :valence].max(axis=1)).min())


def overview(crystal: Crystal, energies: np.ndarray, valence: int, spin: int, gamma: np.ndarray) -> dict[str, Any]:
    """What the summaries of a material and of a tabulated model share. `gamma` holds the phonon energies at Γ."""
    return {
        "dimension": crystal.dimension,
        "cell_volume_A3": crystal.volume,
        "spin_degeneracy": spin,
        "valence_bands": valence,
        "conduction_bands": energies.shape[1] - valence,
        "gap_eV": float(energies[:, valence:].min() - energies[:, :valence].max()),
        "direct_gap_eV": direct_gap(energies, valence),
        "gamma_frequencies_per_cm": ((gamma / WAVENUMBER).round(2) + 0.0).tolist(),
    }


@dataclass(frozen=True, eq=False)
class Transfers:
    """The momentum transfers at which the vertex is needed.

    A q on the zone boundary has one transfer for each of its equally short images. Of q and −q only one is listed,
    since M(k+q,−q) = M(k,q)†.
    """

    q: np.ndarray  # [transfer], grid index
    share: np.ndarray  # [transfer], 1 / the number of images of its q
    mirrored: np.ndarray  # [transfer], whether it also stands for its opposite


@dataclass(frozen=True, eq=False)
class Sizes:
    """What is known of the tables before they are built."""

    grid: Grid
    bands: int
    valence: int
    modes: int  # 0 without phonons
    anharmonic: bool
    local_fields: int  # the number of G; 0 where there are none
    functions: int  # Wannier functions behind each row; 0 where rows are only read


class Degeneracies:
    """Averages over degenerate levels, among which an eigensolver's choice of basis is arbitrary."""

    def __init__(self, energies: np.ndarray, tolerance: float) -> None:
        """`energies` [point, level] ascend. A negative tolerance leaves every level alone."""
        labels = np.cumsum(np.diff(energies, prepend=-np.inf) > tolerance, axis=1)
        if tolerance < 0:
            labels = np.indices(energies.shape)[1]
        self.same = labels[:, :, None] == labels[:, None, :]  # [point, level, level]
        self._mixing = (self.same / self.same.sum(axis=2, keepdims=True)).astype(np.float32)
        self._any = self.same.sum(axis=(1, 2)) > energies.shape[1]
        self._numbers = np.cumsum(np.diff(labels, prepend=-1) != 0) - 1  # of the degenerate level that holds each state
        self._sizes = np.bincount(self._numbers)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """`values` [point, level] of all points, averaged."""
        return (np.bincount(self._numbers, values.ravel()) / self._sizes)[self._numbers].reshape(values.shape)

    def average(self, values: np.ndarray, points: np.ndarray | int, axis: int) -> None:
        """In place along `axis`, where row i of `values` holds the levels of `points[i]`, or all of one point."""
        if np.ndim(points) == 0:
            moved = np.moveaxis(values, axis, 0)
            for first, size in zip(*np.unique(self.same[points].argmax(axis=1), return_counts=True), strict=True):
                if size > 1:
                    moved[first : first + size] = moved[first : first + size].mean(axis=0)
        elif len(rows := np.flatnonzero(self._any[points])):
            moved = np.moveaxis(values, axis, -1)
            picked = moved[rows]
            mixed = picked.reshape(len(rows), -1, picked.shape[-1]) @ self._mixing[np.asarray(points)[rows]]
            moved[rows] = mixed.reshape(picked.shape)


def squared(values: np.ndarray) -> np.ndarray:
    return (values.real**2 + values.imag**2).astype(np.float32, copy=False)


class Tables(ABC):
    """A crystal on one grid for k and q."""

    crystal: Crystal
    grid: Grid
    spin_degeneracy: int
    valence_bands: int
    energies: np.ndarray  # [k, band], eV
    dipoles: np.ndarray  # ⟨m|r|n⟩ [k, axis, m, n], Å
    interaction: np.ndarray  # W⁰ [q], eV for each cell
    transfers: Transfers
    phonon_energies: np.ndarray  # [q, mode], eV; 0 for a mode that takes part in nothing; no modes without phonons
    gamma_vectors: np.ndarray  # [mode, atom, axis]
    has_anharmonic: bool
    band_levels: Degeneracies
    mode_levels: Degeneracies
    energies_are_dressed: bool  # whether they hold the equilibrium Fan-Migdal shift already
    has_continuous_bands = True  # or only the levels on its grid, so that ∂f/∂ε means nothing
    computes_rows = True  # or only reads them, so that symmetry would save nothing
    restored_maps: np.ndarray | None = None  # [operation, k]: symmetries that the tables are taken to have, untested
    restoring_shift = 0.0  # eV: the most by which that has moved a level near the band edges
    extras: Mapping[str, np.ndarray] = MappingProxyType({})  # more arrays for the result's signals
    refractive_index = 1.0  # for emitted light: of a bulk, or of the surroundings of a layer
    bands_reach = np.inf  # eV from both band edges, within which the chosen bands hold every state of the crystal

    @abstractmethod
    def vertex(self, transfer: int) -> np.ndarray:
        """⟨k+q m|e^{iq·r}|k n⟩ [k, m, n]."""

    @abstractmethod
    def coupling(self, q: int) -> np.ndarray:
        """g from (k, n) to (k+q, m) [k, mode, m, n], in eV."""

    @abstractmethod
    def anharmonic(self, q: int) -> np.ndarray:
        """Φ(q, q′, −q−q′) [q′, mode, mode′, mode″], in eV."""

    @property
    def interaction_at_points(self) -> np.ndarray:
        """W⁰ [q] at each q ≠ 0 itself, where `interaction` may hold its mean over the point's small cell."""
        return self.interaction

    @property
    def deformation_potentials(self) -> np.ndarray | None:
        """d [k, atom, axis, m, n] at q = 0, in eV/Å. None where only g is known."""
        return None

    def zero_point_amplitudes(self, q: int) -> np.ndarray:
        """u [mode, atom, axis] in Å, with g = Σ d u. Only tables that have `deformation_potentials` give it."""
        raise NotImplementedError

    def named_gap_point(self) -> int | None:
        """The k whose vertical gap is an input, and so must stay when the phonons dress the bands. Often none is."""
        return None

    def local_fields(self) -> tuple[np.ndarray, np.ndarray]:
        """v(G) [G] in eV, and ⟨k m|e^{iG·r}|k n⟩ [G, k, m, n], for one of each pair ±G."""
        bands = self.energies.shape[1]
        return np.zeros(0), np.zeros((0, self.grid.size, bands, bands), np.complex64)

    def screened(self, susceptibility: np.ndarray) -> np.ndarray:
        """W [q] once carriers add the susceptibility Δχ [q] ≤ 0."""
        return self.interaction / (1 - self.interaction * susceptibility)

    def transition_strength(self, elements: np.ndarray, q: int, points: np.ndarray | None = None) -> np.ndarray:
        """The squares of `elements` [k, ..., m, n] from k to k+q, for all k or for these `points`."""
        strength, points = squared(elements), np.arange(self.grid.size) if points is None else points
        self.band_levels.average(strength, points, -1)
        self.band_levels.average(strength, self.grid.plus(q)[points], -2)
        return strength

    def coupling_at(self, q: int, points: np.ndarray) -> np.ndarray:
        """`coupling` at some k alone."""
        return self.coupling(q)[points]

    def coupling_strength(self, q: int, points: np.ndarray | None = None) -> np.ndarray:
        """|g|² [k, mode, m, n], for all k or for these `points`."""
        strength = self.transition_strength(
            self.coupling(q) if points is None else self.coupling_at(q, points), q, points
        )
        self.mode_levels.average(strength, q, 1)
        strength[:, self.phonon_energies[q] == 0] = 0
        return strength

    def anharmonic_squares(self, q: int, points: np.ndarray) -> np.ndarray:
        """Those of `anharmonic` at some q′ alone."""
        return squared(self.anharmonic(q)[points])

    def anharmonic_strength(self, q: int, points: np.ndarray | None = None) -> np.ndarray:
        """|Φ(q, q′, −q−q′)|² [q′, mode, mode′, mode″], for all q′ or for these `points`."""
        points = np.arange(self.grid.size) if points is None else points
        strength, thirds = self.anharmonic_squares(q, points), self.grid.minus[self.grid.plus(q)[points]]
        self.mode_levels.average(strength, q, 1)
        strength[:, self.phonon_energies[q] == 0] = 0
        for axis, own in enumerate([points, thirds], 2):
            self.mode_levels.average(strength, own, axis)
            np.moveaxis(strength, axis, 1)[np.divmod(np.flatnonzero(self._is_zero.take(own, 0)), strength.shape[1])] = 0
        return strength

    @cached_property
    def _is_zero(self) -> np.ndarray:
        return self.phonon_energies == 0

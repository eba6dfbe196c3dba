"""The long-range fields of polar crystals, in three dimensions and in two.

With K = q + G and the charge wave z_a(K) = K·Z_a e^{−iK·τ_a} of a displaced atom,

    force constants   C_ab(q) = Σ_G v(K) z_a(K)* z_b(K)
    coupling          d_a(q)  = i Σ_G v(K) z_a(K) e^{iK·τ_m}    for a Wannier function at τ_m

    bulk   v = 4πe² / (V K·ε·K)               (Gonze and Lee 1997; Verdi and Giustino 2015)
    layer  v = 2πe² / (A K (1 + r K)),  r = (ε − 1) L / 2               (Sohier et al. 2016, 2017)

An Ewald factor ends the sums. K = 0 is left out, so the modes at Γ are the transverse ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aiida_ultrafast.constants import COULOMB
from aiida_ultrafast.crystal import Crystal

_LARGEST_EXPONENT = 16


@dataclass(frozen=True, eq=False)
class Polar:
    crystal: Crystal
    dielectric: np.ndarray  # [axis, axis], of the whole cell, a layer's vacuum included
    born_charges: np.ndarray  # [atom, field axis, displacement axis], summing to zero

    @cached_property
    def _ewald(self) -> float:
        """4α in the factor exp(−K²/4α), with the α of Quantum ESPRESSO."""
        return float(4 * (2 * np.pi / np.linalg.norm(self.crystal.cell[0])) ** 2)

    @cached_property
    def _lattice(self) -> np.ndarray:
        crystal = self.crystal
        softest = 1 if crystal.dimension == 2 else np.linalg.eigvalsh(self.dielectric)[0]
        radius = np.sqrt(_LARGEST_EXPONENT * self._ewald / softest)
        radius += np.linalg.norm(crystal.reciprocal[crystal.periodic], axis=1).sum() / 2
        reach = radius * np.linalg.norm(crystal.cell[crystal.periodic], axis=1).max() / (2 * np.pi)
        vectors = crystal.translations(int(reach) + 1) @ crystal.reciprocal
        return vectors[np.linalg.norm(vectors, axis=1) < radius]

    def _waves(self, q: np.ndarray, analytic: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """K [G, axis], v [G] and z [G, atom × axis] at a fractional q. `analytic` leaves G = 0 out."""
        crystal = self.crystal
        lattice = self._lattice[self._lattice.any(axis=1)] if analytic else self._lattice
        waves = lattice + (q - np.rint(q)) @ crystal.reciprocal
        waves = waves[np.linalg.norm(waves, axis=1) > 1e-9]
        square, screened = (waves**2).sum(axis=1), ((waves @ self.dielectric) * waves).sum(axis=1)
        if crystal.dimension == 2:
            length = np.sqrt(square) + (screened - square) * crystal.volume / crystal.size / 2
            potential = 2 * np.pi * COULOMB / crystal.size * np.exp(-square / self._ewald) / length
        else:
            potential = 4 * np.pi * COULOMB / crystal.size * np.exp(-screened / self._ewald) / screened
        charges = np.einsum("gi,aij->gaj", waves, self.born_charges) * np.exp(-1j * waves @ crystal.sites.T)[..., None]
        return waves, potential, charges.reshape(len(waves), -1)

    def force_constants(self, q: np.ndarray, analytic: bool = False) -> np.ndarray:
        """[atom × axis, atom × axis] in eV/Å². The short-range part carries the self term of the sum rule."""
        if not self.born_charges.any():
            return np.zeros((3 * len(self.born_charges),) * 2, complex)
        _, potential, charges = self._waves(q, analytic)
        return (charges.conj().T * potential) @ charges

    def coupling(self, q: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """[function, atom × axis] in eV/Å."""
        waves, potential, charges = self._waves(q)
        form = np.exp(1j * centres @ waves.T)
        if self.crystal.dimension == 2:  # outside a layer the potential decays as e^{−K|z|}
            form *= np.exp(-np.outer(self._distances_outside(centres), np.linalg.norm(waves, axis=1)))
        return 1j * (form * potential) @ charges

    def _distances_outside(self, centres: np.ndarray) -> np.ndarray:
        heights, period = self.crystal.sites[:, 2], abs(self.crystal.cell[2, 2])
        offsets = centres[:, 2] - (heights.max() + heights.min()) / 2
        return np.maximum(np.abs(offsets - period * np.rint(offsets / period)) - np.ptp(heights) / 2, 0)

    def open_boundary(self) -> np.ndarray:
        """What a layer's force constants at Γ gain once its periodic images no longer short its out-of-plane field."""
        charges = self.born_charges[:, 2].ravel()
        return 4 * np.pi * COULOMB / (self.crystal.volume * self.dielectric[2, 2]) * np.outer(charges, charges)

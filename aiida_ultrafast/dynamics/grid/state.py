"""The state of the crystal at one instant, and its flat form for the integrators."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.lanes import kernel

FOLLOWER_SOFTENING = 0.25  # the σ of P for the coherence that follows a self-energy, as a share of its width


@dataclass(eq=False)
class Instant:
    """The dynamical variables, and what the terms derive from them."""

    time: float  # fs
    density: np.ndarray  # ρ [k, band, band]
    phonons: np.ndarray  # n [q, mode]
    coordinates: np.ndarray  # x [mode] of the modes at Γ
    momenta: np.ndarray  # ħ x′ / ω⁰ [mode]
    tallies: Mapping[str, np.ndarray] = field(default_factory=dict)  # the time integrals that each collision keeps

    interaction: np.ndarray = field(init=False)  # W [q], eV
    self_energy: np.ndarray = field(init=False)  # ΔΣ [k, band, band], eV
    phonon_self_energy: np.ndarray = field(init=False)  # ΔΠ [q, mode], eV
    drive: np.ndarray = field(init=False)  # ∂E/∂x [mode] from the carriers and hot phonons, eV
    energies: np.ndarray = field(init=False)  # ε [k, band], eV
    frequencies: np.ndarray = field(init=False)  # ω [q, mode], eV; negative where ω² is
    frozen_shifts: np.ndarray | float = 0.0  # the part of ε [k, band] that delta functions do not see, eV
    rates: dict[str, np.ndarray] = field(default_factory=dict)  # 1/fs
    linewidths: dict[str, np.ndarray] = field(default_factory=dict)  # half widths, eV
    shifts: dict[str, float] = field(default_factory=dict)  # δ/σ of each kind of collision that is active
    tally_rates: dict[str, np.ndarray] = field(default_factory=dict)  # 1/fs times the tallies' unit
    dressed_density: np.ndarray | None = None  # ρ among the states that follow a far-detuned field, while one is on
    handed_on: dict[str, Any] = field(default_factory=dict)  # whatever else a term leaves for those after it

    def add_shifts(self, shifts: np.ndarray) -> None:
        """Add `shifts` [k, band] to the diagonal of the self-energy."""
        np.einsum("kmm->km", self.self_energy)[:] += shifts

    @property
    def collision_energies(self) -> np.ndarray:
        """ε [k, band] for the delta functions."""
        return self.energies - self.frozen_shifts

    @property
    def electrons(self) -> np.ndarray:
        """f [k, band]."""
        return diagonals(self.density)

    @property
    def bounded_electrons(self) -> np.ndarray:
        """f for the collision sums: an integrator's small overshoots are cut off, and so are denormal tails."""
        f = diagonals(self.density if self.dressed_density is None else self.dressed_density)
        return np.where(f > 1e-100, np.minimum(f, 1), 0)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """A view [k, band] of the real diagonals of `matrices` [k, band, band]."""
    return matrices.diagonal(axis1=1, axis2=2).real


def diagonal_matrices(values: np.ndarray) -> np.ndarray:
    """[k, band, band] with `values` [k, band] on the diagonal."""
    points, bands = values.shape
    matrices = np.zeros((points, bands * bands), complex)
    matrices[:, :: bands + 1] = values
    return matrices.reshape(points, bands, bands)


@kernel
def _density(electrons: np.ndarray, upper: np.ndarray, phases: np.ndarray) -> np.ndarray:
    points, bands = electrons.shape
    density = np.empty((points, bands, bands), np.complex128)
    for k in range(points):
        pair = 0
        for m in range(bands):
            density[k, m, m] = electrons[k, m]
            for n in range(m + 1, bands):
                value = upper[k, pair] * phases[k, m] * np.conj(phases[k, n])
                density[k, m, n], density[k, n, m] = value, np.conj(value)
                pair += 1
    return density


@kernel
def _bloch(
    density: np.ndarray, h: np.ndarray, widths: np.ndarray, phases: np.ndarray, electrons: np.ndarray, upper: np.ndarray
) -> None:
    points, bands = electrons.shape
    for k in range(points):
        pair = 0
        for m in range(bands):
            gain = 0.0
            for j in range(bands):
                gain += (h[k, m, j] * density[k, j, m]).imag
            electrons[k, m] += gain * (2 / HBAR)
            for n in range(m + 1, bands):
                total = 0j
                for j in range(bands):
                    total += h[k, m, j] * density[k, j, n] - density[k, m, j] * h[k, j, n]
                total = complex(total.imag, -total.real) - (widths[k, m] + widths[k, n]) * density[k, m, n]
                upper[k, pair] = total * (np.conj(phases[k, m]) * phases[k, n] * (1 / HBAR))
                pair += 1


@kernel
def _undo_dephasing(
    density: np.ndarray,
    sigma: np.ndarray,
    energies: np.ndarray,
    widths: np.ndarray,
    phases: np.ndarray,
    upper: np.ndarray,
) -> None:
    """Give back the dephasing of the coherence that follows the self-energy: Σ_mn (f_m − f_n) P(ε_m − ε_n)."""
    points, bands = energies.shape
    for k in range(points):
        pair = 0
        for m in range(bands):
            for n in range(m + 1, bands):
                width = widths[k, m] + widths[k, n]
                gap = energies[k, m] - energies[k, n] + (sigma[k, m, m] - sigma[k, n, n]).real
                share = (
                    (density[k, m, m] - density[k, n, n]).real
                    * gap
                    / (gap * gap + (FOLLOWER_SOFTENING * width) ** 2 + 1e-12)
                )
                upper[k, pair] += width / HBAR * share * sigma[k, m, n] * np.conj(phases[k, m]) * phases[k, n]
                pair += 1


class Layout:
    """One real vector: f, n, the collisions' tallies, x, the momenta, and the upper triangle of ρ.

    That triangle is in the interaction picture of ε⁰, so a free coherence is constant and does not set the step.
    """

    def __init__(self, energies: np.ndarray, modes: int, tally_counts: Mapping[str, int] | None = None) -> None:
        self._energies, self._modes, self.tally_counts = energies, modes, tally_counts or {}
        self.shape = energies.shape  # [k, band]
        self._rows, self._columns = np.triu_indices(energies.shape[1], 1)
        self.transitions = np.subtract(*self.pairs(energies))  # ε⁰_m − ε⁰_n [k, pair]
        self._last_phases = 0.0, np.ones(energies.shape, complex)

        self.size = 0
        self._electrons, self._phonons = self._reserve(energies.size), self._reserve(len(energies) * modes)
        self._tallies = {name: self._reserve(count) for name, count in self.tally_counts.items()}
        self._coordinates, self._momenta = self._reserve(modes), self._reserve(modes)
        self._coherences = self._reserve(2 * self.transitions.size)

    def _reserve(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def pairs(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`values` [k, band] at the row and at the column of each coherence [k, pair]."""
        return values[:, self._rows], values[:, self._columns]

    def _phases(self, time: float) -> np.ndarray:
        """exp(−iε⁰t/ħ) [k, band]."""
        if time != self._last_phases[0]:
            self._last_phases = time, np.exp(-1j * (time / HBAR) * self._energies)
        return self._last_phases[1]

    def turning(self, time: float) -> np.ndarray:
        """The factor [k, pair] that takes a coherence into the interaction picture."""
        left, right = self.pairs(self._phases(time))
        return left.conj() * right

    def occupations(self, vector: np.ndarray) -> np.ndarray:
        """A flat view of f."""
        return vector[self._electrons]

    def electrons(self, vector: np.ndarray) -> np.ndarray:
        """A view of f [k, band]."""
        return vector[self._electrons].reshape(self._energies.shape)

    def phonons(self, vector: np.ndarray) -> np.ndarray:
        """A view of n [q, mode]."""
        return vector[self._phonons].reshape(len(self._energies), self._modes)

    def motion(self, vector: np.ndarray) -> np.ndarray:
        """A view [coordinates or momenta, mode]."""
        return vector[self._coordinates.start : self._momenta.stop].reshape(2, self._modes)

    def coherences(self, vector: np.ndarray) -> np.ndarray:
        """A complex view [k, pair]."""
        return vector[self._coherences].view(complex).reshape(self.transitions.shape)

    def impurity_weights(self) -> np.ndarray:
        """The w for which Σ_k Tr(ρ − ρ²)/2 is Σ f/2 − Σ w · vector². It counts the carriers that are incoherent."""
        weights = np.zeros(self.size)
        weights[self._electrons], weights[self._coherences] = 0.5, 1
        return weights

    def padded(self, rates: np.ndarray) -> np.ndarray:
        """A vector that holds only these flat values for f, n and the tallies."""
        vector = np.zeros(self.size)
        vector[: self._coordinates.start] = rates
        return vector

    def pack(self, instant: Instant) -> np.ndarray:
        vector = np.zeros(self.size)
        self.set_density(vector, instant.time, instant.density)
        vector[self._phonons] = instant.phonons.ravel()
        for name, values in instant.tallies.items():
            vector[self._tallies[name]] = values
        vector[self._coordinates], vector[self._momenta] = instant.coordinates, instant.momenta
        return vector

    def unpack(self, time: float, vector: np.ndarray) -> Instant:
        tallies = {name: vector[place] for name, place in self._tallies.items()}
        motion = vector[self._coordinates], vector[self._momenta]
        return Instant(time, self.density(time, vector), self.phonons(vector), *motion, tallies)

    def density(self, time: float, vector: np.ndarray) -> np.ndarray:
        """The Hermitian matrices [k, band, band] that `vector` holds."""
        return _density(self.electrons(vector), self.coherences(vector), self._phases(time))

    def set_density(self, vector: np.ndarray, time: float, density: np.ndarray) -> None:
        """Write Hermitian matrices [k, band, band] into `vector`."""
        self.electrons(vector)[:] = diagonals(density)
        self.coherences(vector)[:] = density[:, self._rows, self._columns] * self.turning(time)

    def change(
        self, instant: Instant, h: np.ndarray, rates: np.ndarray, widths: np.ndarray, motion: np.ndarray
    ) -> np.ndarray:
        """The vector of dρ/dt = −i[h, ρ] − (Γ_m + Γ_n) ρ_mn, plus the collisions' flat `rates` and `motion` of x."""
        vector = self.padded(rates)
        vector[self._coordinates.start : self._momenta.stop] = motion
        _bloch(instant.density, h, widths, self._phases(instant.time), self.electrons(vector), self.coherences(vector))
        return vector

    def commutator(self, instant: Instant, h: np.ndarray) -> np.ndarray:
        """The vector of −i[h, ρ] alone."""
        vector, no_widths = np.zeros(self.size), np.zeros(self._energies.shape)
        _bloch(
            instant.density, h, no_widths, self._phases(instant.time), self.electrons(vector), self.coherences(vector)
        )
        return vector

    def undo_dephasing_of_followers(self, instant: Instant, widths: np.ndarray, change: np.ndarray) -> None:
        """In `change`, spare the coherence that merely follows the self-energy, as `dephasing: dressed` does."""
        phases = self._phases(instant.time)
        _undo_dephasing(instant.density, instant.self_energy, self._energies, widths, phases, self.coherences(change))

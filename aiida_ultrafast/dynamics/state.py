"""The state of the crystal at one instant, and its flat form for the integrators."""

from dataclasses import dataclass, field

import numpy as np

from aiida_ultrafast.constants import HBAR


@dataclass(eq=False)
class Instant:
    """The dynamical variables, and what the terms derive from them."""

    time: float  # fs
    density: np.ndarray  # ρ [k, band, band]
    phonons: np.ndarray  # n [q, mode]
    coordinates: np.ndarray  # x [mode] of the modes at Γ
    momenta: np.ndarray  # ħ x′ / ω⁰ [mode]

    interaction: np.ndarray = field(init=False)  # W [q], eV
    self_energy: np.ndarray = field(init=False)  # ΔΣ [k, band, band], eV
    phonon_self_energy: np.ndarray = field(init=False)  # ΔΠ [q, mode], eV
    drive: np.ndarray = field(init=False)  # ∂E/∂x [mode] from the carriers and hot phonons, eV
    energies: np.ndarray = field(init=False)  # ε [k, band], eV
    frequencies: np.ndarray = field(init=False)  # ω [q, mode], eV; negative where ω² is
    rates: dict[str, np.ndarray] = field(default_factory=dict)  # 1/fs
    linewidths: dict[str, np.ndarray] = field(default_factory=dict)  # half widths, eV
    shifts: dict[str, float] = field(default_factory=dict)  # δ/σ of each kind of collision that is active

    @property
    def electrons(self) -> np.ndarray:
        """f [k, band]."""
        return self.density.diagonal(axis1=1, axis2=2).real

    @property
    def bounded_electrons(self) -> np.ndarray:
        """f for the collision sums: an integrator's small overshoots are cut off, and so are denormal tails."""
        f = self.electrons
        return np.where(f > 1e-100, np.minimum(f, 1), 0)


def diagonal_matrices(values: np.ndarray) -> np.ndarray:
    """[k, band, band] with `values` [k, band] on the diagonal."""
    return values[:, :, None] * np.eye(values.shape[1], dtype=complex)


class Layout:
    """One real vector: f, n, x, the momenta, and the upper triangle of ρ.

    That triangle is in the interaction picture of ε⁰, so a free coherence is constant and does not set the step.
    """

    def __init__(self, energies: np.ndarray, modes: int) -> None:
        self._energies, self._modes = energies, modes
        self._rows, self._columns = np.triu_indices(energies.shape[1], 1)
        self._ends = np.cumsum([energies.size, len(energies) * modes, modes, modes])

    def _phases(self, time: float) -> np.ndarray:
        single = np.exp(-1j * (time / HBAR) * self._energies)
        return single[:, self._rows] * single[:, self._columns].conj()

    def pack(self, instant: Instant) -> np.ndarray:
        """Also packs rates of change, as long as that of ρ leaves out −i[ε⁰, ρ]."""
        upper = np.ascontiguousarray(instant.density[:, self._rows, self._columns] * self._phases(instant.time).conj())
        parts = instant.electrons, instant.phonons, instant.coordinates, instant.momenta, upper.view(float)
        return np.concatenate([part.ravel() for part in parts])

    def unpack(self, time: float, vector: np.ndarray) -> Instant:
        electrons, phonons, coordinates, momenta, upper = np.split(vector, self._ends)
        points = len(self._energies)
        density = diagonal_matrices(electrons.reshape(points, -1))
        if upper.any():
            coherences = upper.view(complex).reshape(points, -1) * self._phases(time)
            density[:, self._rows, self._columns] = coherences
            density[:, self._columns, self._rows] = coherences.conj()
        return Instant(time, density, phonons.reshape(points, self._modes), coordinates, momenta)

    def occupations(self, vector: np.ndarray) -> np.ndarray:
        return vector[: self._ends[0]]

    def is_coherent(self, vector: np.ndarray) -> bool:
        return bool(vector[self._ends[-1] :].any())

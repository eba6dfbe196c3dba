"""The laser field, and its coupling eE·r to the electrons.

E(t) = Σ_pulses E₀ exp(−(t − center)² / 2 width²) [e₁ sin(ωt + φ) − χ e₂ cos(ωt + φ)] / √(1 + χ²),    e₂ = n × e₁
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.settings import Pulse
from aiida_ultrafast.lanes import kernel

REACH = 7  # widths, beyond which the field is below 3e-11 of its peak and taken as zero


class Wave:
    """One pulse, as E(t) = 2 Re[amplitudes · envelope(t) · carrier(t)]."""

    def __init__(self, pulse: Pulse) -> None:
        self.pulse = pulse
        self.begin, self.end = pulse.center - REACH * pulse.width_fs, pulse.center + REACH * pulse.width_fs
        self.bandwidth = HBAR / pulse.width_fs  # eV: the intensity falls as exp(−(detuning / bandwidth)²)
        major, minor = np.array(pulse.polarization), np.cross(pulse.propagation, pulse.polarization)
        direction = (1j * major - pulse.ellipticity * minor) / math.hypot(1, pulse.ellipticity)
        self.amplitudes = pulse.amplitude / 2 * direction  # [axis], V/Å

    def is_on(self, time: float) -> bool:
        return self.begin <= time < self.end

    def envelope(self, time: float) -> float:
        return math.exp(-(((time - self.pulse.center) / self.pulse.width_fs) ** 2) / 2)

    def carrier(self, time: float) -> complex:
        return cmath.exp(-1j * (self.pulse.photon_energy_eV * time / HBAR + self.pulse.phase_rad))

    def numbers(self) -> list[float]:
        """Its begin, end, centre, width, frequency and phase, and the two parts of each amplitude."""
        pulse = self.pulse
        shape = [self.begin, self.end, pulse.center, pulse.width_fs, pulse.photon_energy_eV / HBAR, pulse.phase_rad]
        return [*shape, *self.amplitudes.view(float)]

    def couplings(self, dipoles: np.ndarray) -> np.ndarray:
        """The part of eE·r that absorbs a photon, in eV at the pulse's peak, from `dipoles` [k, axis, m, n]."""
        return np.einsum("a,kamn->kmn", self.amplitudes, dipoles)


@kernel
def field_of(waves: np.ndarray, time: float, field: np.ndarray) -> None:
    """`Drive.field` within a kernel, from `Drive.table`."""
    field[0] = field[1] = field[2] = 0
    for i in range(len(waves)):
        begin, end, centre, width = waves[i, 0], waves[i, 1], waves[i, 2], waves[i, 3]
        if begin <= time < end:
            frequency, phase = waves[i, 4], waves[i, 5]
            envelope, angle = math.exp(-(((time - centre) / width) ** 2) / 2), frequency * time + phase
            for axis in range(3):
                real, imaginary = waves[i, 6 + 2 * axis], waves[i, 7 + 2 * axis]
                field[axis] += 2 * envelope * (real * math.cos(angle) + imaginary * math.sin(angle))


class Limits(NamedTuple):
    """A crystal at rest allows any step, and a long one would pass a pulse unseen."""

    goal: float  # where the next pulse begins
    envelope: float  # the longest step that resolves the envelopes of the pulses that are on; infinite if none is
    period: float  # and the longest that resolves their oscillation too


class Drive:
    def __init__(self, pulses: list[Pulse], dipoles: np.ndarray) -> None:
        self.waves = [Wave(pulse) for pulse in pulses if pulse.amplitude]
        self.table = np.array([wave.numbers() for wave in self.waves]).reshape(-1, 12)
        self._dipoles = np.ascontiguousarray(dipoles.swapaxes(0, 1))

    def _on(self, time: float) -> list[Wave]:
        return [wave for wave in self.waves if wave.is_on(time)]

    def field(self, time: float) -> np.ndarray:
        """[axis] in V/Å."""
        total = np.zeros(3)
        for wave in self._on(time):
            total += (2 * wave.envelope(time) * wave.carrier(time) * wave.amplitudes).real
        return total

    def leading_component(self, time: float) -> float:
        """The field along the first pulse's polarization."""
        return float(self.field(time) @ self.waves[0].pulse.polarization) if self.waves else 0.0

    def add_field(self, time: float, hamiltonian: np.ndarray) -> np.ndarray:
        """`hamiltonian` [k, band, band] with eE·r."""
        return hamiltonian + np.tensordot(self.field(time), self._dipoles, 1) if self._on(time) else hamiltonian

    def limits(self, time: float) -> Limits:
        on = [wave.pulse for wave in self._on(time)]
        envelope = min((pulse.width_fs / 2 for pulse in on), default=math.inf)
        return Limits(
            min((wave.begin for wave in self.waves if wave.begin > time), default=math.inf),
            envelope,
            min([envelope, *(2 * HBAR / pulse.photon_energy_eV for pulse in on)]),  # about a third of a period
        )

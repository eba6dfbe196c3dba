"""The right-hand side of the equations of motion.

dρ/dt = −i[ε⁰ + eE·r + ΔΣ, ρ] + collisions on the diagonal − (Γ_n + Γ_m) ρ_nm off it
"""

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.context import Context
from aiida_ultrafast.dynamics.state import Instant, Layout, diagonal_matrices
from aiida_ultrafast.dynamics.terms import COLLISIONS, RENORMALIZATIONS, CarrierCarrier, CoherentMotion
from aiida_ultrafast.dynamics.terms.fan_migdal import dress
from aiida_ultrafast.tables.base import require_gap

ELECTRON_CHANNELS = ("carrier_carrier", "carrier_phonon")
PHONON_CHANNELS = ("phonon_carrier", "phonon_phonon")
PULSE_REACH = 7  # widths, beyond which the field is below 3e-11 of its peak and taken as zero
RESAMPLE_AT = 0.2  # the fraction of the carriers that have moved since the exchange factors were sampled


class System:
    def __init__(self, context: Context) -> None:
        self.context, settings = context, context.settings
        if "fan_migdal" in settings.renormalization and not context.tables.energies_are_dressed:
            dress(context)
            require_gap(context.energies, context.valence, "renormalization: fan_migdal")
        self.renormalizations = {
            name: term(context) for name, term in RENORMALIZATIONS.items() if name in settings.terms
        }
        self.collisions = {name: term(context) for name, term in COLLISIONS.items() if name in settings.terms}
        self.layout = Layout(context.energies, context.frequencies.shape[1])
        motion, scattering = self.renormalizations.get("coherent_motion"), self.collisions.get("carrier_carrier")
        self.motion = motion if isinstance(motion, CoherentMotion) else None
        self._sampler = scattering if isinstance(scattering, CarrierCarrier) and scattering.samples else None
        self.sampled_at: tuple[float, np.ndarray] | None = None
        self.latest: Instant | None = None  # the last instant whose rates were computed
        self.evaluations = 0
        self.pulse_window = (0.0, 0.0)
        if (pulse := settings.pulse) is not None and pulse.amplitude:
            self._dipoles = np.einsum("a,kamn->kmn", np.array(pulse.polarization), context.tables.dipoles)
            self.pulse_window = (
                pulse.center - PULSE_REACH * pulse.width_fs,
                pulse.center + PULSE_REACH * pulse.width_fs,
            )

    def field(self, time: float) -> float:
        """In V/Å."""
        pulse = self.context.settings.pulse
        if pulse is None or not self.pulse_window[0] < time < self.pulse_window[1]:
            return 0.0
        envelope = np.exp(-(((time - pulse.center) / pulse.width_fs) ** 2) / 2)
        return float(pulse.amplitude * envelope * np.sin(pulse.photon_energy_eV * time / HBAR))

    def renormalize(self, instant: Instant) -> Instant:
        """Fill in the screened interaction, the self-energies and the instantaneous energies."""
        context = self.context
        instant.interaction = context.tables.interaction
        instant.self_energy = np.zeros_like(instant.density)
        instant.phonon_self_energy = np.zeros_like(context.frequencies)
        instant.drive = np.zeros_like(instant.coordinates)
        for term in self.renormalizations.values():
            term.apply(instant)
        shifts = instant.self_energy.diagonal(axis1=1, axis2=2).real.copy()
        if shifts.any():
            context.tables.band_levels.average(shifts, np.arange(len(shifts)), 1)
        instant.energies = context.energies + shifts
        squares = context.frequencies * (context.frequencies + 2 * instant.phonon_self_energy)
        instant.frequencies = np.sign(squares) * np.sqrt(np.abs(squares))
        return instant

    def collide(self, instant: Instant, linewidths: bool = True) -> Instant:
        """Fill in the rates and linewidths of a renormalized instant."""
        for term in self.collisions.values():
            term.apply(instant, linewidths)
        self.latest = instant
        return instant

    def instant(self, time: float, vector: np.ndarray) -> Instant:
        return self.renormalize(self.layout.unpack(time, vector))

    def derivative(self, time: float, vector: np.ndarray) -> np.ndarray:
        if not np.abs(vector).max() < 1e30:
            return np.full_like(vector, np.nan)  # a trial step has blown up, and the kernels index by energy
        self.evaluations += 1
        instant, coherent = self.instant(time, vector), self.layout.is_coherent(vector)
        if not np.abs(instant.energies - self.context.energies).max() < 100:
            return np.full_like(vector, np.nan)
        self.collide(instant, linewidths=coherent)
        density = instant.density

        def total(values: dict[str, np.ndarray], names: tuple[str, ...], like: np.ndarray) -> np.ndarray:
            return sum((values[name] for name in names if name in values), start=np.zeros_like(like))

        change = diagonal_matrices(total(instant.rates, ELECTRON_CHANNELS, instant.energies))
        if coherent:
            widths = total(instant.linewidths, ELECTRON_CHANNELS, instant.energies) / HBAR
            change -= (widths[:, :, None] + widths[:, None, :]) * (1 - np.eye(widths.shape[1])) * density
        field = self.field(time)
        if field or instant.self_energy.any():
            product = (instant.self_energy + (field * self._dipoles if field else 0)) @ density
            change -= 1j / HBAR * (product - product.conj().swapaxes(1, 2))
        motion = self.motion.rates(instant) if self.motion else (np.zeros_like(instant.drive),) * 2
        return self.layout.pack(Instant(time, change, total(instant.rates, PHONON_CHANNELS, instant.phonons), *motion))

    def stable_step(self) -> float:
        """The longest step, in fs, that damps every state's relaxation.

        Error control alone finds that limit only once noise has grown to the tolerance, even in a crystal at rest.
        """
        widths = self.latest.linewidths if self.latest else {}
        sums = (sum(widths.get(name, 0) for name in names) for names in (ELECTRON_CHANNELS, PHONON_CHANNELS))
        return 0.8 * HBAR / max(1e-12, *(float(np.max(total)) for total in sums))

    def resample(self, time: float, vector: np.ndarray) -> bool:
        """Between steps: refresh the exchange factors if the carriers have moved. Returns whether they changed."""
        if self._sampler is None:
            return False
        if self.sampled_at is not None:
            now, then = self.layout.occupations(vector), self.layout.occupations(self.sampled_at[1])
            excited = np.minimum(np.abs(now), np.abs(1 - now)).sum()
            if np.abs(now - then).sum() <= RESAMPLE_AT * excited + 1e-6 * self.context.grid.size:
                return False
        self._sampler.resample(self.instant(time, vector))
        self.sampled_at = time, vector
        return True

"""The right-hand side of the equations of motion on a grid.

    dρ/dt = −i[ε⁰ + eE·r + ΔΣ, ρ] + collisions on the diagonal − (Γ_n + Γ_m) ρ_nm off it

It knows the two kinds of term and what each declares, and no term by name.
"""

import copy
import math
import typing
from collections.abc import Collection, Mapping

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.dressed_states import DressedStates, adjoint
from aiida_ultrafast.dynamics.grid.drive import Drive
from aiida_ultrafast.dynamics.grid.state import Instant, Layout, diagonals
from aiida_ultrafast.dynamics.terms import TERMS
from aiida_ultrafast.dynamics.terms.base import Collision, Motion, Renormalization, Sums
from aiida_ultrafast.dynamics.terms.declaration import Clock

ALL_CLOCKS: tuple[Clock, ...] = typing.get_args(Clock)
LARGEST_SHIFT = 100  # eV, of a band. A trial step that gives more has blown up.
LARGEST_VARIABLE = 1e30  # likewise
STABLE_RELAXATION = 0.8  # Γ × step / ħ, at which an explicit step still damps a state's relaxation


class System:
    def __init__(self, context: Context) -> None:
        self.context, settings = context, context.settings
        declared = settings.declarations
        for term in declared:
            term.grid_sums().prepare(context)
        self.renormalizations: dict[str, Renormalization] = {
            term.name: term.grid_sums()(context) for term in declared if term.kind == "renormalization"
        }
        self.collisions: dict[str, Collision] = {
            term.name: term.grid_sums()(context) for term in declared if term.kind == "collision"
        }
        self.terms: dict[str, Sums] = {**self.renormalizations, **self.collisions}
        self.motion = next((sums for sums in self.renormalizations.values() if isinstance(sums, Motion)), None)
        self.mean_field_can_ring = any(term.clock == "mean_field" and "band_mixing" in term.moves for term in declared)

        tallies = {name: sums.tally_count for name, sums in self.collisions.items() if sums.tally_count}
        self.layout = Layout(context.energies, context.frequencies.shape[1], tallies)
        self.drive = Drive(settings.pulses, context.tables.dipoles)
        is_dressed = settings.dephasing == "dressed"
        self.spares_followers = is_dressed and settings.moves("band_mixing")
        spared = self.drive.waves if is_dressed and settings.channels("electrons") else []
        self._dressed_states = DressedStates(spared, context.energies, context.tables.dipoles, context.valence)
        self.latest: Instant | None = None  # the last instant whose rates were computed
        self.evaluations = 0  # of the carriers' collisions

    def has_terms_on(self, clock: Clock) -> bool:
        return any(TERMS[name].clock == clock for name in self.terms)

    def is_linear_between(self, start: float, end: float) -> bool:
        """Whether the fast clock then sees nothing but the field and the displacements, each times a fixed matrix."""
        fast = [sums for name, sums in self.terms.items() if TERMS[name].clock == "fast"]
        return fast == ([self.motion] if self.motion else []) and not self._dressed_states.apply_between(start, end)

    def instant(self, time: float, vector: np.ndarray) -> Instant:
        """The state `vector`, with its screened interaction, self-energies and energies."""
        return self.renormalize(self.layout.unpack(time, vector))

    def renormalize(self, instant: Instant) -> Instant:
        """Fill in the screened interaction, the self-energies and the instantaneous energies."""
        return self.set_energies(self.apply_renormalizations(instant, ALL_CLOCKS))

    def apply_renormalizations(
        self,
        instant: Instant,
        clocks: Collection[Clock],
        self_energy: np.ndarray | None = None,
        phonon_self_energy: np.ndarray | None = None,
        interaction: np.ndarray | None = None,
    ) -> Instant:
        """Start the instant from what is given, or else from equilibrium, and apply the terms on these clocks."""
        context = self.context
        instant.interaction = context.tables.interaction if interaction is None else interaction
        instant.self_energy = np.zeros_like(instant.density) if self_energy is None else self_energy
        instant.phonon_self_energy = 0 * context.frequencies if phonon_self_energy is None else phonon_self_energy
        instant.drive = np.zeros_like(instant.coordinates)
        for name, sums in self.renormalizations.items():
            if TERMS[name].clock in clocks:
                sums.apply(instant)
        return instant

    def set_energies(self, instant: Instant) -> Instant:
        """Fill in ε = ε⁰ + diag ΔΣ and ω² = ω⁰ (ω⁰ + 2 ΔΠ) from the instant's self-energies."""
        context = self.context
        instant.energies = context.energies + context.tables.band_levels.mean(diagonals(instant.self_energy))
        squares = context.frequencies * (context.frequencies + 2 * instant.phonon_self_energy)
        instant.frequencies = np.sign(squares) * np.sqrt(np.abs(squares))
        return instant

    def is_sane(self, instant: Instant) -> bool:
        """Whether the collision sums can take this instant. They index by energy, and a trial step may blow up."""
        shift = np.abs(instant.energies - self.context.energies).max()
        return bool(shift < LARGEST_SHIFT and np.isfinite(instant.frequencies).all())

    def collide(self, instant: Instant, linewidths: bool = True, clocks: Collection[Clock] = ALL_CLOCKS) -> Instant:
        """Fill in the rates and linewidths of a renormalized instant, from the collisions on these clocks."""
        if (rotation := self._dressed_states.rotation(instant.time)) is not None:
            instant.dressed_density = adjoint(rotation) @ instant.density @ rotation
        for name, sums in self.collisions.items():
            if TERMS[name].clock in clocks:
                sums.apply(instant, linewidths)
        if "carriers" in clocks:
            self.evaluations += 1
        self.latest = instant
        return instant

    def _sum(self, by_channel: Mapping[str, np.ndarray], acts_on: str, clocks: Collection[Clock]) -> np.ndarray:
        """The sum [k, band] or [q, mode] over those channels that have been computed."""
        context = self.context
        total = np.zeros(context.energies.shape if acts_on == "electrons" else context.frequencies.shape)
        for name in self.collisions:
            if TERMS[name].clock in clocks:
                for channel in TERMS[name].channels:
                    if channel.acts_on == acts_on and channel.name in by_channel:
                        total += by_channel[channel.name]
        return total

    def half_widths(self, instant: Instant, acts_on: str, clocks: Collection[Clock] = ALL_CLOCKS) -> np.ndarray:
        """Γ in eV of the "electrons" [k, band] or of the "phonons" [q, mode], from the collisions on these clocks."""
        return self._sum(instant.linewidths, acts_on, clocks)

    def totals(self, instant: Instant, clocks: Collection[Clock] = ALL_CLOCKS) -> dict[str, np.ndarray]:
        """What the collisions on these clocks add up to.

        `rates` are those of f, n and the tallies, flat. `widths` are the half widths of the electrons, and `damping`
        those of the modes at Γ.
        """
        rates = [self._sum(instant.rates, acts_on, clocks).ravel() for acts_on in ("electrons", "phonons")]
        for name, count in self.layout.tally_counts.items():
            rates.append(instant.tally_rates[name] if TERMS[name].clock in clocks else np.zeros(count))
        return {
            "rates": np.concatenate(rates),
            "widths": self.half_widths(instant, "electrons", clocks),
            "damping": self.half_widths(instant, "phonons", clocks)[0],
        }

    def change(self, instant: Instant, rates: np.ndarray, widths: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """The derivative of the state vector, from the instant's self-energies and the `totals` of the collisions."""
        motion = self.motion.rates(instant, damping) if self.motion else np.zeros(2 * len(damping))
        hamiltonian = self.drive.add_field(instant.time, instant.self_energy)
        rotation = self._dressed_states.rotation(instant.time)
        if rotation is None:
            return self._bloch_equations(instant, hamiltonian, rates, widths, motion)

        # The collisions act among the states that follow the field, and what they do is turned back.
        layout, time = self.layout, instant.time
        dressed = copy.copy(instant)
        dressed.density = adjoint(rotation) @ instant.density @ rotation
        change = self._bloch_equations(dressed, 0 * hamiltonian, rates, widths, 0 * motion)
        layout.set_density(change, time, rotation @ layout.density(time, change) @ adjoint(rotation))
        return change + layout.change(instant, hamiltonian, 0 * rates, 0 * widths, motion)

    def _bloch_equations(
        self, instant: Instant, hamiltonian: np.ndarray, rates: np.ndarray, widths: np.ndarray, motion: np.ndarray
    ) -> np.ndarray:
        change = self.layout.change(instant, hamiltonian, rates, widths, motion)
        if self.spares_followers:
            self.layout.undo_dephasing_of_followers(instant, widths, change)
        return change

    def derivative(self, time: float, vector: np.ndarray) -> np.ndarray:
        """The whole right-hand side. It is NaN where a trial step has blown up, so that the step is repeated."""
        if not np.abs(vector).max() < LARGEST_VARIABLE:
            return np.full_like(vector, np.nan)
        instant = self.instant(time, vector)
        if not self.is_sane(instant):
            return np.full_like(vector, np.nan)
        has_coherences = bool(self.layout.coherences(vector).any())
        self.collide(instant, linewidths=has_coherences)
        return self.change(instant, **self.totals(instant))

    def fastest_decay(self, instant: Instant, clocks: Collection[Clock] = ALL_CLOCKS) -> float:
        """The largest 2Γ/ħ of any state, in 1/fs, from the collisions on these clocks."""
        widths = (self.half_widths(instant, acts_on, clocks).max(initial=1e-12) for acts_on in ("electrons", "phonons"))
        return 2 * float(max(widths)) / HBAR

    def stable_step(self) -> float:
        """The longest explicit step, in fs, that damps every state's relaxation.

        Error control alone finds that limit only once noise has grown to the tolerance, even in a crystal at rest.
        """
        return math.inf if self.latest is None else 2 * STABLE_RELAXATION / self.fastest_decay(self.latest)

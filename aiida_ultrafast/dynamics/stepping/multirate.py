"""Three clocks, each with its own error control. Each term declares the one that it runs on.

docs/theory/numerics.md gives the reasons.

    fast       the Bloch equations and the coherent motion, by Dormand-Prince steps
    slow       self-energies, and the collisions of the carriers
    slowest    collisions of phonons alone

What a slower clock computes reaches the fast one as the polynomial through its last three values. At the end of its
step it is computed again, and the miss both corrects the occupations and measures the error: see correctors.py. A
polynomial of conserving rates conserves. While the polarization rings, the mean field that it makes is live: computed
in short steps of its own, by ringing.py.

The slow clock's values are

    mean             the mean field ΔΣ [k, band, band]
    shifts           the other self-energies of the bands [k, band]
    phonon_shifts    ΔΠ [q, mode]
    rates, widths, damping    as `System.totals` gives them
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.error_scale import ErrorScale
from aiida_ultrafast.dynamics.grid.state import Instant, diagonals
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping import correctors
from aiida_ultrafast.dynamics.stepping.block_clock import BlockClock, Slower
from aiida_ultrafast.dynamics.stepping.clocks import MeanFieldClock, SlowestClock, StepErrors
from aiida_ultrafast.dynamics.stepping.correctors import Adams, BackwardDifferences
from aiida_ultrafast.dynamics.stepping.fast_clock import FastClock, Stretch
from aiida_ultrafast.dynamics.stepping.followers import Estimate, Followers
from aiida_ultrafast.dynamics.stepping.history import DEPTH, History, Values
from aiida_ultrafast.dynamics.stepping.integrators import Stepper, growth, on_ladder, require_progress
from aiida_ultrafast.dynamics.stepping.ringing import Ringing, RingingClock
from aiida_ultrafast.dynamics.stepping.soft_modes import SoftModeSolver, has_a_soft_mode

SLOW_GROWTH = 2.0  # at most, from one slow step to the next
STIFF_GROWTH = 1.3  # the same for backward differences, which faster growth would make unstable
# The error scatters by half from one step to the next. A step that follows it less, and aims lower, is seldom repeated.
STEADY, AIM, SMOOTHING = 1.5, 0.96, 0.6
JUST_TOO_LARGE = 1.01  # an error that makes a step be repeated at nearly the same length


class Trial(NamedTuple):
    """A slow step that reached its end with a sane state."""

    reached: Stretch  # by the fast clock
    ringing: Ringing | None  # None unless the mean field was live
    instant: Instant  # at the end, with its self-energies and rates
    expected: Values  # as extrapolated to there
    found: Values  # as computed there, with the rates that the corrector has settled on
    corrector: Adams | BackwardDifferences
    derivative: np.ndarray  # of the state there, with the values that were found


class Multirate(Stepper):
    dense = True

    def __init__(
        self,
        system: System,
        time: float,
        state: np.ndarray,
        step: float,
        tolerance: float,
        outputs: np.ndarray,
        scale: ErrorScale | None = None,
    ) -> None:
        """`outputs` are the times that `state_at` will be asked for."""
        self._system, self._layout, self._tolerance = system, system.layout, tolerance
        self.time, self.state, self.step = time, state, step
        self._scale = scale or ErrorScale(system, False)
        self._plain = FastClock(system, tolerance, self._scale, outputs)
        self._compiled = BlockClock(system, tolerance, self._scale, outputs)
        self._fast_steps = np.full(self._compiled.blocks, step)
        self._mean_field = MeanFieldClock(system.mean_field_can_ring)
        self._ringing_clock = RingingClock(system, tolerance, self._scale)
        self._ringing: Ringing | None = None  # None unless the mean field was live in the last step
        self._slowest = SlowestClock(system, step, tolerance)
        self._followers, self._mixes_bands = Followers(system.layout), system.context.settings.moves("band_mixing")
        self._history: History | None = None  # of the slow clock; None before the first step
        self._passed: dict[float, np.ndarray] = {}  # the states at the outputs within the last step

    @property
    def _slow(self) -> History:
        assert self._history is not None
        return self._history

    def advance(self, goal: float, longest: float = math.inf) -> None:
        if self._history is None:
            self._begin()
        envelope = self._system.drive.limits(self.time).envelope
        if envelope < math.inf:
            self._mean_field.wake()

        largest_growth = SLOW_GROWTH
        while True:
            step, end = self._choose_step(goal, min(longest, envelope))
            trial = self._try(end)
            error = math.nan if trial is None else self._judge(trial, step)
            factor = growth(error, self._slow.order, largest_growth)
            if trial is not None and error <= 1:
                break
            self.step, largest_growth = require_progress(self.time, on_ladder(step * factor)), 1.0

        if factor < STEADY:
            factor = (AIM * factor) ** SMOOTHING
        was_cut_short = step < self.step and factor > 1  # by a limit, which says nothing of the next step
        self.step = min(max(on_ladder(step * factor), self.step if was_cut_short else 0), self._stable(trial, step))
        if self._mixes_bands and not self._mean_field.is_live and envelope == math.inf:
            self._followers.note(trial.instant, trial.reached.state, trial.derivative)
        else:
            self._followers.history = None
        self._accept(trial)

    def _stable(self, trial: Trial, step: float) -> float:
        """The longest next step. Error control would find this limit only once noise had grown to the tolerance."""
        lifetime = 1 / self._system.fastest_decay(trial.instant, ["carriers"])
        stiff = min(STIFF_GROWTH * step, correctors.LONGEST * lifetime)
        return on_ladder(max(correctors.STABLE_WITH_TWO * lifetime, stiff))

    def _begin(self) -> None:
        evaluated = self._evaluate(self.time, self.state)
        assert evaluated is not None
        self._instant, values = evaluated
        self._history = History.starting_with(self.time, values)
        self._slowest.begin(self._instant)

    def _choose_step(self, goal: float, longest: float) -> tuple[float, float]:
        """The length and the end of the next trial. The last two before a goal are even, so that neither is tiny."""
        room = min(self.step, longest, math.inf if self._slowest.history is None else self._slowest.step)
        remaining = goal - self.time
        if remaining <= room:
            return remaining, goal
        step = min(room, remaining / 2)
        return step, self.time + step

    def _try(self, end: float) -> Trial | None:
        """Run the fast clock to `end` with the slow values extrapolated, and compute them there. None if it blew up."""
        start, ringing, mean_field = Stretch(self.time, self.state, self._fast_steps, {}), None, None
        if self._mean_field.is_live:
            ringing = self._ringing or Ringing.starting_with(self.time, self._slow.values["mean"][-1])
            ringing, reached, mean_field = self._ringing_clock.run(ringing, start, end, self._run_fast)
        else:
            reached = self._run_fast(start, end, followers=self._followers.estimate())
        evaluated = self._evaluate(end, reached.state, mean_field)
        if evaluated is None:
            return None
        (instant, found), expected = evaluated, self._slow.at(end)
        corrector = self._corrector(instant, reached.state, expected["rates"], found)
        found["rates"] = expected["rates"] + corrector.miss
        return Trial(reached, ringing, instant, expected, found, corrector, self._derivative(end, reached.state, found))

    def _lifetimes(self, instant: Instant) -> float:
        """The length of the step that ends at `instant`, in the shortest lifetime of any state."""
        return (instant.time - self.time) * self._system.fastest_decay(instant, ["carriers"])

    def _corrector(
        self, instant: Instant, state: np.ndarray, expected: np.ndarray, found: Values
    ) -> Adams | BackwardDifferences:
        lifetimes, end, miss = self._lifetimes(instant), instant.time, found["rates"] - expected
        if lifetimes < correctors.ADAMS_AT_MOST or len(self._slow.times) < DEPTH:
            return Adams(self._slow, end, miss)

        is_soft = has_a_soft_mode(self._system.context, instant)

        def miss_after(change: np.ndarray) -> np.ndarray:
            moved = self._with_occupations(instant, state + self._layout.padded(change))
            if is_soft:
                self._find_self_energies(moved, found["mean"])
                if not self._system.is_sane(moved):
                    return math.nan * expected
            return self._collide(moved, linewidths=False)["rates"] - expected

        solver = SoftModeSolver(self._system, instant, self._scale(state)) if is_soft else None
        return BackwardDifferences(self._slow, end, miss, lifetimes / (end - self.time), miss_after, solver)

    def _with_occupations(self, instant: Instant, state: np.ndarray) -> Instant:
        """The instant with the density and the phonons of `state`. It keeps its energies and its linewidths."""
        moved, given = copy.copy(instant), self._layout.unpack(instant.time, state)
        moved.density, moved.phonons, moved.linewidths = given.density, given.phonons, dict(instant.linewidths)
        return moved

    def _run_fast(
        self, start: Stretch, end: float, mean: History | None = None, followers: Estimate | None = None
    ) -> Stretch:
        """Run the fast clock. A live mean field has its own history."""
        slow, of_mean, names = self._slow, mean or self._slow, ("shifts", "phonon_shifts", "rates", "widths", "damping")
        if self._system.is_linear_between(start.time, end):
            return self._compiled.run(start, end, Slower(slow, of_mean, self._slowest.history, followers))

        def derivative(time: float, state: np.ndarray) -> np.ndarray:
            return self._derivative(time, state, slow.at(time, *names) | of_mean.at(time, "mean"))

        return self._plain.run(start, end, followers.taken_from(derivative) if followers else derivative, followers)

    def _derivative(self, time: float, state: np.ndarray, values: Values) -> np.ndarray:
        """The derivative of the state, given the slow clock's `values`."""
        rates, damping = values["rates"], values["damping"]
        if self._slowest.history is not None:
            slowest = self._slowest.history.at(time, "rates", "damping")
            rates, damping = rates + slowest["rates"], damping + slowest["damping"]
        instant = self._with_self_energies(self._layout.unpack(time, state), values)
        return self._system.change(instant, rates, values["widths"], damping)

    def _with_self_energies(self, instant: Instant, values: Values) -> Instant:
        """Give the instant the slow self-energies in `values`, and compute those of the fast clock."""
        given = values["mean"].copy()
        given.reshape(len(given), -1)[:, :: given.shape[1] + 1] += values["shifts"]
        return self._system.apply_renormalizations(instant, ["fast"], given, values["phonon_shifts"])

    def _evaluate(
        self, time: float, state: np.ndarray, mean_field: Instant | None = None
    ) -> tuple[Instant, Values] | None:
        """Everything on the slow clock; None if the state has blown up. `mean_field` has those terms already."""
        system, instant = self._system, self._layout.unpack(time, state)
        mean_field = mean_field or system.apply_renormalizations(instant, ["mean_field"])
        instant.interaction, instant.handed_on = mean_field.interaction, mean_field.handed_on
        values = self._find_self_energies(instant, mean_field.self_energy)
        return (instant, values | self._collide(instant)) if system.is_sane(instant) else None

    def _find_self_energies(self, instant: Instant, mean: np.ndarray) -> Values:
        """Give the instant the energies of its own occupations in this mean field. Returns the slow clock's values."""
        system, interaction, instant.handed_on = self._system, instant.interaction, dict(instant.handed_on)
        system.apply_renormalizations(instant, ["slow"], interaction=interaction)
        values = {"mean": mean, "shifts": diagonals(instant.self_energy), "phonon_shifts": instant.phonon_self_energy}
        self._with_self_energies(instant, values)
        instant.interaction = interaction
        system.set_energies(instant)
        return values

    def _collide(self, instant: Instant, linewidths: bool = True) -> Values:
        self._system.collide(instant, linewidths, clocks=["carriers"])
        return self._system.totals(instant, clocks=["carriers"])

    def _judge(self, trial: Trial, step: float) -> float:
        """The error of a trial step in tolerances. The mean field's clock learns from it."""
        is_live, is_short = trial.ringing is not None, step < 2 * trial.reached.steps.min()
        errors = self._errors(trial, with_live=is_live or is_short)
        error = errors.live if is_live else errors.slow
        return max(error, JUST_TOO_LARGE) if self._mean_field.note_step(errors, is_short) else error

    def _errors(self, trial: Trial, with_live: bool) -> StepErrors:
        """Without `with_live`, the error with a live mean field is not measured, and taken to be no smaller."""
        layout, time, found, state = self._layout, trial.instant.time, trial.found, trial.reached.state
        weight = self._slow.correction_weight(time, time)  # fs: an error of the rates acts for about this long
        true = trial.derivative

        # A coherence that follows a slow force turns at its own frequency in the interaction picture, and an error in
        # that force acts for less than one period. Only what is left of it rings freely, and gathers errors of phase.
        coherences, frequencies = layout.coherences(state), layout.transitions / HBAR
        speeds = np.abs(frequencies)
        not_following = np.abs(layout.coherences(true) - 1j * frequencies * coherences) / (speeds + 1e-9)
        free = np.minimum(np.abs(coherences), not_following)
        acting_time = weight / np.maximum(1, weight * speeds / 2)

        allowed, allowed_coherence = self._tolerance * self._scale(state), self._tolerance * self._scale.of_coherences

        def error_with(guess: Values) -> float:
            miss = true - self._derivative(time, state, guess | {"rates": found["rates"]})
            level_errors = found["shifts"] - guess["shifts"] + diagonals(found["mean"] - guess["mean"])
            of_transitions = np.abs(np.subtract(*layout.pairs(level_errors)))
            of_dephasing = np.add(*layout.pairs(np.abs(found["widths"] - guess["widths"])))
            of_phase = weight * (of_transitions + of_dephasing) / HBAR
            of_coherences = acting_time * np.abs(layout.coherences(miss)) + of_phase * free
            layout.coherences(miss)[:] = 0
            of_the_rest = np.abs(weight * miss + layout.padded(trial.corrector.error)) / allowed
            return float(max(of_coherences.max() / allowed_coherence, of_the_rest.max()))

        is_optical, slow = speeds * weight > 1, error_with(trial.expected)
        can_differ = with_live and self._system.has_terms_on("mean_field")
        return StepErrors(
            live=error_with(trial.expected | {"mean": found["mean"]}) if can_differ else slow,
            slow=slow,
            ringing=float(np.sqrt(np.mean((free * is_optical) ** 2))) / allowed_coherence,
        )

    def _accept(self, trial: Trial) -> None:
        """Correct the occupations by how the rates missed their extrapolation, and move on."""
        corrector, found, lifetimes = trial.corrector, trial.found, self._lifetimes(trial.instant)
        reached = trial.reached.corrected(corrector.weight, self._layout.padded(corrector.miss), self.time)
        self.time, self.state, self._fast_steps, self._passed, self.drift = reached
        self._instant, self._ringing = self._with_occupations(trial.instant, self.state), trial.ringing
        if isinstance(corrector, BackwardDifferences):
            self._slow.values["rates"] += corrector.earlier_rates()
            if has_a_soft_mode(self._system.context, trial.instant):  # the slowest clock reads its frequency
                self._find_self_energies(self._instant, found["mean"])
        elif lifetimes > correctors.STABLE_WITH_ONE:
            found = found | self._collide(self._instant, linewidths=False)
        self._slow.add(self.time, found)
        if self._slowest.is_due(self._instant, self.step):
            self.state = self._slowest.corrected(self._instant, self.state)

    def after_resampling(self) -> None:
        self._slow.jump_to(self._collide(self._instant))

    def state_at(self, time: float) -> np.ndarray:
        return self.state if time >= self.time else self._passed[time]

    def interpolated_instant(self, time: float) -> Instant | None:
        """The instant at an output within the last step, with interpolated self-energies. None before the first."""
        if self._history is None:
            return None
        instant = self._layout.unpack(time, self.state_at(time))
        values = self._slow.at(time, "mean", "shifts", "phonon_shifts")
        if self._ringing is not None:
            values["mean"] = self._system.apply_renormalizations(instant, ["mean_field"]).self_energy
        return self._system.set_energies(self._with_self_energies(instant, values))

    def memory(self) -> dict[str, np.ndarray]:
        clocks = [self._fast_steps.min(), self._slowest.step, self._mean_field.memory()]
        arrays = {"clocks": np.array(clocks), "fast_steps": self._fast_steps}
        histories = {"slow": self._history, "slowest": self._slowest.history, "followers": self._followers.history}
        for name, history in histories.items():
            if history is not None:
                arrays |= history.memory(name)
        return arrays | (self._ringing.memory() if self._ringing else {})

    def recall(self, memory: dict[str, np.ndarray]) -> None:
        fast_step, self._slowest.step, calm_steps = memory["clocks"].tolist()
        self._fast_steps = memory.get("fast_steps", np.full_like(self._fast_steps, fast_step))
        self._mean_field.recall(calm_steps)
        self._history = History.recalled("slow", memory)
        self._slowest.history = History.recalled("slowest", memory)
        self._followers.history = History.recalled("followers", memory)
        self._ringing = Ringing.recalled(memory)

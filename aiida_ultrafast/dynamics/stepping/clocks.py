"""Two parts of `multirate` that keep their own time: the mean field, and the collisions of phonons alone."""

import math
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping.history import History, Values
from aiida_ultrafast.dynamics.stepping.integrators import growth, on_ladder

RINGING = 100  # tolerances: a larger root-mean-square free coherence keeps the mean field live
CALM_STEPS = 3  # for which the mean field must be predictable before it joins the slow clock
CALM_ERROR = 0.7  # tolerances: a step that errs less with a slow mean field counts as calm
STABLE_SLOWEST = 0.15  # 2Γ × step: the limit of the Adams pair with one evaluation for each step
SLOWEST_GROWTH = 4.0  # at most, from one of its steps to the next


class StepErrors(NamedTuple):
    """Of one slow step, in tolerances."""

    live: float  # its error if the mean field is live
    slow: float  # its error if the mean field is extrapolated like the other self-energies
    ringing: float  # the root-mean-square coherence that rings freely at optical frequencies


class MeanFieldClock:
    """Decides whether the mean field is live, which means computed in short steps of its own.

    It must be while the polarization rings, because the mean field then rings with it.
    """

    def __init__(self, can_ring: bool) -> None:
        self._can_ring = can_ring
        self._calm_steps = 0  # in a row

    @property
    def is_live(self) -> bool:
        return self._can_ring and self._calm_steps < CALM_STEPS

    def wake(self) -> None:
        """Make it live, as when a pulse is on."""
        self._calm_steps = 0

    def note_step(self, errors: StepErrors, is_short: bool) -> bool:
        """Take in a trial step. Returns whether it must be repeated with a live mean field.

        `is_short` says that the slow step is hardly longer than a fast one, so that extrapolating gains nothing.
        """
        if self.is_live:
            is_calm = errors.slow < max(CALM_ERROR, errors.live) and errors.ringing < RINGING
            self._calm_steps = self._calm_steps + 1 if is_calm else 0
            return False
        limits_the_step = errors.slow > 1 > errors.live and is_short
        if self._can_ring and (errors.ringing > 2 * RINGING or limits_the_step):
            self.wake()
            return True
        return False

    def memory(self) -> float:
        return self._calm_steps if self._can_ring else math.inf

    def recall(self, calm_steps: float) -> None:
        self._calm_steps = int(calm_steps) if self._can_ring else 0


class SlowestClock:
    """The collisions of phonons alone, which are evaluated once in many slow steps."""

    def __init__(self, system: System, step: float, tolerance: float) -> None:
        self._system, self._tolerance = system, tolerance
        self.step = step  # the longest time from its last evaluation to its next
        self.history: History | None = None  # None if no term runs on this clock

    def begin(self, instant: Instant) -> None:
        if self._system.has_terms_on("slowest"):
            self.history = History.starting_with(instant.time, self._evaluate(instant))

    def _evaluate(self, instant: Instant) -> Values:
        system = self._system
        system.collide(instant, clocks=["slowest"])
        totals = system.totals(instant, clocks=["slowest"])
        widths = system.half_widths(instant, "phonons", clocks=["slowest"])
        return {"rates": totals["rates"], "damping": totals["damping"], "widths": widths, "phonons": instant.phonons}

    def is_due(self, instant: Instant, next_slow_step: float) -> bool:
        """If the next slow step would overrun its own, or the phonons have left the course that it foresaw."""
        history, time = self.history, instant.time
        if history is None:
            return False
        if time + next_slow_step > history.times[-1] + self.step:
            return True
        off_course = (instant.phonons - history.at(time, "phonons")["phonons"]) / (1 + instant.phonons)
        error_of_rates = 2 * history.values["widths"][-1] / HBAR * off_course
        return bool(np.abs(error_of_rates).max() * history.correction_weight(time, time) > self._tolerance)

    def corrected(self, instant: Instant, state: np.ndarray) -> np.ndarray:
        """End its step here: `state`, corrected by how the rates differ from the extrapolated ones."""
        history, time = self.history, instant.time
        assert history is not None
        found = self._evaluate(instant)
        miss = self._system.layout.padded(found["rates"] - history.at(time, "rates")["rates"])
        correction = miss * history.correction_weight(time, time)
        error = np.abs(correction / (1 + np.abs(state))).max() / self._tolerance
        accurate = (time - history.times[-1]) * growth(error, history.order, SLOWEST_GROWTH)
        stable = STABLE_SLOWEST * HBAR / (2 * np.abs(found["widths"]).max() + 1e-12)
        gradual = max(2 * self.step, accurate / 2)
        self.step = on_ladder(min(accurate, stable, gradual))
        history.add(time, found)
        return state + correction

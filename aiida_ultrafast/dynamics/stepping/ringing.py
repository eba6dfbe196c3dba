"""The mean field while the polarization rings, and the mean field with it.

It is computed once in each of its own steps, about a fifteenth of the optical period. Within a step the fast clock
takes the polynomial through its last five values. The miss δΣ at the end corrects the state by the integral of
−i[δΣ, ρ], and measures the error: an Adams pair of orders 5 and 6.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.grid.error_scale import ErrorScale
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping.fast_clock import Stretch
from aiida_ultrafast.dynamics.stepping.history import History, Values
from aiida_ultrafast.dynamics.stepping.integrators import growth, on_ladder, require_progress

DEPTH = 5  # values in the polynomial. With more, an exciton's binding energy would make the steps unstable.
MARGIN = 3  # on the tolerance. The correction removes about nine tenths of what is measured.
FIRST_STEP, LARGEST_GROWTH = 0.02, 2.0  # fs, and from one step to the next


class Ringing(NamedTuple):
    """The past of the mean field. A slow step that is repeated starts again from the same one."""

    history: History
    step: float  # the length of the next

    @classmethod
    def starting_with(cls, time: float, mean: np.ndarray) -> "Ringing":
        return cls(History.starting_with(time, {"mean": mean}), FIRST_STEP)

    def memory(self) -> Values:
        return self.history.memory("ringing") | {"ringing_step": np.array(self.step)}

    @classmethod
    def recalled(cls, memory: Values) -> "Ringing | None":
        history = History.recalled("ringing", memory)
        return None if history is None else cls(history, float(memory["ringing_step"]))


class RingingClock:
    def __init__(self, system: System, tolerance: float, scale: ErrorScale) -> None:
        self._system, self._tolerance, self._scale = system, tolerance / MARGIN, scale

    def run(
        self, ringing: Ringing, reached: Stretch, end: float, run_fast: Callable[..., Stretch]
    ) -> tuple[Ringing, Stretch, Instant]:
        """Go on to `end` with `run_fast(from, to, mean=its history)`. Also gives the mean field's last instant."""
        system, layout, (history, longest) = self._system, self._system.layout, ringing
        largest_growth = LARGEST_GROWTH
        while True:
            start, count = reached.time, max(1, math.ceil((end - reached.time) / longest - 1e-9))
            time = end if count == 1 else start + (end - start) / count
            trial = run_fast(reached, time, mean=history)
            instant = system.apply_renormalizations(layout.unpack(time, trial.state), ["mean_field"])
            miss = layout.commutator(instant, instant.self_energy - history.at(time)["mean"])
            weight = partial(history.correction_weight, end=time)
            error = weight(time) * float(np.abs(miss / self._scale(trial.state)).max()) / self._tolerance
            longest = on_ladder((time - start) * growth(error, history.order, largest_growth))
            if not error <= 1:
                longest, largest_growth = require_progress(start, longest), 1.0
                continue
            reached, largest_growth = trial.corrected(weight, miss, start), LARGEST_GROWTH
            history = history.followed_by(time, {"mean": instant.self_energy}, DEPTH)
            if time == end:
                return Ringing(history, longest), reached, instant

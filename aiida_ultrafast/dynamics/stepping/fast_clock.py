"""The fast clock of `multirate`: the Bloch equations and the coherent motion, by Dormand-Prince steps.

This is the plain form, with one step for all k. block_clock.py takes its place wherever the equations are linear.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.grid.error_scale import ErrorScale
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping.followers import Estimate
from aiida_ultrafast.dynamics.stepping.integrators import Derivative, DormandPrince

FAST_MARGIN = 30  # the fast clock is cheap, and the errors of its many steps add up to a drift of the carriers


class Stretch(NamedTuple):
    """What the fast clock has reached."""

    time: float
    state: np.ndarray
    steps: np.ndarray  # the length of the next step of each block of k
    passed: dict[float, np.ndarray]  # the states at the outputs on the way
    drift: float = 0.0  # as that of a `Stepper`

    def corrected(self, weight: Callable[[float], float], miss: np.ndarray, since: float) -> "Stretch":
        """With weight(t) · `miss` added to the states after the time `since`."""
        passed = {time: state + weight(time) * miss if time > since else state for time, state in self.passed.items()}
        return self._replace(state=self.state + weight(self.time) * miss, passed=passed)


class FastClock:
    def __init__(self, system: System, tolerance: float, scale: ErrorScale, outputs: np.ndarray) -> None:
        self._drive, self._outputs = system.drive, outputs
        self._control = tolerance / FAST_MARGIN, scale.for_runge_kutta, system.layout.impurity_weights()

    def run(self, start: Stretch, end: float, derivative: Derivative, followers: Estimate | None = None) -> Stretch:
        """Go on from `start` to `end`. With `followers`, the `derivative` is that of the state less their estimate."""

        def with_followers(time: float, state: np.ndarray, sign: int = 1) -> np.ndarray:
            return state if followers is None else followers.added_to(time, state, sign)

        state = with_followers(start.time, start.state, sign=-1)
        fast = DormandPrince(derivative, start.time, state, start.steps.min(), *self._control)
        first, last = np.searchsorted(self._outputs, [start.time, end], "right")
        due, passed, drift = self._outputs[first:last].tolist(), dict(start.passed), start.drift
        while fast.time < end:
            fast.advance(end, self._drive.limits(fast.time).period)
            drift += fast.drift
            while due and due[0] <= fast.time:
                time = due.pop(0)
                passed[time] = with_followers(time, fast.state_at(time))
        return Stretch(end, with_followers(end, fast.state), np.full_like(start.steps, fast.step), passed, drift)

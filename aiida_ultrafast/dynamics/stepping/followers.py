"""The coherence that merely follows a slow self-energy, which the fast clock of `multirate` need not resolve.

In the interaction picture a constant ρ_cv turns at the frequency of the gap, and would keep the steps short for ever.
So the fast clock integrates the state less an estimate of that coherence. This is a change of variables and no
approximation: a poor estimate costs steps, and no accuracy.

For a pair of frequency ω, G = ρ − i (dρ/dt)/ω vanishes for a coherence that rings freely. The one that follows is
G + i (dG/dt)/ω, and is extrapolated as a polynomial in time.
"""

from typing import NamedTuple

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.state import Instant, Layout
from aiida_ultrafast.dynamics.stepping.history import DEPTH, History
from aiida_ultrafast.dynamics.stepping.integrators import Derivative

SLOWEST_FOLLOWER = 0.3  # 1/fs. A pair of lower frequency is no obstacle, and lags behind the self-energy.


class Estimate(NamedTuple):
    layout: Layout
    origin: float  # fs
    polynomial: np.ndarray  # [power of the time since `origin`, k, pair], not in the interaction picture

    def weights(self, origin: float) -> np.ndarray:
        """[power of the time since another `origin`, power]: how the coefficients move there."""
        delay = origin - self.origin
        return np.array([[1, delay, delay**2], [0, 1, 2 * delay], [0, 0, 1]])

    def added_to(self, time: float, state: np.ndarray, sign: int = 1) -> np.ndarray:
        (value, slope, curvature), delay, state = self.polynomial, time - self.origin, state.copy()
        self.layout.coherences(state)[:] += (
            sign * (value + delay * (slope + delay * curvature)) * self.layout.turning(time)
        )
        return state

    def taken_from(self, derivative: Derivative) -> Derivative:
        """The right-hand side for the state less this estimate."""
        layout, (value, slope, curvature) = self.layout, self.polynomial

        def of_the_rest(time: float, state: np.ndarray) -> np.ndarray:
            change, delay = derivative(time, self.added_to(time, state)), time - self.origin
            turning_rates = 1j * layout.transitions / HBAR * (value + delay * (slope + delay * curvature))
            layout.coherences(change)[:] -= (slope + 2 * delay * curvature + turning_rates) * layout.turning(time)
            return change

        return of_the_rest


class Followers:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.history: History | None = None  # of G and 1/ω, at the ends of the slow steps

    def note(self, instant: Instant, state: np.ndarray, derivative: np.ndarray) -> None:
        """Take in the end of a slow step."""
        layout = self._layout
        frequencies = np.subtract(*layout.pairs(instant.energies)) / HBAR
        is_fast = np.abs(frequencies) > SLOWEST_FOLLOWER
        periods = np.divide(1, frequencies, out=np.zeros(frequencies.shape), where=is_fast)
        coherences = layout.coherences(state)
        rates = layout.coherences(derivative) - 1j * layout.transitions / HBAR * coherences
        steady = is_fast * (coherences - 1j * periods * rates) * layout.turning(instant.time).conj()
        values = {"steady": steady, "periods": periods}
        if self.history is None:
            self.history = History.starting_with(instant.time, values)
        else:
            self.history.add(instant.time, values)

    def estimate(self) -> Estimate | None:
        """For the next slow step. None until there are enough values."""
        history, layout = self.history, self._layout
        if history is None or len(history.times) < DEPTH:
            return None
        now, lag = history.times[-1], 1j * history.values["periods"][-1]
        polynomial = history.polynomials(now, "steady")["steady"]
        polynomial[0] += lag * polynomial[1]
        polynomial[1] += 2 * lag * polynomial[2]
        return Estimate(layout, now, polynomial)

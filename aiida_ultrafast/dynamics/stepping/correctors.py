"""How a slow step of `multirate` corrects the occupations, once the rates at its end have missed their extrapolation.

A short step adds the integral of the miss, as Adams and Moulton do. That is unstable once the step is longer than the
shortest lifetime, long before it is inaccurate. A longer step therefore solves the backward difference formula of
order 3 for the miss m,

    m = R(u + w m) − the extrapolated rates,

where u are the predicted occupations and R their rates at the predicted energies. The linearised collisions have real
eigenvalues, none above twice the fastest decay rate. So Chebyshev's iteration solves this with a number of evaluations
that grows only as the square root of the step. It combines nothing but rates, and so conserves what they conserve.
"""

import math
from collections.abc import Callable

import numpy as np

from aiida_ultrafast.dynamics.stepping.history import DEPTH, History

# Limits on the step times the fastest decay rate, 2Γ/ħ, of the Adams pair with one evaluation and with two.
STABLE_WITH_ONE, STABLE_WITH_TWO = 0.15, 1.6
ADAMS_AT_MOST = 1.7  # a step that was aimed at the second limit may pass it a little
LONGEST = 100  # the same for the backward differences, which then take 12 evaluations
EIGENVALUE_BOUND = 2  # decay rates: two states that scatter only into each other relax that fast
# The formula stays stable if the iteration finds between 0.82 and 1.06 of a fast mode's m, and half of a slow mode's.
MIDDLE, SPREAD = 0.95, 0.11
SLOWEST_FITTED = 1.3  # of the eigenvalues of 1 − w ∂R/∂u, which begin at 1
ERROR_CONSTANT = 3 / 8  # times the correction w m. The formula's own is 1/4; this one measures as the Adams pair does.


class Adams:
    def __init__(self, history: History, end: float, miss: np.ndarray) -> None:
        self._history, self._end, self.miss = history, end, miss
        self.error = self.weight(end) * miss  # of the occupations

    def weight(self, time: float) -> float:
        """The occupations at a time within the step gain this many fs times the miss."""
        return self._history.correction_weight(time, self._end)


class BackwardDifferences:
    """The correction is the polynomial Λ(t) w m, which is w m at the end and 0 at the last three steps."""

    def __init__(
        self,
        history: History,
        end: float,
        miss: np.ndarray,
        decay_rate: float,
        miss_after: Callable[..., np.ndarray],
        solver: Callable[..., np.ndarray] | None = None,
    ) -> None:
        """`miss_after(change)` is that of the rates once the occupations have gained `change`.

        `solver(residual, its value at 0, w)` stands in for Chebyshev's iteration.
        """
        assert len(history.times) == DEPTH
        self._times, self._end = history.times, end
        self._weight = float(1 / (1 / (end - history.times)).sum())  # w = 1/Λ′(end), in fs
        highest = max(1 + self._weight * EIGENVALUE_BOUND * decay_rate, 2 * SLOWEST_FITTED)

        def residual(m: np.ndarray) -> np.ndarray:
            return miss_after(self._weight * m) - m

        self.miss = solver(residual, miss, self._weight) if solver else _solve(residual, miss, SLOWEST_FITTED, highest)
        self.error = ERROR_CONSTANT * self._weight * self.miss

    def weight(self, time: float) -> float:
        return self._weight * float(np.prod((time - self._times) / (self._end - self._times)))

    def earlier_rates(self) -> np.ndarray:
        """What the correction adds to the rates at the history's times [point, rate]: Λ′ w m."""
        apart = self._times[:, None] - self._times + np.eye(DEPTH)
        return np.outer(self._weight * apart.prod(axis=1) / np.prod(self._end - self._times), self.miss)


def _solve(residual: Callable[[np.ndarray], np.ndarray], first: np.ndarray, low: float, high: float) -> np.ndarray:
    """The root of a nearly linear `residual`, which is `first` at 0, and falls with slopes from `low` to `high`.

    Along each of those it returns MIDDLE ± SPREAD of the root.
    """
    centre, radius = (high + low) / 2, (high - low) / 2
    count = math.ceil(math.acosh(MIDDLE / SPREAD) / math.acosh(centre / radius))
    ratio, change = radius / centre, first / centre
    root = change
    for _ in range(count - 1):
        before, ratio = ratio, 1 / (2 * centre / radius - ratio)
        change = ratio * (before * change + 2 / radius * residual(root))
        root = root + change
    return MIDDLE * root

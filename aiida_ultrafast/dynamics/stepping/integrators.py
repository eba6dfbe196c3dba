"""What a stepper does, and the explicit Runge-Kutta ones."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.integrate import RK45

from aiida_ultrafast.errors import IntegrationError
from aiida_ultrafast.lanes import kernel

Derivative = Callable[[float, np.ndarray], np.ndarray]
Scale = Callable[[np.ndarray], np.ndarray]  # from a state to the error allowed in each variable, in tolerances

# Nodes, matrix and weights.
_TABLEAUS = {
    "rk2": (np.array([0, 0.5]), np.array([[0, 0], [0.5, 0]]), np.array([0, 1.0])),
    "rk4": (np.array([0, 0.5, 0.5, 1]), np.diag([0.5, 0.5, 1], -1), np.array([1, 2, 2, 1]) / 6),
    "dp54": (RK45.C, RK45.A, RK45.B),
}
SHORTEST_STEP = 1e-7  # fs
_PIECE = 512  # numbers
SAFETY = 0.9  # on the step that would just meet the tolerance
LEAST_GROWTH, MOST_GROWTH = 0.2, 5.0  # from one step to the next
RUNGS_PER_DOUBLING = 16


def absolute_and_relative(state: np.ndarray) -> np.ndarray:
    return 1 + np.abs(state)


def growth(error: float, order: int, most: float) -> float:
    """The factor on a step whose error, in tolerances, goes with this power of its length."""
    if math.isnan(error):
        return LEAST_GROWTH
    return min(most, max(LEAST_GROWTH, SAFETY * (error + 1e-30) ** (-1 / order)))


def on_ladder(step: float) -> float:
    """The nearest of a fixed series of lengths, so that rounding noise does not change a run's steps."""
    return float(2.0 ** (round(RUNGS_PER_DOUBLING * math.log2(step)) / RUNGS_PER_DOUBLING))


def require_progress(time: float, step: float) -> float:
    if step < SHORTEST_STEP:
        raise IntegrationError(f"time.tolerance: at {time:.4g} fs no step is short enough to meet it")
    return step


@kernel
def _products(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(vectors · weights) @ vectors.T, in pieces that stay in the processor's cache."""
    products = np.zeros((len(vectors), len(vectors)))
    for start in range(0, len(weights), _PIECE):
        piece = weights[start : start + _PIECE]
        for i in range(len(vectors) if piece.any() else 0):
            for j in range(i + 1):
                first, second, total = vectors[i, start:], vectors[j, start:], 0.0
                for at in range(len(piece)):
                    total += piece[at] * first[at] * second[at]
                products[i, j] = products[j, i] = products[i, j] + total
    return products


class Stepper(ABC):
    """Carries one real vector forward in time."""

    time: float
    state: np.ndarray
    step: float  # the length of the next
    dense = False  # whether `state_at` reaches inside the last step
    drift = 0.0  # the last step's error in Σ w · state², if the stepper was given such weights w

    @abstractmethod
    def advance(self, goal: float, longest: float = math.inf) -> None:
        """One step towards `goal`."""

    def after_resampling(self) -> None:
        """The right-hand side has jumped between two steps, so its earlier values cannot be used as they are."""
        return

    def state_at(self, time: float) -> np.ndarray:
        """The state at an output within the last step."""
        return self.state

    def memory(self) -> dict[str, np.ndarray]:
        """What a checkpoint must hold beside the time, the state and the step. `recall` takes it back."""
        return {}

    def recall(self, memory: dict[str, np.ndarray]) -> None:
        return


class RungeKutta(Stepper):
    """Fixed steps, shortened evenly so that they land on each goal."""

    def __init__(
        self,
        name: str,
        derivative: Derivative,
        time: float,
        state: np.ndarray,
        step: float,
        drift_weights: np.ndarray | None = None,
    ) -> None:
        self._nodes, self._matrix, self._weights = _TABLEAUS[name]
        self._derivative, self.time, self.state, self.step = derivative, time, state, step
        self._stages = np.empty((len(self._nodes) + 1, len(state)))
        self._slope: np.ndarray | None = None
        self._drift_weights = drift_weights

    def after_resampling(self) -> None:
        self._slope = None

    def _trial(self, step: float) -> np.ndarray:
        if self._slope is None:
            self._slope = self._derivative(self.time, self.state)
        self._stages[0] = self._slope
        for i in range(1, len(self._nodes)):
            point = self.state + step * self._matrix[i, :i] @ self._stages[:i]
            self._stages[i] = self._derivative(self.time + self._nodes[i] * step, point)
        return self.state + step * self._weights @ self._stages[:-1]

    def _measure_drift(self, step: float) -> None:
        """A step changes a quadratic form by the quadrature of its true rate, plus this error:

        h² Σ_ij (b_i b_j − 2 b_i a_ij) ⟨k_i, k_j⟩, with the tableau's a and b and the stages k.
        """
        if self._drift_weights is not None:
            stages, weights = self._stages[:-1], self._weights
            products = _products(stages, self._drift_weights)
            within = weights @ (self._matrix * products[:, : self._matrix.shape[1]]).sum(axis=1)
            self.drift = float(step**2 * (weights @ products @ weights - 2 * within))

    def advance(self, goal: float, longest: float = math.inf) -> None:
        count = max(1, math.ceil((goal - self.time) / self.step - 1e-9))
        step = (goal - self.time) / count
        self.state, self.time = self._trial(step), goal if count == 1 else self.time + step
        self._measure_drift(step)
        self._slope = None


class DormandPrince(RungeKutta):
    """The adaptive 5(4) pair. The largest error of any variable sets the step."""

    dense = True

    def __init__(
        self,
        derivative: Derivative,
        time: float,
        state: np.ndarray,
        step: float,
        tolerance: float,
        scale: Scale = absolute_and_relative,
        drift_weights: np.ndarray | None = None,
    ) -> None:
        super().__init__("dp54", derivative, time, state, step, drift_weights)
        self._tolerance, self._scale, self._before = tolerance, scale, (time, state)

    def advance(self, goal: float, longest: float = math.inf) -> None:
        largest_growth, scale = MOST_GROWTH, self._scale(self.state)
        while True:
            step = min(self.step, longest, goal - self.time)
            state = self._trial(step)
            self._stages[-1] = self._derivative(self.time + step, state)
            allowed = self._tolerance * np.maximum(scale, self._scale(state))
            error = float(np.abs(step * RK45.E @ self._stages / allowed).max())
            factor = growth(error, 5, largest_growth)
            if error <= 1:
                break
            self.step, largest_growth = require_progress(self.time, on_ladder(step * factor)), 1.0
        self._measure_drift(step)
        self._before, self._slope = (self.time, self.state), self._stages[-1].copy()
        self.state = state
        if step == goal - self.time:  # a step cut short by the goal says nothing of the next
            self.time, self.step = goal, max(on_ladder(step * factor), self.step)
        else:
            self.time, self.step = self.time + step, on_ladder(step * factor)

    def state_at(self, time: float) -> np.ndarray:
        """The pair's fourth-order interpolant. Like the steps, it keeps every linear invariant."""
        if time >= self.time:
            return self.state
        start, state = self._before
        powers = ((time - start) / (self.time - start)) ** np.arange(1, 5)
        return state + (self.time - start) * (RK45.P @ powers) @ self._stages

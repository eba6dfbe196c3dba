"""The last values of slowly changing arrays, and the polynomials in time through them."""

from typing import Self

import numpy as np

DEPTH = 3  # values kept, so that the polynomial is of second degree
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)  # Gauss's rule on [−1, 1], exact up to the fifth degree

Values = dict[str, np.ndarray]


class History:
    """Several named arrays, known at the same times."""

    def __init__(self, times: np.ndarray, values: Values) -> None:
        self.times, self.values = times, values  # [point], and [point, ...] for each name

    @classmethod
    def starting_with(cls, time: float, values: Values) -> Self:
        return cls(np.array([time]), {name: value[None].copy() for name, value in values.items()})

    @property
    def order(self) -> int:
        """The power of a step's length with which the error of the polynomial's integral grows."""
        return len(self.times) + 1

    def followed_by(self, time: float, values: Values, depth: int = DEPTH) -> Self:
        kept = {name: np.concatenate([self.values[name][1 - depth :], value[None]]) for name, value in values.items()}
        return type(self)(np.append(self.times[1 - depth :], time), kept)

    def add(self, time: float, values: Values) -> None:
        longer = self.followed_by(time, values)
        self.times, self.values = longer.times, longer.values

    def jump_to(self, values: Values) -> None:
        """Replace the latest values, and move the earlier ones by as much, so that the polynomials keep their shape."""
        for name, value in values.items():
            self.values[name] += value - self.values[name][-1]

    def at(self, time: float, *names: str) -> Values:
        """The polynomials of `names`, or of all. Any linear constraint that all the values meet holds here too."""
        times = self.times.tolist()
        weights = np.ones(len(times))
        for i, own in enumerate(times):
            for other in times[:i] + times[i + 1 :]:
                weights[i] *= (time - other) / (own - other)
        return self._combined(weights, names)

    def polynomials(self, origin: float, *names: str) -> Values:
        """The same as their coefficients [power of the time since `origin`, ...]."""
        return self._combined(self.weights(origin), names)

    def weights(self, origin: float) -> np.ndarray:
        """[power of the time since `origin`, point]: the share of each value in each coefficient."""
        return np.linalg.inv(np.vander(self.times - origin, increasing=True))

    def _combined(self, weights: np.ndarray, names: tuple[str, ...]) -> Values:
        """Σ weights[..., point] · values[point]."""
        found = {}
        for name in names or self.values:
            values = self.values[name]
            real_rows = values.reshape(len(values), -1).view(float)
            found[name] = (weights @ real_rows).view(values.dtype).reshape(weights.shape[:-1] + values.shape[1:])
        return found

    def correction_weight(self, time: float, end: float) -> float:
        """How much the integral from the last point to `time` grows if the value at `end` lies 1 above `at(end)`."""
        span = time - self.times[-1]
        inside = self.times[-1] + span * (1 + _NODES) / 2
        return float(span / 2 * _WEIGHTS @ np.prod((inside[:, None] - self.times) / (end - self.times), axis=1))

    def memory(self, prefix: str) -> Values:
        """The arrays for a checkpoint."""
        return {f"{prefix}.{name}": values for name, values in {"times": self.times, **self.values}.items()}

    @classmethod
    def recalled(cls, prefix: str, memory: Values) -> Self | None:
        """The history that `memory` holds under this prefix, if there is one."""
        own = {key.partition(".")[2]: values for key, values in memory.items() if key.startswith(f"{prefix}.")}
        return cls(own.pop("times"), own) if own else None

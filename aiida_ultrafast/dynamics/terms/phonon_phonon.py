"""Three-phonon collisions.

    (q₁, ν₁) + (q₂, ν₂) ↔ (q₁+q₂, ν),    strength (2π/N) |Φ(q₁+q₂, −q₁, −q₂)|²

Each unordered pair is one channel. Two phonons of one mode have half the strength.
"""

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.channels import WEAKEST, ChannelList
from aiida_ultrafast.dynamics.context import Context
from aiida_ultrafast.dynamics.settings import MOVE_PHONONS
from aiida_ultrafast.dynamics.shell import kernel
from aiida_ultrafast.dynamics.state import Instant
from aiida_ultrafast.dynamics.terms.base import Collision

SKIN = 2  # σ


@kernel
def near_shell(frequencies: np.ndarray, q: int, minus: np.ndarray, plus: np.ndarray, reach: float) -> np.ndarray:
    """(q′, mode, mode′, mode″) [channel, 4] for the decay of q into −q′ and q+q′."""
    points, modes = frequencies.shape
    found, count = np.empty((points * modes**3, 4), np.int32), 0
    for other in range(points):
        first, second = minus[other], plus[other]
        if first <= second:
            for i in range(modes):
                for j in range(i if first == second else 0, modes):
                    for mode in range(modes):
                        if abs(frequencies[q, mode] - frequencies[first, i] - frequencies[second, j]) < reach:
                            found[count] = (other, mode, i, j)
                            count += 1
    return found[:count]


class PhononPhonon(Collision):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._shell = context.shell("phonon_phonon")
        self._skin = SKIN * self._shell.sigma * bool(context.settings.terms & MOVE_PHONONS)
        self.channels = ChannelList(context.team, self._shell, 1, context.frequencies.size)
        self._built: np.ndarray | None = None

    def _drift(self, frequencies: np.ndarray) -> float:
        """A bound on how far any channel has moved since the list was built."""
        if self._built is None:
            return np.inf
        change = frequencies - self._built
        return float(max(change.max() - 2 * change.min(), 2 * change.max() - change.min()))

    def _build(self, frequencies: np.ndarray) -> None:
        context, (points, modes) = self.context, frequencies.shape

        def row(q: int) -> tuple[np.ndarray, np.ndarray]:
            minus, plus = context.grid.minus, context.grid.plus(q)
            other, mode, i, j = near_shell(frequencies, q, minus, plus, self._shell.reach + self._skin).T
            a, b = minus[other] * modes + i, plus[other] * modes + j
            strength = context.tables.anharmonic_strength(q)[other, mode, i, j]
            strong = strength > WEAKEST * strength.max(initial=0)
            indices = np.stack([a, b, q * modes + mode], axis=1)
            return indices[strong], (np.pi / points * strength * (1 + (a != b)))[strong]

        self.channels.build(context.points, row)
        self._built = frequencies

    def apply(self, instant: Instant, linewidths: bool) -> None:
        frequencies = np.maximum(instant.frequencies, 0)
        if self._drift(frequencies) > self._skin:
            self._build(frequencies)
        states = self.channels.phonon_states(instant.frequencies, instant.phonons)
        outer, inner, instant.shifts["phonon_phonon"] = self.channels.evaluate(states, states)
        sums = (outer + inner).reshape(*frequencies.shape, 2)
        instant.rates["phonon_phonon"] = sums[..., 0] / HBAR
        instant.linewidths["phonon_phonon"] = sums[..., 1] / 2

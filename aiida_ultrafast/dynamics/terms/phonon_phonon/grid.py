"""The sums of `phonon_phonon` on a grid. The formula is in this folder's `__init__.py`."""

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.channels import WEAKEST, ChannelList
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.grid.windows import Windows
from aiida_ultrafast.dynamics.terms.base import Collision
from aiida_ultrafast.lanes import LANES, kernel

SKIN = 0.25  # σ
ROUNDING = 1e-6  # of 1 + n and of 1 + ω/σ. Images that differ by less are alike to a sum in single precision.


@kernel
def _decays(
    low: np.ndarray,
    high: np.ndarray,
    q: int,
    firsts: np.ndarray,
    seconds: np.ndarray,
    reach: float,
    strength: np.ndarray,
    weakest: float,
) -> tuple[np.ndarray, np.ndarray]:
    points, modes = low.shape
    found, kept, count = np.empty((strength.size, 3), np.int32), np.empty(strength.size, np.float32), 0
    highest = high[q].max()
    for pair in range(len(strength)):
        first, second = firsts[pair], seconds[pair]
        if first > second:
            continue
        for i in range(modes):
            for j in range(i if first == second else 0, modes):
                least, most = low[first, i] + low[second, j] - reach, high[first, i] + high[second, j] + reach
                if least >= highest:
                    continue
                for mode in range(modes):
                    if high[q, mode] > least and low[q, mode] < most and strength[pair, mode, i, j] > weakest:
                        found[count, 0], found[count, 1] = first * modes + i, second * modes + j
                        found[count, 2] = q * modes + mode
                        kept[count] = np.pi / points * strength[pair, mode, i, j] * (1 + (first != second or i != j))
                        count += 1
    return found[:count].copy(), kept[:count].copy()


def near_shell(
    low: np.ndarray, high: np.ndarray, q: int, minus: np.ndarray, plus: np.ndarray, reach: float, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states a, b and c [channel, 3] of the decay of q into −q′ and q+q′, and the strengths.

    `minus`, `plus` and `strength` may hold some q′ alone. Each pair counts once, where `minus` ≤ `plus`.
    """
    weakest = WEAKEST * float(strength.max())  # NumPy finds it many times faster than a kernel
    return _decays(low, high, q, minus, plus, reach, strength, weakest)


class PhononPhonon(Collision):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._delta = context.energy_delta("phonon_phonon")
        self._modes = Windows(context.stars, SKIN * self._delta.sigma if context.settings.moves("modes") else 0)
        self.channels = ChannelList(context, self._delta, 1)
        operations = np.arange(len(context.stars.maps))
        gains = context.precision == np.float32 and len(operations) > LANES and context.settings.time.use_symmetry
        self._whole = Subgroup(context.stars, operations) if gains else None

    def _symmetry_of(self, states: np.ndarray) -> Subgroup | None:
        """That of the crystal, if the phonons keep it to rounding, as they do in equilibrium."""
        whole = self._whole
        is_kept = whole is not None and (np.abs(states - whole.mean(states)) < ROUNDING * (1 + states)).all()
        return whole if is_kept else None

    def _row(self, q: int) -> tuple[np.ndarray, np.ndarray]:
        minus, plus = self.context.grid.minus, self.context.grid.plus(q)
        once = np.flatnonzero(minus <= plus)
        strength = np.ascontiguousarray(self.context.tables.anharmonic_strength(q, once))
        return near_shell(self._modes.low, self._modes.high, q, minus[once], plus[once], self._delta.reach, strength)

    def apply(self, instant: Instant, linewidths: bool) -> None:
        if not self._modes.hold(frequencies := np.maximum(instant.frequencies, 0)):
            self._modes.centre_on(frequencies)
            self.channels.build(self._row)
        states = self.channels.phonon_states(instant.frequencies, instant.phonons)
        outer, inner, instant.shifts["phonon_phonon"] = self.channels.evaluate(
            states, states, symmetry=self._symmetry_of(states)
        )
        instant.rates["phonon_phonon"] = (outer[..., 0] + inner[..., 0]) / HBAR
        instant.linewidths["phonon_phonon"] = (outer[..., 1] + inner[..., 1]) / 2

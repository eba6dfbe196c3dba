"""Carrier-phonon collisions, with their back-action on the phonons.

    (k, n) + (q, ν) ↔ (k+q, m),    strength (2π/N) |g^ν_mn(k,q)|²

One channel is absorption going forward and emission going backward. The phonon feels both spins.
"""

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.channels import WEAKEST, ChannelList
from aiida_ultrafast.dynamics.context import Context
from aiida_ultrafast.dynamics.settings import MOVE_ELECTRONS, MOVE_PHONONS
from aiida_ultrafast.dynamics.shell import kernel
from aiida_ultrafast.dynamics.state import Instant
from aiida_ultrafast.dynamics.terms.base import Collision

SKIN = 4  # σ


@kernel
def near_shell(energies: np.ndarray, plus: np.ndarray, frequencies: np.ndarray, reach: float) -> np.ndarray:
    """(k, mode, m, n) [channel, 4] of one q."""
    points, bands = energies.shape
    found, count = np.empty((points * len(frequencies) * bands**2, 4), np.int32), 0
    lowest, highest = frequencies.min() - reach, frequencies.max() + reach
    for k in range(points):
        for m in range(bands):
            for n in range(bands):
                gain = energies[plus[k], m] - energies[k, n]
                if lowest < gain < highest:
                    for mode in range(len(frequencies)):
                        if abs(gain - frequencies[mode]) < reach:
                            found[count] = (k, mode, m, n)
                            count += 1
    return found[:count]


class CarrierPhonon(Collision):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._shell = context.shell("carrier_phonon")
        self._skin = SKIN * self._shell.sigma * bool(context.settings.terms & (MOVE_ELECTRONS | MOVE_PHONONS))
        self.channels = ChannelList(context.team, self._shell, -1, max(context.energies.size, context.frequencies.size))
        self._built: tuple[np.ndarray, np.ndarray] | None = None

    def _drift(self, energies: np.ndarray, frequencies: np.ndarray) -> float:
        """A bound on how far any channel has moved since the list was built."""
        if self._built is None:
            return np.inf
        valence, change = self.context.valence, energies - self._built[0]
        # A change of the gap moves no channel, as long as no phonon can bridge it.
        gap = energies[:, valence:].min() - energies[:, :valence].max()
        groups = np.hsplit(change, [valence]) if gap > frequencies.max() + self._shell.reach else [change]
        return float(max(map(np.ptp, groups)) + np.abs(frequencies - self._built[1]).max())

    def _build(self, energies: np.ndarray, frequencies: np.ndarray) -> None:
        context = self.context
        (points, bands), modes = energies.shape, frequencies.shape[1]

        def row(q: int) -> tuple[np.ndarray, np.ndarray]:
            plus = context.grid.plus(q)
            k, mode, m, n = near_shell(energies, plus, frequencies[q], self._shell.reach + self._skin).T
            indices = np.stack([k * bands + n, q * modes + mode, plus[k] * bands + m], axis=1)
            if not len(k):
                return indices, np.zeros(0)
            strength = context.coupling_strength(q)[k, mode, m, n]
            strong = strength > WEAKEST * strength.max()
            return indices[strong], 2 * np.pi / points * strength[strong]

        self.channels.build(context.points, row)
        self._built = energies, frequencies

    def apply(self, instant: Instant, linewidths: bool) -> None:
        energies, frequencies = instant.energies, np.maximum(instant.frequencies, 0)
        if self._drift(energies, frequencies) > self._skin:
            self._build(energies, frequencies)
        electrons, phonons, instant.shifts["carrier_phonon"] = self.channels.evaluate(
            self.channels.states(energies, instant.bounded_electrons),
            self.channels.phonon_states(instant.frequencies, instant.phonons),
        )
        spin = self.context.spin
        instant.rates["carrier_phonon"] = electrons[:, 0].reshape(energies.shape) / HBAR
        instant.linewidths["carrier_phonon"] = electrons[:, 1].reshape(energies.shape) / 2
        instant.rates["phonon_carrier"] = spin * phonons[:, 0].reshape(frequencies.shape) / HBAR
        instant.linewidths["phonon_carrier"] = spin * phonons[:, 1].reshape(frequencies.shape) / 2

"""The sums of `carrier_phonon` on a grid. The formula is in this folder's `__init__.py`."""

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.channels import UNSCREENED, WEAKEST, ChannelList, Row
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.energy_window import room_left
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.windows import Windows
from aiida_ultrafast.dynamics.terms.base import Collision
from aiida_ultrafast.dynamics.terms.screened_coupling.overlaps import Overlaps
from aiida_ultrafast.lanes import kernel

BAND_SKIN, MODE_SKIN = 0.75, 0.25  # σ
EMPTY_WINDOW = (1e9, -1e9)  # the lowest and the highest energy of a state that takes no part


@kernel
def _starts(windows: np.ndarray, plus: np.ndarray, softest: float, stiffest: float) -> np.ndarray:
    """The k from which a phonon of one q may lead to k + q. Only there is g needed."""
    points, bands, _ = windows.shape
    is_start = np.zeros(points, np.bool_)
    for k in range(points):
        for m in range(bands):
            for n in range(bands):
                least, most = windows[plus[k], m, 0] - windows[k, n, 1], windows[plus[k], m, 1] - windows[k, n, 0]
                is_start[k] |= (most > softest) & (least < stiffest)
    return np.flatnonzero(is_start)


@kernel
def near_shell(
    initial: np.ndarray, final: np.ndarray, softest: np.ndarray, stiffest: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(k, mode, m, n) [channel, 4] of one q, and their strengths. The modes' windows hold the reach of the shell.

    `initial` and `final` are the windows [k, band, lowest or highest] of the states at k and at k + q.
    """
    points, bands, _ = initial.shape
    found, kept, count = np.empty((strength.size, 4), np.int32), np.empty(strength.size, np.float32), 0
    lowest, highest, weakest = softest.min(), stiffest.max(), WEAKEST * strength.max()
    for k in range(points):
        for m in range(bands):
            for n in range(bands):
                least, most = final[k, m, 0] - initial[k, n, 1], final[k, m, 1] - initial[k, n, 0]
                if most > lowest and least < highest:
                    for mode in range(len(softest)):
                        if most > softest[mode] and least < stiffest[mode] and strength[k, mode, m, n] > weakest:
                            found[count], kept[count] = (k, mode, m, n), strength[k, mode, m, n]
                            count += 1
    return found[:count], kept[:count]


def _states_in_window(context: Context) -> np.ndarray:
    """[k, band]: whether a state takes part. Its images and the rest of its degenerate level do so too."""
    if (window := context.settings.window_eV) is None:
        return np.ones(context.energies.shape, bool)
    room = context.stars.seen(room_left(window, context.energies, context.valence)).max(axis=0)
    inside = np.where(context.tables.band_levels.same, room[:, None], 0).max(axis=2) > 0
    context.notes["states_in_window"] = int(inside.sum())
    return inside


class CarrierPhonon(Collision):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._delta = context.energy_delta("carrier_phonon")
        sigma, moves = self._delta.sigma, context.settings.moves
        self._bands = Windows(context.stars, BAND_SKIN * sigma if moves("bands") else 0)
        self._modes = Windows(context.stars, MODE_SKIN * sigma if moves("modes") else 0)
        self.channels = ChannelList(context, self._delta, -1)
        self._overlaps = context.shared(Overlaps) if "screened_coupling" in context.settings.terms else None
        self._inside = _states_in_window(context)

    def _bridges_the_gap(self, energies: np.ndarray, frequencies: np.ndarray) -> bool:
        by_band, valence = np.ascontiguousarray(energies.T), self.context.valence
        return bool(by_band[valence:].min() - by_band[:valence].max() < frequencies.max() + self._delta.reach)

    def _levels(self, energies: np.ndarray) -> np.ndarray:
        """The energies, less the shifts of the two groups of bands, which move no channel if none bridges the gap."""
        means, valence = np.ones(len(energies)) @ energies / len(energies), self.context.valence
        return energies - np.where(
            np.arange(len(means)) < valence, means[:valence].mean(), means[valence:].mean() - 1e3
        )

    def _row(self, q: int) -> Row:
        context, reach, plus = self.context, self._delta.reach, self.context.grid.plus(q)
        (points, bands), modes = context.energies.shape, context.frequencies.shape[1]
        softest, stiffest, scale = self._modes.low[q] - reach, self._modes.high[q] + reach, 2 * np.pi / points
        if self._overlaps is None:
            starts, screened = _starts(self._levels_within, plus, softest.min(), stiffest.max()), UNSCREENED
            if not len(starts):
                return Row(np.zeros((0, 3), int), np.zeros(0, np.float32))
            windows = self._levels_within[starts], self._levels_within[plus[starts]], softest, stiffest
            found, strength = near_shell(*windows, np.ascontiguousarray(context.coupling_strength(q, starts)))
            found[:, 0] = starts[found[:, 0]]
        else:
            squares = np.ascontiguousarray(context.coupling_strength(q))
            windows = self._levels_within, self._levels_within[plus], softest, stiffest
            found = near_shell(*windows, self._overlaps.reach(q, squares))[0]
            found, strength, screened = self._overlaps.channels(q, found, squares)
        k, mode, m, n = found.T
        indices = np.stack([k * bands + n, q * modes + mode, plus[k] * bands + m], axis=1)
        return Row(indices, scale * strength, screened.slots, scale * screened.parts)

    def apply(self, instant: Instant, linewidths: bool) -> None:
        energies, frequencies = instant.collision_energies, np.maximum(instant.frequencies, 0)
        is_bridged = self._bridges_the_gap(energies, frequencies)
        levels = energies if is_bridged else self._levels(energies)
        if not (self._bands.hold(levels) and self._modes.hold(frequencies)):
            self._bands.centre_on(levels)
            self._modes.centre_on(frequencies)
            windows = np.stack([self._bands.low, self._bands.high], axis=2)
            self._levels_within = np.where(self._inside[..., None], windows, EMPTY_WINDOW)
            self.channels.build(self._row, order_by=levels)
        electrons, phonons, instant.shifts["carrier_phonon"] = self.channels.evaluate(
            self.channels.states(energies, instant.bounded_electrons),
            self.channels.phonon_states(instant.frequencies, instant.phonons),
            instant.handed_on.get("screened_coupling"),
            self.context.symmetry,
        )
        rates = np.ascontiguousarray(electrons[..., 0].T) / HBAR
        for group in [rates] if is_bridged else [rates[: self.context.valence], rates[self.context.valence :]]:
            sizes = np.abs(group)
            group -= sizes * (group.sum() / (sizes.sum() or 1))  # the rounding of the sums, which would make carriers
        instant.rates["carrier_phonon"] = rates.T
        instant.linewidths["carrier_phonon"] = electrons[..., 1] / 2
        instant.rates["phonon_carrier"] = self.context.spin * phonons[..., 0] / HBAR
        instant.linewidths["phonon_carrier"] = self.context.spin * phonons[..., 1] / 2

"""Lists of three-body channels a + b ↔ c near the energy shell. b is a phonon; a and c are electrons or phonons.

With η = −1 for electrons and +1 for phonons, and x = (E_c − E_a − E_b)/σ,

    F = u_a u_b (1 + η u_c)        B = (1 + η u_a)(1 + u_b) u_c
    2Γ_a = (u_b − η u_c)·w        2Γ_b = (u_a − u_c)·w        2Γ_c = (1 + u_b + η u_a)·w,        w = strength · G(x)
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.grid.channel_images import EightImages
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.energy_delta import (
    CELLS,
    NEGLIGIBLE_POWER,
    REACH,
    EnergyDelta,
    add_moments,
    locate,
    net,
)
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.lanes import add_group, kernel

WEAKEST = 1e-10  # of a row's strongest element. Weaker ones are forbidden by symmetry and hold only noise.
_BLOCK = 1 << 20  # channels


class Screened(NamedTuple):
    """The part of the channels' strengths that follows the state: Σ parts[channel] · weights[operation, slot]."""

    slots: np.ndarray  # [channel], uint32
    parts: np.ndarray  # [channel, 3], float32


UNSCREENED = Screened(np.zeros(0, np.uint32), np.zeros((0, 3), np.float32))


class Row(NamedTuple):
    """The channels of one q."""

    indices: np.ndarray  # of a, b and c [channel, 3]
    strength: np.ndarray  # eV²
    slots: np.ndarray = UNSCREENED.slots
    parts: np.ndarray = UNSCREENED.parts


class Channels(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    strength: np.ndarray  # eV², float32
    slots: np.ndarray  # as in `Screened`; both are empty where the strengths are fixed
    parts: np.ndarray


Blocks = list[tuple[np.ndarray, Channels]]  # with the operations that each serves


@kernel
def _moments(
    channels: Channels,
    operations: np.ndarray,
    outers: np.ndarray,
    inners: np.ndarray,
    all_weights: np.ndarray | None,
    eta: float,
    table: np.ndarray,
    moments: np.ndarray,
) -> None:
    first, second, third, strength, slots, parts = channels
    for operation in operations:
        outer, inner = outers[operation].reshape(-1), inners[operation].reshape(-1)
        for i in range(len(strength)):
            a, b, c = 2 * first[i], 2 * second[i], 2 * third[i]
            x = outer[c] - outer[a] - inner[b]
            if abs(x) < REACH:
                cell, offset, weight = locate(x, table)
                ua, ub, uc = outer[a + 1], inner[b + 1], outer[c + 1]
                total = np.float64(strength[i])
                if all_weights is not None:
                    for part in range(3):
                        total += parts[i, part] * all_weights[operation, slots[i], part]
                weight *= x * total
                forward, backward = ua * ub * (1 + eta * uc), (1 + eta * ua) * (1 + ub) * uc
                add_moments(moments, cell, offset, weight * forward, weight * backward)


@kernel
def _fluxes(
    channels: Channels,
    operations: np.ndarray,
    outers: np.ndarray,
    inners: np.ndarray,
    all_weights: np.ndarray | None,
    eta: float,
    table: np.ndarray,
    shift: float,
    all_outer_sums: np.ndarray,
    all_inner_sums: np.ndarray,
) -> None:
    first, second, third, strength, slots, parts = channels
    for operation in operations:
        outer, inner = outers[operation].reshape(-1), inners[operation].reshape(-1)
        outer_sums, inner_sums = all_outer_sums[operation], all_inner_sums[operation]
        for i in range(len(strength)):
            a, b, c = first[i], second[i], third[i]
            x = outer[2 * c] - outer[2 * a] - inner[2 * b]
            if abs(x) < REACH:
                cell, offset, weight = locate(x, table)
                ua, ub, uc = outer[2 * a + 1], inner[2 * b + 1], outer[2 * c + 1]
                total = np.float64(strength[i])
                if all_weights is not None:
                    for part in range(3):
                        total += parts[i, part] * all_weights[operation, slots[i], part]
                weight *= total
                forward, backward = ua * ub * (1 + eta * uc), (1 + eta * ua) * (1 + ub) * uc
                flux = weight * net(table, cell, offset * shift, forward, backward)
                add_group(outer_sums, a, (-flux, weight * (ub - eta * uc)))
                add_group(inner_sums, b, (-flux, weight * (ua - uc)))
                add_group(outer_sums, c, (flux, weight * (1 + ub + eta * ua)))


class OneImage:
    """The plain sums, in double precision: one pass finds δ, and a second the fluxes."""

    def __init__(self, context: Context, delta: EnergyDelta, eta: float) -> None:
        self._workers, self._stars, self._delta, self._eta = context.workers, context.stars, delta, eta

    def __call__(
        self, lists: list[Blocks], outer: np.ndarray, inner: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, float, float]:
        """The sums [point, level of `outer` and then of `inner`, 2], δ/σ, and the size of the energy fluxes."""
        workers, stars, delta, shift, power = self._workers, self._stars, self._delta, 0.0, 0.0
        seen = [stars.seen(states).reshape(len(stars.maps), -1, 2) for states in (outer, inner)]

        def moments(blocks: Blocks) -> np.ndarray:
            sums = np.zeros((CELLS, 4))
            for operations, block in blocks:
                _moments(block, operations, *seen, weights, self._eta, delta.plain, sums)
            return sums

        def fluxes(blocks: Blocks) -> np.ndarray:
            sums = [np.zeros_like(states) for states in seen]
            for operations, block in blocks:
                _fluxes(block, operations, *seen, weights, self._eta, table, shift, *sums)
            return np.hstack([stars.returned(part.reshape(*stars.maps.shape, -1, 2)) for part in sums])

        if delta.conserving:
            found = workers.total(workers.map(moments, lists))
            shift, power = delta.shift(found), np.abs(found).sum()
        table = delta.table(shift)
        return workers.total(workers.map(fluxes, lists)), shift, power


class ChannelList:
    """Each thread's channels, for the heads of its stars. They serve every image through permuted states."""

    def __init__(self, context: Context, delta: EnergyDelta, eta: int) -> None:
        self._workers, self._stars, self._delta = context.workers, context.stars, delta
        self._index = np.uint16 if max(context.energies.size, context.frequencies.size) <= 1 << 16 else np.uint32
        self._blocks: list[Blocks] = []
        in_lanes = context.precision == np.float32 and len(context.stars.maps) > 1
        self._sums = (EightImages if in_lanes else OneImage)(context, delta, float(eta))
        self._new_sums = partial(EightImages, context, delta, float(eta))
        self._of_symmetry: dict[bytes, EightImages] = {}  # for the last one that was used
        self.builds = 0

    @property
    def count(self) -> int:
        """The channels that one evaluation meets on this rank."""
        return sum(len(operations) * len(block.a) for blocks in self._blocks for operations, block in blocks)

    def build(self, row: Callable[[int], tuple[np.ndarray, ...]], order_by: np.ndarray | None = None) -> None:
        """`row(q)` gives the fields of a `Row`.

        With the energies of the states a as `order_by`, those that meet in a channel stay in the processor's cache.
        """
        stars = self._stars
        ranks = None if order_by is None else np.argsort(np.argsort(order_by, axis=None)).astype(self._index)

        def gather(part: np.ndarray) -> Blocks:
            blocks, waiting = [], []
            for reach in np.unique(stars.reach[part], axis=0):
                heads = stars.heads[part][(stars.reach[part] == reach).all(axis=1)]
                for q in heads:
                    waiting.append(Row(*row(q)))
                    if q == heads[-1] or sum(len(each.strength) for each in waiting) > _BLOCK:
                        indices, strengths, slots, parts = map(np.concatenate, zip(*waiting, strict=True))
                        a, b, c = (column.astype(self._index) for column in indices.T)
                        channels = Channels(a, b, c, strengths.astype(np.float32), slots, parts)
                        if ranks is not None:
                            order = np.argsort(ranks[a], kind="stable")
                            channels = Channels(*(field[order] if len(field) else field for field in channels))
                        blocks.append((np.flatnonzero(reach), channels))
                        waiting = []
            return blocks

        self._blocks, self.builds = [], self.builds + 1  # free the old lists first
        self._blocks = self._workers.map(gather, stars.parts)

    def states(self, energies: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """The form that `evaluate` takes: [point, level, 2] with the energy in units of σ."""
        return np.stack([energies / self._delta.sigma, occupations], axis=2)

    def phonon_states(self, frequencies: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """An unstable mode takes no part: its energy is set so that no channel, even one that holds it twice, fits."""
        states = self.states(frequencies, np.maximum(occupations, 0))
        unstable = np.flatnonzero(frequencies.ravel() < 0)
        states.reshape(-1, 2)[unstable, 0] = 1e9 + 1e4 * unstable
        return states

    def _sums_for(self, symmetry: Subgroup | None) -> OneImage | EightImages:
        if symmetry is None:
            return self._sums
        if (key := symmetry.operations.tobytes()) not in self._of_symmetry:
            self._of_symmetry = {key: self._new_sums(symmetry)}
        return self._of_symmetry[key]

    def evaluate(
        self, outer: np.ndarray, inner: np.ndarray, weights: np.ndarray | None = None, symmetry: Subgroup | None = None
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """ħ du/dt and 2Γ [point, level, 2] in eV for the states a and c, the same for the states b, and δ/σ.

        Screened channels need their `weights` [operation, slot, 3]. With a `symmetry` of the states, only those images
        are summed that it leaves distinct.
        """
        is_screened = weights is not None and weights.size > 0
        sums, shift, power = self._sums_for(symmetry)(self._blocks, outer, inner, weights if is_screened else None)
        is_active = power * self._delta.sigma > NEGLIGIBLE_POWER * outer.size / 2
        return sums[:, : outer.shape[1]], sums[:, outer.shape[1] :], shift if is_active else 0.0

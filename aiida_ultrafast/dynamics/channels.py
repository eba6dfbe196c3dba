"""Lists of three-body channels a + b ↔ c near the energy shell. b is a phonon; a and c are electrons or phonons.

With η = −1 for electrons and +1 for phonons, and x = (E_c − E_a − E_b)/σ,

    F = u_a u_b (1 + η u_c)        B = (1 + η u_a)(1 + u_b) u_c
    2Γ_a = (u_b − η u_c)·w        2Γ_b = (u_a − u_c)·w        2Γ_c = (1 + u_b + η u_a)·w,        w = strength · G(x)
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.parallel import Team
from aiida_ultrafast.dynamics.shell import CELLS, NEGLIGIBLE_POWER, REACH, Shell, add_moments, kernel, locate, net
from aiida_ultrafast.dynamics.simd import add_group

WEAKEST = 1e-10  # of a row's strongest element. Weaker ones are forbidden by symmetry and hold only noise.
_BLOCK = 1 << 20  # channels


class Channels(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    strength: np.ndarray  # eV², float32


@kernel
def _moments(
    channels: Channels, outer: np.ndarray, inner: np.ndarray, eta: float, table: np.ndarray, moments: np.ndarray
) -> None:
    first, second, third, strength = channels
    for i in range(len(strength)):
        a, b, c = first[i], second[i], third[i]
        x = outer[c, 0] - outer[a, 0] - inner[b, 0]
        if abs(x) < REACH:
            cell, offset, weight = locate(x, table)
            ua, ub, uc = outer[a, 1], inner[b, 1], outer[c, 1]
            weight *= x * strength[i]
            add_moments(
                moments, cell, offset, weight * ua * ub * (1 + eta * uc), weight * (1 + eta * ua) * (1 + ub) * uc
            )


@kernel
def _fluxes(
    channels: Channels,
    outer: np.ndarray,
    inner: np.ndarray,
    eta: float,
    table: np.ndarray,
    shift: float,
    outer_sums: np.ndarray,
    inner_sums: np.ndarray,
) -> None:
    first, second, third, strength = channels
    for i in range(len(strength)):
        a, b, c = first[i], second[i], third[i]
        x = outer[c, 0] - outer[a, 0] - inner[b, 0]
        if abs(x) < REACH:
            cell, offset, weight = locate(x, table)
            ua, ub, uc = outer[a, 1], inner[b, 1], outer[c, 1]
            weight *= strength[i]
            flux = weight * net(table, cell, offset * shift, ua * ub * (1 + eta * uc), (1 + eta * ua) * (1 + ub) * uc)
            add_group(outer_sums, a, (-flux, weight * (ub - eta * uc)))
            add_group(inner_sums, b, (-flux, weight * (ua - uc)))
            add_group(outer_sums, c, (flux, weight * (1 + ub + eta * ua)))


class ChannelList:
    """Each thread's channels, for the q that it owns."""

    def __init__(self, team: Team, shell: Shell, eta: int, states: int) -> None:
        """`states` bounds the indices a, b and c."""
        self._team, self._shell, self._eta = team, shell, float(eta)
        self._index = np.uint16 if states <= 1 << 16 else np.uint32
        self._blocks: list[list[Channels]] = []

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for blocks in self._blocks for block in blocks for array in block)

    def build(self, points: np.ndarray, row: Callable[[int], tuple[np.ndarray, np.ndarray]]) -> None:
        """`row(q)` gives the indices [channel, 3] and the strengths of one q."""

        def gather(part: np.ndarray) -> list[Channels]:
            blocks, waiting = [], []
            for q in part:
                waiting.append(row(q))
                if q == part[-1] or sum(len(strengths) for _, strengths in waiting) > _BLOCK:
                    indices, strengths = map(np.concatenate, zip(*waiting, strict=True))
                    a, b, c = (column.astype(self._index) for column in indices.T)
                    blocks.append(Channels(a, b, c, strengths.astype(np.float32)))
                    waiting = []
            return blocks

        self._blocks = []  # free the old lists first
        self._blocks = self._team.map(gather, self._team.split(points))

    def states(self, energies: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """The form that `evaluate` takes: [state, 2] with the energy in units of σ."""
        return np.stack([energies.ravel() / self._shell.sigma, occupations.ravel()], axis=1)

    def phonon_states(self, frequencies: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        """An unstable mode takes no part: its energy is set so that no channel, even one that holds it twice, fits."""
        states = self.states(frequencies, np.maximum(occupations, 0))
        unstable = np.flatnonzero(frequencies.ravel() < 0)
        states[unstable, 0] = 1e9 + 1e4 * unstable
        return states

    def evaluate(self, outer: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """ħ du/dt and 2Γ [state, 2] in eV for the states a and c, the same for the states b, and δ/σ."""
        team, shell, shift, reported = self._team, self._shell, 0.0, 0.0
        if shell.conserving:

            def moments(blocks: list[Channels]) -> np.ndarray:
                sums = np.zeros((CELLS, 4))
                for block in blocks:
                    _moments(block, outer, inner, self._eta, shell.plain, sums)
                return sums

            sums = team.total(team.map(moments, self._blocks))
            shift = shell.shift(sums)
            reported = shift if np.abs(sums).sum() * shell.sigma > NEGLIGIBLE_POWER * len(outer) else 0.0
        table = shell.table(shift)

        def fluxes(blocks: list[Channels]) -> np.ndarray:
            sums = np.zeros((len(outer) + len(inner), 2))
            for block in blocks:
                _fluxes(block, outer, inner, self._eta, table, shift, sums[: len(outer)], sums[len(outer) :])
            return sums

        sums = team.total(team.map(fluxes, self._blocks))
        return sums[: len(outer)], sums[len(outer) :], reported

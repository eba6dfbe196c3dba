"""The carrier-carrier sum in N² steps.

At one q the direct term couples two transitions through their energies alone. So the transitions are binned linearly
on a step of σ/4,

    S⁺(ω) = Σ |M|² f_n (1 − f_m),    S⁻(ω) = Σ |M|² f_m (1 − f_n),

the spectra are convolved with the delta function, and each transition reads its rate back with the same two weights.
Binning the first moment beside each spectrum gives the exact energy gain as a short sum over lags, and hence δ.

Transitions fall into four classes, by whether each end is a valence or a conduction state. Exchange enters as one
factor for each q and pair of classes, times one for each of the four states.
"""

from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.energy_delta import NEGLIGIBLE_POWER, cut_off, find_shift
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.grid.vertices import Sweep, in_lanes
from aiida_ultrafast.dynamics.terms.carrier_carrier.spectra import (
    BINS_PER_SIGMA,
    CLASSES,
    HALF,
    LAGS,
    Transitions,
    bin_transitions,
    read_transitions,
)
from aiida_ultrafast.lanes import LANES

_VARIANCE = 1 - 1 / (3 * BINS_PER_SIGMA**2)  # each of the two linear binnings adds step²/6
_IS_INTERBAND = np.array([False, True, True, False])  # [class]
CROSSES_THE_GAP = _IS_INTERBAND[:, None] | _IS_INTERBAND  # [class, class]


class Factors(NamedTuple):
    """What stands for the spin degeneracy s. Any values conserve carriers and energy."""

    classes: np.ndarray  # [row, rates or linewidths, class, class]
    states: np.ndarray  # [band, k]


def pair_weights(context: Context) -> np.ndarray:
    """2π/N² for each of this rank's transfers, times its share. An unmirrored one meets each collision twice."""
    vertices = context.vertices
    return 2 * np.pi / context.grid.size**2 * vertices.share * np.where(vertices.mirrored, 1, 0.5)


def unscreened(context: Context, interaction: np.ndarray) -> np.ndarray:
    """W⁰ [q] for the amplitudes that cross the gap. It is 0 wherever the `interaction` of the collisions is."""
    return np.where(interaction > 0, context.tables.interaction, 0)


def class_gains(context: Context, interaction: np.ndarray) -> np.ndarray:
    """By how much |W_d|² exceeds that with the screened `interaction` [row, class, class]."""
    ratios = np.divide(context.tables.interaction, interaction, out=np.ones_like(interaction), where=interaction > 0)
    return np.where(CROSSES_THE_GAP, ratios[context.vertices.q, None, None] ** 2, 1)


def class_ranges(levels: np.ndarray, valence: int) -> tuple[np.ndarray, np.ndarray]:
    """Lay the four classes end to end, in whole lanes: the bin of each one's ω = 0, and the five edges between them.

    `levels` is [band, k], in bins.
    """
    ranges = [(part.min(), part.max()) for part in (levels[:valence], levels[valence:])]
    origins, edges = [], [0]
    for final_low, final_high in ranges:
        for low, high in ranges:
            origins.append(edges[-1] - LANES * (int(np.floor((final_low - high) / LANES)) - 2))
            edges.append(origins[-1] + LANES * (int(np.floor((final_high - low) / LANES)) + 3))
    return np.array(origins), np.array(edges)


class FactorisedSum:
    def __init__(self, context: Context) -> None:
        self._context, self._delta = context, context.energy_delta("carrier_carrier")
        self._weights = pair_weights(context)
        self._lags = (np.arange(LAGS) - HALF) / BINS_PER_SIGMA
        self._cut = cut_off(self._lags, self._delta.conserving) / np.sqrt(2 * np.pi * _VARIANCE) / self._delta.sigma
        self._spectra = np.empty((len(self._weights), 2, 0), context.precision)
        self._extents = np.empty((len(self._weights), CLASSES, 2), np.int64)

    def _taps(self, shift: float) -> np.ndarray:
        return self._cut * np.exp(-((self._lags + shift) ** 2) / (2 * _VARIANCE))

    def _rows(self, symmetry: Subgroup | None) -> tuple[list[Sweep], np.ndarray]:
        """The rows that need a sum, and the weights of all."""
        vertices = self._context.vertices
        if symmetry is None:
            return vertices.sweeps, self._weights
        counts = symmetry.pair_counts(self._context.grid.minus)[vertices.q]
        return vertices.sweeps_of(np.flatnonzero(counts)), counts * self._weights

    def evaluate(
        self,
        energies: np.ndarray,
        f: np.ndarray,
        interaction: np.ndarray,
        factors: Factors,
        linewidths: bool,
        symmetry: Subgroup | None = None,
    ) -> tuple[np.ndarray, float]:
        """ħ df/dt and 2Γ [2, band, k] in eV, and δ/σ. `energies` and `f` are [band, k].

        With a `symmetry` it takes their symmetric parts, and sums one row for all those that it maps onto each other.
        """
        context, workers, vertices = self._context, self._context.workers, self._context.vertices
        sweeps, weights = self._rows(symmetry)
        if symmetry is not None:
            energies, f, states = (symmetry.mean(values.T).T for values in (energies, f, factors.states))
            factors = factors._replace(states=states)
        step = self._delta.sigma / BINS_PER_SIGMA
        levels = (energies - energies.min()) / step
        origins, edges = class_ranges(levels, context.valence)
        if (length := int(edges[-1])) > self._spectra.shape[2]:
            self._spectra = np.empty((len(self._weights), 2, length + length // 128 * LANES), context.precision)
        whole, bits = (np.int32, 31 - length.bit_length()) if context.precision == np.float32 else (np.int64, 36)
        given = Transitions(
            vertices.strengths,
            vertices.plus,
            weights * interaction[vertices.q] ** 2,
            factors.classes * class_gains(context, interaction)[:, None],
            in_lanes(np.rint(levels * 2**bits), whole),
            bits,
            in_lanes(np.concatenate([factors.states * f, factors.states * (1 - f)]), context.precision),
            context.valence,
            origins,
        )
        stores, conserving = (self._spectra, self._extents), self._delta.conserving
        gains = workers.total(workers.map(lambda sweep: bin_transitions(sweep, given, conserving, *stores), sweeps))
        shift = find_shift(lambda shift: float(gains @ self._taps(shift)))
        taps = np.array([self._taps(shift), self._taps(0)][: 1 + linewidths])
        sums = workers.total(workers.map(lambda sweep: read_transitions(sweep, given, taps, *stores), sweeps))
        active = np.abs(gains) @ self._taps(0) * step > NEGLIGIBLE_POWER * f.size
        sums = sums.reshape(2, len(f), -1)[..., : f.shape[1]]
        sums[1] *= factors.states
        if symmetry is not None:
            sums = symmetry.mean(sums.T).T
        return sums, shift if active else 0.0

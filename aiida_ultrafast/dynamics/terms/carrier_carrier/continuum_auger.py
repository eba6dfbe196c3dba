"""Auger recombination and impact ionisation in the continuum, from sampled quartets.

Two like carriers, 1 and 2, meet an unlike one, 3. A pair vanishes, and the third leaves as 4, with
ε₄ = gap + ε₁ + ε₂ + ε₃ in kinetic energies. With u the occupations by electrons or by holes,

    flux = (2π/ħ) [ s (|W_d|² + |W_x|²)/2 − Re W_d W_x* ] δ(ε) [ u₁ u₂ u₃ (1 − u₄) − (1 − u₁)(1 − u₂)(1 − u₃) u₄ ]

Both amplitudes cross the gap, so they take W⁰. The fourth carrier is shared between the two rungs round ε₄, which
conserves the energy exactly. There are no quartets unless the window is wider than the gap.
"""

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.continuum.base import Context, Moment
from aiida_ultrafast.dynamics.continuum.cells import OnCells
from aiida_ultrafast.dynamics.continuum.coulomb import overlaps
from aiida_ultrafast.dynamics.continuum.sampling.sampler import (
    SMALLEST_TRANSFER,
    Draw,
    Sampler,
    Sampling,
    both_sides,
    roulette,
    triangle,
)
from aiida_ultrafast.dynamics.continuum.zone.mesh import ELECTRONS, HOLES
from aiida_ultrafast.dynamics.continuum.zone.quadrature import Quadrature
from aiida_ultrafast.lanes import kernel

STATES, TRIALS, KEPT = 4000, 80_000, 500  # in one draw of one side
NARROWEST, WIDENING = 0.02, 0.1  # The delta function's half width is this many eV, plus this share of ε₁ + ε₂ + ε₃.
COLD = 0.1  # eV. Quartets are kept in inverse proportion to this plus ε₁ + ε₂ + ε₃.
FASTEST = 0.3  # 1/fs, at which a cell may ionise. One heavy quartet on a light cell would shorten every step.


def _trios(sampler: Sampler, side: int, random: np.random.Generator) -> list[Quadrature]:
    """The carriers 1, 2 and 3 of the trials whose fourth would lie inside the window."""
    pools = [sampler.states(each, STATES, random) for each in (side, side, 1 - side)]
    chosen = [random.integers(STATES, size=TRIALS) for _ in pools]
    total = sum(pool.energies[index] for pool, index in zip(pools, chosen, strict=True))
    inside = sampler.landscape.gap + total < sampler.landscape.window
    return [pool[index[inside]] for pool, index in zip(pools, chosen, strict=True)]


def _squared_amplitudes(sampler: Sampler, points: list[np.ndarray], bands: list[np.ndarray]) -> np.ndarray:
    """s (|W_d|² + |W_x|²)/2 − Re W_d W_x*, in eV²."""
    crystal = sampler.crystal
    one, two, three, four = ((crystal.states(k), sampler.mesh.bands[n]) for k, n in zip(points, bands, strict=True))
    amplitudes = []
    for vanishing, lifted in ((one, two), (two, one)):
        q = sampler.zone.waves(three[0].points - vanishing[0].points)
        q[np.linalg.norm(q, axis=1) < SMALLEST_TRANSFER, 0] += 2 * SMALLEST_TRANSFER  # W M M has a finite limit there
        vertices = overlaps(crystal, *vanishing, q, *three) * overlaps(crystal, *lifted, -q, *four)
        amplitudes.append(crystal.interaction(q) * vertices)
    direct, swapped = amplitudes
    return crystal.spin_degeneracy * (np.abs(direct) ** 2 + np.abs(swapped) ** 2) / 2 - (direct * swapped.conj()).real


def _draw_side(sampler: Sampler, side: int, random: np.random.Generator) -> Draw:
    landscape, last_bands = sampler.landscape, sampler.mesh.bands_of(side)
    trios = _trios(sampler, side, random)
    last_points = trios[0].points + trios[1].points - trios[2].points
    total = trios[0].energies + trios[1].energies + trios[2].energies
    mismatches = sampler.mesh.energies(last_points, last_bands) - (landscape.gap + total)[:, None]
    deltas = triangle(mismatches, (NARROWEST + WIDENING * total)[:, None])
    trial, band = np.nonzero(deltas)
    if not len(trial):
        return {"valleys": np.zeros((0, 4), int), "energies": np.zeros((0, 3)), "logarithm_of_strength": np.zeros(0)}

    importance = deltas[trial, band] * (NARROWEST + WIDENING * total[trial]) / (COLD + total[trial])
    chances = np.minimum(KEPT * importance / importance.sum(), 1)
    kept = roulette(chances, random)
    trial, band, trios = trial[kept], band[kept], [each[trial[kept]] for each in trios]
    points, bands = [*(each.points for each in trios), last_points[trial]], [each.bands for each in trios]
    weights = np.prod([STATES * each.weights for each in trios], axis=0) / TRIALS / chances[kept]
    strengths = weights * deltas[trial, band] * _squared_amplitudes(sampler, points, [*bands, last_bands[band]])
    last_valleys = landscape.valleys_at(points[3], last_bands[band])
    return {
        "valleys": np.column_stack([*(each.valleys for each in trios), last_valleys]),
        "energies": np.column_stack([each.energies for each in trios]),
        "logarithm_of_strength": np.log(np.maximum(strengths, 1e-300)),
    }


ACROSS_THE_GAP = Sampling("auger_quartets", both_sides(_draw_side))


@kernel
def _add_fluxes(
    like: np.ndarray,
    unlike: np.ndarray,
    like_weights: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    strengths: np.ndarray,
    like_gains: np.ndarray,
    unlike_gains: np.ndarray,
) -> None:
    """`cells` [quartet, 3] are those of 1, 2 and 3. `places` is that of 4, between two cells and within its `ends`."""
    for i in range(len(strengths)):
        if not ends[i, 0] <= places[i] < ends[i, 1]:
            continue
        below = int(places[i])
        share = places[i] - below
        if like_weights[below] == 0 or like_weights[below + 1] == 0:
            continue
        u1, u2, u3 = like[cells[i, 0]], like[cells[i, 1]], unlike[cells[i, 2]]
        u4 = (1 - share) * like[below] + share * like[below + 1]
        flux = strengths[i] * (u1 * u2 * u3 * (1 - u4) - (1 - u1) * (1 - u2) * (1 - u3) * u4)
        like_gains[cells[i, 0]] -= flux
        like_gains[cells[i, 1]] -= flux
        unlike_gains[cells[i, 2]] -= flux
        like_gains[below] += (1 - share) * flux
        like_gains[below + 1] += share * flux


class _Quartets:
    """Those whose two like carriers are of one side. They take the images under the symmetry in turn."""

    def __init__(self, context: Context, side: int) -> None:
        sample, ladders = context.samples[ACROSS_THE_GAP.name], context.cells.ladders
        valleys = context.landscape.valleys
        like, unlike, self._side, self._step = ladders[side], ladders[1 - side], side, ladders[side].step
        images = np.arange(len(sample["valleys"])) % len(valleys.images)
        patches = np.maximum(like.patches, unlike.patches)[valleys.images[images[:, None], sample["valleys"]]]
        own = (valleys.sides[sample["valleys"][:, 0]] == side) & (patches >= 0).all(axis=1)
        own &= context.cells.gap + sample["energies"].sum(axis=1) < like.window
        self._patches, energies, rungs = patches[own], sample["energies"][own], len(like.energies)
        self._cells = np.column_stack(
            [each.cells_at(self._patches[:, i], energies[:, i]) for i, each in enumerate((like, like, unlike))]
        )
        last_energies, first_cells = like.energies[self._cells % rungs].sum(axis=1), rungs * self._patches[:, 3]
        self._places = first_cells + (context.cells.gap + last_energies) / self._step - 0.5
        self._ends = first_cells[:, None] + like.ranges[self._patches[:, 3]]
        strengths = np.exp(sample["logarithm_of_strength"][own].astype(float))
        self._weights = like.weights.ravel()
        has_states = self._weights[self._cells[:, :2]].all(axis=1) & (unlike.weights.take(self._cells[:, 2]) > 0)
        self._strengths = 2 * np.pi / HBAR * strengths * has_states / context.draw_count
        last_cells = np.clip(np.rint(self._places).astype(int), 0, len(self._weights) - 1)
        totals = np.bincount(last_cells, self._strengths, len(self._weights))
        self._strengths *= np.minimum(FASTEST * self._weights / np.maximum(totals, 1e-300), 1)[last_cells]

    def add_gains(self, moment: Moment, gains: list[np.ndarray]) -> None:
        side, places = self._side, self._places
        if not len(places):
            return
        if (shifts := moment.felt_shifts) is not None:
            first, second, third, last = self._patches.T
            moved = shifts[side][first] + shifts[side][second] + shifts[1 - side][third] - shifts[side][last]
            # An unstable trial step may give NaN, which a compiled comparison would let through as an index.
            places = np.nan_to_num(places + moved / self._step, nan=-1, posinf=-1, neginf=-1)
        like, unlike = moment.state.carriers[side].ravel(), moment.state.carriers[1 - side].ravel()
        quartets = self._cells, places, self._ends, self._strengths
        _add_fluxes(like, unlike, self._weights, *quartets, gains[side], gains[1 - side])


class Auger:
    def __init__(self, context: Context) -> None:
        self._ladders, self._spin = context.cells.ladders, context.cells.spin
        self._sides = [_Quartets(context, side) for side in (HOLES, ELECTRONS)]

    def _gains(self, moment: Moment) -> list[np.ndarray]:
        """[side][flat cell]: weight × the rate of the occupation."""
        gains = [np.zeros(ladder.weights.size) for ladder in self._ladders]
        for quartets in self._sides:
            quartets.add_gains(moment, gains)
        return gains

    def add_rates(self, moment: Moment, rates: OnCells) -> None:
        for ladder, gains in zip(self._ladders, self._gains(moment), strict=True):
            rates.carriers[ladder.side] += gains.reshape(ladder.weights.shape) / np.maximum(ladder.weights, 1e-300)

    def arrivals(self, moment: Moment) -> list[np.ndarray]:
        """[side][rung]: the carriers that each rung gains in one fs, if it gains any."""
        pairs = zip(self._ladders, self._gains(moment), strict=True)
        return [np.maximum(gains.reshape(ladder.weights.shape).sum(axis=0), 0) for ladder, gains in pairs]

    def net_rate(self, moment: Moment) -> float:
        """R: recombination less ionisation, for each cell and fs."""
        return float(-self._spin * self._gains(moment)[ELECTRONS].sum())

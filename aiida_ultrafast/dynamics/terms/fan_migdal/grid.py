"""The sums of `fan_migdal` on a grid. The formula is in this folder's `__init__.py`."""

import numpy as np

from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.debye_waller import DebyeWaller
from aiida_ultrafast.dynamics.grid.mixing import fixed_point
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.terms.base import Renormalization, single
from aiida_ultrafast.dynamics.terms.fan_migdal.shift_tables import ShiftTables
from aiida_ultrafast.lanes import kernel
from aiida_ultrafast.tables.base import direct_gap, require_gap

RESONANT = 2  # splittings, within which a channel counts as resonant


@kernel
def _coefficients(
    strength: np.ndarray, gaps: np.ndarray, frequencies: np.ndarray, sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """N times the coefficients, at one q, of n_−q + 1 and of n_q [mode, n, k], and of f_k+q [m, n, k]."""
    points, modes, bands, _ = strength.shape
    emitted, absorbed = np.zeros((modes, bands, points)), np.zeros((modes, bands, points))
    filled = np.zeros((bands, bands, points))
    for mode in range(modes):
        for m in range(bands):
            for n in range(bands):
                for k in range(points):
                    down, up = gaps[m, n, k] - frequencies[mode], gaps[m, n, k] + frequencies[mode]
                    low, high = down * down + sigma * sigma, up * up + sigma * sigma
                    scale = strength[k, mode, m, n] / (low * high)
                    emitted[mode, n, k] += scale * down * high
                    absorbed[mode, n, k] += scale * up * low
                    filled[m, n, k] += scale * (up * low - down * high)
    return emitted, absorbed, filled


def _row(context: Context, q: int, sigma: float, debye_waller: DebyeWaller) -> tuple[np.ndarray, np.ndarray]:
    """Those of `_coefficients`. Λ joins each row, so that the two large terms cancel before any sum or rounding."""
    gaps = np.ascontiguousarray(context.transition_energies(q).transpose(1, 2, 0))
    strength = np.ascontiguousarray(context.coupling_strength(q))
    emitted, absorbed, filled = _coefficients(strength, gaps, context.frequencies[q], sigma)
    second_order = debye_waller(q).swapaxes(1, 2)
    return np.concatenate([emitted + second_order, absorbed + second_order]), filled[None]


@kernel
def _add_shifts(
    strength: np.ndarray,
    energies: np.ndarray,
    f: np.ndarray,
    plus: np.ndarray,
    modes: np.ndarray,
    sigma: float,
    total: np.ndarray,
) -> None:
    """Add the sum over one q to `total` [n, k]. `energies` and `f` are [band, k], and `strength` is [k, mode, m, n].

    `modes` holds ω, n_−q + 1 and n_q, and the size of the star [4, mode].
    """
    bands, points = energies.shape
    gaps, final = np.empty(points), np.empty(points)
    for m in range(bands):
        for n in range(bands):
            for k in range(points):
                gaps[k], final[k] = energies[n, k] - energies[m, plus[k]], f[m, plus[k]]
            for mode in range(modes.shape[1]):
                frequency, emitting, absorbing, size = modes[:, mode]
                for k in range(points):
                    down, up = gaps[k] - frequency, gaps[k] + frequency
                    low, high = down * down + sigma * sigma, up * up + sigma * sigma
                    both = (emitting - final[k]) * down * high + (absorbing + final[k]) * up * low
                    total[n, k] += size * strength[k, mode, m, n] * both / (low * high)


def equilibrium_shift(context: Context, sigma: float) -> np.ndarray:
    """Σ [k, band] at the context's ε⁰, f⁰ and n⁰."""
    grid, stars, debye_waller = context.grid, context.stars, DebyeWaller(context, sigma)
    energies, f = np.ascontiguousarray(context.energies.T), np.ascontiguousarray(context.electrons.T)

    def part(places: np.ndarray) -> np.ndarray:
        total, heads, sizes = np.zeros(energies.shape), stars.heads[places], stars.reach[places].sum(axis=1)
        emitting, absorbing = context.phonons[grid.minus[heads]] + 1, context.phonons[heads]
        modes = np.stack(np.broadcast_arrays(context.frequencies[heads], emitting, absorbing, sizes[:, None]), axis=1)
        for q, own in zip(heads, modes, strict=True):
            _add_shifts(
                np.ascontiguousarray(context.coupling_strength(q)), energies, f, grid.plus(q), own, sigma, total
            )
        return total + debye_waller.total(heads, sizes[:, None] * (emitting + absorbing)).T

    return stars.seen(context.workers.total(context.workers.map(part, stars.parts)).T).mean(axis=0) / grid.size


def _resonant_splitting(context: Context, q: int) -> float:
    """The largest |g| √((n + 1)/N) in eV, among the channels of one q that are near resonance."""
    phonons, frequencies = context.phonons[q, :, None, None], context.frequencies[q, :, None, None]
    splittings = np.sqrt(context.coupling_strength(q) * (phonons + 1) / context.grid.size)
    detunings = np.abs(np.abs(context.transition_energies(q))[:, None] - frequencies)
    return float(splittings.max(where=detunings < RESONANT * splittings, initial=0))


def dress(context: Context) -> None:
    """Solve ε⁰ = ε + Σ(ε⁰), and make it the context's equilibrium.

    On a finite grid, one resonant channel splits a level by about g/√N. With a narrower P the equation has many
    solutions, and most break the crystal's symmetry by tenths of an eV. So P is widened to that splitting here, and
    further until the solution is found quickly and is equal at k and −k.
    """
    bare, workers = context.tables.energies, context.workers
    splittings = workers.each(lambda q: _resonant_splitting(context, q), context.stars.heads)
    sigma = max(context.sigma("carrier_phonon"), *workers.exchange([max(splittings, default=0.0)] * workers.size))

    def update(energies: np.ndarray) -> np.ndarray:
        context.set_energies(energies)
        return bare + equilibrium_shift(context, sigma)

    while True:
        energies, residual = fixed_point(update, bare, 1e-6, 40)
        shift = energies - bare
        if residual < 1e-6 and np.abs(shift - shift[context.grid.minus]).max() < 1e-3 + 0.01 * np.abs(shift).max():
            break
        sigma *= 2
    if (named := context.tables.named_gap_point()) is not None:  # the scissor names the dressed gap
        wanted, found = (direct_gap(values[[named]], context.valence) for values in (bare, energies))
        energies[:, context.valence :] += wanted - found
    context.set_energies(energies)
    context.notes["fan_migdal_equilibrium_width_eV"] = sigma


class FanMigdal(Renormalization):
    @classmethod
    def prepare(cls, context: Context) -> None:
        if not context.tables.energies_are_dressed:
            dress(context)
            require_gap(context.energies, context.valence, "renormalization: fan_migdal")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        heads, modes, sigma = context.stars.heads, context.frequencies.shape[1], context.sigma("carrier_phonon")
        debye_waller = DebyeWaller(context, sigma)
        self._tables = ShiftTables(
            context, heads, (2 * modes, 1), lambda row: _row(context, heads[row], sigma, debye_waller)
        )

    def apply(self, instant: Instant) -> None:
        context, group = self.context, self.context.group
        phonons = group.mean(instant.phonons - context.phonons)

        def weights(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            images, counts = group.images[rows].T, group.counts[rows].T[..., None]
            seen = [phonons[points] for points in (context.grid.minus[images], images)]
            return single(np.concatenate(seen, axis=2) * counts, context), counts

        instant.add_shifts(self._tables(weights, instant.electrons - context.electrons))

"""The Fan-Migdal shift of the bands.

    Σ_kn = (1/N) Σ_qmν |g|² [ (n_−qν + 1 − f_k+q,m) P(ε⁰_kn − ε⁰_k+q,m − ω⁰_qν)
                            + (n_qν + f_k+q,m)      P(ε⁰_kn − ε⁰_k+q,m + ω⁰_qν) ]

Its change from equilibrium is a fixed matrix times Δn and Δf. Its equilibrium value enters a material's ε⁰.
"""

import numpy as np

from aiida_ultrafast.dynamics.context import Context
from aiida_ultrafast.dynamics.mixing import fixed_point
from aiida_ultrafast.dynamics.shell import kernel
from aiida_ultrafast.dynamics.state import Instant, diagonal_matrices
from aiida_ultrafast.dynamics.terms.base import Renormalization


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


@kernel
def _contract(
    rows: np.ndarray, of_phonons: np.ndarray, of_electrons: np.ndarray, plus: np.ndarray, n: np.ndarray, f: np.ndarray
) -> np.ndarray:
    bands, points = f.shape
    total, final = np.zeros((bands, points)), np.empty(points)
    for row in rows:
        for mode in range(n.shape[1]):
            for band in range(bands):
                for k in range(points):
                    total[band, k] += n[row, mode] * of_phonons[row, mode, band, k]
        for m in range(bands):
            for k in range(points):
                final[k] = f[m, plus[row, k]]
            for band in range(bands):
                for k in range(points):
                    total[band, k] += final[k] * of_electrons[row, m, band, k]
    return total


def _row(context: Context, q: int, sigma: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    gaps = np.ascontiguousarray(context.transition_energies(q).transpose(1, 2, 0))
    strength = np.ascontiguousarray(context.coupling_strength(q, co_moving=True))
    return _coefficients(strength, gaps, context.frequencies[q], sigma)


def equilibrium_shift(context: Context, sigma: float) -> np.ndarray:
    """Σ [k, band] at the context's ε⁰, f⁰ and n⁰."""
    grid = context.grid

    def part(points: np.ndarray) -> np.ndarray:
        total = np.zeros(context.energies.shape[::-1])
        for q in points:
            emitted, absorbed, filled = _row(context, q, sigma)
            total += np.tensordot(context.phonons[grid.minus[q]] + 1, emitted, 1)
            total += np.tensordot(context.phonons[q], absorbed, 1)
            total += np.einsum("km,mnk->nk", context.electrons[grid.plus(q)], filled)
        return total

    return context.team.total(context.team.map(part, context.team.split(context.points))).T / grid.size


def dress(context: Context) -> None:
    """Solve ε⁰ = ε + Σ(ε⁰), and make it the context's equilibrium.

    On a finite grid, one resonant channel splits a level by about g/√N. With a narrower P the equation has many
    solutions, and most break the crystal's symmetry by tenths of an eV. So P is widened to that splitting here, and
    further until the solution is found quickly and is equal at k and −k.
    """
    bare, team = context.tables.energies, context.team

    def strongest(q: int) -> float:
        return float(
            (context.coupling_strength(q, co_moving=True).max(axis=(0, 2, 3)) * (context.phonons[q] + 1)).max()
        )

    largest = max(team.exchange([max(team.each(strongest, context.points), default=0.0)] * team.size))
    sigma = max(context.sigma("carrier_phonon"), np.sqrt(largest / context.grid.size))

    def update(energies: np.ndarray) -> np.ndarray:
        context.set_energies(energies)
        return bare + equilibrium_shift(context, sigma)

    while True:
        energies, residual = fixed_point(update, bare, 1e-6, 40)
        shift = energies - bare
        if residual < 1e-6 and np.abs(shift - shift[context.grid.minus]).max() < 1e-3 + 0.01 * np.abs(shift).max():
            break
        sigma *= 2
    context.set_energies(energies)
    context.notes["fan_migdal_equilibrium_width_eV"] = sigma


class FanMigdal(Renormalization):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        own, (points, bands), modes = context.points, context.energies.shape, context.frequencies.shape[1]
        self._of_phonons = np.zeros((len(own), modes, bands, points), np.float32)
        self._of_electrons = np.empty((len(own), bands, bands, points), np.float32)
        self._plus = np.array([context.grid.plus(q) for q in own], np.uint32).reshape(len(own), points)
        opposite = np.searchsorted(own, context.grid.minus[own])

        def fill(first: int) -> None:
            for row in {first, opposite[first]}:
                emitted, absorbed, self._of_electrons[row] = _row(context, own[row], context.sigma("carrier_phonon"))
                self._of_phonons[opposite[row]] += emitted
                self._of_phonons[row] += absorbed

        context.team.each(fill, np.flatnonzero(np.arange(len(own)) <= opposite))

    def apply(self, instant: Instant) -> None:
        context, team = self.context, self.context.team
        phonons = (instant.phonons - context.phonons)[context.points]
        electrons = np.ascontiguousarray((instant.electrons - context.electrons).T)
        arguments = self._of_phonons, self._of_electrons, self._plus, phonons, electrons
        total = team.total(team.map(lambda rows: _contract(rows, *arguments), team.split(np.arange(len(phonons)))))
        instant.self_energy += diagonal_matrices(total.T / context.grid.size)

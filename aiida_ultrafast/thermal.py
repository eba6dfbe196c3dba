"""Thermal distributions, and the temperatures of distributions that are not thermal."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logsumexp

from aiida_ultrafast.constants import BOLTZMANN

FEWEST_CARRIERS = 1e-12  # for each cell; below this a distribution is rounding noise
_LARGEST_BETA = 1e4  # 1/eV, about 1 K


def bose(frequencies: np.ndarray, temperature: float) -> np.ndarray:
    """Occupations at `temperature`; 0 for the zero modes."""
    if temperature == 0:
        return np.zeros_like(frequencies)
    ratio = np.where(frequencies > 0, frequencies / (BOLTZMANN * temperature), np.inf)
    return np.exp(-ratio) / -np.expm1(-ratio)


def intrinsic(energies: np.ndarray, valence: int, temperature: float) -> np.ndarray:
    """The Fermi function [k, band] with as many electrons as holes."""
    if temperature == 0:
        return np.broadcast_to(np.arange(energies.shape[1]) < valence, energies.shape).astype(float)
    x = energies / (BOLTZMANN * temperature)

    def imbalance(level: float) -> float:
        return logsumexp(log_expit(level - x[:, valence:])) - logsumexp(log_expit(x[:, :valence] - level))

    return expit(brentq(imbalance, x.min() - 50, x.max() + 50, xtol=1e-13) - x)


def chemical_potential(energies: np.ndarray, count: float, temperature: float) -> float:
    """The level at which the bands `energies` [k, band] hold `count` electrons for each k."""
    x = energies / (BOLTZMANN * temperature)
    target = np.log(count * len(x))
    level = brentq(lambda mu: logsumexp(log_expit(mu - x)) - target, x.min() - 800, x.max() + 50, xtol=1e-13)
    return float(level * BOLTZMANN * temperature)


def two_fermi(energies: np.ndarray, valence: int, count: float, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """Occupations with `count` electrons and holes for each k, and the valence and conduction chemical potentials."""
    holes = -chemical_potential(-energies[:, :valence], count, temperature)
    electrons = chemical_potential(energies[:, valence:], count, temperature)
    levels = np.where(np.arange(energies.shape[1]) < valence, holes, electrons)
    return expit((levels - energies) / (BOLTZMANN * temperature)), np.array([holes, electrons])


@dataclass(frozen=True)
class FermiFit:
    temperature: float  # K; negative for an inverted distribution
    chemical_potential: float  # eV
    misfit: float  # Σ|f − fit| / Σf: 0 for a thermal distribution, at most 2


def _solved(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A symmetric system of two equations; by least squares if it is nearly singular."""
    (a, b), (_, c) = matrix.tolist()
    if a * c - b * b > 1e-10 * (a + c) ** 2 > 0:
        return np.array([[c, -b], [-b, a]]) @ vector / (a * c - b * b)
    return np.linalg.lstsq(matrix, vector, rcond=1e-14)[0]


def fit_fermi(energies: np.ndarray, occupations: np.ndarray) -> FermiFit | None:
    """The Fermi function with the number and energy of `occupations` [k, band]. None where that defines none."""
    f = np.clip(occupations, 0, 1).ravel()
    if min(f.sum(), (1 - f).sum()) < FEWEST_CARRIERS * len(energies) or np.ptp(energies) < 1e-9:
        return None
    mean = f @ energies.ravel() / f.sum()
    basis = np.stack([np.ones(f.size), mean - energies.ravel()])
    target = basis @ f

    def potential_and_fit(point: np.ndarray) -> tuple[float, np.ndarray]:
        x = point @ basis
        small = np.exp(-np.abs(x))
        potential = (np.maximum(x, 0) + np.log1p(small)).sum() - point @ target
        return float(potential), np.where(x > 0, 1, small) / (1 + small)

    # Newton's method on a convex function of (βμ, β), from infinite temperature or from a line through ln(f/(1 − f)).
    weights, logarithms = f * (1 - f), np.log((f + 1e-300) / (1 - f + 1e-300))
    line = _solved((basis * weights) @ basis.T, basis @ (weights * logarithms))
    starts = [np.array([np.log(f.sum() / (1 - f).sum()), 0.0]), *([line] if abs(line[1]) < _LARGEST_BETA else [])]
    point, (potential, fitted) = min(((start, potential_and_fit(start)) for start in starts), key=lambda x: x[1][0])
    for _ in range(200):
        gradient = basis @ fitted - target
        step = _solved((basis * (fitted * (1 - fitted))) @ basis.T, -gradient)
        if -gradient @ step < 1e-14 * f.sum() or abs(point[1]) > _LARGEST_BETA:
            break
        length, highest = 1.0, potential + 1e-12 * abs(potential)
        while (trial := potential_and_fit(point + length * step))[0] > highest and length > 1e-12:
            length /= 2
        point, (potential, fitted) = point + length * step, trial
    beta = point[1] or 1e-12
    return FermiFit(1 / (BOLTZMANN * beta), mean + point[0] / beta, float(np.abs(f - fitted).sum() / f.sum()))


def mode_temperatures(frequencies: np.ndarray, occupations: np.ndarray) -> np.ndarray:
    """T = ω / ln(1 + 1/n) in K; 0 for an empty, zero or unstable mode."""
    warm = (frequencies > 0) & (occupations > 1e-300)
    return np.where(warm, frequencies / (BOLTZMANN * np.log1p(1 / np.where(warm, occupations, 1))), 0)

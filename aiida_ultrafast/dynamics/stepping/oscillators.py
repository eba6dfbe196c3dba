"""The coherent motion over one leg of block_clock.py, as polynomials [power of the time since its start, ...]."""

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping.history import History

LONGEST_LEG = 1.5  # radians of the fastest mode
NODES = 7  # of Gauss's rule. Over such a leg the polynomial through them errs by 1e-8 of the amplitude.
MOMENTS = 4  # of the force from the Bloch equations
MOST_ITERATIONS, SETTLED = 40, 1e-12

_FRACTIONS = (1 + np.polynomial.legendre.leggauss(NODES)[0]) / 2
# From the rates at the nodes to the coefficients of their integral, from the first power on, over a leg of length 1.
_INTEGRAL = np.linalg.inv(np.vander(_FRACTIONS, increasing=True)) / np.arange(1, NODES + 1)[:, None]
_TO_NODES = np.vander(_FRACTIONS, NODES + 1, increasing=True)[:, 1:] @ _INTEGRAL
_FROM_MOMENTS = np.linalg.inv(1 / (1 + np.add.outer(np.arange(MOMENTS), np.arange(MOMENTS))))


def powers_of(delays: np.ndarray, count: int) -> np.ndarray:
    """[delay, power]."""
    return delays[:, None] ** np.arange(count)


def with_moments(moments: np.ndarray, length: float) -> np.ndarray:
    """The polynomial whose integrals with each power of the time are `moments` [power, mode]."""
    scales = length ** np.arange(MOMENTS)[:, None]
    return _FROM_MOMENTS @ (moments / (scales * length)) / scales


class Oscillators:
    def __init__(self, system: System) -> None:
        assert system.motion is not None
        self._motion, self._context = system.motion, system.context
        self.moving, couplings = self._motion.moving, self._motion.couplings
        self.strengths = np.abs(couplings).sum(axis=3).max(axis=(1, 2))  # eV: no level moves by more for x = 1
        of_electrons = np.einsum("vkmm,kmm->kmv", couplings.real, self._motion.driving_weights)
        self._of_electrons = of_electrons.reshape(system.context.energies.size, -1)

    def longest_leg(self, slow: History) -> float:
        softening, damping = slow.values["phonon_shifts"][-1, 0], slow.values["damping"][-1]
        fastest = (self._context.frequencies[0] + 2 * np.abs(softening) + 2 * np.abs(damping)).max(initial=1e-12)
        return LONGEST_LEG * HBAR / float(fastest)

    def forces(
        self, origin: float, occupations: np.ndarray, slow: History, slowest: History | None
    ) -> tuple[np.ndarray, ...]:
        """The drive that the polynomial `occupations` [power, f and n] gives, the softening, and the damping."""
        context, weights = self._context, slow.weights(origin)
        electrons, phonons, _ = np.split(occupations, np.cumsum([context.electrons.size, context.phonons.size]), axis=1)
        drive = np.zeros((len(occupations), len(self.moving)))
        drive[1:, self.moving] = electrons[1:] @ self._of_electrons + phonons[1:] @ self._motion.phonon_couplings.T
        drive[0] = self._motion.drive_of_phonons(phonons[0].reshape(context.phonons.shape))
        drive[0, self.moving] += (electrons[0] - context.electrons.ravel()) @ self._of_electrons
        damping = weights @ slow.values["damping"]
        if slowest is not None:
            of_phonons = slowest.polynomials(origin, "damping")["damping"]
            damping[: len(of_phonons)] += of_phonons
        return drive, weights @ slow.values["phonon_shifts"][:, 0], damping

    def solve(
        self, start: np.ndarray, length: float, forces: tuple[np.ndarray, ...], more_drive: np.ndarray | None = None
    ) -> np.ndarray:
        """[power, coordinates or momenta, mode], by Picard's iteration. `more_drive` is [power, moving mode]."""
        powers = powers_of(length * _FRACTIONS, NODES)
        given = [powers[:, : len(polynomial)] @ polynomial for polynomial in forces]
        if more_drive is not None:
            given[0][:, self.moving] += powers[:, :MOMENTS] @ more_drive
        values = start[:, None].repeat(NODES, axis=1)
        for _ in range(MOST_ITERATIONS):
            rates = length * self._motion.oscillation(*values, *given)
            before, values = values, start[:, None] + _TO_NODES @ rates
            if not np.abs(values - before).max() > SETTLED * np.abs(values).max():
                break
        terms = _INTEGRAL @ rates / length ** np.arange(1, NODES + 1)[:, None]
        return np.concatenate([start[None], terms.swapaxes(0, 1)])

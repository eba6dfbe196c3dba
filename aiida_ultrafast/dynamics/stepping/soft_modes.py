"""The corrector of `multirate` for a crystal in which the carriers have made a mode soft.

The frequency of such a mode reacts strongly to the occupations, and the collisions to that frequency. With the
frequencies held at their predicted values, that loop grows in any step of more than a few lifetimes. So the slow
self-energies follow the occupations while the formula of correctors.py is solved. Its eigenvalues are then no longer
real, and Anderson's mixing takes the place of Chebyshev's iteration.
"""

from collections.abc import Callable

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.system import System

SOFT = 0.5  # of a mode's equilibrium frequency
LEFT, MOST_EVALUATIONS = 0.07, 12  # the former is the share of the root that may be missing


def has_a_soft_mode(context: Context, instant: Instant) -> bool:
    """One that still takes part, and that has moved by more than the width of the channels."""
    now, before = instant.frequencies, context.frequencies
    return bool(((now > 0) & (now < SOFT * before) & (before - now > context.sigma("carrier_phonon"))).any())


class SoftModeSolver:
    def __init__(self, system: System, instant: Instant, scale: np.ndarray) -> None:
        """`scale` is that of the errors of the state."""
        context, layout, self._scale = system.context, system.layout, scale

        def as_rates(electrons: np.ndarray, phonons: np.ndarray | float = 0.0) -> np.ndarray:
            vector = np.zeros(layout.size)
            layout.electrons(vector)[:], layout.phonons(vector)[:] = electrons, phonons
            return vector

        widths = (system.half_widths(instant, acts_on, ["carriers"]) for acts_on in ("electrons", "phonons"))
        self._decay_rates = 2 / HBAR * np.maximum(as_rates(*widths), 0)
        # The collisions conserve three sums, and do not relax the changes of a Fermi function that go with them.
        is_conduction, f = np.arange(context.energies.shape[1]) >= context.valence, instant.bounded_electrons
        edges = instant.energies[:, is_conduction].min(), instant.energies[:, ~is_conduction].max()
        quantities = [is_conduction, ~is_conduction, instant.energies - np.where(is_conduction, *edges)]
        of_phonons = [0.0, 0.0, np.maximum(instant.frequencies, 0) / context.spin]
        self._conserved = np.array(list(map(as_rates, quantities, of_phonons)))
        self._unrelaxed = np.array([as_rates((f * (1 - f) + 1e-9) * quantity) for quantity in quantities])

    def __call__(self, residual: Callable[[np.ndarray], np.ndarray], first: np.ndarray, weight: float) -> np.ndarray:
        """The root of `residual`, which is `first` at 0. `weight` is the formula's w, in fs."""
        size = len(first)
        conserved, unrelaxed, scale = self._conserved[:, :size], self._unrelaxed[:, :size], self._scale[:size]
        giving_back, relaxed = np.linalg.pinv(conserved @ unrelaxed.T), 1 + weight * self._decay_rates[:size]

        def estimate(left: np.ndarray) -> np.ndarray:
            """Of the root, as if each state relaxed alone. It keeps the conserved sums of `left`."""
            alone = left / relaxed
            return alone + giving_back @ (conserved @ (left - alone)) @ unrelaxed

        # Anderson's mixing, with the least squares from the products of the changes.
        left = root = estimate(first)
        moves, changes, point = np.empty((MOST_EVALUATIONS, size)), np.empty((MOST_EVALUATIONS, size)), np.zeros(size)
        for count in range(1, MOST_EVALUATIONS + 1):
            before, left = left, estimate(residual(root))
            if not np.isfinite(left).all():
                return left
            moves[count - 1], changes[count - 1], point = root - point, (left - before) / scale, root
            known = changes[:count]
            shares = np.linalg.lstsq(known @ known.T, known @ (left / scale), rcond=1e-12)[0]
            missing = left - shares @ known * scale
            root = root - shares @ moves[:count] + missing
            if np.linalg.norm(missing / scale) <= LEFT * np.linalg.norm(root / scale):
                break
        return root

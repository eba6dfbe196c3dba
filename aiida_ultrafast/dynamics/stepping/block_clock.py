"""The fast clock of `multirate`, compiled, and shared among threads and ranks. `FastClock` is the plain form.

Only the displacements join one k to another. For a short leg they are foreseen, from what the collisions do to the
occupations. Each block of eight k then goes through the leg alone, in steps of its own. Together the blocks give the
true force, and so the true displacements, whose distance from the foreseen ones limits the length of a leg.
"""

import math
from typing import NamedTuple

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.error_scale import ErrorScale
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping.block_steps import Course
from aiida_ultrafast.dynamics.stepping.block_tables import Leg, Polynomial, fixed_tables, step_blocks
from aiida_ultrafast.dynamics.stepping.fast_clock import FAST_MARGIN, Stretch
from aiida_ultrafast.dynamics.stepping.followers import Estimate
from aiida_ultrafast.dynamics.stepping.history import History
from aiida_ultrafast.dynamics.stepping.integrators import growth, on_ladder, require_progress
from aiida_ultrafast.dynamics.stepping.oscillators import MOMENTS, Oscillators, powers_of, with_moments

# One step for all k is set by the worst of them, and leaves the others far more accurate. The margin makes up for that.
MARGIN = 10 * FAST_MARGIN
DEAD = 3.0  # errors allowed in a step. A coherence that is smaller, damped and not driven is noise, and is dropped.
TADPOLE_SHARE = 5  # errors allowed in a step, for a bound on that of a leg which assumes the largest coherence


class Slower(NamedTuple):
    """What the slower clocks give."""

    slow: History
    mean: History  # of the mean field, which has its own while it is live
    slowest: History | None
    followers: Estimate | None


class BlockClock:
    def __init__(self, system: System, tolerance: float, scale: ErrorScale, outputs: np.ndarray) -> None:
        self._system, self._scale, self._outputs = system, scale, outputs
        self._tolerance, self._workers = tolerance / MARGIN, system.context.workers
        self._fixed = fixed_tables(system)
        self.blocks = len(self._fixed.energies)
        self._parts = self._workers.split(self._workers.own(self.blocks))
        self._oscillators = Oscillators(system) if system.motion else None
        settings = system.context.settings
        self._coherence_can_die = bool(settings.channels("electrons")) and not settings.moves("band_mixing")
        self.steps = 0.0  # that a block has tried, in the mean

    def run(self, start: Stretch, end: float, slower: Slower) -> Stretch:
        reached, longest = start, math.inf if self._oscillators is None else self._oscillators.longest_leg(slower.slow)
        length = longest
        while reached.time < end:
            count = math.ceil((end - reached.time) / length - 1e-9)
            goal = reached.time + (end - reached.time) / count if count > 1 else end
            trial, error = self._leg(reached, goal, slower)
            length = min(longest, on_ladder((goal - reached.time) * growth(error, 3, 2.0)))
            if error > 1:
                require_progress(reached.time, length)
            else:
                reached = trial
        return reached

    def _leg(self, start: Stretch, end: float, slower: Slower) -> tuple[Stretch, float]:
        """Also gives its error from the foreseen displacements, in tolerances."""
        layout, oscillators, origin = self._system.layout, self._oscillators, start.time
        first, last = np.searchsorted(self._outputs, [origin, end], "right")
        times = np.union1d(self._outputs[first:last], [end])
        polynomials = slower.slow.polynomials(origin, "rates")["rates"]
        if slower.slowest is not None:
            of_phonons = slower.slowest.polynomials(origin, "rates")["rates"]
            polynomials[: len(of_phonons)] += of_phonons
        integrals = polynomials / np.arange(1, len(polynomials) + 1)[:, None]
        occupations = np.vstack([start.state[: integrals.shape[1]], integrals])  # [power, f, n and the tallies]

        if oscillators is None:
            states, steps, _, drift = self._step_blocks(start, times, slower, occupations, np.zeros((0, 0)))
            error = 0.0
        else:
            forces = oscillators.forces(origin, occupations, slower.slow, slower.slowest)
            given = layout.motion(start.state), end - origin, forces
            foreseen = oscillators.solve(*given)[:, 0, oscillators.moving]
            states, steps, moments, drift = self._step_blocks(start, times, slower, occupations, foreseen)
            true = oscillators.solve(*given, with_moments(moments, end - origin))
            powers = powers_of(times - origin, len(true))
            for state, motion in zip(states, np.tensordot(powers, true, 1), strict=True):
                layout.motion(state)[:] = motion
            miss = layout.motion(states[-1])[0, oscillators.moving] - powers[-1] @ foreseen
            phase = float(np.abs(miss) @ oscillators.strengths) * (end - origin) / HBAR
            error = phase / (TADPOLE_SHARE * self._tolerance * self._scale.of_coherences)
        states[:, : occupations.shape[1]] += powers_of(times - origin, len(occupations)) @ occupations
        passed = start.passed | dict(zip(self._outputs[first:last].tolist(), states, strict=False))
        return Stretch(end, states[-1], steps, passed, start.drift + drift), error

    def _step_blocks(
        self, start: Stretch, times: np.ndarray, slower: Slower, occupations: np.ndarray, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """What the Bloch equations give: the states at the `times`, the next steps, the force's moments, the drift."""
        system, workers, origin, (points, bands) = self._system, self._workers, start.time, self._system.layout.shape

        def polynomial(history: History, name: str) -> Polynomial:
            values = history.values[name]
            return Polynomial(values.reshape(len(values), points, -1).view(float), history.weights(origin))

        followers = Polynomial(np.zeros((0, points, bands * (bands - 1))), np.zeros((0, 0)))
        if slower.followers is not None:
            followers = Polynomial(slower.followers.polynomial.view(float), slower.followers.weights(origin))
        electrons = occupations[:, : points * bands].reshape(-1, points, bands).copy()
        limits = system.drive.limits(origin)
        leg = Leg(
            origin,
            polynomial(slower.mean, "mean"),
            polynomial(slower.slow, "shifts"),
            polynomial(slower.slow, "widths"),
            Polynomial(electrons, np.eye(len(electrons))),
            followers,
            np.ascontiguousarray(coordinates),
            start.state,
            self._tolerance * self._scale.for_runge_kutta(start.state),
            start.steps,
            DEAD if self._coherence_can_die and limits.envelope == math.inf else 0.0,
        )
        course = Course(times, limits.period, system.drive.table, self._fixed.purity)
        states, modes = np.zeros((len(times), len(start.state))), self._fixed.couplings.shape[1]

        def part(blocks: np.ndarray) -> np.ndarray:
            steps, moments = np.zeros(self.blocks), np.zeros((MOMENTS, modes))
            drift_and_tries = step_blocks(blocks, self._fixed, leg, course, states, steps, moments)
            return np.concatenate([steps, moments.ravel(), drift_and_tries])

        steps, moments, (drift, tries) = np.split(workers.total(workers.map(part, self._parts)), [self.blocks, -2])
        require_progress(origin, steps.min())
        self.steps += tries / self.blocks
        return workers.total([states]), steps, moments.reshape(MOMENTS, modes), float(drift)

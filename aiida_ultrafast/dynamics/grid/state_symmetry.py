"""When the carriers' collisions may sum only what the symmetry of the state leaves distinct.

The whole sums decide. Every few steps they are evaluated once, and an operation is used until the next time if the
occupations keep it, and if what their rates would do against it stays within the tolerance. So whatever breaks a
symmetry ends its use: a pulse, a displacement, or the material's own data.
"""

import math
from collections.abc import Sequence

import numpy as np

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.error_scale import ErrorScale
from aiida_ultrafast.dynamics.grid.subgroups import Subgroup
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.stepping.integrators import Stepper

STEPS_BETWEEN_CHECKS = 12
LARGEST_DIFFERENCE = 2  # tolerances between two images, each of which is then one from their mean


class StateSymmetry:
    def __init__(self, system: System, scale: ErrorScale) -> None:
        self._system, self._context, self._scale = system, system.context, scale
        self._checked_at, self._steps_since = 0.0, 0

    def update(self, stepper: Stepper) -> bool:
        """Between steps: choose the context's `symmetry`, and give it to the state. Returns whether it has changed."""
        context, before = self._context, self._operations()
        if not context.may_use_symmetry:
            return False
        self._steps_since += 1
        is_lit = self._system.drive.limits(stepper.time).envelope < math.inf
        if is_lit or self._steps_since == STEPS_BETWEEN_CHECKS:
            context.symmetry = None  # so that the check takes the whole sums
            if not is_lit and (found := self._found(stepper.time, stepper.state)) is not None:
                context.symmetry, stepper.state = found, stepper.state.copy()
                electrons = self._system.layout.electrons(stepper.state)
                electrons[:] = found.mean(electrons)
            self._checked_at, self._steps_since = stepper.time, 0
        context.notes["state_symmetry_operations"] = max(len(self._operations()), 1)
        return self._operations() != before

    def _operations(self) -> list[int]:
        return [] if self._context.symmetry is None else self._context.symmetry.operations.tolist()

    def _keep(self, values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """[operation]: whether it moves `values` [k, ...] by no more than is `allowed`."""
        maps = self._context.stars.maps
        return np.array([(np.abs(values[image] - values) <= LARGEST_DIFFERENCE * allowed).all() for image in maps])

    def _found(self, time: float, state: np.ndarray) -> Subgroup | None:
        system, layout, tolerance = self._system, self._system.layout, self._context.settings.time.tolerance
        allowed = tolerance * self._scale(state)
        kept = self._keep(layout.electrons(state), layout.electrons(allowed))
        # The phonons keep what they have against a symmetry, and that changes the symmetric rates at second order.
        kept &= self._keep(layout.phonons(state), layout.phonons(allowed) / math.sqrt(tolerance))
        if kept.sum() < 2:
            return None
        instant = system.instant(time, state)
        if not system.is_sane(instant):
            return None
        totals = system.totals(system.collide(instant, clocks=["carriers"]), clocks=["carriers"])
        rates, span = layout.padded(totals["rates"]), time - self._checked_at
        for part, acts_on in ((layout.electrons, "electrons"), (layout.phonons, "phonons")):
            decay_rates = 2 * np.maximum(system.half_widths(instant, acts_on, ["carriers"]), 0) / HBAR
            kept &= self._keep(part(rates), part(allowed) * (1 / span + decay_rates))  # a state forgets in its lifetime
        return Subgroup.among(self._context.stars, kept)

    def memory(self) -> dict[str, float | list[int]]:
        return {"checked_at": self._checked_at, "steps_since": self._steps_since, "operations": self._operations()}

    def recall(self, checked_at: float, steps_since: int = 0, operations: Sequence[int] = ()) -> None:
        self._checked_at, self._steps_since = checked_at, steps_since
        if operations:
            self._context.symmetry = Subgroup(self._context.stars, np.array(operations))

"""A run on a grid, in the form that the time loop asks for: see `running.equations.Equations`."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from aiida_ultrafast.constants import HBAR
from aiida_ultrafast.dynamics.grid.error_scale import ErrorScale
from aiida_ultrafast.dynamics.grid.recorder import Recorder
from aiida_ultrafast.dynamics.grid.resampling import Resampling
from aiida_ultrafast.dynamics.grid.start import Occupations, initial_state
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.grid.state_symmetry import StateSymmetry
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.grid.watch import Watch
from aiida_ultrafast.dynamics.running.checkpoint import Saved
from aiida_ultrafast.dynamics.running.progress import Forecast
from aiida_ultrafast.dynamics.stepping.integrators import DormandPrince, RungeKutta, Stepper, on_ladder
from aiida_ultrafast.dynamics.stepping.multirate import Multirate
from aiida_ultrafast.errors import IntegrationError
from aiida_ultrafast.results.warnings import warn

logger = logging.getLogger(__name__)

FIRST_STEP = 0.02  # fs
FEWEST_STEPS_PER_PERIOD = 8  # of the light, for a fixed step
LARGEST_OVERSHOOT = 0.1  # of an occupation beyond [0, 1]
LARGEST_DISPLACEMENT = 1.0  # Å. An unstable mode grows without bound, and the expansion in displacements ends here.


class GridEquations:
    def __init__(self, system: System, given: Occupations, forecast: Forecast | None = None) -> None:
        self._system, self.given, self.forecast = system, given, forecast
        self._time, self._pulses = system.context.settings.time, system.context.settings.pulses
        self._recorder, self._watch, self._resampling = Recorder(system), Watch(system.context), Resampling(system)
        self._stepped: Instant | None = None  # the last instant that the last step evaluated
        has_carriers = bool(system.drive.waves or system.context.settings.plasma) or given.electrons is not None
        self._scale = ErrorScale(system, is_relative=has_carriers and self._time.error_control == "relative")
        self._symmetry = StateSymmetry(system, self._scale)
        # Summed over k. Light alone keeps a state pure, so the steps' error in its purity is carriers made or lost.
        self._spurious_carriers = 0.0

    def start(self) -> np.ndarray:
        system = self._system
        state = system.layout.pack(initial_state(system, self.given, system.context.settings.plasma))
        self._resampling.update(0.0, state)
        return state

    def stepper(self, time: float, state: np.ndarray, step: float | None, outputs: np.ndarray) -> Stepper:
        settings, system, step = self._time, self._system, step or FIRST_STEP
        purity = system.layout.impurity_weights()
        if settings.integrator == "dp54":
            return DormandPrince(
                system.derivative, time, state, step, settings.tolerance, self._scale.for_runge_kutta, purity
            )
        if settings.integrator == "multirate":
            return Multirate(system, time, state, step, settings.tolerance, outputs, self._scale)
        step = settings.step_fs or step
        for pulse in self._pulses:
            period = 2 * math.pi * HBAR / pulse.photon_energy_eV
            if step > period / FEWEST_STEPS_PER_PERIOD:
                finding = f"time.step_fs gives fewer than {FEWEST_STEPS_PER_PERIOD} steps for each period of the light"
                warn("integration_error", finding, f"Make it smaller than {period / FEWEST_STEPS_PER_PERIOD:.2g} fs")
        return RungeKutta(settings.integrator, system.derivative, time, state, step, purity)

    def advance(self, stepper: Stepper, next_output: float, end: float) -> None:
        system = self._system
        if stepper.dense:
            self._scale.update(stepper.time, stepper.state, self._spurious_carriers / system.context.grid.size)
            limits = system.drive.limits(stepper.time)
            resolving = limits.envelope if isinstance(stepper, Multirate) else limits.period
            stepper.advance(min(end, limits.goal), min(self._time.step_fs or math.inf, resolving))
            if not isinstance(stepper, Multirate):
                stepper.step = min(stepper.step, on_ladder(system.stable_step()))
        else:
            stepper.advance(next_output)
        self._stepped = system.latest
        self._spurious_carriers -= stepper.drift
        self._require_occupations(stepper)

    def _require_occupations(self, stepper: Stepper) -> None:
        distance_from_half = np.abs(self._system.layout.occupations(stepper.state) - 0.5).max()
        if not (distance_from_half < 0.5 + LARGEST_OVERSHOOT and np.isfinite(stepper.state).all()):
            key = "tolerance" if stepper.dense else "step_fs"
            raise IntegrationError(f"time.{key}: the occupations left [0, 1] at {stepper.time:.4g} fs: make it smaller")

    def observe(self, stepper: Stepper, time: float, record: bool, snapshot: bool) -> dict[str, Any]:
        instant = stepper.interpolated_instant(time) if isinstance(stepper, Multirate) and not snapshot else None
        if instant is None:
            instant = self._system.instant(time, stepper.state_at(time))
        rows = self._recorder.record(instant) if record else {}
        if snapshot:
            rows |= self._recorder.snapshot(self._system.collide(instant))
        self._watch.inspect(instant)
        return rows

    def after_step(self, stepper: Stepper) -> bool:
        if self._stepped is not None:
            self._watch.inspect(self._stepped)
        if self._has_collapsed():
            cause = f"an unstable mode has moved an atom by {LARGEST_DISPLACEMENT} Å"
            logger.warning(f"the run ends at {stepper.time:.4g} fs: {cause}")
            return False
        has_new_samples = self._resampling.update(stepper.time, stepper.state)
        if self._symmetry.update(stepper) or has_new_samples:
            stepper.after_resampling()
        return True

    def _has_collapsed(self) -> bool:
        motion, latest = self._system.motion, self._system.latest
        if motion is None or latest is None or not self._watch.a_mode_at_gamma_is_unstable:
            return False
        return bool(np.abs(motion.displacements(latest)).max() > LARGEST_DISPLACEMENT)

    def memory(self) -> Saved:
        scalars: dict[str, Any] = {"notes": self._system.context.notes, "evaluations": self._system.evaluations}
        scalars["spurious_carriers"] = self._spurious_carriers
        scalars["symmetry"] = self._symmetry.memory()
        arrays = {"unstable_since": self._watch.unstable_since}
        if self._resampling.last is not None:
            scalars["sampled_time"], arrays["sampled_state"] = self._resampling.last
        return scalars, arrays

    def recall(self, scalars: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        if "sampled_state" in arrays:
            self._resampling.update(scalars["sampled_time"], arrays["sampled_state"])
        self._symmetry.recall(**scalars.get("symmetry", {"checked_at": scalars["time"]}))
        self._system.context.notes.update(scalars["notes"])
        self._system.evaluations = scalars["evaluations"]
        self._spurious_carriers = scalars.get("spurious_carriers", 0.0)
        self._watch.unstable_since = arrays["unstable_since"]

    def dataset(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> xr.Dataset:
        context = self._system.context
        error = abs(self._spurious_carriers) * context.spin / context.grid.size
        return self._recorder.dataset(
            {**arrays, "instability_time": self._watch.unstable_since},
            {"evaluations": self._system.evaluations, "integration_error_per_cell": error, **attributes},
        )

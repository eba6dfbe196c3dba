"""A run in the continuum, in the form that the time loop asks for: see `running.equations.Equations`.

Ranks and threads share the sampling and the runs that give the errors. Each rank then takes the same steps.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from aiida_ultrafast.dynamics.continuum import doubts
from aiida_ultrafast.dynamics.continuum.errors import Errors, Measure, sample_enough
from aiida_ultrafast.dynamics.continuum.problem import Problem
from aiida_ultrafast.dynamics.continuum.recorder import Recorder
from aiida_ultrafast.dynamics.continuum.trajectory import new_stepper, refocus, take_step
from aiida_ultrafast.dynamics.running.checkpoint import Saved
from aiida_ultrafast.dynamics.running.progress import Forecast
from aiida_ultrafast.dynamics.stepping.chebyshev import Chebyshev
from aiida_ultrafast.errors import InputError


class ContinuumEquations:
    def __init__(self, problem: Problem, figures_of_merit: Measure, forecast: Forecast | None = None) -> None:
        self._problem, self._figures_of_merit, self.forecast = problem, figures_of_merit, forecast

    def _measure(self, result: xr.Dataset) -> dict[str, float]:
        """The figures of merit, and the terms' own."""
        return {
            **self._figures_of_merit(result),
            **{name: result.attrs[name] for name in result.attrs["figures"].split()},
        }

    def _set_up(self, errors: Callable[[], Errors]) -> None:
        self._errors, self._system = errors, self._problem.system()
        self._recorder = Recorder(self._system)
        doubts.of_the_pump(self._problem, self._system.pump)
        for sums in self._system.terms.values():
            sums.warn_of_doubts()

    def start(self) -> np.ndarray:
        self._set_up(sample_enough(self._problem, self._measure))
        return self._problem.first_state(self._system)

    def stepper(self, time: float, state: np.ndarray, step: float | None, outputs: np.ndarray) -> Chebyshev:
        return new_stepper(self._system, time, state, step)

    def advance(self, stepper: Chebyshev, next_output: float, end: float) -> None:
        take_step(self._system, stepper, end)

    def observe(self, stepper: Chebyshev, time: float, record: bool, snapshot: bool) -> dict[str, Any]:
        state = stepper.state_at(time)
        rows = self._recorder.record(time, state) if record else {}
        return rows | self._recorder.snapshot(time, state) if snapshot else rows

    def after_step(self, stepper: Chebyshev) -> bool:
        refocus(self._system, stepper)
        return True

    def memory(self) -> Saved:
        window = self._problem.landscape.window
        return {"errors": asdict(self._errors()), "evaluations": self._system.evaluations, "sampled_window": window}, {}

    def recall(self, scalars: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        if scalars["sampled_window"] != self._problem.landscape.window:
            raise InputError("tables: those that the checkpoint began with are gone: run without --resume")
        errors = Errors(**scalars["errors"])
        self._problem.sample(errors.rounds)
        self._set_up(lambda: errors)
        self._system.evaluations = scalars["evaluations"]

    def dataset(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> xr.Dataset:
        result = self._recorder.dataset(arrays, {**attributes, "sampling_rounds": self._problem.rounds})
        figures = self._measure(result)
        errors = self._errors().of(figures)
        doubts.of_the_result(self._problem, result)
        doubts.of_the_errors(figures, errors, self._problem.settings.continuum_settings.accuracy)
        del result.attrs["figures"]
        return result.assign_attrs({f"{name}_error": error for name, error in errors.items()})

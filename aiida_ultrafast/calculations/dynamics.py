"""The propagator as a calculation job."""

from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.engine import CalcJobProcessSpec
from aiida.engine.processes.calcjobs.calcjob import validate_calc_job

from aiida_ultrafast.api import fit_settings
from aiida_ultrafast.calculations.base import define_job, validator
from aiida_ultrafast.calculations.propagator import PropagatorCalculation, material_problem
from aiida_ultrafast.dynamics.settings import Settings


def dynamics_problem(inputs: Mapping[str, Any]) -> str | None:
    return material_problem(inputs, lambda content, source: fit_settings(Settings.parse(content, "parameters"), source))


def _validate(inputs: Mapping[str, Any], ports: Any) -> str | None:
    return dynamics_problem(inputs) or validate_calc_job(inputs, ports)


class DynamicsCalculation(PropagatorCalculation):
    """Pump a material and follow it in time. From a run's `snapshots` it starts at the last."""

    SUBCOMMAND = "run"

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:
        super().define(spec)
        define_job(spec, "ultrafast.dynamics")
        spec.input(
            "parameters",
            valid_type=orm.Dict,
            serializer=orm.to_aiida_type,
            validator=validator(Settings),
            help="The keys of RUN.yaml, less `material` and `start`.",
        )
        spec.inputs.validator = _validate
        spec.output("traces", valid_type=orm.ArrayData, help="The arrays along `time`.")
        spec.output("snapshots", valid_type=orm.ArrayData, help="The arrays on the grid, and the geometry.")

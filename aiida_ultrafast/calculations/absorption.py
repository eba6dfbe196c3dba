"""Absorption spectra as a calculation job."""

from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.engine import CalcJobProcessSpec
from aiida.engine.processes.calcjobs.calcjob import validate_calc_job

from aiida_ultrafast.calculations.base import define_job, validator
from aiida_ultrafast.calculations.propagator import PropagatorCalculation, material_problem
from aiida_ultrafast.dynamics.response_settings import AbsorptionSettings
from aiida_ultrafast.spectroscopy import check_absorption


def absorption_problem(inputs: Mapping[str, Any]) -> str | None:
    return material_problem(
        inputs, lambda content, source: check_absorption(AbsorptionSettings.parse(content, "parameters"), source)
    )


def _validate(inputs: Mapping[str, Any], ports: Any) -> str | None:
    return absorption_problem(inputs) or validate_calc_job(inputs, ports)


class AbsorptionCalculation(PropagatorCalculation):
    """The spectra and excitons of the ground state, of plasmas, or of given occupations."""

    SUBCOMMAND = "absorption"

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:
        super().define(spec)
        define_job(spec, "ultrafast.absorption")
        spec.input(
            "parameters",
            valid_type=orm.Dict,
            serializer=orm.to_aiida_type,
            validator=validator(AbsorptionSettings),
            help="The keys of ABSORPTION.yaml, less `material` and `start`.",
        )
        spec.inputs.validator = _validate
        spec.output("spectra", valid_type=orm.ArrayData, help="The arrays of the absorption file.")

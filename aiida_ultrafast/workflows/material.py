"""From a structure to a material: pw.x, Wannier90, ph.x, epw.x, third order, and the reduction."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, ProcessBuilder, ProcessSpec, WorkChain, if_
from aiida_pseudo.data.pseudo import UpfData
from aiida_quantumespresso.workflows.ph.base import PhBaseWorkChain
from aiida_quantumespresso.workflows.pw.base import PwBaseWorkChain

from aiida_ultrafast.calculations.base import validator
from aiida_ultrafast.calculations.epw import EpwCalculation
from aiida_ultrafast.calculations.reduce import ReduceCalculation
from aiida_ultrafast.calculations.wannier import WannierCalculation
from aiida_ultrafast.data.material import MaterialData
from aiida_ultrafast.material.recipe import Recipe
from aiida_ultrafast.workflows import protocols, steps
from aiida_ultrafast.workflows.finite_displacements import FiniteDisplacementsWorkChain
from aiida_ultrafast.workflows.validation import chain_problem

LARGE_FORCE = 0.05  # eV/Å


class MaterialWorkChain(WorkChain):
    """Compute everything that the propagator needs to know of a semiconductor.

    The steps run in turn, the cheap ones first, so that a metal or an unstable lattice stops the chain early.
    """

    @classmethod
    def define(cls, spec: ProcessSpec) -> None:
        super().define(spec)
        spec.input("structure", valid_type=orm.StructureData, help="Relaxed; pbc (True, True, False) for a layer.")
        spec.input("parameters", valid_type=orm.Dict, validator=validator(Recipe))
        spec.input_namespace(
            "relativistic_pseudos",
            valid_type=UpfData,
            dynamic=True,
            required=False,
            help="Fully relativistic twins of `scf.pw.pseudos`, where `parameters` asks for `spin_orbit`.",
        )
        found = ("pw.structure", "pw.parent_folder")
        spec.expose_inputs(PwBaseWorkChain, namespace="scf", exclude=found)
        spec.expose_inputs(PwBaseWorkChain, namespace="nscf", exclude=(*found, "kpoints", "kpoints_distance"))
        spec.inputs["nscf"].validator = None  # it asks for the k points, which `parameters` sets
        spec.expose_inputs(PhBaseWorkChain, namespace="phonons", exclude=("ph.parent_folder", "qpoints_distance"))
        spec.expose_inputs(WannierCalculation, namespace="wannier", include=("code", "pw2wannier90_code", "metadata"))
        spec.expose_inputs(EpwCalculation, namespace="epw", include=("code", "metadata"))
        spec.expose_inputs(ReduceCalculation, namespace="reduce", include=("code", "metadata"))
        spec.expose_inputs(
            FiniteDisplacementsWorkChain,
            namespace="finite_displacements",
            exclude=("structure",),
            namespace_options={"required": False, "populate_defaults": False, "help": "Leave out for no third order."},
        )
        spec.inputs.validator = chain_problem
        spec.outline(
            cls.run_scf,
            cls.run_nscf,
            cls.run_wannier,
            cls.run_check,
            if_(cls.wants_spinors)(cls.run_spinor_scf, cls.run_spinor_bands),
            cls.run_phonons,
            cls.run_epw,
            if_(cls.wants_third_order)(cls.run_finite_displacements),
            cls.run_reduce,
            cls.results,
        )
        spec.output("material", valid_type=MaterialData)
        spec.exit_code(311, "ERROR_METAL", message="{message}")
        spec.exit_code(312, "ERROR_UNSTABLE", message="{message}")
        spec.exit_code(400, "ERROR_SUB_PROCESS_FAILED", message="{message}")

    @classmethod
    def get_builder_from_protocol(
        cls,
        codes: Mapping[str, orm.AbstractCode | str],
        structure: orm.StructureData,
        pseudo_family: str,
        protocol: str = "balanced",
        overrides: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> ProcessBuilder:
        """A builder with the settings of `fast`, `balanced` or `stringent`.

        :param codes: the codes pw, ph, wannier90, pw2wannier90, epw and ultrafast, as nodes or labels.
        :param pseudo_family: the label of a norm-conserving aiida-pseudo family.
        :param overrides: changes to the protocol; a misspelt key is an error.
        :param options: `metadata.options` for every job.
        """
        builder = cls.get_builder()
        builder._update(protocols.material_inputs(codes, structure, pseudo_family, protocol, overrides, options))
        return builder

    def _start(self, step: str, process: Any, inputs: Mapping[str, Any]) -> None:
        self.ctx.step = step
        metadata = {**inputs.get("metadata", {}), "call_link_label": step}
        self.to_context(**{step: self.submit(process, **{**inputs, "metadata": metadata})})

    def _failure(self) -> ExitCode | None:
        """The exit code if the step last started has failed."""
        node = self.ctx[self.ctx.step]
        if node.is_finished_ok:
            return None
        return self.exit_codes.ERROR_SUB_PROCESS_FAILED.format(message=steps.failure_of(self.ctx.step, node))

    def _folder(self, step: str) -> orm.RemoteData:
        return self.ctx[step].outputs.remote_folder

    def _pw_inputs(self, namespace: str, spinors: bool) -> Any:
        inputs = self.exposed_inputs(PwBaseWorkChain, namespace)
        inputs.pw.structure = self.inputs.structure
        if spinors:
            parameters = inputs.pw.parameters.get_dict()
            parameters.setdefault("SYSTEM", {}).update(noncolin=True, lspinorb=True)
            parameters["SYSTEM"].pop("nbnd", None)
            inputs.pw.update(parameters=orm.Dict(parameters), pseudos=dict(self.inputs.relativistic_pseudos))
        return inputs

    def _start_bands(self, step: str, kpoints: orm.KpointsData, spinors: bool = False) -> None:
        inputs = self._pw_inputs("nscf", spinors)
        parameters = inputs.pw.parameters.get_dict()
        parameters.setdefault("CONTROL", {})["calculation"] = "bands"
        parameters.setdefault("SYSTEM", {})["nbnd"] = self.ctx.points["wannier"]["bands"] * (2 if spinors else 1)
        inputs.pw.update(
            parent_folder=self._folder("spinor_scf" if spinors else "scf"), parameters=orm.Dict(parameters)
        )
        self._start(step, PwBaseWorkChain, {**inputs, "kpoints": kpoints})

    def run_scf(self) -> None:
        self.ctx.points = dict(steps.prepare_points(self.inputs.structure, self.inputs.parameters))
        self._start("scf", PwBaseWorkChain, self._pw_inputs("scf", spinors=False))

    def run_nscf(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        trajectory = self.ctx.scf.outputs.output_trajectory
        if "forces" in trajectory.get_arraynames():
            force = np.abs(trajectory.get_array("forces")).max()
            if force > LARGE_FORCE:
                self.logger.warning(f"the structure is not relaxed: a force is {force:.2f} eV/Å")
        self._start_bands("nscf", self.ctx.points["grid"])
        return None

    def run_wannier(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        structure, settings, outputs = self.inputs.structure, self.ctx.points["wannier"], self.ctx.nscf.outputs
        top, node = steps.find_frozen_top.run_get_node(
            structure, settings, outputs.output_band, outputs.output_parameters
        )
        if not node.is_finished_ok:
            return self.exit_codes.ERROR_METAL.format(message=node.exit_message)
        inputs = self.exposed_inputs(WannierCalculation, "wannier", agglomerate=False)
        inputs.update(structure=structure, parameters=settings, frozen_top=top, nscf_folder=self._folder("nscf"))
        self._start("wannier", WannierCalculation, inputs)
        return None

    def run_check(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        self._start_bands("check", self.ctx.points["off_grid"])
        return None

    def wants_spinors(self) -> bool:
        return "spinor_points" in self.ctx.points

    def run_spinor_scf(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        self._start("spinor_scf", PwBaseWorkChain, self._pw_inputs("scf", spinors=True))
        return None

    def run_spinor_bands(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        self._start_bands("spinor", self.ctx.points["spinor_points"], spinors=True)
        return None

    def run_phonons(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        inputs = self.exposed_inputs(PhBaseWorkChain, "phonons")
        parameters = inputs.ph.parameters.get_dict()
        parameters.setdefault("INPUTPH", {}).update(fildvscf="dvscf", epsil=True)
        inputs.ph.update(parent_folder=self._folder("scf"), parameters=orm.Dict(parameters))
        self._start("phonon", PhBaseWorkChain, inputs)
        return None

    def run_epw(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        summary = self.ctx.phonon.outputs.output_parameters
        if (problem := steps.instability(summary.get_dict())) is not None:
            return self.exit_codes.ERROR_UNSTABLE.format(message=problem)
        inputs = self.exposed_inputs(EpwCalculation, "epw", agglomerate=False)
        inputs.update(
            parameters=self.ctx.points["wannier"],
            qpoints=self.inputs.phonons.qpoints,
            irreducible_qpoints=steps.count_qpoints(summary),
            nscf_folder=self._folder("nscf"),
            phonon_folder=self._folder("phonon"),
        )
        self._start("epw", EpwCalculation, inputs)
        return None

    def wants_third_order(self) -> bool:
        return "parameters" in self.inputs.get("finite_displacements", {})

    def run_finite_displacements(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        inputs = self.exposed_inputs(FiniteDisplacementsWorkChain, "finite_displacements", agglomerate=False)
        self._start("third_order", FiniteDisplacementsWorkChain, {**inputs, "structure": self.inputs.structure})
        return None

    def run_reduce(self) -> ExitCode | None:
        if (failure := self._failure()) is not None:
            return failure
        inputs = self.exposed_inputs(ReduceCalculation, "reduce", agglomerate=False)
        inputs.update(structure=self.inputs.structure, parameters=self.inputs.parameters)
        inputs.update({f"{step}_folder": self._folder(step) for step in ("nscf", "check", "wannier", "phonon", "epw")})
        if "spinor" in self.ctx:
            inputs.spinor_folder = self._folder("spinor")
        if "third_order" in self.ctx:
            inputs.third_order = self.ctx.third_order.outputs.third_order
        self._start("reduce", ReduceCalculation, inputs)
        return None

    def results(self) -> ExitCode | None:
        node = self.ctx.reduce
        for name in ("ERROR_METAL", "ERROR_UNSTABLE"):
            if node.exit_status == ReduceCalculation.exit_codes[name].status:
                return self.exit_codes[name].format(message=node.exit_message)
        if (failure := self._failure()) is not None:
            return failure
        self.out("material", node.outputs.material)
        return None

"""What the jobs that run the propagator on a material share."""

import json
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm
from aiida.common import CalcInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJobProcessSpec

from aiida_ultrafast.calculations.base import REPORT, CommandCalculation, command, job
from aiida_ultrafast.data.material import MaterialData
from aiida_ultrafast.dynamics.start import ARRAYS, read_occupations
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.tables.base import Sizes

SETTINGS = "settings.json"
OUTPUT = "result.nc"


def write_occupations(start: orm.ArrayData, folder: Path) -> Path:
    """Save the occupations in a node. Of a run's snapshots, the last."""
    arrays = {name: start.get_array(name) for name in ARRAYS if name in start.get_arraynames()}
    np.savez(
        folder / "start.npz", **{name: values[-1] if values.ndim == 3 else values for name, values in arrays.items()}
    )
    return folder / "start.npz"


def material_problem(inputs: Mapping[str, Any], check: Callable[[dict[str, Any], Any], Sizes]) -> str | None:
    """Why `parameters` or `start` does not suit `material`. `check` takes the parameters and the crystal."""
    if "material" not in inputs or "parameters" not in inputs:
        return None
    try:
        sizes = check(inputs["parameters"].get_dict(), inputs["material"].get_material())
    except InputError as error:
        return f"parameters: {str(error).removeprefix('parameters: ')}"
    if "start" in inputs:
        with tempfile.TemporaryDirectory() as folder:
            path = write_occupations(inputs["start"], Path(folder))
            try:
                read_occupations(path, sizes)
            except InputError as error:
                return str(error).replace(str(path), "start")
    return None


class PropagatorCalculation(CommandCalculation):
    """Write the settings beside the material, and run one subcommand on them."""

    SUBCOMMAND: str

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:
        super().define(spec)
        spec.input("material", valid_type=MaterialData)
        spec.input(
            "start",
            valid_type=orm.ArrayData,
            required=False,
            help="`electron_occupations`, `phonon_occupations` or both; or a run's `snapshots`.",
        )
        spec.output("output_parameters", valid_type=orm.Dict, help="Scalars for queries.")
        spec.exit_code(330, "ERROR_INTEGRATION", message="{message}")
        spec.default_output_node = "output_parameters"

    def write_start(self, folder: Path) -> Path:
        return write_occupations(self.inputs.start, folder)

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        material = self.inputs.material
        settings = {**self.inputs.parameters.get_dict(), "material": material.filename}
        starts = [self.write_start(Path(folder.abspath)).name] if "start" in self.inputs else []
        if starts:
            settings["start"] = starts[0]
        with folder.open(SETTINGS, "w") as handle:
            json.dump(settings, handle, indent=1, sort_keys=True)
        arguments = [self.SUBCOMMAND, SETTINGS, "-o", OUTPUT, "--report", REPORT]
        if threads := self.node.get_option("resources").get("num_cores_per_mpiproc"):
            arguments += ["--threads", str(threads)]
        return job(
            command(self.inputs.code, *arguments),
            local_copy_list=[(material.uuid, material.filename, material.filename)],
            provenance_exclude_list=starts,
            retrieve_list=[REPORT],
            retrieve_temporary_list=[OUTPUT],
        )

"""From the triplets of d3q.x to force constants in real space, with d3_qq2rr.x."""

from aiida import orm
from aiida.common import CalcInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob, CalcJobProcessSpec

from aiida_ultrafast.calculations.base import command, define_job, job, validator
from aiida_ultrafast.calculations.d3q import MATRICES, Triplets

CONSTANTS = "mat3R"


class Qq2rrCalculation(CalcJob):
    """Fourier transform, with each triplet of atoms at its shortest perimeter. mat3R stays on the remote computer."""

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:
        super().define(spec)
        define_job(spec, "ultrafast.d3_qq2rr")
        spec.input("parameters", valid_type=orm.Dict, validator=validator(Triplets), help="For its grid.")
        spec.input_namespace("matrices", valid_type=orm.FolderData, help="Those of every d3q.x job.")
        spec.output("output_parameters", valid_type=orm.Dict, help="The largest imaginary part, which is noise.")
        spec.exit_code(320, "ERROR_NOT_FINITE", message="{message}", invalidates_cache=True)
        spec.exit_code(322, "ERROR_MISSING_TRIPLETS", message="{message}")

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        grid = Triplets.parse(self.inputs.parameters.get_dict(), "parameters").grid
        owners = {name: node for node in self.inputs.matrices.values() for name in node.list_object_names()}
        with folder.open("aiida.in", "w") as handle:
            handle.writelines(f"{MATRICES}/{name}\n" for name in sorted(owners))
        folder.get_subfolder(MATRICES, create=True)
        run = command(self.inputs.code, *map(str, grid), "-o", CONSTANTS, withmpi=False)
        run.stdin_name = "aiida.in"
        return job(run, local_copy_list=[(node.uuid, name, f"{MATRICES}/{name}") for name, node in owners.items()])

"""The acoustic sum rule on third-order force constants, with d3_asr3.x."""

from aiida import orm
from aiida.common import CalcInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob, CalcJobProcessSpec

from aiida_ultrafast.calculations.base import command, define_job, job, link
from aiida_ultrafast.calculations.d3_qq2rr import CONSTANTS

CORRECTED = f"{CONSTANTS}.asr"
THRESHOLD = 1e-8  # Ry/bohr³, of the root of the summed squares of every sum


class Asr3Calculation(CalcJob):
    """Make the sum over the third atom vanish, changing each constant in proportion to its square."""

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:
        super().define(spec)
        define_job(spec, "ultrafast.d3_asr3")
        spec.input("structure", valid_type=orm.StructureData, help="The constants are given for its cell and atoms.")
        spec.input("parent_folder", valid_type=orm.RemoteData, help="The d3_qq2rr.x run.")
        spec.output("third_order", valid_type=orm.ArrayData)
        spec.output("output_parameters", valid_type=orm.Dict, help="‖Σ Φ‖ / ‖Φ‖ before, and what is left.")
        spec.exit_code(320, "ERROR_NOT_FINITE", message="{message}", invalidates_cache=True)
        spec.exit_code(323, "ERROR_UNUSABLE", message="{message}", invalidates_cache=True)

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        return job(
            command(self.inputs.code, "-i", CONSTANTS, "-o", CORRECTED, "-t", str(THRESHOLD), withmpi=False),
            remote_symlink_list=[link(self.inputs.parent_folder, CONSTANTS, CONSTANTS)],
            retrieve_temporary_list=[CORRECTED],
        )

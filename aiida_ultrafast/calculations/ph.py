"""ph.x, able to go on from another ph.x job. In aiida-quantumespresso 4.17 that raises a KeyError."""

from aiida.common import CalcInfo
from aiida.common.folders import Folder
from aiida_quantumespresso.calculations import ph

from aiida_ultrafast.calculations.base import link


class PhCalculation(ph.PhCalculation):
    """The plugin takes a parent of this type for a pw.x job and copies its `out`. This adds the dynamical matrices."""

    # The plugin's "high" lists the symmetries. For a fractional translation ph.x 7.5 does that with a format that lacks
    # a comma, and new gfortran libraries stop there.
    _VERBOSITY = "default"

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        info = super().prepare_for_submission(folder)
        if self.inputs.parent_folder.creator.process_type == self.node.process_type:
            folder.remove_path(self._FOLDER_DYNAMICAL_MATRIX)
            info.remote_copy_list.append(link(self.inputs.parent_folder, self._FOLDER_DYNAMICAL_MATRIX, "."))
        return info

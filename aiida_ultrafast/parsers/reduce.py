"""The parser of the reduction."""

from pathlib import Path
from typing import Any

from aiida.engine import ExitCode

from aiida_ultrafast.calculations.reduce import MATERIAL
from aiida_ultrafast.data.material import MaterialData
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.parsers.base import LogParser


class ReduceParser(LogParser):
    """Store the material."""

    def parse(self, retrieved_temporary_folder: str = "", **_: Any) -> ExitCode:
        if (failure := self.reported_failure()) is not None:
            return failure
        try:
            self.out("material", MaterialData(Path(retrieved_temporary_folder) / MATERIAL))
        except InputError as error:
            return self.exit_codes.ERROR_INCOMPLETE.format(message=error)
        return ExitCode(0)

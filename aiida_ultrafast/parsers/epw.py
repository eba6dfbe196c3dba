"""The parser of the epw.x job."""

from typing import Any

from aiida.engine import ExitCode

from aiida_ultrafast.calculations.base import LOG
from aiida_ultrafast.parsers.base import LogParser


class EpwParser(LogParser):
    """Check that the elements were written."""

    def parse(self, **_: Any) -> ExitCode:
        if "The .epb files have been correctly written" in self.text(LOG):
            return ExitCode(0)
        return self.incomplete()

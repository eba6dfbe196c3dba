"""The parser of the band check."""

import json
import math
from pathlib import Path

from aiida import orm

from aiida_ultrafast.calculations.band_check import RESULT
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.parsers.base import CommandParser


class BandCheckParser(CommandParser):
    """Store the band error."""

    FILE = RESULT

    def store(self, path: Path) -> None:
        try:
            error = float(json.loads(path.read_bytes())["band_error_eV"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{RESULT}: is missing or cut short") from None
        if not math.isfinite(error):
            raise InputError(f"{RESULT}: the band error is {error}")
        self.out("band_error", orm.Float(error))

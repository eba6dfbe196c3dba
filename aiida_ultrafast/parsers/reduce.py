"""The parser of the reduction."""

from pathlib import Path

from aiida_ultrafast.calculations.reduce import MATERIAL
from aiida_ultrafast.data.material import MaterialData
from aiida_ultrafast.parsers.base import CommandParser

LARGE_BAND_ERROR = 0.1  # eV


class ReduceParser(CommandParser):
    """Store the material."""

    FILE = MATERIAL

    def store(self, path: Path) -> None:
        material = MaterialData(path)
        checks = material.base.attributes.get("checks")
        if (error := max(checks["band_error_eV"], checks.get("spinor_band_error_eV", 0))) > LARGE_BAND_ERROR:
            self.logger.warning(f"the Wannier bands miss those of pw.x by {error:.2f} eV near the band edges")
        self.out("material", material)

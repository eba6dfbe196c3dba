"""The parser of the absorption job."""

from pathlib import Path

from aiida import orm

from aiida_ultrafast.analysis.spectrum import read_spectra, summarise_spectra
from aiida_ultrafast.calculations.propagator import OUTPUT
from aiida_ultrafast.data.arrays import to_node
from aiida_ultrafast.parsers.base import CommandParser


class AbsorptionParser(CommandParser):
    """Store the spectra, and their gaps and excitons as scalars."""

    FILE = OUTPUT

    def store(self, path: Path) -> None:
        spectra = read_spectra(path)
        self.out("spectra", to_node(spectra))
        self.out("output_parameters", orm.Dict(summarise_spectra(spectra)))

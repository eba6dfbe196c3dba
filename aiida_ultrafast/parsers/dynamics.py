"""The parser of the propagator."""

from pathlib import Path

from aiida import orm

from aiida_ultrafast.analysis.result import read_result, summarise
from aiida_ultrafast.calculations.propagator import OUTPUT
from aiida_ultrafast.data.arrays import to_node
from aiida_ultrafast.parsers.base import CommandParser


class DynamicsParser(CommandParser):
    """Split the result into light traces, heavy snapshots, and scalars."""

    FILE = OUTPUT

    def store(self, path: Path) -> None:
        result = read_result(path)
        traces = [str(name) for name, array in result.variables.items() if "time" in array.dims or not array.dims]
        self.out("traces", to_node(result, traces))
        self.out("snapshots", to_node(result, [str(name) for name in result.variables if name not in traces]))
        self.out("output_parameters", orm.Dict(summarise(result)))

"""The parser of the d3q.x job."""

import re
from pathlib import Path
from typing import Any

from aiida import orm
from aiida.engine import ExitCode

from aiida_ultrafast.calculations.base import LOG
from aiida_ultrafast.calculations.d3q import DENSITIES, MATRICES, Triplets
from aiida_ultrafast.parsers.base import LogParser, error_boxes

NOT_FINITE = re.compile(rb"\bNaN\b|\bInf(inity)?\b|\*{5}")


def _star(section: str, folder: Path) -> dict[str, bytes]:
    """The files of the triplet that this part of the log is about. None of them, unless all are whole."""
    if "computing D3 done" not in section:
        return {}
    try:
        files = {name: (folder / name).read_bytes() for name in re.findall(rf"-->{MATRICES}/(anh[\w.-]+)", section)}
    except OSError:
        return {}
    return files if all(content.rstrip().endswith(b"</d3>") for content in files.values()) else {}


class D3qParser(LogParser):
    """Keep the triplets that were finished, however the job ended."""

    def parse(self, retrieved_temporary_folder: str = "", **_: Any) -> ExitCode:
        log = self.text(LOG)
        if (total := re.search(r"IRREDUCIBLE NUMBER OF TRIPLETS TO COMPUTE: *(\d+)\s", log)) is None:
            return self._cause(log)
        step = Triplets.parse(self.node.inputs.parameters.get_dict(), "parameters").jobs
        share = list(range(self.node.inputs.first.value, int(total[1]) + 1, step))
        matrices, finished, damaged = orm.FolderData(), 0, None
        for section in log.split("Starting D3 calculation")[1 : len(share) + 1]:
            star = _star(section, Path(retrieved_temporary_folder) / MATRICES)
            damaged = next((name for name, content in star.items() if NOT_FINITE.search(content)), None)
            if damaged or not star:
                break
            for name, content in star.items():
                matrices.base.repository.put_object_from_bytes(content, name)
            finished += 1
        self.out("matrices", matrices)
        progress = {"triplets": int(total[1]), "finished": share[:finished], "remaining": share[finished:]}
        self.out("output_parameters", orm.Dict(progress))
        if damaged:
            return self.exit_codes.ERROR_NOT_FINITE.format(message=f"{damaged}: holds a number that is not finite")
        return self._cause(log) if progress["remaining"] else ExitCode(0)

    def _cause(self, log: str) -> ExitCode:
        if "=> STOPPING!" in log:
            return self.exit_codes.ERROR_OUT_OF_WALLTIME
        if not (boxes := error_boxes(log)):
            return self.incomplete()
        message = boxes[0][:500]
        if "dfile" in message:
            return self.exit_codes.ERROR_NO_DENSITY.format(
                message=f"phonon_folder: {DENSITIES} lacks the density at a q of the grid, which must divide the "
                f"phonon grid: {message}"
            )
        return self.exit_codes.ERROR_REFUSED.format(message=message)

"""What the parsers share: reading logs safely, and turning a failure into an exit code."""

import json
import re
from pathlib import Path
from typing import Any

from aiida import orm
from aiida.engine import ExitCode
from aiida.parsers import Parser

from aiida_ultrafast.calculations.base import LOG, REPORT
from aiida_ultrafast.errors import InputError


def retrieved_text(retrieved: orm.FolderData, name: str) -> str:
    """A file of a job, whatever bytes it holds; empty if it is missing."""
    try:
        content: bytes = retrieved.base.repository.get_object_content(name, mode="rb")
    except OSError:
        return ""
    return content.decode("utf-8", errors="replace").replace("\0", "")  # the database takes no null character


def error_boxes(log: str) -> list[str]:
    """The messages that Quantum ESPRESSO's programs print between rows of percent signs, each on one line."""
    return [" ".join(box.split()) for box in re.findall(r"%{20,}(.*?)%{20,}", log, re.DOTALL)]


class LogParser(Parser):
    """A parser that never raises on a missing or damaged log."""

    def text(self, name: str) -> str:
        return retrieved_text(self.retrieved, name)

    def incomplete(self, *logs: str) -> ExitCode:
        """The scheduler's verdict if it has one; else Quantum ESPRESSO's error box, or the last line written."""
        if self.node.exit_status:
            return ExitCode(self.node.exit_status, self.node.exit_message)
        texts = [self.text(name) for name in (*logs, self.node.get_option("scheduler_stderr"), LOG)]
        boxes = [box for text in texts for box in error_boxes(text)]
        endings = [text.strip().splitlines()[-1] for text in texts if text.strip()]
        message = " ".join([*boxes, *endings, "it wrote nothing"][0].split())
        return self.exit_codes.ERROR_INCOMPLETE.format(message=message[:500])


class CommandParser(LogParser):
    """A parser of a job that runs `aiida-ultrafast` and retrieves one file from it."""

    FILE: str

    def store(self, path: Path) -> None:
        raise NotImplementedError

    def parse(self, retrieved_temporary_folder: str = "", **_: Any) -> ExitCode:
        try:
            report = json.loads(self.text(REPORT))
        except ValueError:
            return self.incomplete()
        if report["kind"] != "success":
            code = self.exit_codes.get(f"ERROR_{report['kind'].upper()}", self.exit_codes.ERROR_INCOMPLETE)
            return code.format(message=report["message"])
        for line in self.text(self.node.get_option("scheduler_stderr")).splitlines():
            if line.startswith("warning: "):
                self.logger.warning(line.removeprefix("warning: "))
        try:
            self.store(Path(retrieved_temporary_folder) / self.FILE)
        except InputError as error:
            return self.exit_codes.ERROR_INCOMPLETE.format(message=error)
        return ExitCode(0)

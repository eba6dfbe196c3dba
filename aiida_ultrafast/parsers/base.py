"""What the parsers share: reading logs safely, and turning a failure into an exit code."""

import json
import re
from pathlib import Path
from typing import Any

from aiida.engine import ExitCode
from aiida.parsers import Parser

from aiida_ultrafast.calculations.base import LOG, REPORT
from aiida_ultrafast.errors import InputError


class LogParser(Parser):
    """A parser that never raises on a missing or damaged log."""

    def text(self, name: str) -> str:
        try:
            content: bytes = self.retrieved.base.repository.get_object_content(name, mode="rb")
        except OSError:
            return ""
        return content.decode("utf-8", errors="replace")

    def incomplete(self, *logs: str) -> ExitCode:
        """The scheduler's verdict if it has one; else Quantum ESPRESSO's error box, or the last line written."""
        if self.node.exit_status:
            return ExitCode(self.node.exit_status, self.node.exit_message)
        texts = [self.text(name) for name in (*logs, self.node.get_option("scheduler_stderr"), LOG)]
        boxes = [box for text in texts for box in re.findall(r"%{20,}(.*?)%{20,}", text, re.DOTALL)]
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

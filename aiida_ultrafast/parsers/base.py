"""What the parsers share: reading logs safely, and turning a failure into an exit code."""

import json
import re

from aiida.engine import ExitCode
from aiida.parsers import Parser

from aiida_ultrafast.calculations.base import LOG, REPORT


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

    def reported_failure(self) -> ExitCode | None:
        """The exit code for what `aiida-ultrafast --report` wrote, or None if the command succeeded."""
        try:
            report = json.loads(self.text(REPORT))
        except ValueError:
            return self.incomplete()
        if report["kind"] == "success":
            return None
        code = self.exit_codes.get(f"ERROR_{report['kind'].upper()}", self.exit_codes.ERROR_INCOMPLETE)
        return code.format(message=report["message"])

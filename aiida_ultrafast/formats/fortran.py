"""Numbers and records as Fortran programs write them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aiida_ultrafast.errors import InputError
from aiida_ultrafast.formats.text import read_text

# A three-digit exponent loses its letter (1.234-105), and a minus sign may touch the column before it.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EeDd]([+-]?\d+)|(?<=\d)([+-]\d{3})(?![\d.]))?")


class Lines:
    """A cursor over a text file whose errors name the file and the line."""

    def __init__(self, path: Path) -> None:
        self.path, self._lines, self._next = path, read_text(path).splitlines(), 0

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self._next}: {cause}")

    def line(self) -> str:
        if self._next == len(self._lines):
            raise self.error("the file ends too early")
        self._next += 1
        return self._lines[self._next - 1]

    def find(self, text: str) -> str | None:
        """Move past the next line that holds `text`, and return it. Stays in place if there is none."""
        for number in range(self._next, len(self._lines)):
            if text in self._lines[number]:
                self._next = number + 1
                return self._lines[number]
        return None

    def parse(self, text: str) -> list[float]:
        """The numbers in `text`, which must hold nothing else."""
        if "***" in text:
            raise self.error("a number overflowed its column (*****)")
        if _NUMBER.sub("", text).strip():
            raise self.error(f"expected numbers, found {text.strip()[:40]!r}")
        return [float(f"{digits}e{lettered or bare or 0}") for digits, lettered, bare in _NUMBER.findall(text)]

    def numbers(self, count: int) -> np.ndarray:
        """Exactly `count` numbers from the next whole lines."""
        values: list[float] = []
        while len(values) < count:
            values += self.parse(self.line())
        if len(values) != count:
            raise self.error(f"expected {count} numbers, found {len(values)}")
        return np.array(values)


def records(path: Path) -> Iterator[np.ndarray]:
    """The bytes of each record of a sequential unformatted file, mapped and not copied where possible."""
    try:
        data = np.memmap(path, np.uint8, mode="r")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    start, parts = 0, []
    while start < len(data):
        length = int.from_bytes(data[start : start + 4].tobytes(), "little", signed=True)
        end = start + 4 + abs(length)
        if end + 4 > len(data):
            break
        parts.append(data[start + 4 : end])
        start = end + 4
        if length >= 0:  # a record of more than 2 GB comes in parts, each but the last with a negative length
            yield parts[0] if len(parts) == 1 else np.concatenate(parts)
            parts = []
    raise InputError(f"{path}: is cut short, or is not a Fortran binary file")

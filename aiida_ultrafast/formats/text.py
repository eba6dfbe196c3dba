"""Text files as people save them."""

import codecs
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from aiida_ultrafast.errors import InputError

LARGEST_SETTINGS_FILE = 1 << 20  # bytes


def read_bytes(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as handle:
            return handle.read(limit)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; anything else is taken for Windows-1252."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


def read_yaml(path: Path) -> Any:
    """A YAML 1.2 or JSON file. Nothing in it is evaluated, and a repeated key is an error."""
    content = read_bytes(path, LARGEST_SETTINGS_FILE + 1)
    if len(content) > LARGEST_SETTINGS_FILE:
        raise InputError(f"{path}: is larger than 1 MiB, so it is not a settings file")
    try:
        return YAML(typ="safe", pure=True).load(decode(content).replace("\N{NO-BREAK SPACE}", " ").expandtabs(4))
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}: " if mark else ""
        cause = " ".join(str(getattr(error, "problem", None) or error).split())
        raise InputError(f"{path}: {place}not valid YAML: {cause[:200]}") from None
    except (RecursionError, ValueError, TypeError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise InputError(f"{path}: not valid YAML: {cause}") from None

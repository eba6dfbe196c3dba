"""Fortran namelists, whose names and keys users may type in either case."""

from collections.abc import Mapping
from typing import Any


def namelists(parameters: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """A copy with the names in upper case and the keys in lower case."""
    return {name.upper(): {key.lower(): value for key, value in keys.items()} for name, keys in parameters.items()}

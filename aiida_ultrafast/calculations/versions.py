"""Versions of Quantum ESPRESSO, whose inputs and faults change between them."""

import re

from aiida import orm


def version_of(text: str) -> tuple[int, ...]:
    """(6, 7) for 6.7MaX. Less than any version if the text holds none."""
    found = re.search(r"(\d+)\.(\d+)", text)
    return tuple(map(int, found.groups())) if found else ()


def version_behind(folder: orm.RemoteData) -> tuple[int, ...]:
    """That of the pw.x job which made `folder`. Less than any version if none did."""
    if folder.creator is None or "output_parameters" not in folder.creator.outputs:
        return ()
    return version_of(folder.creator.outputs.output_parameters.get("creator_version", ""))

"""Between AiiDA's structures and ours."""

import numpy as np
from aiida import orm

from aiida_ultrafast.crystal import Crystal


def crystal_of(structure: orm.StructureData) -> Crystal:
    cell = np.array(structure.cell)
    return Crystal(
        cell=cell,
        positions=np.array([site.position for site in structure.sites]) @ np.linalg.inv(cell),
        masses=np.array([structure.get_kind(site.kind_name).mass for site in structure.sites]),
        periodic=np.array(structure.pbc),
    )


def structure_problem(structure: orm.StructureData) -> str | None:
    """Why the chain cannot take this structure, if it cannot."""
    if structure.is_alloy or structure.has_vacancies:
        return "structure: alloys and vacancies are not supported"
    cell = np.array(structure.cell)
    if tuple(structure.pbc) == (True, True, False):
        if max(np.abs(cell[:2, 2]).max(), np.abs(cell[2, :2]).max()) > 1e-6:
            return "structure: cell: a layer must lie in the xy plane, with its third vector along z"
        if abs(cell[2, 2]) - np.ptp(crystal_of(structure).sites[:, 2]) < 6:
            return "structure: cell: a layer needs at least 6 Å of vacuum"
    elif not all(structure.pbc):
        return "structure: pbc: must be (True, True, True), or (True, True, False) for a layer"
    return None

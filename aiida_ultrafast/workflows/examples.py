"""Structures and pseudopotentials for the examples and the tests."""

from pathlib import Path

import numpy as np
from aiida import orm

from aiida_ultrafast.workflows.local import pseudo_family

# PseudoDojo 0.4.1, standard table: the "normal" hints, in Ry.
DOJO_CUTOFFS = {"B": 76, "N": 84, "Si": 32}
DEBIAN_PSEUDOS = {
    Path("/usr/share/espresso/pseudo/B.pz-vbc.UPF"): 50.0,
    Path("/usr/share/espresso/pseudo/Si.pz-vbc.UPF"): 24.0,
    Path("/usr/share/doc/quantum-espresso/examples/EPW/gan/pp/N_ONCV_LDA-1.0.upf.gz"): 70.0,
}


def debian_family() -> str:
    """Norm-conserving LDA files for B, N and Si from the quantum-espresso-data package."""
    return pseudo_family("ultrafast/debian-lda", DEBIAN_PSEUDOS)


def dojo_family(folder: Path) -> str:
    """PseudoDojo's scalar-relativistic LDA files, named after their elements in `folder`."""
    files = {folder / f"{element}.upf": float(cutoff) for element, cutoff in DOJO_CUTOFFS.items()}
    return pseudo_family("ultrafast/dojo-lda", files)


def _structure(cell: np.ndarray, atoms: list[tuple[str, list[float]]], layer: bool) -> orm.StructureData:
    structure = orm.StructureData(cell=cell.tolist(), pbc=(True, True, not layer))
    for symbol, position in atoms:
        structure.append_atom(symbols=symbol, position=(position @ cell).tolist())
    return structure


def hbn_layer(a: float = 2.496, height: float = 14.0) -> orm.StructureData:
    cell = np.array([[a, 0, 0], [-a / 2, a * np.sqrt(3) / 2, 0], [0, 0, height]])
    return _structure(cell, [("B", [1 / 3, 2 / 3, 0]), ("N", [2 / 3, 1 / 3, 0])], layer=True)


def silicon(a: float = 5.40) -> orm.StructureData:
    cell = a / 2 * np.array([[-1.0, 0, 1], [0, 1, 1], [-1, 1, 0]])
    return _structure(cell, [("Si", [0, 0, 0]), ("Si", [0.25, 0.25, 0.25])], layer=False)

"""The text files of dynamical matrices that ph.x writes for a grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aiida_ultrafast.constants import BOHR, RYDBERG
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.formats.fortran import Lines


@dataclass(frozen=True, eq=False)
class DynamicalMatrices:
    grid: Grid
    matrices: np.ndarray  # [q, atom × axis, atom × axis], eV/Å², not divided by the masses
    dielectric: np.ndarray  # [axis, axis]
    born_charges: np.ndarray  # [atom, field axis, displacement axis]


def read_dynamical_matrices(prefix: Path, cell: np.ndarray) -> DynamicalMatrices:
    """Read `prefix`0, `prefix`1, ... for a crystal whose lattice vectors in Å are the rows of `cell`."""
    index = Lines(Path(f"{prefix}0"))
    grid = Grid.of(index.numbers(3))
    found: dict[int, np.ndarray] = {}
    response = None
    for number in range(1, int(index.numbers(1)[0]) + 1):
        lines = Lines(Path(f"{prefix}{number}"))
        if "Dynamical matrix file" not in lines.line():
            raise lines.error("not a dynamical matrix file of ph.x")
        lines.line()
        header = lines.numbers(9)
        atoms, alat = int(header[1]), header[3] * BOHR
        while lines.find("Dynamical  Matrix in cartesian axes"):
            printed = (lines.find("q = (") or "").partition("(")[2].partition(")")[0]
            if len(q := lines.parse(printed)) != 3:
                raise lines.error("expected a q point")
            steps = cell @ q / alat * grid.shape
            if np.abs(steps - np.rint(steps)).max() > 1e-3:
                raise lines.error(f"q is not on the {grid} grid")
            blocks = lines.numbers(20 * atoms**2).reshape(atoms, atoms, 20)[..., 2:].copy().view(complex)
            matrix = blocks.reshape(atoms, atoms, 3, 3).transpose(0, 2, 1, 3).reshape(3 * atoms, 3 * atoms)
            found[int(grid.index(np.rint(steps).astype(int)))] = matrix * RYDBERG / BOHR**2
        if lines.find("Dielectric Tensor"):
            dielectric = lines.numbers(9).reshape(3, 3)
            if lines.find("Effective Charges E-U"):
                charges = [lines.numbers(9) for _ in range(atoms) if lines.find("atom #")]
                response = dielectric, np.reshape(charges, (-1, 3, 3))
    if len(found) != grid.size:
        raise InputError(f"{prefix}*: hold {len(found)} of the {grid.size} points of the {grid} grid")
    if response is None:
        raise InputError(f"{prefix}1: has no dielectric tensor and Born charges: run ph.x with epsil = .true.")
    return DynamicalMatrices(grid, np.array([found[q] for q in range(grid.size)]), *response)

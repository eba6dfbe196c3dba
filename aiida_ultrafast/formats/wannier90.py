"""The rotations and centres that wannier90.x writes."""

from pathlib import Path

import numpy as np

from aiida_ultrafast.formats.fortran import Lines


def _matrices(path: Path) -> np.ndarray:
    lines = Lines(path)
    lines.line()
    points, columns, rows = lines.numbers(3).astype(int)
    values = lines.numbers(points * (3 + 2 * rows * columns)).reshape(points, -1)[:, 3:]
    return values.copy().view(complex).reshape(points, columns, rows).swapaxes(1, 2)


def read_rotations(seed: Path) -> np.ndarray:
    """U [k, band, function], for a run whose outer window starts at its lowest band."""
    rotation = _matrices(Path(f"{seed}_u.mat"))
    subspace = Path(f"{seed}_u_dis.mat")
    return _matrices(subspace) @ rotation if subspace.exists() else rotation


def read_centres(seed: Path, count: int) -> np.ndarray:
    """[function, axis], in Å."""
    lines = Lines(Path(f"{seed}_centres.xyz"))
    lines.line()
    lines.line()
    centres = []
    for _ in range(count):
        centres.append(lines.parse(lines.line().strip().removeprefix("X")))
        if len(centres[-1]) != 3:
            raise lines.error("expected a Wannier centre")
    return np.array(centres)

"""Wave vectors as programs print them: rounded, in any order, and some of them twice."""

from pathlib import Path

import numpy as np

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.errors import InputError

OFF_GRID = 2e-3  # of a reciprocal vector: three printed decimals are enough


def on_grid(points: np.ndarray, grid: Grid) -> np.ndarray:
    """Whether each fractional point [..., 3] is a point of the grid."""
    steps = points * grid.shape
    return (np.abs(steps - np.rint(steps)) < np.minimum(OFF_GRID * np.array(grid.shape), 0.05)).all(axis=-1)


def grid_through(points: np.ndarray) -> Grid | None:
    """The coarsest grid that holds every fractional point [n, 3], if there is one."""
    shape = []
    for column in points.T:
        values = np.unique(column.round(6))[:, None]
        shape.append(next((n for n in range(1, 201) if on_grid(values, Grid((n,))).all()), 0))
    return Grid.of(shape) if all(shape) else None


def filling(points: np.ndarray, grid: Grid, origin: Path | str) -> np.ndarray:
    """For each point of the grid, the index of the first of `points` that lies on it."""
    if not (on := on_grid(points, grid)).all():
        raise InputError(f"{origin}: the point {points[on.argmin()].round(4).tolist()} is not on the {grid} grid")
    found, first = np.unique(grid.nearest(points), return_index=True)
    if len(found) != grid.size:
        raise InputError(f"{origin}: only {len(found)} of the {grid.size} points of the {grid} grid are there")
    return first

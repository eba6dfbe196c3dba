"""What results and spectra share: described arrays, and the geometry that both carry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from aiida_ultrafast.crystal import Crystal, Grid

# name: axes, unit, meaning
GEOMETRY = {
    "points": ("k vector", "1", "fractional coordinates of k, and of q"),
    "grid": ("vector", "1", "points along each reciprocal vector"),
    "cell": ("vector axis", "Å", "lattice vectors"),
    "positions": ("atom vector", "1", "fractional positions"),
    "masses": ("atom", "amu", "atomic masses"),
    "periodic": ("vector", "1", "1 along the periodic directions"),
}


def dataset_of(
    described: Mapping[str, tuple[str, str, str]],
    arrays: Mapping[str, Any],
    crystal: Crystal,
    grid: Grid,
    attributes: Mapping[str, Any],
) -> xr.Dataset:
    """`arrays` and the geometry, with the axes, units and meanings in `described`."""
    arrays = {
        **arrays,
        "points": grid.points,
        "grid": grid.shape,
        "cell": crystal.cell,
        "positions": crystal.positions,
        "masses": crystal.masses,
        "periodic": crystal.periodic.astype(np.int8),
    }
    variables = {
        name: (axes.split(), np.asarray(arrays[name]), {"units": unit, "long_name": meaning})
        for name, (axes, unit, meaning) in described.items()
        if name in arrays
    }
    return xr.Dataset(variables, attrs=attributes).set_coords({"snapshot_time"} & set(variables))


def crystal_of(result: xr.Dataset) -> Crystal:
    return Crystal(result.cell.values, result.positions.values, result.masses.values, result.periodic.values > 0)

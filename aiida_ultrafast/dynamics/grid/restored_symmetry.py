"""`restore_symmetry`: a material whose Wannier functions break the crystal's symmetry is given it back.

Its bands and frequencies are averaged over each star, and the |g|² and |Φ|² of one q stand for its whole star without
a test. Results then change by about the error of the interpolation, of which the broken symmetry is a part.
"""

import numpy as np

from aiida_ultrafast.dynamics.continuum.zone.symmetry import Operations
from aiida_ultrafast.dynamics.grid.energy_window import kinetic_energies
from aiida_ultrafast.dynamics.grid.stars import grid_maps
from aiida_ultrafast.tables.base import Tables

NEAR_THE_EDGES = 0.5  # eV


def crystal_maps(tables: Tables) -> np.ndarray:
    """[operation, k]: where those operations of the atoms, and time reversal, that keep the grid take k."""
    reciprocal, operations = tables.crystal.reciprocal, Operations.of(tables.crystal)
    images = np.stack([operations.star(vector) for vector in reciprocal], axis=1)
    return np.unique(list(grid_maps(tables.grid, np.rint(images @ np.linalg.inv(reciprocal)))), axis=0)


def restore_symmetry(tables: Tables) -> None:
    maps, before = crystal_maps(tables), tables.energies
    tables.energies, tables.phonon_energies = before[maps].mean(axis=0), tables.phonon_energies[maps].mean(axis=0)
    is_near = kinetic_energies(tables.energies, tables.valence_bands) < NEAR_THE_EDGES
    tables.restored_maps, tables.restoring_shift = maps, float(np.abs(tables.energies - before)[is_near].max())

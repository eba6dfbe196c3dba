"""What a result keeps of its material, so that the signals need no other file."""

import numpy as np
from ase.data import atomic_numbers

from aiida_ultrafast.material.model import Material


def extras_of(material: Material, chosen: slice, polarisations: np.ndarray) -> dict[str, np.ndarray]:
    """`chosen` are the run's bands, and `polarisations` [q, atom × axis, mode] its phonon eigenvectors."""
    bonds = material.electrons.bonds
    cells, row = np.unique(bonds.cells, axis=0, return_inverse=True)

    def by_cell(values: np.ndarray) -> np.ndarray:
        matrices = np.zeros((len(cells), bonds.count, bonds.count), complex)
        matrices[row.ravel(), bonds.m, bonds.n] = values
        return matrices

    extras = {
        "hopping_cells": cells.astype(np.int32),
        "hoppings": material.electrons.matrices(by_cell).astype(np.complex64),
        "wannier_bands": np.arange(material.electrons.band_count, dtype=np.int32)[chosen],
        "phonon_vectors": polarisations.swapaxes(1, 2).reshape(len(polarisations), polarisations.shape[2], -1, 3),
    }
    if all(atomic_numbers.get(symbol) for symbol in material.symbols):
        extras["atomic_numbers"] = np.array([atomic_numbers[symbol] for symbol in material.symbols], np.int32)
    return extras

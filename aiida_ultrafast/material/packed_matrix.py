"""A sparse complex matrix in a third of the usual memory, for the elements g of a large crystal.

Those of a file are rounded, and so take few different values. Each entry holds only the number of its value and of its
column, in the smallest integers that suffice. Nothing is lost.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from aiida_ultrafast.lanes import kernel

ENTRIES_IN_A_PIECE = 2_000_000  # of the matrix of the elements, since a piece takes many times its size to build


def _narrow(integers: np.ndarray) -> np.ndarray:
    return integers.astype(np.min_scalar_type(integers.max(initial=0)))


@kernel
def _add_product(
    lengths: np.ndarray,
    columns: np.ndarray,
    choices: np.ndarray,
    values: np.ndarray,
    vector: np.ndarray,
    to: np.ndarray,
) -> None:
    first = np.int64(0)
    for row in range(len(lengths)):
        total = np.complex64(0)
        for entry in range(first, first + np.int64(lengths[row])):
            total += values[choices[entry]] * vector[columns[entry]]
        to[row] += total
        first += np.int64(lengths[row])


@dataclass(frozen=True, eq=False)
class PackedMatrix:
    lengths: np.ndarray  # [row]: its number of entries
    columns: np.ndarray  # [entry]
    choices: np.ndarray  # [entry]: which of the `values` it has
    values: np.ndarray  # all different, in single precision

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        choices, values = pd.factorize(matrix.data.astype(np.complex64, copy=False).view(np.uint64))
        lengths = np.diff(matrix.indptr)
        return cls(_narrow(lengths), _narrow(matrix.indices), _narrow(choices), values.view(np.complex64))

    def add_product(self, vector: np.ndarray, to: np.ndarray) -> None:
        """`to` [row] += this matrix times `vector` [column], both in single precision."""
        _add_product(self.lengths, self.columns, self.choices, self.values, vector, to)

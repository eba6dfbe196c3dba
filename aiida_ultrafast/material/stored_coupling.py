"""The large arrays of a material file, read only when they are used. g is also rounded to a stated error."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.formats.containers.stored_array import StoredArray
from aiida_ultrafast.material.coupling import Coupling
from aiida_ultrafast.material.vertex import LocalFields

LARGEST_ROUNDING_ERROR = 0.01  # root mean square over all k, q and functions, relative
FINEST_BITS = 14  # Every element is a multiple of 2^−14 eV/Å, or of a larger power of two.
_SMALL = 2**21  # elements. So few take little room however they are rounded.


class StoredCoupling(Coupling):
    """`blocks` streams from the file. `values` reads it whole, once."""

    _array: StoredArray

    @classmethod
    def of(cls, grid: Grid, array: StoredArray) -> "StoredCoupling":
        stored = cls.__new__(cls)
        vars(stored).update(grid=grid, _array=array)
        return stored

    @cached_property
    def values(self) -> np.ndarray:  # type: ignore[override]
        values = np.empty(self._array.shape[:-1], np.complex64)
        for row, block in zip(values, self.blocks(), strict=True):
            row[:] = block
        return values

    def blocks(self) -> Iterator[np.ndarray]:
        if "values" in vars(self):
            return iter(self.values)
        return (np.ascontiguousarray(row, np.float32).view(np.complex64)[..., 0] for row in self._array.rows())

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot be copied or sent to another process."""
        return Coupling, (self.grid, self.values)


class StoredLocalFields(LocalFields):
    """Only `hartree` and the absorption read their `values`."""

    _array: StoredArray

    @classmethod
    def in_file(cls, miller: np.ndarray, array: StoredArray) -> "StoredLocalFields":
        stored = cls.__new__(cls)
        vars(stored).update(miller=miller, _array=array)
        return stored

    @cached_property
    def values(self) -> np.ndarray:  # type: ignore[override]
        values = np.empty(self._array.shape[:-1], np.complex64)
        for row, parts in zip(values, self._array.rows(), strict=True):
            row[:] = parts[..., 0] + 1j * parts[..., 1]
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return LocalFields, (self.miller, self.values)


def _rounded(block: np.ndarray, bits: int) -> np.ndarray:
    """[..., part]. Most of the far elements become zeros, which compress."""
    parts = np.ascontiguousarray(block, np.complex64)[..., None].view(np.float32)
    return np.asarray(np.rint(parts * 2**bits) / 2**bits + 0.0)


def compact(coupling: Coupling) -> tuple[np.ndarray, float | None]:
    """The parts [P, R, atom × axis, m, n, part] to store, and their relative error.

    Elements that are few, or that come from a file, keep the finest rounding, and have no error to state.
    """
    as_it_is = "_array" in vars(coupling) or coupling.values.size <= _SMALL
    choices = [FINEST_BITS] if as_it_is else list(range(FINEST_BITS, 7, -1))
    lost, total, count = np.zeros(len(choices)), 0.0, 0
    for block in coupling.blocks():
        lost += [np.linalg.norm(_rounded(block, bits).view(np.complex64)[..., 0] - block) ** 2 for bits in choices]
        total, count = total + float(np.linalg.norm(block)) ** 2, count + 1
    errors = np.sqrt(lost / (total or 1))
    choice = int(np.flatnonzero(errors <= LARGEST_ROUNDING_ERROR).max(initial=0))
    parts = np.empty((count, *block.shape, 2), np.float32)
    for row, block in zip(parts, coupling.blocks(), strict=True):
        row[:] = _rounded(block, choices[choice])
    return parts, None if as_it_is else float(errors[choice])

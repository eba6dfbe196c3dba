"""The large arrays of a material file, read only when they are used. g is also rounded to a stated error."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.formats.containers.stored_array import StoredArray
from aiida_ultrafast.material.coupling import Coupling
from aiida_ultrafast.material.vertex import LocalFields

LARGEST_ROUNDING_ERROR = 0.01  # root mean square over all k, q and functions, relative
FINEST_BITS, COARSEST_BITS = 14, 8  # Every element is a multiple of 2^−14 eV/Å, most of a larger power of two.
_SMALL = 2**23  # elements. So few take little room however they are rounded.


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


def _all_rounded(coupling: Coupling, bits: int) -> np.ndarray:
    parts = np.empty((coupling.grid.size, *next(coupling.blocks()).shape, 2), np.float32)
    for row, block in zip(parts, coupling.blocks(), strict=True):
        row[:] = _rounded(block, bits)
    return parts


def _restore_sums(parts: np.ndarray, values: np.ndarray) -> None:
    """Give each sum over P what the rounding took from it, at the P that lost most.

    Those sums are the elements at q = 0. A force is a small difference of them, which rounding would spoil.
    """
    missing = _rounded(values.sum(axis=0), FINEST_BITS) - parts.sum(axis=0)
    most, place = np.full(missing.shape, -np.inf, np.float32), np.zeros(missing.shape, int)
    for number, (row, block) in enumerate(zip(parts, values, strict=True)):
        lost = np.sign(missing) * (np.stack([block.real, block.imag], axis=-1) - row)
        place[lost > most] = number
        np.maximum(most, lost, out=most)
    parts.reshape(len(parts), -1)[place.ravel(), np.arange(place.size)] += missing.ravel()


def _relative_error(parts: Iterable[np.ndarray], values: np.ndarray) -> float:
    lost = total = 0.0
    for row, block in zip(parts, values, strict=True):
        lost += float(np.linalg.norm(row.view(np.complex64)[..., 0] - block)) ** 2
        total += float(np.linalg.norm(block)) ** 2
    return math.sqrt(lost / (total or 1))


def compact(coupling: Coupling) -> tuple[np.ndarray, float | None]:
    """The parts [P, R, atom × axis, m, n, part] to store, and their relative error.

    Elements that are few, or that come from a file, keep the finest rounding, and have no error to state.
    """
    if "_array" in vars(coupling) or coupling.values.size <= _SMALL:
        return _all_rounded(coupling, FINEST_BITS), None
    values = coupling.values
    for bits in range(COARSEST_BITS, FINEST_BITS + 1):
        plain_error = _relative_error((_rounded(block, bits) for block in values), values)
        if plain_error <= LARGEST_ROUNDING_ERROR or bits == FINEST_BITS:
            parts = _all_rounded(coupling, bits)
            _restore_sums(parts, values)
            if (error := _relative_error(parts, values)) <= LARGEST_ROUNDING_ERROR:
                break
    return parts, error

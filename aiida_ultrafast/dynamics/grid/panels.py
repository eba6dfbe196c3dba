"""A large fixed matrix times the few images of a state: `images @ matrix`, for eight images at once.

BLAS copies a matrix before it multiplies, which for so few rows takes longer than the product. Here the matrix is kept
in the order in which it is read. The images are laid out as [group of eight, ..., lane].
"""

from typing import Any

import numpy as np

from aiida_ultrafast.lanes import LANES, add_to, aligned_zeros, inline, kernel, load, prefetch, repeat

_TERMS_AT_ONCE = 256  # they stay in the nearest cache, and their sum is then added in double precision
_AHEAD = 1024  # numbers: so far ahead the matrix is fetched from memory


def images_in_lanes(images: np.ndarray, dtype: "np.typing.DTypeLike") -> np.ndarray:
    """[group, ..., lane] from [image, ...]."""
    lanes = aligned_zeros((-(-len(images) // LANES), *images.shape[1:], LANES), dtype)
    for lane in range(min(LANES, len(images))):
        lanes[: len(images[lane::LANES]), ..., lane] = images[lane::LANES]
    return lanes


def images_of_lanes(lanes: np.ndarray, count: int) -> np.ndarray:
    """The reverse, for that many images."""
    return np.moveaxis(lanes, -1, 1).reshape(len(lanes) * LANES, *lanes.shape[1:-1])[:count]


@inline
def eight_sums(panel: np.ndarray, start: int, images: np.ndarray, first: int, terms: int) -> Any:
    """Σ_term panel[term, column] · images[term, lane] for eight columns. Both arrays are flat, from these places."""
    a = b = c = d = e = f = g = h = repeat(images, 0)
    for offset in range(0, terms * LANES, LANES):
        x, at = load(images, first + offset), np.uint64(start + offset)
        prefetch(panel, start + offset + _AHEAD)
        a, b = a + x * repeat(images, panel[at]), b + x * repeat(images, panel[at + np.uint64(1)])
        c, d = c + x * repeat(images, panel[at + np.uint64(2)]), d + x * repeat(images, panel[at + np.uint64(3)])
        e, f = e + x * repeat(images, panel[at + np.uint64(4)]), f + x * repeat(images, panel[at + np.uint64(5)])
        g, h = g + x * repeat(images, panel[at + np.uint64(6)]), h + x * repeat(images, panel[at + np.uint64(7)])
    return a, b, c, d, e, f, g, h


@kernel
def _multiply(panels: np.ndarray, images: np.ndarray, result: np.ndarray) -> None:
    (count, terms, _), flat = panels.shape, panels.reshape(-1)
    for panel in range(count):
        for term in range(0, terms, _TERMS_AT_ONCE):
            start, length = (panel * terms + term) * LANES, min(_TERMS_AT_ONCE, terms - term)
            for group in range(len(images)):
                sums = eight_sums(flat, start, images, (group * terms + term) * LANES, length)
                for column in range(LANES):
                    add_to(result, ((group * count + panel) * LANES + column) * LANES, sums[column])


class Panels:
    """A matrix [term, column], held as [panel of eight columns, term, column]."""

    def __init__(self, terms: int, columns: int, dtype: "np.typing.DTypeLike") -> None:
        self._columns, self._panels = columns, aligned_zeros((-(-columns // LANES), terms, LANES), dtype)

    def set_terms(self, first: int, values: np.ndarray) -> None:
        """From `values` [term, column]."""
        self._panels[:, first : first + len(values)] = images_in_lanes(values.T, self._panels.dtype)

    def set_columns(self, first: int, values: np.ndarray) -> None:
        """From `values` [column, term]."""
        panel, place = np.divmod(first + np.arange(len(values)), LANES)
        self._panels[panel, :, place] = values

    def times(self, images: np.ndarray) -> np.ndarray:
        """[group, column, lane] in double precision, from `images` [group, term, lane]."""
        result = np.zeros((len(images), len(self._panels) * LANES, LANES))
        _multiply(self._panels, images, result)
        return result[:, : self._columns]

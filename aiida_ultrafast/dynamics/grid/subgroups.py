"""The symmetry of a state: a subgroup of the crystal's operations, which `stars.py` finds."""

import numpy as np

from aiida_ultrafast.dynamics.grid.stars import Stars
from aiida_ultrafast.lanes import kernel


@kernel
def _mean(rows: np.ndarray, firsts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`firsts` [k] is the first point of each one's orbit, and `shares` 1 over the size of that orbit."""
    means = np.zeros_like(rows)
    for k, first in enumerate(firsts):
        for item in range(rows.shape[1]):
            means[first, item] += shares[k] * rows[k, item]
    for k, first in enumerate(firsts):
        for item in range(rows.shape[1]):
            means[k, item] = means[first, item]
    return means


class Subgroup:
    def __init__(self, stars: Stars, operations: np.ndarray) -> None:
        """The `operations` of the `stars` must form a group."""
        self.operations, self.maps = operations, stars.maps[operations]
        self._firsts = self.maps.min(axis=0).astype(np.uint32)
        self._shares = 1 / np.bincount(self._firsts)[self._firsts]
        # The crystal's operations no two of which show a symmetric state alike, and for each of all its place there.
        self.distinct, self.alike = np.unique(stars.products[operations].min(axis=0), return_inverse=True)
        self._stars, stands_for = stars, self.alike[:, None] == np.arange(len(self.distinct))
        # [head, distinct operation]: the point that it takes the head to, and for how many of the star that stands.
        self.images, self.counts = stars.images[:, self.distinct], stars.reach.astype(np.float32) @ stands_for

    @classmethod
    def among(cls, stars: Stars, allowed: np.ndarray) -> "Subgroup | None":
        """A group that cannot grow within the `allowed` [operation]. None if that is the identity alone."""
        group = np.zeros(1, int)
        for candidate in np.flatnonzero(allowed):
            wider = np.union1d(group, [candidate])
            while len(closed := np.unique(stars.products[np.ix_(wider, wider)])) > len(wider):
                wider = closed
            if allowed[wider].all():
                group = wider
        return cls(stars, group) if len(group) > 1 else None

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The symmetric part of `values` [k, ...]."""
        if len(self.maps) == 1:
            return values
        rows = np.ascontiguousarray(values).reshape(len(values), -1)
        return np.reshape(_mean(rows, self._firsts, self._shares), values.shape)

    def seen(self, values: np.ndarray) -> np.ndarray:
        """As `Stars.seen`, for the symmetric part and the distinct operations."""
        return self._stars.seen(self.mean(values), self.distinct)

    def returned(self, values: np.ndarray) -> np.ndarray:
        """As `Stars.returned`, for `values` [distinct operation, k, ...] that hold their `counts`."""
        return self.mean(self._stars.returned(values, self.distinct))

    def pair_counts(self, minus: np.ndarray) -> np.ndarray:
        """[q]: for how many pairs (q, −q) this point's pair stands, or 0 if another stands for it."""
        points, firsts = np.arange(len(minus)), self._firsts
        first_of_pair, first_of_all = np.minimum(points, minus), np.minimum(firsts, firsts[minus])
        counts = np.bincount(first_of_all[first_of_pair == points], minlength=len(points))
        return counts[first_of_pair]

"""The stars of the grid under the crystal's symmetry, so that |g|² and |Φ|² are computed and held for one q of each.

Only those squares need the symmetry. The state need not have it: each image of a row meets the occupations and the
instantaneous energies of its own points. The operations, time reversal among them, are found from the tables
themselves, so a crystal whose data break one simply does without it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.dynamics.parallel import Workers
from aiida_ultrafast.tables.base import Tables

BAND_TOLERANCE, MODE_TOLERANCE = 5e-3, 2e-5  # eV, below the errors of the interpolation
ALL_OPERATIONS = slice(None)
ROW_TOLERANCE = 0.02  # on the summed differences of a row of squares, relative to its sum


def grid_maps(grid: Grid, matrices: np.ndarray) -> Iterator[np.ndarray]:
    """Where k goes under each of the integer `matrices` that keeps the grid."""
    for matrix in matrices:
        steps = grid.points @ matrix * grid.shape
        if np.abs(steps - np.rint(steps)).max() < 1e-6:
            yield grid.index(np.rint(steps).astype(int))


def energy_symmetries(tables: Tables) -> np.ndarray:
    """[operation, k]: where each rotation that keeps the grid, ε and ω takes k. The identity is the first."""
    grid, metric = tables.grid, tables.crystal.reciprocal @ tables.crystal.reciprocal.T
    if tables.restored_maps is not None:
        return tables.restored_maps
    if not tables.computes_rows:
        return np.arange(grid.size)[None]
    matrices = np.indices((3,) * 9).reshape(9, -1).T.reshape(-1, 3, 3) - 1
    matrices = matrices[np.abs(matrices @ metric @ matrices.swapaxes(1, 2) - metric).max((1, 2)) < 1e-5 * metric.max()]
    found = [np.arange(grid.size)]
    for image in grid_maps(grid, matrices):
        if (
            np.abs(tables.energies[image] - tables.energies).max() < BAND_TOLERANCE
            and np.abs(tables.phonon_energies[image] - tables.phonon_energies).max(initial=0) < MODE_TOLERANCE
        ):
            found.append(image)
    in_order = {image.astype(">u4").tobytes(): image for image in found}  # these bytes sort as the numbers do
    return np.array([in_order[key] for key in sorted(in_order)])


def confirmed(candidates: np.ndarray, tables: Sequence[Callable[[int], np.ndarray]]) -> np.ndarray:
    """The group of those `candidates` that also keep the `tables`, each of which gives the row [k, ...] of one q."""
    if len(candidates) == 1:
        return candidates
    sizes = 1 + (np.diff(np.sort(candidates, axis=0), axis=0) > 0).sum(axis=0)
    general = np.flatnonzero(sizes == sizes.max())
    probe = int(general[len(general) // 3])
    rows, group = [table(probe) for table in tables], {candidates[0].tobytes(): candidates[0]}
    generators: list[np.ndarray] = []
    # Rotations first: they alone reach the whole star of a q on a mirror, and so its sums need only the first lanes.
    for image in candidates[np.argsort((candidates == candidates[0]).sum(axis=1), kind="stable")]:
        if image.tobytes() not in group and all(
            np.abs(table(image[probe])[image] - row).sum() <= ROW_TOLERANCE * row.sum()
            for table, row in zip(tables, rows, strict=True)
        ):
            fresh, generators = [image], [*generators, image]
            while fresh:
                group |= {member.tobytes(): member for member in fresh}
                products = {(p := a[b]).tobytes(): p for a in generators for b in group.values()}
                fresh = [member for key, member in products.items() if key not in group]
    return np.array(list(group.values()))


class Stars:
    def __init__(self, maps: np.ndarray, workers: Workers) -> None:
        """`maps` [operation, k] is a group."""
        self.maps, self.inverse = maps, np.argsort(maps, axis=1)
        heads = np.flatnonzero(maps.min(axis=0) == np.arange(maps.shape[1]))
        images = maps[:, heads].T
        # [head, operation]: one operation for each point of the star
        reach = (images[:, :, None] == images[:, None, :]).argmax(axis=2) == np.arange(len(maps))
        own = np.argsort(-reach.sum(axis=1), kind="stable")[workers.own(len(heads))]
        self.heads, self.reach, self.images = heads[own], reach[own], images[own]  # of this rank
        self.parts = workers.split(np.arange(len(own)))

    @cached_property
    def products(self) -> np.ndarray:
        """[a, b]: the operation that does b and then a."""
        telling = np.unique([(a != b).argmax() for a in self.maps for b in self.maps])  # points that tell them apart
        numbers = {image[telling].tobytes(): number for number, image in enumerate(self.maps)}
        return np.array([[numbers[a[b[telling]].tobytes()] for b in self.maps] for a in self.maps])

    def seen(self, values: np.ndarray, operations: np.ndarray | slice = ALL_OPERATIONS) -> np.ndarray:
        """`values` [k, ...] as the heads see them through each operation [operation, k, ...]."""
        return values.take(self.maps[operations], axis=0)

    def returned(self, values: np.ndarray, operations: np.ndarray | slice = ALL_OPERATIONS) -> np.ndarray:
        """The sum [k, ...] of `values` [operation, k, ...], each moved to the points that its operation stands for."""
        total = np.zeros(values.shape[1:])
        for part, inverse in zip(values, self.inverse[operations], strict=True):
            total += part.take(inverse, axis=0)
        return total

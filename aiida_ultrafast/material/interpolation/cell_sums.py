"""The sum Σ_R e^{ik·R} O(R) on a dense grid, where only a small box of its cells holds anything."""

import numpy as np

from aiida_ultrafast.crystal import Grid


class CellSums:
    """As `electrons.to_points`. One small matrix product for each axis is faster than the FFT of so many zeros."""

    def __init__(self, grid: Grid, used: np.ndarray) -> None:
        """`used` are the indices of the cells that may hold something."""
        along = [np.unique(cells) for cells in grid.integers[used].T]
        self._box = np.arange(grid.size).reshape(grid.shape)[np.ix_(*along)].ravel()
        self._phases = [
            np.exp(2j * np.pi / steps * np.outer(np.arange(steps), cells))
            for steps, cells in zip(grid.shape, along, strict=True)
            if steps > 1
        ]

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        """[k, ...] from the complex `cells` [R, ...], in their precision."""
        sums, done = cells[self._box], 1
        for phases in self._phases:
            sums, done = phases.astype(cells.dtype) @ sums.reshape(done, phases.shape[1], -1), done * len(phases)
        return sums.reshape(cells.shape)

"""This rank's chunk of the oscillator strengths, in single precision, with k padded to whole lanes."""

from typing import NamedTuple

import numpy as np

from aiida_ultrafast.dynamics.parallel import Workers
from aiida_ultrafast.lanes import LANES, WIDE, aligned_zeros, kernel
from aiida_ultrafast.tables.base import Tables


class Sweep(NamedTuple):
    """One thread's rows, in an order that makes k + q a contiguous slice.

    Rows whose q differ along the first axis alone share one copy of the state, shifted by the first one's q and laid
    twice end to end. Each reads it from its own offset, and an offset of 0 asks for a new copy.
    """

    rows: np.ndarray
    offsets: np.ndarray


@kernel
def shift_twice(values: np.ndarray, plus: np.ndarray, result: np.ndarray) -> None:
    """`result` [item, 2N + one block of lanes] from `values` [item, k]."""
    points = len(plus)
    for item in range(len(values)):
        source, target = values[item], result[item]
        for k in range(points):
            target[k] = target[k + points] = source[plus[k]]
        for k in range(2 * points, len(target)):
            target[k] = target[k - points]


@kernel
def fold_back(sums: np.ndarray, plus: np.ndarray, result: np.ndarray) -> None:
    """Add sums kept in the order of `shift_twice` to `result`, and clear them."""
    points = len(plus)
    for item in range(len(sums)):
        source, target = sums[item], result[item]
        for k in range(points):
            target[plus[k]] += source[k] + source[k + points]
    sums[:] = 0


def in_lanes(values: np.ndarray, dtype: "np.typing.DTypeLike", lanes: int = LANES) -> np.ndarray:
    """`values` [..., k], with the last k repeated up to whole lanes."""
    points = values.shape[-1]
    padded = aligned_zeros((*values.shape[:-1], points + -points % lanes), dtype)
    padded[..., :points], padded[..., points:] = values, values[..., -1:]
    return padded


class Vertices:
    def __init__(self, tables: Tables, workers: Workers, amplitudes: bool, strengths: bool) -> None:
        self._tables, self._workers = tables, workers
        self.transfers = workers.own(len(tables.transfers.q))
        self.q = tables.transfers.q[self.transfers]
        self.share = tables.transfers.share[self.transfers]
        self.mirrored = tables.transfers.mirrored[self.transfers]
        rows, (points, bands) = len(self.transfers), tables.energies.shape
        blocks = -(-points // WIDE)
        self.sweeps = self.sweeps_of(np.arange(rows))
        self.parts = [sweep.rows for sweep in self.sweeps]
        self.plus = np.empty((rows, points), np.uint32)  # the index of k + q
        # [row, block of k, m, n, re/im, lane], and [row, m, n, k]
        self.amplitudes = aligned_zeros((rows * amplitudes, blocks, bands, bands, 2, WIDE))
        self.strengths = aligned_zeros((rows * strengths, bands, bands, points + -points % LANES))

        def fill(row: int) -> None:
            self.plus[row] = tables.grid.plus(self.q[row])
            if amplitudes or strengths:
                vertex = tables.vertex(self.transfers[row])
            if amplitudes:
                padded = np.zeros((blocks * WIDE, bands, bands), np.complex64)
                padded[:points] = vertex
                self.amplitudes[row] = np.moveaxis(
                    padded.view(np.float32).reshape(blocks, WIDE, bands, bands, 2), 1, -1
                )
            if strengths:
                self.strengths[row, ..., :points] = tables.transition_strength(vertex, self.q[row]).transpose(1, 2, 0)

        workers.each(fill, np.arange(rows))

    def sweeps_of(self, rows: np.ndarray) -> list[Sweep]:
        """These rows, shared among the threads."""
        slab, sweeps = self._tables.grid.size // self._tables.grid.shape[0], []
        for part in np.array_split(rows[np.lexsort((self.q[rows], self.q[rows] % slab))], self._workers.threads):
            q = self.q[part]
            first = np.searchsorted(q % slab, q % slab)
            sweeps.append(Sweep(part, (q - q[first]).astype(np.int64)))
        return sweeps

    def strength(self, row: int) -> np.ndarray:
        """|M|² [k, m, n], from whichever form is at hand."""
        points, bands = self._tables.energies.shape
        if len(self.strengths):
            return self.strengths[row, ..., :points].transpose(2, 0, 1)
        if len(self.amplitudes):
            parts = np.ascontiguousarray(np.moveaxis(self.amplitudes[row], -1, 1))
            vertex = parts.view(np.complex64).reshape(-1, bands, bands)[:points]
        else:
            vertex = self._tables.vertex(self.transfers[row])
        return self._tables.transition_strength(vertex, self.q[row])

    def fetch(self, transfer: np.ndarray, m: np.ndarray, n: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Elements of M at any transfers, from the ranks that hold them. All ranks must call it together."""
        workers = self._workers
        blocks, bands = self.amplitudes.shape[1:3]
        places = (((transfer // workers.size * blocks + k // WIDE) * bands + m) * bands + n) * 2 * WIDE + k % WIDE
        asked = [np.flatnonzero(transfer % workers.size == rank) for rank in range(workers.size)]
        flat = self.amplitudes.ravel()
        questions = workers.exchange([places[which] for which in asked])
        answers = workers.exchange([flat[where] + 1j * flat[where + WIDE] for where in questions])
        values = np.empty(len(places), complex)
        for which, answer in zip(asked, answers, strict=True):
            values[which] = answer
        return values


def images_by_point(tables: Tables) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For any q, the listed transfers that represent it: `first` [q + 1] indexes `transfer` and `opposite`.

    Where `opposite` is set, the transfer is that of −q.
    """
    transfers = tables.transfers
    mirrored = np.flatnonzero(transfers.mirrored)
    q = np.concatenate([transfers.q, tables.grid.minus[transfers.q[mirrored]]])
    order = np.argsort(q, kind="stable")
    first = np.searchsorted(q[order], np.arange(tables.grid.size + 1))
    return first, np.concatenate([np.arange(len(transfers.q)), mirrored])[order], order >= len(transfers.q)

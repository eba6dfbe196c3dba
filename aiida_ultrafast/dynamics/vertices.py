"""This rank's chunk of the oscillator strengths, in single precision, with k as the fastest axis."""

import numpy as np

from aiida_ultrafast.dynamics.parallel import Team
from aiida_ultrafast.tables.base import Tables


class Vertices:
    def __init__(self, tables: Tables, team: Team, amplitudes: bool, strengths: bool) -> None:
        self._tables, self._team = tables, team
        self.transfers = team.own(len(tables.transfers.q))
        self.q = tables.transfers.q[self.transfers]
        self.share = tables.transfers.share[self.transfers]
        self.mirrored = tables.transfers.mirrored[self.transfers]
        rows, (points, bands) = len(self.transfers), tables.energies.shape
        self.parts = team.split(np.arange(rows))
        self.plus = np.empty((rows, points), np.uint32)  # the index of k + q
        self.amplitudes = np.empty((rows * amplitudes, bands, bands, 2, points), np.float32)  # [row, m, n, re/im, k]
        self.strengths = np.empty((rows * strengths, bands, bands, points), np.float32)  # [row, m, n, k]

        def fill(row: int) -> None:
            self.plus[row] = tables.grid.plus(self.q[row])
            if amplitudes or strengths:
                vertex = tables.vertex(self.transfers[row])
            if amplitudes:
                self.amplitudes[row, :, :, 0] = vertex.real.transpose(1, 2, 0)
                self.amplitudes[row, :, :, 1] = vertex.imag.transpose(1, 2, 0)
            if strengths:
                self.strengths[row] = tables.transition_strength(vertex, self.q[row]).transpose(1, 2, 0)

        team.each(fill, np.arange(rows))

    def strength(self, row: int) -> np.ndarray:
        """|M|² [k, m, n], from whichever form is at hand."""
        if len(self.strengths):
            return self.strengths[row].transpose(2, 0, 1)
        if len(self.amplitudes):
            vertex = (self.amplitudes[row, :, :, 0] + 1j * self.amplitudes[row, :, :, 1]).transpose(2, 0, 1)
        else:
            vertex = self._tables.vertex(self.transfers[row])
        return self._tables.transition_strength(vertex, self.q[row])

    def fetch(self, transfer: np.ndarray, m: np.ndarray, n: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Elements of M at any transfers, from the ranks that hold them. All ranks must call it together."""
        team = self._team
        _, bands, _, _, points = self.amplitudes.shape
        places = ((transfer // team.size * bands + m) * bands + n) * 2 * points + k
        asked = [np.flatnonzero(transfer % team.size == rank) for rank in range(team.size)]
        flat = self.amplitudes.ravel()
        questions = team.exchange([places[which] for which in asked])
        answers = team.exchange([flat[where] + 1j * flat[where + points] for where in questions])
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

"""The two kinds of term, and the arithmetic that several share."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from aiida_ultrafast.dynamics.context import Context
from aiida_ultrafast.dynamics.parallel import Team
from aiida_ultrafast.dynamics.shell import kernel
from aiida_ultrafast.dynamics.state import Instant


class Term:
    def __init__(self, context: Context) -> None:
        self.context = context


class Renormalization(Term, ABC):
    """Reads the state, and adds to the instant's screened interaction, self-energies or drive."""

    @abstractmethod
    def apply(self, instant: Instant) -> None: ...


class Collision(Term, ABC):
    """Reads the state and its instantaneous energies, and sets the instant's rates and linewidths."""

    @abstractmethod
    def apply(self, instant: Instant, linewidths: bool) -> None:
        """Without `linewidths` a term may leave out those of the electrons."""


def principal(x: np.ndarray, sigma: float) -> np.ndarray:
    """P(x) = x / (x² + σ²)."""
    return x / (x * x + sigma * sigma)


@kernel
def _dots(matrix: np.ndarray, rows: np.ndarray, vector: np.ndarray, result: np.ndarray) -> None:
    for row in rows:
        line, total = matrix[row], 0.0
        for i in range(len(vector)):
            total += line[i] * vector[i]
        result[row] = total


def product(team: Team, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A single-precision matrix times a vector, summed in double precision on all threads."""
    result, flat = np.empty(len(matrix)), np.ascontiguousarray(vector).ravel()
    team.map(lambda rows: _dots(matrix, rows, flat, result), team.split(np.arange(len(matrix))))
    return result


def bubble_row(context: Context, strength: np.ndarray, q: int, sigma: float) -> np.ndarray:
    """The coefficients [..., k, band] of Δf in (s/N) Σ strength (Δf_kn − Δf_k+q,m) P(ε⁰_kn − ε⁰_k+q,m).

    `strength` is [..., k, m, n].
    """
    weights = strength * (principal(context.transition_energies(q), sigma) * context.spin / context.grid.size)
    row = np.einsum("...kmn->...kn", weights)
    row[..., context.grid.plus(q), :] -= np.einsum("...kmn->...km", weights)
    return row


class PhononSelfEnergy(Renormalization):
    """A phonon self-energy that is a fixed matrix times some occupations. Each rank keeps the rows of its own q."""

    def __init__(self, context: Context, columns: int, row: Callable[[int], np.ndarray]) -> None:
        """`row(q)` gives the coefficients [mode, ...] of one q."""
        super().__init__(context)
        modes = context.frequencies.shape[1]
        matrix = np.empty((len(context.points), modes, columns), np.float32)

        def fill(place: int) -> None:
            matrix[place] = row(context.points[place]).reshape(modes, columns)

        context.team.each(fill, np.arange(len(matrix)))
        self._matrix = matrix.reshape(-1, columns)

    def times(self, occupations: np.ndarray) -> np.ndarray:
        """[q, mode] in eV."""
        context, result = self.context, np.zeros_like(self.context.frequencies)
        result[context.points] = product(context.team, self._matrix, occupations).reshape(-1, result.shape[1])
        return context.team.total([result])

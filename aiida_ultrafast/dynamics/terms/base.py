"""What the sums of the two kinds of term answer to on a grid, and the arithmetic that several share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from aiida_ultrafast import moved
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.panels import Panels, images_in_lanes, images_of_lanes
from aiida_ultrafast.dynamics.grid.state import Instant
from aiida_ultrafast.dynamics.parallel import Workers
from aiida_ultrafast.lanes import kernel

__getattr__ = moved.former_names(__name__)


class Sums:
    """The sums of one term on a grid. The three methods for a result give the arrays that the term declares."""

    def __init__(self, context: Context) -> None:
        self.context = context

    @classmethod
    def prepare(cls, context: Context) -> None:
        """Change the context's equilibrium, if the term does. This comes before the sums of any term are built."""

    def record(self, instant: Instant) -> dict[str, Any]:
        """One row of each of its arrays along `time`. The instant has its energies, but not its rates."""
        return {}

    def snapshot(self, instant: Instant) -> dict[str, Any]:
        """One row of each of its arrays along `snapshot`, beside the rates and linewidths of its channels."""
        return {}

    def constants(self) -> dict[str, Any]:
        """Those of its arrays that do not change in time."""
        return {}


class Renormalization(Sums, ABC):
    @abstractmethod
    def apply(self, instant: Instant) -> None:
        """Read the state, and add to the instant's screened interaction, self-energies or drive."""

    def linear_response(self, change: np.ndarray, interaction: np.ndarray) -> np.ndarray | float:
        """δΣ [k, band, band] for a small Hermitian δρ between valence and conduction bands, at a frozen W [q]."""
        return 0.0


class Motion(Renormalization):
    """A term that moves the atoms, and so owns the coordinates and momenta of the modes at Γ.

    It adds Σ x · `couplings` to the self-energy. The carriers drive a mode with Σ Re(coupling* Δρ) · `driving_weights`.
    """

    moving: np.ndarray  # [mode]: whether it takes part
    couplings: np.ndarray  # [moving mode, k, m, n], eV
    driving_weights: np.ndarray  # [k, m, n]
    phonon_couplings: np.ndarray  # [moving mode, q × mode]: the drive of one phonon, eV

    @abstractmethod
    def drive_of_phonons(self, phonons: np.ndarray) -> np.ndarray:
        """The part of the drive [mode] that comes from the occupations [q, mode]."""

    @abstractmethod
    def oscillation(
        self,
        coordinates: np.ndarray,
        momenta: np.ndarray,
        drive: np.ndarray,
        softening: np.ndarray,
        damping: np.ndarray,
    ) -> np.ndarray:
        """The rates [of the coordinates or of the momenta, mode] in 1/fs. `softening` is ΔΠ, and `damping` is Γ."""

    def rates(self, instant: Instant, damping: np.ndarray) -> np.ndarray:
        """Those of `oscillation` at an instant, flat."""
        softening = instant.phonon_self_energy[0]
        return self.oscillation(instant.coordinates, instant.momenta, instant.drive, softening, damping).ravel()

    @abstractmethod
    def displacements(self, instant: Instant) -> np.ndarray:
        """[atom, axis] in Å."""


class Collision(Sums, ABC):
    samples = False  # whether it rests on random samples, which `resample` draws
    # The number of time integrals that it keeps in the state, such as an energy given off. Under the term's name,
    # `apply` sets their `instant.tally_rates`, and `record` finds them in `instant.tallies`.
    tally_count = 0

    @abstractmethod
    def apply(self, instant: Instant, linewidths: bool) -> None:
        """Read the state and its energies, and set the instant's rates and linewidths of the declared channels.

        Without `linewidths` it may leave out those of the electrons.
        """

    def resample(self, instant: Instant) -> None:
        """Draw new samples for this state. They hold until the next call."""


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


def product(workers: Workers, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A single-precision matrix times a vector, summed in double precision on all threads."""
    result, flat = np.empty(len(matrix)), np.ascontiguousarray(vector).ravel()
    workers.map(lambda rows: _dots(matrix, rows, flat, result), workers.split(np.arange(len(matrix))))
    return result


def single(values: np.ndarray, context: Context) -> np.ndarray:
    """In the context's precision, without the tails that would make slow denormal products."""
    return np.where(np.abs(values) > 1e-20, values, 0).astype(context.precision)


def bubble_row(context: Context, strength: np.ndarray, q: int, sigma: float) -> np.ndarray:
    """The coefficients [..., k, band] of Δf in (s/N) Σ strength (Δf_kn − Δf_k+q,m) P(ε⁰_kn − ε⁰_k+q,m).

    `strength` is [..., k, m, n].
    """
    weights = strength * (principal(context.transition_energies(q), sigma) * context.spin / context.grid.size)
    row = np.einsum("...kmn->...kn", weights)
    row[..., context.grid.plus(q), :] -= np.einsum("...kmn->...km", weights)
    return row


class ImageProducts:
    """Fixed rows of coefficients, each times every image of some occupations. Each thread keeps its own rows."""

    def __init__(
        self, context: Context, parts: list[np.ndarray], count: int, states: int, row: Callable[[int], np.ndarray]
    ) -> None:
        """`row(number)` gives the coefficients [`count` items, point, level] of each number in the `parts`."""
        self._context, self._parts, self._count = context, parts, count

        def fill(part: np.ndarray) -> Panels:
            matrix = Panels(states, len(part) * count, context.precision)
            for place, number in enumerate(part):
                matrix.set_columns(place * count, row(number).reshape(count, states))
            return matrix

        self._matrices = context.workers.map(fill, parts)

    def __call__(self, occupations: np.ndarray) -> np.ndarray:
        """[operation, row, item], from `occupations` [point, level]."""
        context, group, images = self._context, self._context.group, len(self._context.group.distinct)
        seen = images_in_lanes(group.seen(single(occupations, context)).reshape(images, -1), context.precision)
        sums = np.empty((images, sum(map(len, self._parts)), self._count))
        products = context.workers.map(lambda matrix: matrix.times(seen), self._matrices)
        for part, values in zip(self._parts, products, strict=True):
            sums[:, part] = images_of_lanes(values, images).reshape(images, len(part), self._count)
        return sums[group.alike]


class PhononSelfEnergy(Renormalization):
    """A phonon self-energy that is a fixed matrix times some occupations."""

    def __init__(self, context: Context, columns: int, row: Callable[[int], np.ndarray]) -> None:
        """`row(q)` gives the coefficients [mode, point, level] of one q."""
        super().__init__(context)
        modes, stars = context.frequencies.shape[1], context.stars
        self._matrix = ImageProducts(context, stars.parts, modes, columns, lambda head: row(stars.heads[head]))

    def times(self, occupations: np.ndarray) -> np.ndarray:
        """[q, mode] in eV."""
        stars, result = self.context.stars, np.zeros_like(self.context.frequencies)
        result[stars.images[stars.reach]] = self._matrix(occupations).swapaxes(0, 1)[stars.reach]
        return self.context.workers.total([result])

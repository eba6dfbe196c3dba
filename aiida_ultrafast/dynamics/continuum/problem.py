"""One run's tables and pump, which give its equations at any resolution and from any part of the sample."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from aiida_ultrafast.dynamics.continuum.base import Context
from aiida_ultrafast.dynamics.continuum.cells import Cells
from aiida_ultrafast.dynamics.continuum.extent import Extent
from aiida_ultrafast.dynamics.continuum.pump import Excitation, Pump, ResonantPairs, polarization_of, spectrum_of
from aiida_ultrafast.dynamics.continuum.sampling.sampler import Draw, join_draws
from aiida_ultrafast.dynamics.continuum.sampling.storage import Store
from aiida_ultrafast.dynamics.continuum.sampling.tables import DRAWS_IN_A_ROUND, ContinuumTables, Scope, random_numbers
from aiida_ultrafast.dynamics.continuum.shells import Shells
from aiida_ultrafast.dynamics.continuum.start import Snapshot
from aiida_ultrafast.dynamics.continuum.system import System
from aiida_ultrafast.dynamics.continuum.zone.landscape import Landscape
from aiida_ultrafast.dynamics.continuum.zone.mesh import ELECTRONS, HOLES
from aiida_ultrafast.dynamics.grid.start import carriers_per_cell
from aiida_ultrafast.dynamics.parallel import Workers, everywhere
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.tables.base import Tables
from aiida_ultrafast.tables.pointwise import Pointwise

POINTS_IN_A_TASK = 2000
TOLERANCE_OVER_ACCURACY = 1 / 40  # the error of one step, on the finest rungs
LOOSEST_FOR_STEPS = 0.06  # A looser accuracy than this saves samples, and no steps.
ROUNDS_FOR_A_PUMP_ROUND = 4
PLASMA_ITERATIONS, PLASMA_TOLERANCE = 100, 1e-7  # the last in eV


@dataclass(frozen=True)
class Resolution:
    rung_factor: int  # on the spacing of the rungs
    coarseness: int  # on that of the nodes, the shells, the rings and the long jumps


FULL, QUICK, COARSE = Resolution(1, 1), Resolution(3, 1), Resolution(2, 2)


class Problem:
    def __init__(
        self,
        settings: Settings,
        crystal: Pointwise,
        display: Tables,
        extent: Extent,
        start: Snapshot | None,
        store: Store,
        tables: ContinuumTables | None,
        workers: Workers,
    ) -> None:
        self.settings, self.extent, self.workers = settings, extent, workers
        self._crystal, self._display, self._start, self._store = crystal, display, start, store
        self._pulses = [pulse for pulse in settings.pulses if pulse.amplitude]
        self._kinds = list(
            dict.fromkeys(kind for term in settings.declarations for kind in term.continuum_sums().samplings(settings))
        )
        self._tables = tables or self._new_tables(store.scope)
        self.landscape = self._tables.landscape
        self._pairs: dict[tuple[float, float], list[Draw]] = {}  # the pump's draws for each spectrum
        self._resonant_pairs = lru_cache(1)(partial(ResonantPairs, crystal, self.landscape))
        self._alike = self._valleys_alike()
        totals = workers.map(lambda side: self.landscape.on_rungs(side, extent.step, extent.window), (HOLES, ELECTRONS))
        self._cells = {resolution: self._new_cells(resolution, totals) for resolution in (FULL, QUICK, COARSE)}
        self._shells = {each: Shells(crystal, self.landscape.zone, each) for each in (1, 2)}
        self.rounds = 0

    def _new_tables(self, scope: Scope) -> ContinuumTables:
        def spread(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
            parts = np.array_split(points, len(points) // POINTS_IN_A_TASK + 1)
            return np.concatenate(everywhere(self.workers, lambda task: function(parts[task]), len(parts)))

        return ContinuumTables(scope, Landscape.of(self._crystal, scope.window, scope.most_bands, spread))

    def _valleys_alike(self) -> np.ndarray:
        """[valley]: one number for those that the symmetry which the pump and the start leave takes into each other."""
        kept = self.landscape.operations.keeping([polarization_of(pulse) for pulse in self._pulses])
        if self._start is not None:
            kept &= self._start.symmetries(self.landscape)
        images = self.landscape.valleys.images[kept]
        links = np.ones(images.size), (np.indices(images.shape)[1].ravel(), images.ravel())
        return connected_components(csr_array(links), directed=False)[1]

    def _new_cells(self, resolution: Resolution, totals: list[np.ndarray]) -> Cells:
        factor, spin = resolution.rung_factor, self._crystal.spin_degeneracy
        rungs = totals[0].shape[2] // factor
        joined = [each[..., : rungs * factor].reshape(2, -1, rungs, factor).sum(axis=3) for each in totals]
        return Cells.of(self.landscape, spin, self._alike, joined, self.extent.step * factor, resolution.coarseness)

    def sample(self, rounds: int) -> None:
        """From now on, use this many rounds of samples."""
        self.rounds = rounds
        if self._tables.complete(self._crystal, self._kinds, rounds, lambda *task: everywhere(self.workers, *task)):
            self.workers.on_first(lambda: self._store.keep(self._tables))
        for spectrum in dict.fromkeys(map(spectrum_of, self._pulses)):
            self._sample_pump(spectrum, -(-rounds // ROUNDS_FOR_A_PUMP_ROUND) * DRAWS_IN_A_ROUND)

    def _sample_pump(self, spectrum: tuple[float, float], count: int) -> None:
        draws, seed = self._pairs.setdefault(spectrum, []), self.settings.continuum_settings.seed
        if (done := len(draws)) < count:
            pairs = self._resonant_pairs(*spectrum)
            draws += everywhere(
                self.workers, lambda task: pairs.draw(random_numbers(seed, "pump", done + task)), count - done
            )

    def system(self, resolution: Resolution = FULL, part: np.ndarray | None = None) -> System:
        """`part` [draw of a round] says which draws of each round count; by default all."""

        def chosen(draws: list[Draw]) -> list[Draw]:
            return [draw for number, draw in enumerate(draws) if part is None or part[number % DRAWS_IN_A_ROUND]]

        cells, count = self._cells[resolution], self.rounds * DRAWS_IN_A_ROUND
        context = Context(
            settings=self.settings,
            crystal=self._crystal,
            landscape=self.landscape,
            display=self._display,
            cells=cells,
            shells=self._shells[resolution.coarseness],
            equilibrium=cells.view(cells.equilibrium(self.settings.temperature_K)),
            samples={kind.name: join_draws(chosen(self._tables.draws[kind.name][:count])) for kind in self._kinds},
            draw_count=count if part is None else self.rounds * int(part.sum()),
        )
        excitations = []
        for pulse in self._pulses:
            draws = chosen(self._pairs[spectrum_of(pulse)])
            excitations.append(Excitation(pulse, self.landscape, cells, join_draws(draws), len(draws)))
        tolerance = TOLERANCE_OVER_ACCURACY * min(self.settings.continuum_settings.accuracy, LOOSEST_FOR_STEPS)
        return System(context, Pump(excitations, cells), tolerance * resolution.rung_factor)

    def first_state(self, system: System) -> np.ndarray:
        context, plasma = system.context, self.settings.plasma
        occupations = context.cells.equilibrium(self.settings.temperature_K)
        state = context.cells.view(occupations)
        if self._start is not None:
            state.phonons[:] = self._start.phonons(context)
            for ladder in context.cells.ladders:
                state.carriers[ladder.side][:] = self._start.carriers(self.landscape, ladder)
        elif plasma is not None and (count := carriers_per_cell(plasma, self._crystal.crystal)) > 0:
            _fill_with_plasma(system, occupations, count / context.cells.spin, plasma.temperature_K)
        return system.first_state(occupations, None if self._start is None else self._start.atoms())


def _fill_with_plasma(system: System, occupations: np.ndarray, count: float, temperature: float) -> None:
    """Two Fermi functions of the bands that they themselves shift."""
    ladders, state = system.context.cells.ladders, system.context.cells.view(occupations)
    if count >= min(ladder.weights.sum() for ladder in ladders):
        raise InputError("plasma: the window cannot hold so many carriers: raise continuum.window_eV")
    shifts = [np.zeros(len(ladder.weights)) for ladder in ladders]
    for _ in range(PLASMA_ITERATIONS):
        for ladder in ladders:
            state.carriers[ladder.side][:] = ladder.fermi(count, temperature, shifts[ladder.side])[0]
        found = system.moment(0.0, system.first_state(occupations, None), whole_window=True).shifts or shifts
        if max(np.abs(new - old).max() for new, old in zip(found, shifts, strict=True)) < PLASMA_TOLERANCE:
            return
        shifts = [(new + old) / 2 for new, old in zip(found, shifts, strict=True)]

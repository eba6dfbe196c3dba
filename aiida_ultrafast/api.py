"""From settings and files to a result: what the command line and the Python API share."""

import logging
import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from aiida_ultrafast import soundness
from aiida_ultrafast.continuum_job import ContinuumJob
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.default_bands import default_bands
from aiida_ultrafast.dynamics.compatibility import MaterialContents, fit_tabulated
from aiida_ultrafast.dynamics.grid.channel_counts import ChannelCounts
from aiida_ultrafast.dynamics.grid.context import Context
from aiida_ultrafast.dynamics.grid.equations import GridEquations
from aiida_ultrafast.dynamics.grid.restored_symmetry import restore_symmetry
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.grid.workload import Workload
from aiida_ultrafast.dynamics.parallel import Workers
from aiida_ultrafast.dynamics.running import cost, fingerprint, memory
from aiida_ultrafast.dynamics.running.equations import Equations
from aiida_ultrafast.dynamics.running.loop import TimeLoop
from aiida_ultrafast.dynamics.running.output import claiming
from aiida_ultrafast.dynamics.running.output import require_output as require_output
from aiida_ultrafast.dynamics.running.schedule import Schedule
from aiida_ultrafast.dynamics.settings import Bands, Environment, Files, RunFile, Settings
from aiida_ultrafast.dynamics.start_file import Occupations, StartFile
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.errors import naming as naming
from aiida_ultrafast.formats.containers.npz import is_archive
from aiida_ultrafast.formats.containers.text import read_yaml
from aiida_ultrafast.material import storage
from aiida_ultrafast.material.interpolation.tables import InterpolatedTables, missing_data
from aiida_ultrafast.material.model import Material
from aiida_ultrafast.tables.base import Sizes, Tables
from aiida_ultrafast.tables.tabulated import TabulatedModel

logger = logging.getLogger(__name__)

FEWEST_POINTS_FOR_THREADS = 64  # below this, handing work to a thread takes longer than doing it
SAMPLE_OF_A_LAYER, SAMPLE_OF_A_BULK = 36, 12  # points along each axis: enough to count states by their energies

Source = str | os.PathLike[str] | Mapping[str, Any]


def load_settings(source: Source) -> tuple[Any, str, Path]:
    """The content of a YAML file or a mapping, its name in messages, and the folder that its paths start from."""
    if isinstance(source, Mapping):
        plain = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in source.items()}
        return plain, "settings", Path()
    return read_yaml(Path(source)), os.fspath(source), Path(source).parent


def load_crystal(path: Path) -> Material | TabulatedModel:
    return TabulatedModel(path) if is_archive(path) else storage.read_material(path)


def contents_of(source: Material) -> MaterialContents:
    electrons = source.electrons
    return MaterialContents(
        source.crystal,
        valence=electrons.valence_bands,
        conduction=electrons.band_count - electrons.valence_bands,
        spin=source.spin_degeneracy,
        anharmonic=source.third_order is not None,
        local_fields=len(source.local_fields.miller),
        missing=missing_data(source),
    )


def fit_settings(settings: Settings, source: Material | TabulatedModel, of_start: Bands | None = None) -> Sizes:
    """Check that the settings suit the crystal, and give the sizes of its tables.

    Where the settings name no bands, they are those `of_start`, or else those that the carriers will reach.
    """
    if isinstance(source, TabulatedModel):
        return fit_tabulated(settings, source)
    contents = contents_of(source)
    if settings.bands is None:
        fewest = contents.fewest_bands
        if of_start is None or of_start.valence > contents.valence or of_start.conduction > contents.conduction:
            of_start = default_bands(source, settings, contents.grid_for(settings), fewest)
        settings = settings.model_copy(update={"bands": of_start})
    return contents.fit(settings)


def _with_its_first_material(settings: RunFile, folder: Path, checkpoint: Path) -> RunFile:
    """The settings with the file that their bundled name once meant, if the checkpoint was written for that one."""
    earlier = storage.EARLIER_FILES[settings.material]
    paths = [storage.locate(earlier, folder), *([folder / Path(settings.start).expanduser()] if settings.start else [])]
    if not all(path.is_file() for path in paths):
        return settings
    digests = fingerprint.file_digests(paths)
    possible = fingerprint.fingerprint(settings, digests), fingerprint.first_fingerprint(settings, digests)
    if fingerprint.stored_fingerprint(checkpoint) not in possible:
        return settings
    logger.info(f"{checkpoint}: this run began on the material that is now `{earlier}`, and goes on with it")
    return settings.model_copy(update={"material": earlier})


@dataclass(frozen=True, eq=False)
class Job:
    """Checked inputs. Nothing costly has been done yet."""

    settings: Settings
    origin: str
    files: tuple[Path, ...]
    source: Material | TabulatedModel
    sizes: Sizes
    start: Occupations
    first_fingerprint: str | None = None  # that of the checkpoint of release 0.1.0 from which it goes on, if any
    continuum: ContinuumJob | None = None  # for `grid: continuum`, whose `sizes` are those of its display grid

    @classmethod
    def prepare(
        cls, settings: Settings, files: Files, origin: str, folder: Path, of_start: Bands | None = None
    ) -> "Job":
        """`of_start` are the bands of a start that the caller has read itself."""
        with naming(f"{origin}: material"):
            paths = [storage.locate(files.material, folder)]
            source = load_crystal(paths[0])
        if files.start is not None:
            paths.append(folder / Path(files.start).expanduser())
        tables = folder / Path(files.tables).expanduser() if isinstance(files, RunFile) and files.tables else None
        if settings.is_continuum and isinstance(source, Material):
            with naming(origin):
                sizes = contents_of(source).fit(settings)
            continuum = ContinuumJob.prepare(settings, origin, source, paths[0], (*paths, None)[1], tables)
            return cls(settings, origin, tuple(paths), source, sizes, Occupations(), continuum=continuum)
        start_file = None
        if files.start is not None:
            with naming(f"{origin}: start"):
                start_file = StartFile(paths[1])
                if isinstance(source, Material) and settings.bands is None:
                    of_start = start_file.bands(contents_of(source).fewest_bands)
        with naming(origin):
            sizes = fit_settings(settings, source, of_start)
        start = Occupations()
        if start_file is not None:
            with naming(f"{origin}: start"):
                start = start_file.occupations(sizes, source.crystal)
                if start.electrons is not None and settings.plasma is not None:
                    raise InputError("it holds electron_occupations, and so does the plasma: give one of the two")
        return cls(settings, origin, tuple(paths), source, sizes, start)

    @classmethod
    def of(cls, source: Source, checkpoint: Path | None = None) -> "Job":
        """From a RUN.yaml, or a mapping with its keys. With a `checkpoint`, on the material that this was begun on."""
        content, origin, folder = load_settings(source)
        parsed = RunFile.parse(content, origin)
        if checkpoint is not None and parsed.material in storage.EARLIER_FILES:
            parsed = Workers(1).on_first(lambda: _with_its_first_material(parsed, folder, checkpoint))
        return cls.prepare(parsed, parsed, origin, folder)

    @cached_property
    def _file_digests(self) -> bytes:
        return fingerprint.file_digests(self.files)

    def fingerprint(self) -> str:
        """Changes with anything that changes the result."""
        return self.first_fingerprint or fingerprint.fingerprint(self.settings, self._file_digests)

    def as_it_began(self, checkpoint: Path, workers: Workers) -> "Job":
        """This job with the defaults of release 0.1.0, if that wrote the checkpoint for it. Otherwise this job."""

        def matching() -> str | None:
            stored = fingerprint.stored_fingerprint(checkpoint)
            is_first = stored is not None and stored == fingerprint.first_fingerprint(self.settings, self._file_digests)
            return stored if is_first else None

        if (first := workers.on_first(matching)) is None:
            return self
        logger.info(f"{checkpoint}: an earlier release began this run, so it goes on with that release's defaults")
        settings = fingerprint.with_first_defaults(self.settings)
        fewest = contents_of(self.source).fewest_bands if isinstance(self.source, Material) else None
        return replace(
            self, settings=settings, sizes=fit_settings(settings, self.source, fewest), first_fingerprint=first
        )

    def tables(self, workers: Workers, grid: Grid | None = None) -> Tables:
        """The bands and phonons, on the run's grid or another. Nothing of size N² is computed yet."""
        if isinstance(self.source, TabulatedModel):
            return self.source
        outside, sizes = self.settings.environment or Environment(), self.sizes
        shape = grid or sizes.grid, sizes.valence, sizes.bands - sizes.valence
        origin = f"{self.origin}: material: {self.files[0]}"
        tables = InterpolatedTables(self.source, *shape, (outside.above, outside.below), origin, workers.share)
        if self.settings.restore_symmetry:
            restore_symmetry(tables)
        return tables

    def system(self, workers: Workers) -> System:
        """Interpolate to the grid, and build this rank's tables."""
        return self._set_up_grid(workers)[0]

    def _set_up_grid(self, workers: Workers) -> tuple[System, Workload]:
        settings, sizes = self.settings, self.sizes

        def require_room(counts: ChannelCounts) -> tuple[Workload, float]:
            workload = Workload.of(sizes, settings, counts, workers.size, workers.threads)
            return workload, memory.require_room(workload, workers, self.origin, str(sizes.grid))

        require_room(ChannelCounts.least(sizes))  # before even the bands are interpolated
        tables = self.tables(workers)
        workload, free_bytes = require_room(ChannelCounts.of(tables, settings.window_eV))
        cores = f"{workers.size} x {workers.threads} cores"
        logger.info(f"{sizes.grid} grid, {sizes.bands} bands, {sizes.modes} modes; {cores}")
        if settings.time.end_fs:
            logger.info(cost.sentence(cost.forecast(workload)))
        soundness.warn_beforehand(settings, self.source, sizes)
        keep_coupling = 0 < memory.coupling_bytes(workload) < free_bytes / 2
        with naming(self.origin):
            return System(Context(tables, settings, workers, keep_coupling)), workload

    def equations(self, workers: Workers) -> Equations[Any]:
        """Do the set-up of the discretisation that the settings choose."""
        if self.continuum is not None:
            soundness.warn_beforehand(self.settings, self.source, self.sizes)
            return self.continuum.equations(workers)
        system, workload = self._set_up_grid(workers)
        return GridEquations(system, self.start, cost.seconds_to_reach(workload))

    def forecast(self, ranks: int, threads: int) -> dict[str, Any]:
        """The time and the memory of the run, from a sample of its energies."""
        if self.continuum is not None:
            return self.continuum.forecast(ranks, threads)
        shape = self.sizes.grid.shape
        sample = Grid.of(np.minimum(shape, SAMPLE_OF_A_LAYER if shape[2] == 1 else SAMPLE_OF_A_BULK))
        counts = ChannelCounts.of(self.tables(Workers(1), sample), self.settings.window_eV)
        return {"grid": list(shape), **cost.forecast(Workload.of(self.sizes, self.settings, counts, ranks, threads))}


@contextmanager
def working(job: Job, threads: int | None) -> Iterator[Workers]:
    """The ranks and threads of one calculation. Our threads fill the cores, so BLAS gets no more."""
    is_tiny = job.continuum is None and job.sizes.grid.size < FEWEST_POINTS_FOR_THREADS
    workers = Workers(threads or (1 if is_tiny else None))
    with threadpool_limits(1):
        yield workers


def run(
    settings: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    threads: int | None = None,
    wall_time_s: float | None = None,
) -> xr.Dataset:
    """Propagate, and return the result.

    :param settings: the path of a RUN.yaml, or a mapping with its keys.
    :param output: where to write the result. Checkpoints go beside it, so without it there are none.
    :param resume: go on from the last checkpoint, if there is one.
    :param threads: for each rank; by default its share of the cores.
    :param wall_time_s: stop at a checkpoint before this much time has passed, and raise `WallTimeError`.
    """
    deadline = math.inf if wall_time_s is None else time.monotonic() + wall_time_s
    if wall_time_s is not None and output is None:
        raise InputError("wall_time_s: needs an output, beside which the checkpoint goes")
    checkpoint = Path(f"{os.fspath(output)}.checkpoint") if resume and output is not None else None
    job = Job.of(settings, checkpoint)
    origin = job.origin
    with working(job, threads) as workers:
        if checkpoint is not None:
            job = job.as_it_began(checkpoint, workers)
        with claiming(output, [Path(origin), *job.files], job.fingerprint, workers, resume) as destination:
            schedule, every_s = Schedule.of(job.settings), job.settings.time.checkpoint_every_s
            loop = TimeLoop(job.equations(workers), schedule, workers, destination.checkpoint, every_s)
            with naming(origin):
                if destination.saved is None:
                    loop.start()
                else:
                    loop.resume(*destination.saved)
                result = loop.run(deadline)
            return destination.finish(soundness.review(result, job.source))


def estimate(settings: Source, *, ranks: int = 1, threads: int | None = None) -> dict[str, Any]:
    """The time and the memory of each rank that a run will take, within about a factor of two. It builds no table.

    The time is scaled by `machine_slowness`, which it measures on the machine that it runs on.

    `warnings` lists the codes that can be known beforehand, and `warning_sentences` explains each.

    :param settings: the path of a RUN.yaml, or a mapping with its keys.
    :param ranks: MPI ranks.
    :param threads: for each rank; by default its share of this machine's cores.
    """
    if ranks < 1 or (threads is not None and threads < 1):
        raise InputError("ranks, threads: must be at least 1")
    job = Job.of(settings)
    forecast = job.forecast(ranks, threads or max(1, Workers().threads // ranks))
    sentences = soundness.foresee(job.settings, job.source, job.sizes)
    return forecast | {"warnings": list(sentences), "warning_sentences": sentences}


def read_material(name: str | os.PathLike[str]) -> Material:
    """A material file, or a bundled material such as "hbn"."""
    return storage.read_material(storage.locate(os.fspath(name), Path()))

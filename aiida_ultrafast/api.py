"""From settings and files to a result: what the command line and the Python API share."""

import hashlib
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.dynamics import memory
from aiida_ultrafast.dynamics.checkpoint import Checkpoint
from aiida_ultrafast.dynamics.compatibility import check_settings
from aiida_ultrafast.dynamics.context import Context
from aiida_ultrafast.dynamics.parallel import Team
from aiida_ultrafast.dynamics.propagate import Propagation
from aiida_ultrafast.dynamics.settings import Environment, Files, RunFile, Settings
from aiida_ultrafast.dynamics.start import Occupations, read_occupations
from aiida_ultrafast.dynamics.system import System
from aiida_ultrafast.errors import InputError, IntegrationError
from aiida_ultrafast.formats.netcdf import require_writable, write_dataset
from aiida_ultrafast.formats.text import read_bytes, read_yaml
from aiida_ultrafast.material import storage
from aiida_ultrafast.material.interpolation import InterpolatedTables, sizes_of
from aiida_ultrafast.material.model import Material
from aiida_ultrafast.tables.base import Sizes, Tables
from aiida_ultrafast.tables.tabulated import TabulatedModel

logger = logging.getLogger(__name__)

Source = str | os.PathLike[str] | Mapping[str, Any]


@contextmanager
def naming(prefix: str) -> Iterator[None]:
    """Put the file, and perhaps the key, in front of the errors raised inside."""
    try:
        yield
    except (InputError, IntegrationError) as error:
        raise type(error)(f"{prefix}: {error}") from None


def load_settings(source: Source) -> tuple[Any, str, Path]:
    """The content of a YAML file or a mapping, its name in messages, and the folder that its paths start from."""
    if isinstance(source, Mapping):
        plain = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in source.items()}
        return plain, "settings", Path()
    return read_yaml(Path(source)), os.fspath(source), Path(source).parent


def load_crystal(path: Path) -> Material | TabulatedModel:
    return TabulatedModel(path) if read_bytes(path, 2) == b"PK" or path.suffix == ".npz" else storage.read_material(path)


def fit_settings(settings: Settings, source: Material | TabulatedModel) -> tuple[Sizes, int]:
    """Check that the settings suit the crystal. Returns the sizes of the tables, and the number of valence bands."""
    bands = settings.bands
    if isinstance(source, TabulatedModel):
        sizes, valence = source.sizes, source.valence_bands
        if settings.grid is not None and Grid.of(settings.grid) != sizes.grid:
            raise InputError(f"grid: a tabulated model brings its own, here {sizes.grid}: leave this key out")
        if bands is not None and (bands.valence, bands.conduction) != (valence, sizes.bands - valence):
            raise InputError("bands: a tabulated model brings its own: leave this key out")
        if settings.environment is not None:
            raise InputError("environment: a tabulated model brings its own interaction: leave this key out")
    else:
        if settings.grid is None:
            raise InputError("grid: this key is required for a material")
        if source.crystal.dimension == 2 and settings.grid[2] != 1:
            raise InputError("grid: the material is a layer, so the third number must be 1")
        if source.crystal.dimension == 3 and settings.environment is not None:
            raise InputError("environment: only a layer has surroundings")
        offered = {"valence": source.electrons.valence_bands}
        offered["conduction"] = len(source.electrons.centres) - offered["valence"]
        chosen = bands.model_dump() if bands else {kind: min(count, 2) for kind, count in offered.items()}
        for kind, count in offered.items():
            if chosen[kind] > count:
                raise InputError(f"bands.{kind}: the material has only {count}")
        sizes, valence = sizes_of(source, Grid.of(settings.grid), sum(chosen.values())), chosen["valence"]
    check_settings(settings, sizes, source.crystal, valence, source.spin_degeneracy)
    return sizes, valence


@dataclass(frozen=True, eq=False)
class Job:
    """Checked inputs. Nothing costly has been done yet."""

    settings: Settings
    origin: str
    files: tuple[Path, ...]
    source: Material | TabulatedModel
    sizes: Sizes
    valence: int
    start: Occupations

    @classmethod
    def prepare(cls, settings: Settings, files: Files, origin: str, folder: Path) -> "Job":
        with naming(f"{origin}: material"):
            paths = [storage.locate(files.material, folder)]
            source = load_crystal(paths[0])
        with naming(origin):
            sizes, valence = fit_settings(settings, source)
        start = Occupations()
        if files.start is not None:
            paths.append(folder / Path(files.start).expanduser())
            with naming(f"{origin}: start"):
                start = read_occupations(paths[1], sizes)
                if start.electrons is not None and settings.plasma is not None:
                    raise InputError("it holds electron_occupations, and so does the plasma: give one of the two")
        return cls(settings, origin, tuple(paths), source, sizes, valence, start)

    def fingerprint(self) -> str:
        """Changes with anything that changes the result."""
        unimportant: Any = {"material": True, "start": True, "time": {"checkpoint_every_s"}}
        digest = hashlib.sha256(self.settings.model_dump_json(exclude=unimportant, exclude_defaults=True).encode())
        for path in self.files:
            with path.open("rb") as handle:
                digest.update(hashlib.file_digest(handle, "sha256").digest())
        return digest.hexdigest()

    def system(self, team: Team) -> System:
        """Interpolate, and build this rank's tables."""
        settings, sizes = self.settings, self.sizes
        memory.require_room(sizes, settings, team, self.origin)
        tables: Tables
        if isinstance(self.source, TabulatedModel):
            tables = self.source
        else:
            outside = settings.environment or Environment()
            shape = sizes.grid, self.valence, sizes.bands - self.valence
            origin = f"{self.origin}: material: {self.files[0]}"
            tables = InterpolatedTables(self.source, *shape, (outside.above, outside.below), origin, team.share)
        spare = memory.require_room(sizes, settings, team, self.origin, tables)
        logger.info(f"{sizes.grid} grid, {sizes.bands} bands, {sizes.modes} modes; {team.size} x {team.threads} cores")
        with naming(self.origin):
            return System(Context(tables, settings, team, memory.worth_keeping_coupling(sizes, settings, team, spare)))


@contextmanager
def working(threads: int | None = None) -> Iterator[Team]:
    """The ranks and threads of one calculation. Our threads fill the cores, so BLAS gets no more."""
    team = Team(threads)
    with threadpool_limits(1):
        yield team


def require_output(output: Path, inputs: list[Path]) -> None:
    require_writable(output)
    if output.exists() and any(path.is_file() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: is one of the inputs: choose another name for the output")


def run(
    settings: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    threads: int | None = None,
) -> xr.Dataset:
    """Propagate, and return the result.

    :param settings: the path of a RUN.yaml, or a mapping with its keys.
    :param output: where to write the result. Checkpoints go beside it, so without it there are none.
    :param resume: go on from the last checkpoint, if there is one.
    :param threads: for each rank; by default its share of the cores.
    """
    content, origin, folder = load_settings(settings)
    parsed = RunFile.parse(content, origin)
    job = Job.prepare(parsed, parsed, origin, folder)
    with working(threads) as team:
        checkpoint = saved = None
        if output is not None:
            target = Path(output)
            team.on_first(lambda: require_output(target, [Path(origin), *job.files]))
            checkpoint = Checkpoint(target.with_name(f"{target.name}.checkpoint"), team.on_first(job.fingerprint))
            saved = team.on_first(checkpoint.read) if resume else None
        propagation = Propagation(job.system(team), checkpoint)
        with naming(origin):
            if saved is None:
                propagation.start(job.start)
            else:
                propagation.resume(*saved)
            result = propagation.run()
        if checkpoint is not None:
            team.on_first(lambda: write_dataset(result, target))
            team.on_first(lambda: checkpoint.path.unlink(missing_ok=True))
    return result


def read_material(name: str | os.PathLike[str]) -> Material:
    """A material file, or a bundled material such as "hbn"."""
    return storage.read_material(storage.locate(os.fspath(name), Path()))

"""Whether a crystal has what the settings ask of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from aiida_ultrafast import moved
from aiida_ultrafast.crystal import Crystal, Grid
from aiida_ultrafast.dynamics.grid.start import carriers_per_cell
from aiida_ultrafast.dynamics.settings import Bands, Settings
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.tables.base import Sizes
from aiida_ultrafast.tables.tabulated import TabulatedModel

__getattr__ = moved.former_names(__name__)


@dataclass(frozen=True)
class MaterialContents:
    """What a material holds, or will hold once it is computed."""

    crystal: Crystal
    valence: int
    conduction: int
    spin: int
    anharmonic: bool
    local_fields: int = 0
    missing: Mapping[str, str] = field(default_factory=dict)  # for the data that a term may need: what is lacking

    @property
    def fewest_bands(self) -> Bands:
        """Two and two, or all that there are."""
        return Bands(valence=min(self.valence, Bands().valence), conduction=min(self.conduction, Bands().conduction))

    def fit(self, settings: Settings) -> Sizes:
        """Check the settings, and give the sizes of the tables. Those of a continuum are of its display grid."""
        for term in settings.declarations:
            for data in term.needs:
                if data in self.missing:
                    cause = f"the material has no {self.missing[data]}"
                    raise InputError(f"{term.key}: {term.name} cannot be computed, since {cause}")
        if self.crystal.dimension == 3 and settings.environment is not None:
            raise InputError("environment: only a layer has surroundings")
        grid, bands = self.grid_for(settings), self._bands(settings.bands)
        sizes = Sizes(
            grid=grid,
            bands=bands.valence + bands.conduction,
            valence=bands.valence,
            modes=3 * len(self.crystal.masses),
            anharmonic=self.anharmonic,
            local_fields=self.local_fields,
            functions=self.valence + self.conduction,
        )
        _require_phonons(settings, sizes)
        _require_room_for_the_plasma(settings, sizes, self.crystal, self.spin)
        return sizes

    def grid_for(self, settings: Settings) -> Grid:
        if settings.grid is None:
            raise InputError("grid: this key is required for a material")
        if settings.grid == "continuum":
            return Grid.of(settings.continuum_settings.display_shape(self.crystal.dimension))
        if self.crystal.dimension == 2 and settings.grid[2] != 1:
            raise InputError("grid: the material is a layer, so the third number must be 1")
        return Grid.of(settings.grid)

    def _bands(self, asked: Bands | None) -> Bands:
        if asked is None:
            return self.fewest_bands
        if asked.valence > self.valence:
            raise InputError(f"bands.valence: the material has only {self.valence}")
        if asked.conduction > self.conduction:
            raise InputError(f"bands.conduction: the material has only {self.conduction}")
        return asked


def fit_tabulated(settings: Settings, model: TabulatedModel) -> Sizes:
    """Check the settings, and give the sizes of the model's tables."""
    sizes, bands = model.sizes, settings.bands
    if settings.grid == "continuum":
        raise InputError("grid: the continuum needs a material, and a tabulated model has only its own grid's points")
    if settings.grid is not None and Grid.of(settings.grid) != sizes.grid:
        raise InputError(f"grid: a tabulated model brings its own, here {sizes.grid}: leave this key out")
    if bands is not None and (bands.valence, bands.conduction) != (sizes.valence, sizes.bands - sizes.valence):
        raise InputError("bands: a tabulated model brings its own: leave this key out")
    if settings.restore_symmetry:
        raise InputError("restore_symmetry: a tabulated model is used exactly as given: leave this key out")
    if settings.environment is not None:
        raise InputError("environment: a tabulated model brings its own interaction: leave this key out")
    _require_phonons(settings, sizes)
    _require_room_for_the_plasma(settings, sizes, model.crystal, model.spin_degeneracy)
    return sizes


def _require_phonons(settings: Settings, sizes: Sizes) -> None:
    for term in settings.declarations:
        who = f"{term.key}: {term.name}"
        if {"coupling", "third_order"} & set(term.needs) and not sizes.modes:
            raise InputError(f"{who} needs phonon_energies and coupling, which this model lacks")
        if "third_order" in term.needs and not sizes.anharmonic:
            raise InputError(f"{who} needs the anharmonic (third-order) elements, which this crystal lacks")


def _require_room_for_the_plasma(settings: Settings, sizes: Sizes, crystal: Crystal, spin: int) -> None:
    if settings.plasma is None:
        return
    count, room = carriers_per_cell(settings.plasma, crystal), spin * min(sizes.valence, sizes.bands - sizes.valence)
    if count >= room:
        key = next(name for name, value in settings.plasma if value is not None)
        raise InputError(f"plasma.{key}: that is {count:.3g} carriers for each cell, and the bands hold {room}")

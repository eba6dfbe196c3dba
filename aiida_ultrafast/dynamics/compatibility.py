"""Whether a crystal has what the settings ask of it."""

from aiida_ultrafast.crystal import Crystal
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.dynamics.start import carriers_per_cell
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.tables.base import Sizes

_NEED_PHONONS = {"carrier_phonon", "fan_migdal", "phonon_electron_hole", "coherent_motion"}
_NEED_THIRD_ORDER = {"phonon_phonon", "phonon_bubble"}


def check_settings(settings: Settings, sizes: Sizes, crystal: Crystal, valence: int, spin: int) -> None:
    for key, names in (("collisions", settings.collisions), ("renormalization", settings.renormalization)):
        for name in names:
            if name in _NEED_PHONONS | _NEED_THIRD_ORDER and not sizes.modes:
                raise InputError(f"{key}: {name} needs phonon_energies and coupling, which this model lacks")
            if name in _NEED_THIRD_ORDER and not sizes.anharmonic:
                raise InputError(f"{key}: {name} needs the anharmonic (third-order) elements, which this crystal lacks")
    if settings.plasma is not None:
        count, room = carriers_per_cell(settings.plasma, crystal), spin * min(valence, sizes.bands - valence)
        if count >= room:
            key = next(name for name, value in settings.plasma if value is not None)
            raise InputError(f"plasma.{key}: that is {count:.3g} carriers for each cell, and the bands hold {room}")

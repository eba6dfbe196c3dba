"""Second-order force constants of other codes, on the crystal of a material."""

import numpy as np

from aiida_ultrafast.crystal import Crystal
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.formats.force_constants import Harmonic
from aiida_ultrafast.material.importing.matching import Match
from aiida_ultrafast.material.phonons import Phonons
from aiida_ultrafast.material.polar import Polar


def response_on(harmonic: Harmonic, crystal: Crystal, lying: Match) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The file's dielectric tensor and Born charges for the crystal's cell, the charges summing to zero.

    For a layer in a cell of another height L, (ε − 1) L stays the same in its plane, and (1 − 1/ε) L and Z/ε across it.
    """
    if harmonic.dielectric is None:
        return None, None
    if not np.linalg.eigvalsh(harmonic.dielectric)[0] > 0.99:
        raise InputError(f"{harmonic.structure.path}: its dielectric tensor is less than that of the vacuum")
    dielectric, charges = lying.tensors(harmonic.dielectric, 2), harmonic.born_charges
    if charges is not None:
        charges = lying.tensors(charges - charges.mean(axis=0), 2)[lying.order]
    if crystal.dimension == 2:
        ratio, across = harmonic.structure.volume / crystal.volume, dielectric[2, 2]
        dielectric = np.eye(3) + (dielectric - np.eye(3)) * ratio
        dielectric[2, 2] = 1 / (1 - (1 - 1 / across) * ratio)
        if charges is not None:
            charges[:, 2] *= dielectric[2, 2] / across
    return dielectric, charges


def phonons_on(harmonic: Harmonic, lying: Match, polar: Polar, coulomb_cutoff: bool) -> Phonons:
    """With our own polar part and sum rules. `coulomb_cutoff` says whether a layer's images were already cut off."""
    crystal, path = polar.crystal, harmonic.structure.path
    supercell, points = harmonic.supercell @ lying.basis, lying.points(harmonic.points)
    matrices = lying.matrices(harmonic.points, harmonic.matrices)
    if crystal.dimension == 2:
        if supercell[:2, 2].any() or abs(supercell[2, 2]) != 1:
            raise InputError(f"{path}: has several q across the layer")
        if not coulomb_cutoff:
            # The images shorted the field in the file's cell, whose height may not be the crystal's.
            ratio = crystal.volume / harmonic.structure.volume
            across = polar.dielectric[2, 2]
            matrices[0] += polar.open_boundary() * ratio / (across - (across - 1) * ratio)
    return Phonons.from_supercell(polar, supercell, points, matrices).with_sum_rules()

"""How far a protocol may go below the recommended cut-off, judged from the free atoms' orbitals before any job.

Plane waves up to the cut-off E leave out the kinetic energy T(E) = Σ f ∫_√E^∞ q⁴ χ(q)² dq of the orbitals χ. A cell of
volume V then seems to be under the stress (2/3V) |dT/d ln E|, or 5 to 25 % more than pw.x finds. Semicore shells
make it steep: at 0.6 of its recommended cut-off GaAs has 700 GPa, and transverse acoustic phonons 60 % too soft.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from aiida import orm
from scipy.special import spherical_jn

from aiida_ultrafast.constants import RYDBERG
from aiida_ultrafast.formats.espresso.pseudopotentials import Orbital, parse_orbitals
from aiida_ultrafast.material.reduction.findings import LARGE_BASIS_STRESS
from aiida_ultrafast.workflows.material.relaxation import filled_share

GPA = 160.2177  # in one eV/Å³
USELESS = 100.0  # GPa. MgO's TO phonon is a sixth too stiff at 200.
STEP = 0.05  # of the recommended cut-off


def _slope(orbital: Orbital, cutoff: float) -> float:
    """|dT/d ln E| in Ry."""
    q = np.sqrt(cutoff)
    waves = spherical_jn(orbital.degree, q * orbital.radii) * orbital.radii * orbital.spacings
    return float(orbital.occupation * q**5 * (waves @ orbital.values) ** 2 / np.pi)


def _stress_against_cutoff(structure: orm.StructureData, pseudos: Mapping[str, Any]) -> Callable[[float], float]:
    texts = {name: pseudos[name].get_content(mode="rb").decode(errors="replace") for name in structure.get_kind_names()}
    of_kinds = {name: parse_orbitals(text) for name, text in texts.items()}
    orbitals = [orbital for name in structure.get_site_kindnames() for orbital in of_kinds[name]]
    volume = abs(np.linalg.det(structure.cell)) * filled_share(structure)
    return lambda cutoff: float(2 / 3 * sum(_slope(orbital, cutoff) for orbital in orbitals) * RYDBERG / volume * GPA)


def basis_stress(structure: orm.StructureData, pseudos: Mapping[str, Any], cutoff: float) -> float:
    """In GPa, for a cut-off in Ry. 0 where the files hold no orbitals."""
    return _stress_against_cutoff(structure, pseudos)(cutoff)


def lowest_sound_cutoff(
    structure: orm.StructureData, pseudos: Mapping[str, Any], factor: float, recommended: float
) -> float:
    """`factor` times the recommended cut-off. Where that is useless, as much more as it takes, up to the whole."""
    stress_at = _stress_against_cutoff(structure, pseudos)
    if stress_at(factor * recommended) < USELESS:
        return factor * recommended
    while factor < 1 and stress_at(factor * recommended) > LARGE_BASIS_STRESS:
        factor = min(round(factor + STEP, 6), 1)
    return factor * recommended

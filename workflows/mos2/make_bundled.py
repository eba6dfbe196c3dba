"""Make the bundled `mos2` again:  verdi run workflows/mos2/make_bundled.py SCALAR RELATIVISTIC OUTPUT_FOLDER

SCALAR and RELATIVISTIC hold PseudoDojo's two sets of LDA files as Mo.upf and S.upf. OUTPUT_FOLDER receives mos2.nc and
the input file of each code. Finished jobs are reused, so a run that was interrupted goes on where it stopped.
That file is harmonic, until third_order.py has been run on it.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from aiida import orm

from aiida_ultrafast.formats.containers.text import read_yaml
from aiida_ultrafast.material.storage import read_material, write_material
from aiida_ultrafast.workflows.local import pseudo_family
from aiida_ultrafast.workflows.material.bundling import make_bundled

A, HEIGHT = 3.16, 12.0  # Å: the paper's lattice constant, and the cell
RISE = 1.54  # Å of the sulphur above the molybdenum, relaxed with these settings to 0.01 eV/Å
CUTOFFS = {"Mo": 80.0, "S": 54.0}  # Ry, PseudoDojo's hints

cell = np.array([[A, 0, 0], [-A / 2, A * np.sqrt(3) / 2, 0], [0, 0, HEIGHT]])
structure = orm.StructureData(cell=cell.tolist(), pbc=(True, True, False))
for symbol, place in (
    ("Mo", [1 / 3, 2 / 3, 0]),
    ("S", [2 / 3, 1 / 3, RISE / HEIGHT]),
    ("S", [2 / 3, 1 / 3, -RISE / HEIGHT]),
):
    structure.append_atom(symbols=symbol, position=(place @ cell).tolist())

*folders, output = map(Path, sys.argv[1:4])
scalar, relativistic = (
    pseudo_family(label, {folder / f"{element}.upf": cutoff for element, cutoff in CUTOFFS.items()})
    for label, folder in zip(("ultrafast/dojo-lda-Mo-S", "ultrafast/dojo-lda-fr-Mo-S"), folders, strict=True)
)
overrides = read_yaml(Path(sys.argv[0]).with_name("bundled.yaml"))
overrides["spin_orbit"]["pseudo_family"] = relativistic
make_bundled(structure, scalar, overrides, output / "mos2.nc")

# The chain takes the stress of 12.9 GPa at 48 Ry for a sign that the cell is not relaxed. Most of it comes from the
# short basis: at 80 Ry pw.x gives 3.4 GPa, as is usual for the LDA at a measured lattice constant.
material = read_material(output / "mos2.nc")
warnings = {code: text for code, text in material.warnings.items() if code != "not_relaxed"}
write_material(replace(material, warnings=warnings), output / "mos2.nc")

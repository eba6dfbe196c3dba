"""From the silicon structure to hot-carrier cooling:  verdi run workflows/silicon/from_structure.py -- [--submit]

It takes D3Q, Yambo and the automatic Wannierisation where they are installed, and needs none of them.
"""

import sys
from pathlib import Path

import numpy as np
from aiida.plugins import WorkflowFactory

from aiida_ultrafast.formats.text import read_yaml
from aiida_ultrafast.workflows import examples
from aiida_ultrafast.workflows.local import local_codes

LATTICE = 5.40  # Å, near the LDA's equilibrium
SCISSOR = 0.65  # eV. An input from the literature: from the LDA's gap of about 0.5 eV to the measured 1.17 eV.

parser = examples.arguments(__doc__)
parser.add_argument("--protocol", choices=["fast", "balanced", "stringent"], help="in place of small.yaml")
parser.add_argument("--pseudos", type=Path, help="folder with PseudoDojo's Si.upf; Debian's file otherwise")
parser.add_argument("--serial-yambo", action="store_true", help="Yambo was built without MPI")
options = parser.parse_args()

codes = local_codes(optional=True)
print("Wannier functions:", "aiida-wannier90-workflows" if "projwfc" in codes else "valence orbitals")
print("Third order:      ", "D3Q" if "d3q" in codes else "finite displacements")
print("Gap and screening:", "G0W0 from Yambo" if "yambo" in codes else f"a scissor of {SCISSOR} eV and the model")

overrides = {} if options.protocol else read_yaml(Path(sys.argv[0]).with_name("small.yaml"))
if "yambo" not in codes:
    overrides.update(gw=None, scissor={"shift_eV": SCISSOR})
elif options.serial_yambo:
    overrides.setdefault("gw", {})["ranks"] = 1

builder = WorkflowFactory("ultrafast.ultrafast").get_builder_from_protocol(
    codes,
    examples.zincblende("Si", "Si", LATTICE),
    parameters={
        "bands": {"valence": 3, "conduction": 2},
        "plasma": {"carriers_per_cm3": 1.0e20, "temperature_K": 4000},  # as just after a pump, once it has thermalised
        "time": {"end_fs": 500, "record_every_fs": 5, "snapshot_every_fs": 100},
        **({} if options.protocol else {"grid": [8, 8, 8]}),
    },
    protocol=options.protocol or "fast",
    pseudo_family=examples.dojo_family(options.pseudos, ("Si",)) if options.pseudos else examples.debian_family(),
    overrides=overrides,
    options=examples.resources(options.ranks),
)
node = examples.launch(builder, options.submit)
print(f"\nMaterialData<{node.outputs.material.pk}>:", node.outputs.material.base.attributes.all)
examples.present(node, options.output / "silicon.png")

print("\n  time, fs   electrons, K   lattice, K")
names = ("time", "electron_temperature", "lattice_temperature")
rows = np.transpose([node.outputs.traces.get_array(name) for name in names])
for time in (0, 50, 100, 200, 350, 500):
    print("  {:8.0f} {:14.0f} {:12.0f}".format(*rows[np.abs(rows[:, 0] - time).argmin()]))

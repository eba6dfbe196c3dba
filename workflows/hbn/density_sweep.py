"""Exciton melting in the bundled h-BN, one job for each density:  verdi run workflows/hbn/density_sweep.py"""

from aiida.plugins import DataFactory, WorkflowFactory

from aiida_ultrafast.workflows.examples import arguments, launch, resources
from aiida_ultrafast.workflows.local import local_code

options = arguments(__doc__).parse_args()

builder = WorkflowFactory("ultrafast.density_sweep").get_builder()
builder.material = DataFactory("ultrafast.material")("hbn")
builder.parameters = {"grid": [18, 18, 1], "plasma": {"carriers_per_cm2": [0, 3e12, 3e13], "temperature_K": 1000}}
builder.absorption.code = local_code("ultrafast")
builder.absorption.metadata.options.update(resources(options.ranks))

found = launch(builder, options.submit).outputs.output_parameters
for density, gap, binding in zip(
    found["carriers_per_cm2"], found["direct_gap_eV"], found["binding_energies_eV"], strict=True
):
    print(
        f"{density:8.2g} /cm2   direct gap {gap:.3f} eV   binding energies {[round(value, 3) for value in binding]} eV"
    )

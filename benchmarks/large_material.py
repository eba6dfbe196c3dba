"""The disk and the memory that the elements g take at the size of GaN at `balanced`, whose chain takes a cluster."""

import subprocess
import sys
from dataclasses import replace

import numpy as np

import aiida_ultrafast as uf
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.coupling import Coupling
from aiida_ultrafast.material.storage import write_material
from benchmarks.common import table

K_GRID, Q_GRID = Grid((10, 10, 6)), Grid((5, 5, 3))
FILLED, STEP = 0.3, 2.0**-12  # the share of the stored elements that are not 0, and their rounding: those of AlP
ON_SITE = 2.0  # eV/Å: the large elements, beside which that rounding is under 1 %
ONE_RUN = """
import logging, resource, sys
import aiida_ultrafast as uf
from aiida_ultrafast.crystal import Grid
from aiida_ultrafast.material.interpolation.tables import InterpolatedTables
from aiida_ultrafast.material.pointwise.coupling import CouplingAtPoints
material = uf.read_material(sys.argv[1])
{}
print(next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM")) / 1e6)
"""
USES = {
    "Read": "",
    "g at any point": "CouplingAtPoints(material.coupling, material.electrons, material.phonons.polar)",
    "g on a 12×12×8 grid": "InterpolatedTables(material, Grid((12, 12, 8)), 3, 1).coupling(1)",
}


def stand_in(material):
    """The material on GaN's grids. Its bands stay, and random elements fill every cell."""
    electrons, random = material.electrons, np.random.default_rng(0)
    bonds, folding = electrons.bonds, electrons.bonds.folding(K_GRID)

    def moved(arrays):
        return np.array([folding @ bonds.spread(each) for each in arrays]).reshape(-1, K_GRID.size, *bonds.shape[1:])

    values = np.empty((Q_GRID.size, K_GRID.size, *material.coupling.values.shape[2:]), np.complex64)
    for block in values:
        steps = random.choice([-2, -1, -1, 0, 1, 1, 2], (*block.shape, 2)) @ [STEP, 1j * STEP]
        block[:] = steps * (random.random(block.shape) < FILLED)
        block += random.uniform(-STEP / 4, STEP / 4, (*block.shape, 2)) @ [1, 1j]  # what the file rounds away
    values[0, 0] += ON_SITE * random.choice([-1, 1], values.shape[2:])
    larger = {"grid": K_GRID, "hamiltonian": moved([electrons.hamiltonian])[0], "position": moved(electrons.position)}
    return replace(
        material,
        electrons=replace(electrons, **larger),
        vertex=replace(material.vertex, coefficients=moved(material.vertex.coefficients)),
        local_fields=replace(material.local_fields, values=moved(material.local_fields.values)),
        coupling=Coupling(Q_GRID, values),
    )


def size(options):
    """`--material` names the file of a wurtzite, such as GaN on coarse grids."""
    material, path = uf.read_material(options.material), options.scratch / "large.nc"
    if material.crystal.dimension != 3:
        print("\nThe part `large_material` needs --material FILE, a wurtzite crystal.")
        return
    write_material(stand_in(material), path)
    rows = (
        [use, f"{float(subprocess.check_output([sys.executable, '-c', ONE_RUN.format(line), path])):.2f}"]
        for use, line in USES.items()
    )
    table(f"A stand-in for GaN at balanced: {path.stat().st_size / 1e6:.0f} MB on disk", ["Use", "Peak (GB)"], rows)

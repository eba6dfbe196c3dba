"""Codes, and inputs of pw.x and ph.x, for tests that run a few small jobs."""

import shutil
from pathlib import Path

from aiida import orm
from aiida_pseudo.data.pseudo import UpfData

from aiida_ultrafast.workflows import examples

OPTIONS = {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 1}, "withmpi": False}
ARSENIC = Path("/usr/share/espresso/pseudo/As.pz-bhs.UPF")


def code_at(path):
    exports = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"
    return orm.InstalledCode(
        orm.load_computer("localhost"), str(path), label=Path(path).stem + "-small", prepend_text=exports
    ).store()


def script_code(folder, text):
    script = folder / "script.sh"
    script.write_text(f"#!/bin/bash\n{text}")
    script.chmod(0o755)
    return code_at(script)


def mesh(shape):
    points = orm.KpointsData()
    points.set_kpoints_mesh(shape)
    return points


def pw_inputs(structure, cutoff, grid):
    """Those of PwBaseWorkChain, less the structure."""
    if structure.get_kind_names() == ["As"]:
        pseudos = {"As": UpfData(ARSENIC)}
    else:
        pseudos = orm.load_group(examples.debian_family()).get_pseudos(structure=structure)
    keys = {
        "CONTROL": {"calculation": "scf", "tprnfor": True},
        "SYSTEM": {"ecutwfc": cutoff, "occupations": "fixed"},
        "ELECTRONS": {"conv_thr": 1e-12},
    }
    job = {"code": code_at(shutil.which("pw.x")), "pseudos": pseudos, "parameters": orm.Dict(keys)}
    return {"pw": job | {"metadata": {"options": dict(OPTIONS)}}, "kpoints": mesh(grid)}


def ph_inputs(qpoints, keys):
    """Those of PhBaseWorkChain, less the parent folder."""
    parameters = orm.Dict({"INPUTPH": {"tr2_ph": 1e-15, "nmix_ph": 4, **keys}})
    job = {"code": code_at(shutil.which("ph.x")), "parameters": parameters}
    return {"ph": job | {"metadata": {"options": dict(OPTIONS)}}, "qpoints": qpoints}

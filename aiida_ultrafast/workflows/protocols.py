"""From a protocol's name and overrides to the inputs of the work chains."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm
from aiida.common import NotExistent
from aiida.common.constants import elements
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from pydantic import Field

from aiida_ultrafast.calculations.wannier import trial_orbitals
from aiida_ultrafast.crystal import Crystal
from aiida_ultrafast.data.material import MaterialData
from aiida_ultrafast.data.structure import crystal_of, structure_problem
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.formats.text import read_yaml
from aiida_ultrafast.material.recipe import Displacements, Reduction, Wannier
from aiida_ultrafast.schema import GridShape, Positive, Section

CODES = ("pw", "ph", "wannier90", "pw2wannier90", "epw", "ultrafast")


class Scf(Section):
    """The ground state."""

    grid: GridShape | None = Field(None, description="k grid, also of ph.x; that of the Wannier functions if left out.")
    threshold_Ry_per_atom: Positive = Field(description="`conv_thr` of pw.x, for each atom.")


class Phonons(Section):
    """Linear response."""

    grid: GridShape | None = Field(None, description="Coarse q grid.")
    spacing: Positive = Field(description="Largest spacing of that grid in 1/Å, if it is left out.")
    threshold: Positive = Field(description="`tr2_ph` of ph.x.")


class Supercells(Displacements):
    """Finite displacements, and the pw.x runs in their supercells."""

    length_angstrom: Positive = Field(description="Shortest side of the supercell, if `supercell` is left out.")
    kpoint_spacing: Positive = Field(description="Largest spacing of the supercell's k grid, in 1/Å.")
    cutoff_Ry: Positive | None = Field(None, description="Wavefunction cut-off; the ground state's if left out.")


class Spinors(Section):
    """Spinor bands from a second, fully relativistic run. Phonons and the deformation potential stay spinless."""

    pseudo_family: str = Field(description="Fully relativistic twins of the pseudopotentials.")
    grid: GridShape | None = Field(None, description="k grid of the spin-orbit matrix; the phonon grid if left out.")


class Protocol(Reduction):
    """A protocol with its overrides."""

    cutoff_Ry: Positive | None = Field(None, description="Wavefunction cut-off.")
    cutoff_factor: Positive = Field(description="Multiplies the family's recommended cut-off, if that is left out.")
    scf: Scf = Field(description="The ground state.")
    phonons: Phonons = Field(description="Linear response.")
    wannier: Wannier = Field(description="The Wannier functions.")
    spin_orbit: Spinors | None = Field(None, description="Left out for spin-degenerate bands.")
    third_order: Supercells | None = Field(description="Finite displacements; null for a harmonic material.")


def load(protocol: str) -> dict[str, Any]:
    known = read_yaml(Path(__file__).with_suffix(".yaml"))
    if protocol not in known:
        raise InputError(f"protocol: {protocol} is not one of {', '.join(known)}")
    return dict(known[protocol])


def grid_for(crystal: Crystal, spacing: float, repeats: Any = 1) -> list[int]:
    points = np.ceil(np.linalg.norm(crystal.reciprocal, axis=1) / repeats / spacing - 1e-6)
    return [int(n) for n in np.where(crystal.periodic, points, 1)]


def load_code(codes: Mapping[str, orm.AbstractCode | str], name: str) -> orm.AbstractCode:
    if name not in codes:
        raise InputError(f"codes: {name}: this code is required")
    try:
        return orm.load_code(codes[name]) if isinstance(codes[name], str) else codes[name]
    except NotExistent:
        raise InputError(f"codes: {name}: no code {codes[name]} exists") from None


def job_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """Options that run one rank for up to 12 hours, and MPI only where there are more ranks."""
    merged = {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 1}, "max_wallclock_seconds": 43200}
    merged.update(options or {})
    return {"withmpi": _ranks(merged) != 1, **merged}


def _ranks(options: Mapping[str, Any]) -> int | None:
    """The number of MPI ranks, or None where the computer's default decides it."""
    resources = options["resources"]
    if "num_mpiprocs_per_machine" in resources:
        return int(resources.get("num_machines", 1) * resources["num_mpiprocs_per_machine"])
    return resources.get("tot_num_mpiprocs")


def _mesh(shape: list[int]) -> orm.KpointsData:
    kpoints = orm.KpointsData()
    kpoints.set_kpoints_mesh(shape)
    return kpoints


def _valence_shell(symbol: str) -> tuple[list[str], int]:
    """The orbitals of an element's valence shell, and the electrons in them."""
    number = next(z for z, element in elements.items() if element["symbol"] == symbol)
    outer = number - max(core for core in (0, 2, 10, 18, 36, 54, 68) if core < number)
    if number <= 2:
        return ["s"], outer
    if number <= 18 or outer <= 2:
        return ["s", "p"], outer
    return (["s", "d"], outer) if outer <= 12 else (["s", "p"], outer - 10)


def _default_wannier(structure: orm.StructureData, pseudos: Mapping[str, Any]) -> dict[str, Any]:
    """Each atom's valence shell, with the semicore bands left out."""
    shells = {kind.name: _valence_shell(kind.symbol) for kind in structure.kinds}
    semicore = sum(max(pseudos[name].z_valence - shells[name][1], 0) for name in structure.get_site_kindnames())
    return {
        "projections": [{"kind": name, "orbitals": orbitals} for name, (orbitals, _) in shells.items()],
        "excluded_bands": round(semicore) // 2,
    }


def _resolve(
    structure: orm.StructureData, pseudos: Mapping[str, Any], protocol: str, overrides: Mapping[str, Any]
) -> Protocol:
    """Apply the overrides. Grids and band counts that they leave out follow from those that they give."""
    crystal = crystal_of(structure)
    content = load(protocol)
    del content["dynamics"]
    content["wannier"] = _default_wannier(structure, pseudos)
    placeholders = {"wannier": {"grid": [1, 1, 1], "bands": 1}, "third_order": {"supercell": [1, 1, 1]}}
    given = Protocol.parse(recursive_merge(recursive_merge(content, placeholders), dict(overrides)), "overrides")

    phonon_grid = given.phonons.grid or [
        max(n, 1 + p) for n, p in zip(grid_for(crystal, given.phonons.spacing), structure.pbc, strict=True)
    ]
    content["phonons"]["grid"] = phonon_grid
    content["wannier"]["grid"] = [n * (1 + p) for n, p in zip(phonon_grid, structure.pbc, strict=True)]
    content["wannier"]["bands"] = given.wannier.excluded_bands + 2 * trial_orbitals(structure, given.wannier)[1]
    if given.third_order is not None:
        repeats = np.ceil(given.third_order.length_angstrom / np.linalg.norm(crystal.cell, axis=1))
        content["third_order"]["supercell"] = [int(n) for n in np.where(crystal.periodic, repeats, 1)]
    return Protocol.parse(recursive_merge(content, dict(overrides)), "overrides")


def _pseudos(label: str, structure: orm.StructureData, key: str) -> tuple[Any, dict[str, Any]]:
    """A family, and its file for each kind."""
    try:
        family = orm.load_group(label)
        return family, family.get_pseudos(structure=structure)
    except (NotExistent, ValueError) as error:
        raise InputError(f"{key}: {label}: {error}") from None


def material_inputs(
    codes: Mapping[str, orm.AbstractCode | str],
    structure: orm.StructureData,
    pseudo_family: str,
    protocol: str,
    overrides: Mapping[str, Any] | None,
    options: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """The inputs of the material work chain."""
    if problem := structure_problem(structure):
        raise InputError(problem)
    code = {name: load_code(codes, name) for name in CODES}
    family, pseudos = _pseudos(pseudo_family, structure, "pseudo_family")
    chosen = _resolve(structure, pseudos, protocol, overrides or {})
    try:
        cutoff = (
            chosen.cutoff_Ry or chosen.cutoff_factor * family.get_recommended_cutoffs(structure=structure, unit="Ry")[0]
        )
    except (AttributeError, ValueError):
        raise InputError(f"overrides: cutoff_Ry: required, since {pseudo_family} recommends no cut-off") from None

    options = job_options(options)
    plain = {key: value for key, value in options.items() if key != "withmpi"}
    # Pools are the cheapest parallelism for small cells. More than four could outnumber the irreducible points.
    pools = int(np.gcd(_ranks(options) or 1, 4))

    def pw(cutoff: float, electrons: dict[str, Any], pools: int, **control: Any) -> dict[str, Any]:
        parameters = {
            "CONTROL": {"calculation": "scf", **control},
            "SYSTEM": {"ecutwfc": cutoff, "ecutrho": 4 * cutoff, "occupations": "fixed"},
            "ELECTRONS": electrons,
        }
        return {
            "code": code["pw"],
            "pseudos": pseudos,
            "parameters": orm.Dict(parameters),
            "parallelization": orm.Dict({"npool": pools, "ndiag": 1}),
            "metadata": {"options": dict(options)},
        }

    threshold = chosen.scf.threshold_Ry_per_atom * len(structure.sites)
    assert chosen.phonons.grid is not None
    inputs = {
        "structure": structure,
        "parameters": orm.Dict(chosen.model_dump(include={"wannier", "scissor", "screening"}, exclude_none=True)),
        "scf": {
            "pw": pw(cutoff, {"conv_thr": threshold}, pools, tprnfor=True),
            "kpoints": _mesh(chosen.scf.grid or chosen.wannier.grid),
        },
        "nscf": {"pw": pw(cutoff, {"diago_thr_init": 1e-10, "diago_full_acc": True}, pools)},
        "phonons": {
            "ph": {
                "code": code["ph"],
                "parameters": orm.Dict({"INPUTPH": {"tr2_ph": chosen.phonons.threshold, "nmix_ph": 4}}),
                "settings": orm.Dict({"cmdline": ["-npool", str(pools)]}),
                "metadata": {"options": dict(options)},
            },
            "qpoints": _mesh(chosen.phonons.grid),
        },
        "wannier": {
            "code": code["wannier90"],
            "pw2wannier90_code": code["pw2wannier90"],
            "metadata": {"options": plain},
        },
        "epw": {"code": code["epw"], "metadata": {"options": dict(options)}},
        "reduce": {"code": code["ultrafast"], "metadata": {"options": dict(plain)}},
    }
    if (spinors := chosen.spin_orbit) is not None:
        _, inputs["relativistic_pseudos"] = _pseudos(spinors.pseudo_family, structure, "overrides: spin_orbit")
        inputs["parameters"]["spin_orbit"] = {"grid": spinors.grid or chosen.phonons.grid}
    if (third := chosen.third_order) is not None:
        grid = grid_for(crystal_of(structure), third.kpoint_spacing, third.supercell)
        atoms = len(structure.sites) * int(np.prod(third.supercell))
        forces = pw(third.cutoff_Ry or cutoff, {"conv_thr": 2e-11 * atoms}, 1, tprnfor=True)
        forces["settings"] = orm.Dict({"gamma_only": grid == [1, 1, 1]})
        inputs["finite_displacements"] = {
            "parameters": orm.Dict(third.model_dump(include=set(Displacements.model_fields))),
            "forces": {"pw": forces, "kpoints": _mesh(grid)},
        }
    return inputs


def dynamics_inputs(
    codes: Mapping[str, orm.AbstractCode | str],
    source: orm.StructureData | MaterialData,
    protocol: str,
    parameters: Mapping[str, Any],
    options: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """The inputs of the propagator's job, less the material."""
    chosen = load(protocol)["dynamics"]
    defaults = {"smearing_meV": chosen["smearing_meV"], "time": {"tolerance": chosen["tolerance"]}}
    if isinstance(source, orm.StructureData):
        defaults["grid"] = grid_for(crystal_of(source), chosen["spacing"])
    elif "grid" not in source.base.attributes.all:  # a tabulated model brings its own
        defaults["grid"] = grid_for(source.get_material().crystal, chosen["spacing"])
    content = recursive_merge(defaults, dict(parameters))
    Settings.parse(content, "parameters")
    return {
        "code": load_code(codes, "ultrafast"),
        "parameters": orm.Dict(content),
        "metadata": {"options": job_options(options)},
    }

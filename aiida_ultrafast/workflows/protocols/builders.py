"""From a protocol's name and overrides to the inputs of the work chains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm
from aiida.common import NotExistent
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge

from aiida_ultrafast.calculations.d3q import Triplets
from aiida_ultrafast.data.material import MaterialData
from aiida_ultrafast.data.structure import crystal_of, structure_problem
from aiida_ultrafast.dynamics.settings import Settings
from aiida_ultrafast.errors import InputError
from aiida_ultrafast.material.reduction.recipe import Displacements, Gw, Recipe
from aiida_ultrafast.results.diagnosis import SCATTERING
from aiida_ultrafast.schema import unknown_key
from aiida_ultrafast.workflows.material.basis import lowest_sound_cutoff
from aiida_ultrafast.workflows.material.d3q import d3q_inputs
from aiida_ultrafast.workflows.material.ground_state import grid_for, mesh, point_count
from aiida_ultrafast.workflows.material.phonon_shares import Shares
from aiida_ultrafast.workflows.material.plugins import ROUTES, plugin_problem
from aiida_ultrafast.workflows.protocols.overrides import Protocol, load, resolve
from aiida_ultrafast.workflows.resources import job_options, options_for, pools_for, started_ranks

CODES = ("pw", "ph", "wannier90", "pw2wannier90", "epw", "ultrafast")
KEYS_OF_A_GRID = ("smearing_meV", "delta", "dephasing", "susceptibility")  # which the continuum would ignore


def load_code(codes: Mapping[str, orm.AbstractCode | str], name: str) -> orm.AbstractCode:
    if name not in codes:
        raise InputError(f"codes: {name}: this code is required")
    try:
        return orm.load_code(codes[name]) if isinstance(codes[name], str) else codes[name]
    except NotExistent:
        raise InputError(f"codes: {name}: no code {codes[name]} exists") from None


def _chain_codes(codes: Mapping[str, orm.AbstractCode | str]) -> dict[str, orm.AbstractCode]:
    """The required codes, and all those of each route of which one is given."""
    known = [*CODES, *(name for names in ROUTES.values() for name in names)]
    for name in codes:
        if name not in known:  # a misspelt one would silently switch its route off
            raise InputError(f"codes: {name}: {unknown_key(name, known)}")
    routes = [names for names in ROUTES.values() if any(name in codes for name in names)]
    return {name: load_code(codes, name) for names in (CODES, *routes) for name in names}


def _pseudos(label: str, structure: orm.StructureData, key: str) -> tuple[Any, dict[str, Any]]:
    """A family, and its file for each kind."""
    try:
        # Left to itself, AiiDA takes a label such as "C-C" for the start of a UUID.
        is_a_label = orm.Group.collection.count(filters={"label": str(label)})
        family = orm.load_group(label=label) if is_a_label else orm.load_group(label)
        if missing := sorted(structure.get_symbols_set() - set(getattr(family, "elements", []))):
            raise ValueError(f"it has no pseudopotential for the element {', '.join(missing)}")
        return family, family.get_pseudos(structure=structure)
    except (NotExistent, ValueError) as error:
        raise InputError(f"{key}: {label}: {error}") from None


def _recipe(chosen: Protocol) -> dict[str, Any]:
    content = chosen.model_dump(
        include={"wannier", "scissor", "screening", "coupling", "band_tolerance_eV"}, exclude_none=True
    )
    if chosen.spin_orbit is not None:
        content["spin_orbit"] = {"grid": chosen.spin_orbit.grid or chosen.phonons.grid}
    if chosen.gw is not None:
        content["gw"] = chosen.gw.model_dump(include=set(Gw.model_fields))
    Recipe.parse(content, "overrides")
    return content


def _require_plugin(route: str) -> None:
    if problem := plugin_problem(route):
        raise InputError(f"codes: {ROUTES[route][0]}: {problem}")


def _yambo(code: Mapping[str, orm.AbstractCode], ranks: int | None, options: dict[str, Any]) -> dict[str, Any]:
    if ranks is not None:
        options = {**options, "resources": {"num_machines": 1, "num_mpiprocs_per_machine": ranks}}
    options = _left_to_the_job(options_for(code["yambo"], options))
    return {"code": code["yambo"], "p2y_code": code["p2y"], "metadata": {"options": options}}


def _left_to_the_job(options: Mapping[str, Any]) -> dict[str, Any]:
    """Without `withmpi`, for a job that knows itself which of its programs are parallel."""
    return {key: value for key, value in options.items() if key != "withmpi"}


def _recommended_cutoff(family: Any, structure: orm.StructureData) -> float | None:
    try:
        return float(family.get_recommended_cutoffs(structure=structure, unit="Ry")[0])
    except (AttributeError, ValueError):
        return None


def _side_steps(chosen: Protocol, highest_cutoff: float) -> dict[str, orm.Dict]:
    """The settings of the steps that the chain runs only when it is given them."""
    steps = {name: getattr(chosen, name) for name in ("relax", "dielectric", "hybrid")}
    found = {name: step.model_dump(exclude_none=True) for name, step in steps.items() if step is not None}
    if "relax" in found:
        found["relax"].setdefault("cutoff_Ry", highest_cutoff)
    if chosen.phonons.jobs > 1:
        found["phonon_shares"] = chosen.phonons.model_dump(include=set(Shares.model_fields), exclude_none=True)
    return {name: orm.Dict(content) for name, content in found.items()}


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
    code, overrides = _chain_codes(codes), overrides or {}
    family, pseudos = _pseudos(pseudo_family, structure, "pseudo_family")
    chosen = resolve(structure, pseudos, protocol, overrides, code)
    recommended = _recommended_cutoff(family, structure)
    if not (cutoff := chosen.cutoff_Ry or chosen.cutoff_factor * (recommended or 0)):
        raise InputError(f"overrides: cutoff_Ry: required, since {pseudo_family} recommends no cut-off")
    if recommended and not chosen.cutoff_Ry and "cutoff_factor" not in overrides:
        cutoff = lowest_sound_cutoff(structure, pseudos, chosen.cutoff_factor, recommended)

    options = job_options(options)
    scf_grid = mesh(chosen.scf.grid or chosen.wannier.grid)

    def pools(name: str, kpoints: orm.KpointsData) -> int:
        ranks = started_ranks(code[name], options_for(code[name], options))
        return pools_for(ranks, point_count(structure, kpoints))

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
            "metadata": {"options": {"parser_name": "ultrafast.pw", **options_for(code["pw"], options)}},
        }

    # Most builds of wannier90.x are serial, and so many copies of it would write over each other.
    one_wannier_rank = bool(code["wannier90"].with_mpi)
    threshold = chosen.scf.threshold_Ry_per_atom * len(structure.sites)
    assert chosen.phonons.grid is not None
    inputs: dict[str, Any] = {
        "structure": structure,
        "parameters": orm.Dict(_recipe(chosen)),
        **_side_steps(chosen, max(cutoff, recommended or 0)),
        "scf": {
            "pw": pw(cutoff, {"conv_thr": threshold}, pools("pw", scf_grid), tprnfor=True, tstress=True),
            "kpoints": scf_grid,
        },
        "nscf": {"pw": pw(cutoff, {"diago_thr_init": 1e-10, "diago_full_acc": True}, pools("pw", scf_grid))},
        "phonons": {
            "ph": {
                "code": code["ph"],
                "parameters": orm.Dict({"INPUTPH": {"tr2_ph": chosen.phonons.threshold, "nmix_ph": 4}}),
                "settings": orm.Dict({"cmdline": ["-npool", str(pools("ph", scf_grid))]}),
                "metadata": {"options": {"parser_name": "ultrafast.ph", **options_for(code["ph"], options)}},
            },
            "qpoints": mesh(chosen.phonons.grid),
        },
        "wannier": {
            "code": code["wannier90"],
            "pw2wannier90_code": code["pw2wannier90"],
            "metadata": {"options": _left_to_the_job(options_for(code["pw2wannier90"], options, one_wannier_rank))},
        },
        "epw": {"code": code["epw"], "metadata": {"options": options_for(code["epw"], options)}},
        "reduce": {
            "code": code["ultrafast"],
            "metadata": {"options": _left_to_the_job(options_for(code["ultrafast"], options, serial=True))},
        },
    }
    if chosen.quadrupoles:
        inputs["quadrupoles"] = orm.Bool(True)
    if (spinors := chosen.spin_orbit) is not None:
        _, inputs["relativistic_pseudos"] = _pseudos(spinors.pseudo_family, structure, "overrides: spin_orbit")
    if "projwfc" in code and not {"projections", "frozen_eV"} & set(overrides.get("wannier", {})):
        _require_plugin("wannier")
        inputs["wannier"]["projwfc_code"] = code["projwfc"]
    if chosen.gw is not None:
        inputs["yambo"] = _yambo(code, chosen.gw.ranks, options)
    if chosen.d3q is not None:
        inputs["d3q"] = d3q_inputs(code, Triplets(**chosen.d3q.model_dump(exclude={"most_points"})), options)
    elif (third := chosen.third_order) is not None:
        grid = grid_for(crystal_of(structure), third.kpoint_spacing, third.supercell)
        atoms = len(structure.sites) * int(np.prod(third.supercell))
        forces = pw(third.cutoff_Ry or cutoff, {"conv_thr": 2e-11 * atoms}, 1, tprnfor=True)
        forces["settings"] = orm.Dict({"gamma_only": grid == [1, 1, 1]})
        inputs["finite_displacements"] = {
            "parameters": orm.Dict(third.model_dump(include=set(Displacements.model_fields))),
            "forces": {"pw": forces, "kpoints": mesh(grid)},
        }
    return inputs


def _suits_the_continuum(source: orm.StructureData | MaterialData, parameters: Mapping[str, Any]) -> bool:
    """Whether a run that names no grid goes to the continuum.

    No grid that fits in memory resolves the scattering of a bulk's carriers. But a layer's can, and so can any grid
    where the carriers do not scatter; and only a grid has the coherences, and the terms and keys that go with them.
    """
    if "continuum" in parameters:
        return True
    is_structure = isinstance(source, orm.StructureData)
    is_bulk = all(source.pbc) if is_structure else source.base.attributes.get("dimension") == 3
    if not is_bulk or any(key in parameters for key in KEYS_OF_A_GRID):
        return False
    try:
        return bool(SCATTERING & Settings.parse({**parameters, "grid": "continuum"}, "parameters").terms)
    except InputError:  # a term that the continuum lacks, or a fault that the caller reports
        return False


def _default_grid(
    source: orm.StructureData | MaterialData, spacing: float, parameters: Mapping[str, Any]
) -> dict[str, Any]:
    is_structure = isinstance(source, orm.StructureData)
    if "grid" in parameters or (not is_structure and "grid" in source.base.attributes.all):  # a tabulated model's own
        return {}
    if _suits_the_continuum(source, parameters):
        return {"grid": "continuum"}
    return {"grid": grid_for(crystal_of(source) if is_structure else source.get_material().crystal, spacing)}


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
    defaults |= _default_grid(source, chosen["spacing"], parameters)
    if parameters.get("grid", defaults.get("grid")) == "continuum" and (accuracy := load(protocol).get("continuum")):
        defaults["continuum"] = accuracy
    content = recursive_merge(defaults, dict(parameters))
    Settings.parse(content, "parameters")
    code = load_code(codes, "ultrafast")
    return {
        "code": code,
        "parameters": orm.Dict(content),
        "metadata": {"options": options_for(code, job_options(options))},
    }

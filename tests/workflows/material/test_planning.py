"""What the builders choose and refuse before any job runs: grids, ranks, functionals and the source of the gap."""

import io
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from ase.build import bulk, mx2
from ase.spacegroup import crystal

from aiida_ultrafast import InputError
from aiida_ultrafast.data.structure import crystal_of
from aiida_ultrafast.formats.structures.files import prepare
from aiida_ultrafast.workflows import examples
from aiida_ultrafast.workflows.local import PROGRAMS, local_code, pseudo_family
from aiida_ultrafast.workflows.material import symmetry
from aiida_ultrafast.workflows.material.basis import basis_stress
from aiida_ultrafast.workflows.material.functionals import functional_of
from aiida_ultrafast.workflows.material.ground_state import grid_for, mesh, on_points
from aiida_ultrafast.workflows.material.gw import plugin_options
from aiida_ultrafast.workflows.material.steps import with_keys
from aiida_ultrafast.workflows.material.validation import chain_problem
from aiida_ultrafast.workflows.protocols.builders import material_inputs
from tests.conftest import SHARED

pytestmark = pytest.mark.skipif(not all(map(Path.exists, examples.DEBIAN_PSEUDOS)), reason="needs Debian's pseudos")
NODES = {"resources": {"num_machines": 2, "num_mpiprocs_per_machine": 12}}


@pytest.fixture
def plan(localhost):
    """The inputs for silicon, with one stand-in for every code."""

    def make(overrides=None, options=None, yambo=False, structure=None, **replaced):
        codes = dict.fromkeys([*PROGRAMS, *(["yambo", "p2y"] * yambo)], local_code("ultrafast")) | replaced
        structure = structure or examples.zincblende("Si", "Si", 5.4)
        return material_inputs(codes, structure, examples.debian_family(), "fast", overrides, options)

    return make


def code_with(computer, with_mpi):
    return orm.InstalledCode(computer, "/bin/true", label="stated", with_mpi=with_mpi).store()


@pytest.mark.parametrize(
    "atoms",
    [
        crystal(["Ti", "O"], [(0, 0, 0), (0, 0, 0.208)], spacegroup=141, cellpar=[3.78, 3.78, 9.51, 90, 90, 90]),
        crystal(
            ["Cu", "Ga", "S"],
            [(0, 0, 0), (0, 0, 0.5), (0.25, 0.25, 0.125)],
            spacegroup=122,
            cellpar=[5.4, 5.4, 10.5] + [90] * 3,
        ),
        bulk("Si").repeat((2, 1, 1)),
    ],
    ids=["anatase", "chalcopyrite", "supercell"],
)
def test_every_grid_is_mapped_onto_itself_by_the_crystals_rotations(localhost, atoms):
    structure = orm.StructureData(ase=prepare(atoms, False, len(atoms) > 4))
    for spacing in np.linspace(0.2, 1.2, 21):
        shape = np.array(grid_for(crystal_of(structure), spacing))
        assert (np.linalg.norm(crystal_of(structure).reciprocal, axis=1) / shape <= spacing + 1e-5).all()
        steps = np.diag(1 / shape) @ symmetry.operations(structure) * shape
        assert steps == pytest.approx(np.rint(steps))


def test_what_ph_or_the_steps_after_it_would_stop_at_is_refused_at_once(plan):
    assert chain_problem(plan()) is None
    assert "[2, 2, 3] lacks the crystal's symmetry" in chain_problem(plan({"phonons": {"grid": [2, 2, 3]}}))
    inputs = plan()
    inputs["scf"]["pw"]["parameters"] = with_keys(inputs["scf"]["pw"]["parameters"], SYSTEM={"nosym": True})
    assert "scf.pw.parameters: nosym" in chain_problem(inputs)
    with pytest.raises(InputError, match="no pseudopotential for the element C"):
        plan(structure=examples.zincblende("Si", "C", 4.3))


def test_folders_must_stay_and_be_on_one_computer(plan):
    inputs = plan()
    inputs["finite_displacements"]["forces"]["clean_workdir"] = orm.Bool(True)
    assert chain_problem(inputs) is None
    inputs["nscf"]["clean_workdir"] = orm.Bool(True)
    assert chain_problem(inputs).startswith("nscf.clean_workdir")
    other = orm.Computer("other", "localhost", "", "core.local", "core.direct", "/tmp").store()
    assert "phonons.ph.code: is on other" in chain_problem(plan(ph=code_with(other, None)))


def test_no_pool_is_left_without_a_k_point_and_serial_steps_take_one_rank(plan):
    inputs = plan({"scf": {"grid": [4, 4, 4]}}, NODES)  # 8 irreducible points
    assert inputs["scf"]["pw"]["parallelization"]["npool"] == 8
    assert inputs["phonons"]["ph"]["settings"]["cmdline"] == ["-npool", "8"]
    assert inputs["reduce"]["metadata"]["options"]["resources"] == {"num_machines": 1, "num_mpiprocs_per_machine": 1}
    inputs["scf"]["pw"]["structure"] = inputs["structure"]
    assert on_points(inputs["scf"], mesh([2, 2, 2]))["pw"]["parallelization"]["npool"] == 3


@pytest.mark.parametrize("with_mpi", [True, False])
@pytest.mark.parametrize("options", [None, NODES], ids=["one rank", "many"])
def test_a_code_that_states_with_mpi_has_its_way(plan, localhost, with_mpi, options):
    inputs = plan(None, options, **dict.fromkeys(PROGRAMS, code_with(localhost, with_mpi)))
    assert chain_problem(inputs) is None
    chosen = inputs["scf"]["pw"]["metadata"]["options"]
    assert chosen["withmpi"] is with_mpi
    assert chosen["resources"]["num_mpiprocs_per_machine"] == (12 if with_mpi and options else 1)
    chosen["withmpi"] = not with_mpi
    assert chain_problem(inputs).startswith("scf.pw.metadata.options.withmpi")


def test_aiida_yambo_gets_the_resources_that_its_handlers_index():
    assert plugin_options(NODES)["resources"] == NODES["resources"] | {"num_cores_per_mpiproc": 1}
    threaded = {"resources": NODES["resources"] | {"num_cores_per_mpiproc": 4}}
    assert plugin_options(threaded)["resources"] == threaded["resources"]


@pytest.mark.parametrize(
    ("header", "functional"),
    [
        ('<PP_HEADER functional=" SLA  PZ   NOGX NOGC"/>', "LDA (Perdew-Zunger)"),
        ("<PP_HEADER\n functional='pz'/>", "LDA (Perdew-Zunger)"),
        ('<PP_HEADER functional="SLA-PW-PSX-PSC"/>', "PBEsol"),
        ("<PP_HEADER>\n  0  Version\n SLA  PW   PBX  PBC     PBE  Exchange-Correlation functional\n", "PBE"),
        ('<PP_HEADER functional="SCAN"/>', None),
    ],
)
def test_functionals_are_known_by_each_spelling(header, functional):
    assert functional_of(header) == functional


def test_mixed_functionals_are_refused(plan):
    inputs = plan(structure=examples.zincblende("B", "N", 3.6))
    assert chain_problem(inputs) is None  # one file says PZ, and the other SLA PZ NOGX NOGC
    pseudos = inputs["scf"]["pw"]["pseudos"]
    pseudos["N"] = UpfData(io.BytesIO(pseudos["N"].get_content().replace('"PZ"', '"PBE"').encode()), "N.upf")
    assert "mixed: LDA (Perdew-Zunger) for B; PBE for N" in chain_problem(inputs)
    inputs = plan()
    inputs["nscf"]["pw"]["parameters"]["SYSTEM"]["input_dft"] = "pbe"
    assert "nscf.pw.parameters: input_dft" in chain_problem(inputs)


@pytest.mark.parametrize(
    ("overrides", "yambo", "expected"),
    [
        ({}, False, None),
        ({"gap": "first_principles"}, False, "hybrid"),
        ({"gap": "first_principles"}, True, "yambo"),
        ({"gap": "first_principles", "gw": None}, True, "hybrid"),
        ({"gap": "hybrid"}, True, "hybrid"),
        ({"hybrid": {"fraction": 0.1}}, True, "hybrid"),
        ({"gap": "kohn_sham"}, True, None),
        ({"gap": "first_principles", "scissor": {"shift_eV": 0.6}}, True, None),
        ({"gap": "first_principles", "scissor": {"shift_eV": 0.6}}, False, None),
    ],
)
def test_one_route_corrects_the_gap_and_a_stated_scissor_wins(plan, overrides, yambo, expected):
    inputs = plan(overrides, yambo=yambo)
    assert chain_problem(inputs) is None
    assert {"hybrid", "yambo"} & set(inputs) == {expected} - {None}


def test_only_the_key_relaxes_and_stress_gets_the_full_cut_off(plan):
    assert "relax" not in plan() and "relax" not in plan({"relax": "no"})
    assert plan({"relax": True})["relax"]["cutoff_Ry"] == 24
    for overrides, message in [
        ({"relax": "maybe"}, "relax: must be true, false"),
        ({"gap": "g0w0"}, "needs the codes"),
    ]:
        with pytest.raises(InputError, match=message):
            plan(overrides)


@pytest.mark.parametrize("atoms", [bulk("GaAs", "zincblende", 5.6, cubic=True), mx2("WS2", size=(2, 2, 1), vacuum=6)])
def test_the_primitive_cell_is_the_same_crystal(localhost, atoms):
    given = orm.StructureData(ase=atoms)
    smallest = symmetry.primitive_cell(given)
    assert (symmetry.primitive_cells(given), symmetry.primitive_cells(smallest)) == (4, 1)
    assert smallest.pbc == given.pbc and 4 * smallest.get_cell_volume() == pytest.approx(given.get_cell_volume())
    distances = [np.sort(item.get_ase().get_all_distances(mic=True)[0])[1] for item in (given, smallest)]
    assert distances[0] == pytest.approx(distances[1])


@pytest.mark.parametrize(("most", "repeats"), [(None, 4), (128, 4), (72, 3), (53, 2), (1, 2)])
def test_a_supercell_shrinks_to_the_most_atoms_and_keeps_its_k_points(plan, most, repeats):
    overrides = {"third_order": {"length_angstrom": 8, "most_atoms": most}}
    third = plan(overrides, structure=examples.zincblende("Si", "Si", 3))
    assert list(third["finite_displacements"]["parameters"]["supercell"]) == [repeats] * 3
    assert third["finite_displacements"]["forces"]["kpoints"].get_kpoints_mesh()[0] == [1, 1, 1]


@pytest.mark.skipif(not (SHARED / "pseudos").exists(), reason="needs PseudoDojo's files")
@pytest.mark.parametrize(
    ("elements", "a", "recommended", "of_pw", "chosen"),
    [(("C", "C"), 3.537, 82, 21.8, 49.2), (("Ga", "As"), 5.6, 80, 580.5, 64)],
)
def test_a_short_basis_is_foreseen_and_raises_the_cut_off(localhost, elements, a, recommended, of_pw, chosen):
    """`of_pw` is the stress in GPa that pw.x gives at 0.6 of the cut-off with which it has relaxed the cell."""
    files = {SHARED / f"pseudos/scalar/{element}.upf": recommended for element in elements}
    structure, family = examples.zincblende(*elements, a), pseudo_family("dojo/" + "".join(elements), files)
    pseudos = orm.load_group(family).get_pseudos(structure=structure)
    assert basis_stress(structure, pseudos, 0.6 * recommended) == pytest.approx(of_pw, rel=0.3)
    codes = dict.fromkeys(PROGRAMS, local_code("ultrafast"))
    for overrides, cutoff in (({}, chosen), ({"cutoff_factor": 0.5}, recommended / 2), ({"cutoff_Ry": 20}, 20)):
        inputs = material_inputs(codes, structure, family, "fast", overrides, {})
        assert inputs["scf"]["pw"]["parameters"]["SYSTEM"]["ecutwfc"] == pytest.approx(cutoff)


@pytest.mark.skipif(not (SHARED / "pseudos").exists(), reason="needs PseudoDojo's files")
def test_a_family_may_have_a_label_that_looks_like_a_uuid(localhost):
    family = pseudo_family("C-C", {SHARED / "pseudos/scalar/C.upf": 82})
    codes = dict.fromkeys(PROGRAMS, local_code("ultrafast"))
    inputs = material_inputs(codes, examples.zincblende("C", "C", 3.57), family, "fast", {}, {})
    assert list(inputs["scf"]["pw"]["pseudos"]) == ["C"]

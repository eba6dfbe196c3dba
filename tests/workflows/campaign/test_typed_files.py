"""Campaign files and structures as people save and type them, and the limits on all settings files."""

import codecs
import unicodedata

import numpy as np
import pytest
from aiida import orm

from aiida_ultrafast import InputError
from aiida_ultrafast.cli import main
from aiida_ultrafast.formats.containers.text import read_yaml
from aiida_ultrafast.formats.structures.files import prepare, read_structure
from aiida_ultrafast.workflows import examples
from aiida_ultrafast.workflows.campaign.plan import campaign_inputs
from tests.conftest import ROOT, cli_runner, needs
from tests.models import model

CIF = (ROOT / "workflows/screening/cubic-BN.cif").read_text()
POSCAR = """\
h-BN, a = 2.5 Å
1.0
2.5 0.0 0.0
-1.25 2.165064 0.0
0.0 0.0 14.0
B N
1 1
Direct
0.3333 0.6667 0.0
0.6667 0.3333 0.0
"""
CAMPAIGN = """\
# ±5 %, in µJ
name: écran 1
materials:
  - material: mes modèles/a b.npz
pulses:
  above_gap_eV: [0.1, 0.2]
  width_fs: 2
  field_V_per_m: 1.0e+9
run:
  time: {end_fs: 5.0}
"""
SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "utf-32-le": lambda text: text.encode("utf-32-le"),
    "windows": lambda text: text.replace("\n", " \r\n").encode("cp1252"),
    "pasted": lambda text: ("\n" + text.replace("  ", "\xa0 ").replace("1.0", "1.0\u200b")).encode(),
    "fortran": lambda text: (
        text.replace("1.0e+9", "1.0d9").replace("3.58", "0.358D+1").replace("14.0", "1.4d1").encode()
    ),
}


@pytest.fixture
def save(tmp_path):
    (tmp_path / "mes modèles").mkdir()
    np.savez(tmp_path / "mes modèles/a b.npz", **model(3))

    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def test_a_conventional_cell_becomes_the_primitive_one_in_the_same_frame(save):
    atoms = read_structure(save("bn.cif", CIF))
    primitive = prepare(atoms, None, True)
    assert (len(atoms), len(prepare(atoms, None, False)), list(primitive.symbols)) == (8, 8, ["B", "N"])
    assert np.sort(np.abs(primitive.cell.array)) == pytest.approx(np.tile([0, 1.79, 1.79], (3, 1)))
    assert np.abs(primitive.get_distance(0, 1, mic=True, vector=True)) == pytest.approx(3 * [3.58 / 4])
    assert primitive.pbc.all()


def test_a_layer_is_recognised_symmetrised_and_put_in_one_piece(save):
    flat = prepare(read_structure(save("POSCAR", POSCAR)), None, True)
    assert flat.pbc.tolist() == [True, True, False]
    assert np.diff(flat.get_scaled_positions(), axis=0)[0] == pytest.approx([1 / 3, -1 / 3, 0], abs=1e-12)
    buckled = read_structure(save("POSCAR", POSCAR.replace("0.3333 0.0", "0.3333 0.98")))
    for atoms in (buckled, buckled * (2, 1, 1)):
        layer = prepare(atoms, None, True)
        assert np.ptp(layer.positions[:, 2]) == pytest.approx(0.28) and len(layer) == 2
        assert np.abs(layer.cell[2]) == pytest.approx([0, 0, 14])
    assert prepare(buckled, False, True).pbc.all()


@pytest.mark.parametrize("way", SAVED)
def test_files_mean_the_same_however_they_were_saved(localhost, save, way):
    for text in (CIF, POSCAR):
        assert read_structure(save("é 1.txt", SAVED[way](text))) == read_structure(save("clean", text))
    found, clean = (campaign_inputs(save("c.yaml", content)) for content in (SAVED[way](CAMPAIGN), CAMPAIGN))
    assert found["plan"].get_dict() == clean["plan"].get_dict() and found["metadata"]["label"] == "écran 1"


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (CIF, "3.58", "3.580(2)"),
        (CIF, "N1 N", "  \nN1 N3-"),
        (CIF, "loop_", "_publ_section_title\n;\n_cell_length_a is set below\n;\nloop_"),
        (POSCAR, "B N\n", "B_h N/ab12 ! elements\n"),
        (POSCAR, "Direct", "Selective dynamics\ndirect"),
        (POSCAR, "-1.25", "\N{MINUS SIGN}1.25"),
        (POSCAR, "0.3333 0.0\n", "0.3333 0.0 N\n\n0 0 0\n0 0 0\n"),
    ],
    ids=range(7),
)
def test_structures_mean_the_same_however_they_were_typed(save, text, old, new):
    assert old in text and read_structure(save("a", text.replace(old, new))) == read_structure(save("b", text))


def test_a_label_in_capitals_is_not_cut_to_another_element(save):
    text = CIF.replace("_atom_site_type_symbol\n", "").replace("B1 B", "SI1").replace("N1 N", "C1")
    assert read_structure(save("sic.cif", text)).get_chemical_formula() == "C4Si4"


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (CIF, "0.25 1.0", "0.25 0.5", "occupancy: partly"),
        (CIF, "_cell_length_b", "_cell_length_a", "_cell_length_a: duplicate"),
        (CIF, "_cell_length_b", "_cell_lenght_b", "_cell_length_b: this key is required"),
        (CIF, "3.58", "3,58", "_cell_length_a: must be"),
        (CIF, "3.58", "-3.58", "_cell_length_a: must be"),
        (CIF, "0.25 0.25 0.25", "0.25 nan 0.25", "fract_y: must be a number"),
        (CIF, "0.25 1.0", "0.25 1.0 2", "Wrong number"),
        (CIF, "N1 N", "Q1 Q", "not an element"),
        (CIF.replace("F -4 3 m", "F d -3 m"), "216", "227", "two settings"),
        (CIF, CIF, CIF + CIF, "2 structures"),
        (CIF, "loop_", "loop_\n_symmetry_equiv_pos_as_xyz\n'print(1),y,z'\nloop_", "not a symmetry operation"),
        (POSCAR, "14.0", "nan", "NaN"),
        (POSCAR, "14.0", "0", "volume"),
        (POSCAR, "B N\n", "", "not named"),
        (POSCAR, "1 1\n", "1 2\n", "3 atoms are counted"),
        (POSCAR, "B N\n1 1", "B\n1", "more are listed"),
        (POSCAR, "1 1\n", "1 1000000000000\n", "500"),
        (POSCAR, "Direct\n", "", "Direct or Cartesian"),
        (POSCAR, POSCAR, "", "cut short"),
        (POSCAR, POSCAR, " " * 2**20 + POSCAR, "1 MiB"),
    ],
    ids=range(20),
)
def test_a_bad_structure_is_refused_by_name(save, text, old, new, words):
    with pytest.raises(InputError, match=f"bad one: .*{words}"):
        read_structure(save("bad one", text.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("name: écran 1", "name: a\nname: b", ["duplicate key", "name"]),
        ("name: écran 1", "name: 007", ["name", "quotes"]),
        ("name: écran 1", 'name: "a\\nb"', ["name", "one line"]),
        ("width_fs", "widht_fs", ["pulses.widht_fs", "did you mean width_fs"]),
        ("end_fs", "end_sf", ["run", "time.end_sf", "did you mean end_fs"]),
        ("pulses:", "  - materail: hbn\npulses:", ["did you mean material", "item 2"]),
        ("width_fs: 2", "width_fs: [2, -2]", ["pulses.width_fs", "greater than 0"]),
        ("0.2]", ".nan]", ["pulses.above_gap_eV", "finite"]),
        ("[0.1, 0.2]", "[0,1, 0,2]", ["above_gap_eV", "decimal comma"]),
        ("width_fs: 2", "width_fs: 2\n  times_gap: 1.1", ["exactly one"]),
        ("width_fs: 2", "width_fs: 2\n  polarization: [0, 0, 0]", ["polarization", "zero"]),
        ("width_fs: 2", f"width_fs: {list(range(1, 5002))}", ["10,002", "limit"]),
        ("pulses:\n", "  - material: hbn\n" * 50 + f"pulses:\n  times_gap: {list(range(1, 201))}\n#", ["10,200"]),
        ("run:", "run:\n  grid: [10001, 1, 1]", ["grid", "10000"]),
        ("a b.npz", "absent.npz", ["material", "absent.npz"]),
        ("material: mes", "structure: absent/mes", ["structure", "absent", "No such file"]),
        ("material: mes modèles/a b.npz", "structure: POSCAR", ["pseudo_family", "required"]),
        ("material: mes modèles/a b.npz", "group: absent", ["group", "absent"]),
        ("material: mes modèles/a b.npz", "node: 99999999", ["node", "99999999"]),
        ("run:", "protocol: quick\nrun:", ["protocol", "quick"]),
        ("run:", "computer: absent\nrun:", ["computer", "absent"]),
        ("run:", "codes: {ultrafst: a}\nrun:", ["did you mean ultrafast"]),
        ("run:", "options: {queue_name: a; b}\nrun:", ["options.queue_name", "job script"]),
        ("run:", "options: {resources: {num_machines: 2, tot_num_mpiprocs: 3}}\nrun:", ["options.resources"]),
        ("5.0", "!!python/object/apply:os.getcwd []", ["not valid YAML"]),
    ],
    ids=range(25),
)
def test_a_bad_campaign_gets_one_message_and_submits_nothing(localhost, save, old, new, words):
    save("POSCAR", POSCAR)
    before = orm.QueryBuilder().append(orm.ProcessNode).count()
    done = cli_runner().invoke(main, ["campaign", "submit", str(save("c.yaml", CAMPAIGN.replace(old, new)))])
    assert done.exit_code == 2 and len(done.stderr.strip().splitlines()) == 1, done.output
    assert all(word in done.stderr for word in ("c.yaml", *words)), done.stderr
    assert orm.QueryBuilder().append(orm.ProcessNode).count() == before


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#" * 2**20 + "\n", "1 MiB"),
        ("a: " + "[" * 100_000, "20 levels"),
        ("a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30)), "20,000"),
        ("a: &a [*a]", "contains itself"),
        ("a: !!bool maybe", "not valid YAML"),
        ("a: " + "9" * 5000, "not valid YAML"),
    ],
    ids=range(6),
)
def test_settings_past_the_limits_are_refused(save, text, words):
    with pytest.raises(InputError, match=f"big.yaml: .*{words}"):
        read_yaml(save("big.yaml", text))


def keys(save, text):
    return [(item["key"], item["runs"]) for item in campaign_inputs(save("c.yaml", text))["plan"]["materials"]]


def test_a_run_is_known_by_what_decides_its_result(localhost, save):
    clean = keys(save, CAMPAIGN)
    for old, new in [
        ("écran 1", "other"),
        ("mes modèles/", unicodedata.normalize("NFD", "mes modèles\\")),
        ("5.0}", "5, checkpoint_every_s: 9}\noptions: {max_wallclock_seconds: 60}"),
    ]:
        assert keys(save, CAMPAIGN.replace(old, new)) == clean
    for old, new in [("5.0", "6"), ("1.0e+9", "1.0001e+9"), ("run:", "protocol: fast\nrun:")]:
        [(material, runs)] = keys(save, CAMPAIGN.replace(old, new))
        assert material == clean[0][0] and not set(runs) & set(clean[0][1])


@needs("pw.x", "ph.x", "epw.x", "wannier90.x")
def test_files_groups_and_nodes_of_one_structure_are_one_material(localhost, save):
    structure = orm.StructureData(ase=prepare(read_structure(save("bn.cif", CIF)), None, True)).store()
    odd = examples.zincblende("Ga", "N", 4.5).store()
    orm.Group("nitrides").store().add_nodes([structure, orm.CifData(file=save("bn.cif", CIF)).store(), odd])
    text = f"""
materials: [{{structure: bn.cif}}, {{node: {structure.pk}}}, {{group: nitrides}},
            {{structure: bn.cif, overrides: {{cutoff_Ry: 50}}}}]
run: {{time: {{end_fs: 0}}}}
pseudo_family: {examples.debian_family()}
"""
    rows = campaign_inputs(save("c.yaml", text))["plan"]["materials"]
    assert [row["label"] for row in rows] == ["bn", "BN", "BN (2)", "GaN", "BN (3)", "bn (2)"]
    assert [row["key"] == rows[0]["key"] for row in rows] == [True, True, True, False, True, False]
    assert [bool(row["problem"]) for row in rows] == [False, False, False, True, False, False]
    assert "Ga" in rows[3]["problem"]
    with pytest.raises(InputError, match="c.yaml: .*cutof_Ry: unknown key; did you mean cutoff_Ry"):
        campaign_inputs(save("c.yaml", text.replace("cutoff", "cutof")))

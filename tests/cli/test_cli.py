"""The command line: its results, its refusals, and its checkpoints."""

import codecs
import json
import os
import pty
import subprocess
import sys
import termios
import time

import numpy as np
import pytest
import xarray as xr

import aiida_ultrafast
from aiida_ultrafast.cli import main
from tests.conftest import ROOT, cli_runner, command, command_line, mismatch, needs
from tests.models import model, occupations

RUN = """\
# A pulse at 1.7 eV (±5 %), in µJ
material: modèle 1.npz
temperature_K: 300
pulse:
  photon_energy_eV: 1.7
  width_fs: 2
  field_V_per_m: 1.0e+9
collisions: []
time: {end_fs: 5}
"""
INTERFACE = {
    "time": "time carriers_per_cell gap electron_temperature lattice_temperature",
    "time axis": "polarization",
    "time atom axis": "displacements forces",
    "": "resumed_from_fs",
    "snapshot": "snapshot_time",
    "snapshot q": "screened_interaction",
    "snapshot k band": "electron_occupations electron_energies rate_carrier_carrier rate_carrier_phonon "
    "linewidth_carrier_carrier linewidth_carrier_phonon",
    "snapshot q mode": "phonon_occupations phonon_energies rate_phonon_carrier rate_phonon_phonon "
    "linewidth_phonon_carrier linewidth_phonon_phonon",
}


@pytest.fixture
def invoke(tmp_path):
    """Run RUN.yaml's text or bytes, beside a toy model with the given changes."""

    def run(content, *options, **changes):
        arrays = {name: values for name, values in (model(3) | changes).items() if values is not None}
        np.savez(tmp_path / "modèle 1.npz", **arrays)
        (tmp_path / "run.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli_runner().invoke(main, ["run", str(tmp_path / "run.yaml"), "-o", str(tmp_path / "out.nc"), *options])

    return run


def test_the_result_has_the_names_axes_and_units_of_the_interface(invoke, tmp_path):
    assert invoke(RUN).exit_code == 0
    with xr.open_dataset(tmp_path / "out.nc") as result:
        for axes, names in INTERFACE.items():
            for name in names.split():
                assert result[name].dims == tuple(axes.split()) and result[name].attrs["units"]
                assert result[name].dtype == float
        assert result.attrs["format_version"] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["modèle 1.npz", "out.nc", "run.yaml"]


def test_a_model_without_phonons_has_no_modes(invoke, tmp_path):
    assert invoke(RUN, phonon_energies=None, gamma_vectors=None, coupling=None, anharmonic=None).exit_code == 0
    assert aiida_ultrafast.read_result(tmp_path / "out.nc").sizes["mode"] == 0


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + RUN.encode(),
        RUN.encode("utf-16"),
        RUN.encode("utf-16-le"),
        RUN.replace("\n", "\r\n").encode("cp1252"),
        RUN.replace("1.0e+9", "1e9"),
        RUN.replace("1.0e+9", "1.0d9"),
        RUN.replace("  ", "\t"),
        RUN.replace("collisions: []", "collisions:"),
    ],
    ids=range(8),
)
def test_a_file_gives_the_same_result_however_it_was_saved(invoke, content):
    def carriers(done):
        assert done.exit_code == 0, done.output
        return next(line for line in done.stdout.splitlines() if "final carriers" in line)

    assert carriers(invoke(content)) == carriers(invoke(RUN))


def assert_refused(done, *words):
    assert done.exit_code == 2 and len(done.stderr.strip().splitlines()) == 1, done.output
    for word in ("run.yaml", *words):
        assert word in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("temperature_K", "temprature_K", ["temprature_K", "did you mean temperature_K"]),
        ("width_fs", "widht_fs", ["pulse.widht_fs", "did you mean width_fs"]),
        ("width_fs: 2", "width_fs: -2", ["pulse.width_fs", "greater than 0"]),
        ("300", ".nan", ["temperature_K", "finite"]),
        ("300", "true", ["temperature_K", "number"]),
        ("collisions: []", "collisions: [carrier_photon]", ["collisions", "carrier_photon"]),
        ("collisions: []", "temperature_K: 5", ["duplicate key", "temperature_K"]),
        ("collisions: []", "grid: [4, 4, 1]", ["grid", "3x3x1"]),
        ("collisions: []", "start: none.npz", ["start", "none.npz"]),
        ("collisions: []", "plasma: {carriers_per_cell: 3, temperature_K: 9}", ["plasma.carriers_per_cell"]),
        ("collisions: []", "plasma: {carriers_per_cm3: 1e18, temperature_K: 9}", ["carriers_per_cm3", "layer"]),
        ("collisions: []", "collisions: !!python/object/apply:os.getcwd []", ["not valid YAML"]),
        ("collisions: []", "smearing_meV: {carrier_carrier: 1e-9}", ["memory"]),
        ("width_fs: 2", "width_fs: 2\n  fluence_mJ_per_cm2: 1", ["pulse", "exactly one"]),
        ("width_fs: 2", "width_fs: 2\n  polarization: [0, 0, 0]", ["pulse.polarization", "zero"]),
        ("end_fs: 5", "end_fs: 5, integrator: rk4", ["step_fs"]),
        ("end_fs: 5", "end_fs: 1e12", ["record_every_fs"]),
        ("time: {end_fs: 5}", "", ["time", "required"]),
        ("modèle 1.npz", "absent.npz", ["material", "absent.npz", "hbn"]),
        ("modèle 1.npz", "run.yaml", ["material", "not a material"]),
        ("modèle 1.npz", "hbn", ["grid", "required"]),
        ("modèle 1.npz", "hbn\ngrid: [6, 6, 2]", ["grid", "layer"]),
        ("modèle 1.npz", "hbn\ngrid: [6, 6, 1]\nbands: {valence: 9}", ["bands.valence", "4"]),
        ("modèle 1.npz", "hbn\ngrid: [9000, 9000, 1]", ["grid", "GB of memory"]),
        (RUN, "- 1", ["mapping"]),
    ],
    ids=range(25),
)
def test_bad_settings_get_one_message(invoke, tmp_path, old, new, words):
    (tmp_path / "out.nc").write_text("an earlier result")
    assert_refused(invoke(RUN.replace(old, new)), *words)
    assert (tmp_path / "out.nc").read_text() == "an earlier result"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"energies": np.linspace(-1, 1, 18).reshape(9, 2)}, ["energies", "metal"]),
        ({"phonon_energies": model(3)["phonon_energies"] - 0.04}, ["phonon_energies", "unstable"]),
        ({"vertex": None}, ["vertex", "required"]),
        ({"coupling": None}, ["coupling", "required"]),
        ({"anharmonic": None, "anharmonics": np.zeros(1)}, ["did you mean anharmonic"]),
        ({"interaction": np.full(9, np.nan)}, ["interaction", "NaN"]),
        ({"dipoles": np.zeros((9, 2, 2, 3))}, ["dipoles", "shape"]),
        ({"masses": np.array([None, None])}, ["masses", "plain array"]),
        ({"spin_degeneracy": 3}, ["spin_degeneracy"]),
    ],
)
def test_a_bad_model_gets_one_message(invoke, changes, words):
    assert_refused(invoke(RUN, **changes), "modèle 1.npz", *words)


def test_a_term_that_the_model_cannot_give_is_refused(invoke):
    assert_refused(invoke(RUN.replace("[]", "[phonon_phonon]"), anharmonic=None), "phonon_phonon", "anharmonic")


def test_an_output_that_cannot_be_written_or_is_an_input_is_refused(invoke, tmp_path):
    for output, cause in ((tmp_path / "no" / "out.nc", "does not exist"), (tmp_path / "modèle 1.npz", "inputs")):
        done = invoke(RUN, "-o", str(output))
        assert done.exit_code == 2 and cause in done.stderr


def test_a_large_model_reads_the_same_mapped_or_compressed(tmp_path):
    arrays, results = model(9), []
    arrays["anharmonic"] = np.asfortranarray(arrays["anharmonic"])
    for save in (np.savez, np.savez_compressed):
        save(tmp_path / f"{save.__name__}.npz", **arrays)
        settings = {"material": tmp_path / f"{save.__name__}.npz", "time": {"end_fs": 0}}
        results.append(aiida_ultrafast.run(settings).linewidth_phonon_phonon)
    assert mismatch(*results) == 0


def test_show(invoke, tmp_path):
    invoke(RUN)
    for name, kind in (
        ("hbn", "material"),
        (tmp_path / "out.nc", "result"),
        (tmp_path / "modèle 1.npz", "tabulated model"),
    ):
        assert json.loads(cli_runner().invoke(main, ["show", str(name), "--json"]).stdout)["format"] == kind
    (tmp_path / "cut.nc").write_bytes((tmp_path / "out.nc").read_bytes()[:5000])
    done = cli_runner().invoke(main, ["show", str(tmp_path / "cut.nc")])
    assert done.exit_code == 2 and "cut.nc" in done.stderr


@needs("mpirun")
def test_two_ranks_refuse_bad_input_with_one_message(write_yaml, tmp_path):
    done = command("run", write_yaml({"material": "hbn", "gird": [6, 6, 1]}), "-o", tmp_path / "out.nc", ranks=2)
    assert done.returncode == 2 and done.stderr.count("did you mean grid") == 1


def test_a_terminal_gets_a_bar_and_a_file_does_not(settings_for, write_yaml, tmp_path):
    arguments = [
        "run",
        write_yaml(settings_for(model(3), collisions=[], time={"end_fs": 5})),
        "-o",
        tmp_path / "out.nc",
    ]
    assert "\r" not in command(*arguments).stderr and "|" not in command(*arguments).stderr
    reader, writer = pty.openpty()
    termios.tcsetwinsize(writer, (24, 100))
    subprocess.run(command_line(*arguments), stderr=writer, stdout=subprocess.DEVNULL, check=True)
    assert b"5.0/5 fs" in (shown := os.read(reader, 10_000)) and b"left" in shown


@needs("mpirun")
def test_a_killed_run_resumes_to_the_same_result_on_other_ranks(settings_for, write_yaml, tmp_path):
    arrays = model(4)
    settings = settings_for(
        arrays, occupations(arrays), time={"end_fs": 40, "snapshot_every_fs": 5, "checkpoint_every_s": 0}
    )
    path, output, checkpoint = write_yaml(settings), tmp_path / "out.nc", tmp_path / "out.nc.checkpoint"
    whole = aiida_ultrafast.run(path)
    with subprocess.Popen(command_line("run", path, "-o", output, "--resume")) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1)
        process.kill()
    saved = checkpoint.read_bytes()

    other = command("run", write_yaml(settings | {"temperature_K": 200}, "other.yaml"), "-o", output, "--resume")
    assert other.returncode == 2 and "other inputs" in other.stderr and checkpoint.read_bytes() == saved
    checkpoint.write_bytes(saved[: len(saved) // 2])
    with pytest.raises(aiida_ultrafast.InputError, match="damaged"):
        aiida_ultrafast.run(path, output, resume=True)

    checkpoint.write_bytes(saved)
    assert command("run", path, "-o", output, "--resume", ranks=2).returncode == 0
    resumed = aiida_ultrafast.read_result(output)
    assert 0 < resumed.resumed_from_fs < 40 and not checkpoint.exists()
    for name in ("electron_occupations", "phonon_occupations", "electron_temperature"):
        assert mismatch(resumed[name], whole[name]) < 1e-7


def test_a_wheel_runs_the_bundled_material_away_from_the_checkout(write_yaml, tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    site, wheel = tmp_path / "site", next(tmp_path.glob("*.whl"))
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, wheel], check=True)
    path = write_yaml({"material": "hbn", "grid": [6, 6, 1], "collisions": [], "time": {"end_fs": 0}})
    script = f"""
import sys, aiida_ultrafast.cli
assert aiida_ultrafast.__file__.startswith({str(site)!r})
aiida_ultrafast.cli.main(["run", {str(path)!r}, "-o", "out.nc"], standalone_mode=False)
assert "aiida" not in sys.modules and "mpi4py" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert aiida_ultrafast.read_result(tmp_path / "out.nc").gap[0] > 6
    assert (site / "aiida_ultrafast/workflows/protocols/protocols.yaml").exists()

"""No work is lost: names that are taken, full disks, Ctrl-C, and damaged files."""

import os
import resource
import signal
import subprocess
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
import xarray

import aiida_ultrafast
from aiida_ultrafast import InputError, WallTimeError
from aiida_ultrafast.cli import main
from aiida_ultrafast.dynamics.running.checkpoint import Checkpoint
from aiida_ultrafast.dynamics.running.output import reserving
from aiida_ultrafast.dynamics.running.stopping import Stopping
from aiida_ultrafast.formats.containers.netcdf import write_dataset
from aiida_ultrafast.material import storage
from tests.conftest import ROOT, cli_runner, command_line
from tests.models import model

PULSE = {"photon_energy_eV": 1.7, "width_fs": 1, "field_V_per_m": 1e9}


@pytest.fixture
def settings(settings_for):
    return settings_for(model(3), pulse=PULSE, collisions=[], time={"end_fs": 7})


@pytest.fixture
def output(tmp_path):
    (tmp_path / "runs").mkdir()
    return tmp_path / "runs" / "out.nc"


def names_beside(path):
    return sorted(each.name for each in path.parent.iterdir())


def stop_early(settings, output, **options):
    with pytest.raises(WallTimeError):
        aiida_ultrafast.run(settings, output, wall_time_s=0, **options)


def test_a_run_without_resume_sets_the_earlier_checkpoint_aside(settings, output, caplog):
    stop_early(settings, output)
    stop_early(settings, output, resume=True)
    assert names_beside(output) == ["out.nc.checkpoint"] and not caplog.text
    earlier = output.with_name("out.nc.checkpoint").read_bytes()
    stop_early(settings, output)
    assert "out.nc.checkpoint.1" in caplog.text and output.with_name("out.nc.checkpoint.1").read_bytes() == earlier
    assert aiida_ultrafast.run(settings, output).resumed_from_fs == 0
    assert names_beside(output) == ["out.nc", "out.nc.checkpoint.1", "out.nc.checkpoint.2"]


def test_only_a_result_is_replaced_in_silence(settings, output, caplog):
    notes, spectra = output.with_name("notes.txt"), output.with_name("spectra.nc")
    notes.write_text("mine")
    spectra.write_bytes((ROOT / "tests/data/absorption_v1.nc").read_bytes())
    for path, words in ((notes, "another kind"), (spectra, "absorption file")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=f"{path.name}.*{words}"):
            aiida_ultrafast.run(settings, path)
        assert path.read_bytes() == before
    output.touch()
    for _ in range(2):
        aiida_ultrafast.run(settings, output)
    assert not caplog.text
    with pytest.raises(InputError, match="is a result file"):
        aiida_ultrafast.absorption({"material": settings["material"]}, output)
    output.write_text("not NetCDF")
    aiida_ultrafast.run(settings, output)
    assert "set aside as out.nc.1" in caplog.text and output.with_name("out.nc.1").read_text() == "not NetCDF"


def test_a_running_job_keeps_its_name_and_a_killed_one_does_not(settings, output):
    with reserving(output), pytest.raises(InputError, match="out.nc: a running job"):
        aiida_ultrafast.run(settings, output)
    for name in (".out.nc.lock", ".out.nc.123.part", ".out.nc.checkpoint.123.part"):
        output.with_name(name).touch()
    aiida_ultrafast.run(settings, output)
    assert names_beside(output) == ["out.nc"]


def test_a_result_that_does_not_fit_leaves_a_checkpoint_at_the_end(settings, output, write_yaml):
    whole = aiida_ultrafast.run(settings)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (70_000, 70_000))

    arguments = command_line("run", write_yaml(settings), "-o", output)
    done = subprocess.run(arguments, preexec_fn=limit, capture_output=True, text=True, timeout=600)
    assert done.returncode == 2 and "File too large" in done.stderr and "--resume" in done.stderr, done.stderr
    assert names_beside(output) == ["out.nc.checkpoint"]
    resumed = aiida_ultrafast.run(settings, output, resume=True)
    assert resumed.resumed_from_fs == 7 and np.array_equal(resumed.carriers_per_cell, whole.carriers_per_cell)


@contextmanager
def signalling(monkeypatch, owner, name, number):
    """The signal arrives whenever that method is called."""
    method, earlier = getattr(owner, name), signal.signal(signal.SIGINT, signal.default_int_handler)

    def signalled(*arguments, **options):
        os.kill(os.getpid(), number)
        return method(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, signalled)
        yield
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


def test_ctrl_c_stops_at_a_checkpoint(settings, output, write_yaml, monkeypatch):
    with signalling(monkeypatch, Stopping, "is_due", signal.SIGINT):
        with pytest.raises(KeyboardInterrupt, match="--resume"):
            aiida_ultrafast.run(settings, output)
        done = cli_runner().invoke(main, ["run", str(write_yaml(settings)), "-o", str(output), "--resume"])
    assert done.exit_code == 75 and "resuming from" in done.stderr and names_beside(output) == ["out.nc.checkpoint"]
    assert aiida_ultrafast.run(settings, output, resume=True).resumed_from_fs > 0


def test_a_signal_while_the_result_is_written_lets_it_finish(settings, output, monkeypatch):
    with signalling(monkeypatch, xarray.Dataset, "to_netcdf", signal.SIGTERM):
        aiida_ultrafast.run(settings, output)
    assert names_beside(output) == ["out.nc"] and aiida_ultrafast.read_result(output).time[-1] == 7


def test_damage_to_any_array_of_a_result_is_found(settings, output):
    result = aiida_ultrafast.run(settings, output)
    sound = output.read_bytes()
    with h5py.File(output) as file:
        stored = {name: file[name].id for name, array in result.variables.items() if array.size}
        places = {name: x.get_offset() or x.get_chunk_info(0).byte_offset for name, x in stored.items()}
    assert "resumed_from_fs" in places and len(places) > 40
    for name in ("resumed_from_fs", "time", "snapshot_time", "gap", "masses", "periodic", "electron_occupations"):
        place = places[name] + 1
        output.write_bytes(sound[:place] + bytes([sound[place] ^ 16]) + sound[place + 1 :])
        with pytest.raises(InputError, match="is damaged"):
            aiida_ultrafast.read_result(output)
    write_dataset(result, output)
    assert_all_have_checksums(output, result)


def assert_all_have_checksums(path, dataset):
    with h5py.File(path) as file:
        assert all(file[name].fletcher32 for name, array in dataset.variables.items() if array.ndim and array.size)


def test_every_array_of_a_material_has_a_checksum(hbn, tmp_path):
    storage.write_material(hbn, tmp_path / "hbn.nc")
    with xarray.open_dataset(tmp_path / "hbn.nc") as dataset:
        assert_all_have_checksums(tmp_path / "hbn.nc", dataset)


def test_damage_anywhere_in_a_checkpoint_is_found_or_harmless(settings, output):
    checkpoint = Checkpoint(output, "inputs")
    checkpoint.write({"time": 1.5}, {"state": np.arange(9.0)})
    sound, refused = output.read_bytes(), 0
    for place in range(0, len(sound), 3):
        output.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
        try:
            scalars, arrays = checkpoint.read()
        except InputError as error:
            refused += "is damaged" in str(error)
            continue
        assert scalars["time"] == 1.5 and arrays["state"].tolist() == list(range(9))
    assert refused > len(sound) / 4

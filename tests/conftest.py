import inspect
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings as hypothesis_settings

# AiiDA makes its configuration folder on import. Neither it nor the kept tables must be the user's.
_aiida_home = tempfile.TemporaryDirectory()
os.environ["AIIDA_PATH"] = _aiida_home.name
os.environ["AIIDA_ULTRAFAST_TABLES"] = f"{_aiida_home.name}/tables"

import aiida_ultrafast  # noqa: E402

pytest_plugins = ["aiida.tools.pytest_fixtures"]
hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis_settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
COLLISIONS = ["carrier_carrier", "carrier_phonon", "phonon_phonon"]
RENORMALIZATIONS = [
    *("screening", "cohsex", "hartree", "screened_coupling", "fan_migdal"),
    *("phonon_electron_hole", "phonon_bubble", "coherent_motion"),
]
SMEARING = {"carrier_carrier": 30, "carrier_phonon": 10, "phonon_phonon": 4}


def needs(*programs):
    missing = [program for program in programs if shutil.which(program) is None]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def mismatch(found, expected):
    """The largest difference, relative to the largest expected value."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert expected.any()
    return np.abs(found - expected).max() / np.abs(expected).max()


def command_line(*arguments, ranks=1):
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks)] * (ranks > 1)
    return [*launcher, str(Path(sys.executable).with_name("aiida-ultrafast")), *map(str, arguments)]


def command(*arguments, ranks=1, **options):
    return subprocess.run(command_line(*arguments, ranks=ranks), capture_output=True, text=True, timeout=900, **options)


@pytest.fixture
def settings_for(tmp_path):
    """Save a toy model, and any starting occupations, and give the settings that use them."""
    counter = itertools.count()

    def make(model, start=None, **settings):
        files = {}
        for key, arrays in {"material": model, "start": start}.items():
            if arrays is not None:
                files[key] = str(tmp_path / f"{key}{next(counter)}.npz")
                np.savez(files[key], **arrays)
        return {"smearing_meV": SMEARING, **files, **settings}

    return make


@pytest.fixture
def propagate(settings_for):
    def run(model, start=None, **settings):
        return aiida_ultrafast.run(settings_for(model, start, **{"collisions": [], "time": {"end_fs": 0}, **settings}))

    return run


@pytest.fixture
def write_yaml(tmp_path):
    def write(settings, name="run.yaml"):
        (tmp_path / name).write_text(json.dumps(settings))
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def hbn():
    return aiida_ultrafast.read_material("hbn")


@pytest.fixture(scope="session", autouse=True)
def patient_runners():
    """In a test profile a work chain polls its children without a pause, which takes a core from the jobs."""
    from aiida.engine.runners import Runner

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Runner, "_poll_interval", property(lambda _: 0.1, lambda *_: None), raising=False)
        yield


@pytest.fixture(scope="session")
def localhost(aiida_profile, tmp_path_factory):
    from aiida import orm

    folder = tmp_path_factory.mktemp("jobs")
    computer = orm.Computer("localhost", "localhost", "", "core.local", "core.direct", str(folder)).store()
    computer.set_minimum_job_poll_interval(0.2)
    computer.set_mpirun_command(["mpirun", "--oversubscribe", "-np", "{tot_num_mpiprocs}"])
    computer.configure(safe_interval=0, use_login_shell=False)
    return computer


def cli_runner():
    """One that keeps the standard error apart, which click does by itself only from 8.2 on."""
    return CliRunner(**{"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {})

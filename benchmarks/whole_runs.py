"""Whole runs: where the paper's spends its time, how it compares with an earlier release, and what a window saves."""

import json
import os
import resource
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import aiida_ultrafast as uf
from aiida_ultrafast.dynamics.grid.equations import GridEquations
from aiida_ultrafast.dynamics.grid.resampling import Resampling
from aiida_ultrafast.dynamics.grid.system import System
from aiida_ultrafast.dynamics.parallel import Workers
from aiida_ultrafast.dynamics.stepping.block_clock import BlockClock
from aiida_ultrafast.dynamics.terms import TERMS
from aiida_ultrafast.formats.containers.text import read_yaml
from benchmarks.accuracy import PAPER
from benchmarks.common import CORES, table, timed

PARTS = {
    "Set-up of the tables": (System, "__init__"),
    "Exchange samples": (Resampling, "update"),
    "Bloch equations": (BlockClock, "run"),
    "Records and snapshots": (GridEquations, "observe"),
}
# For any release.
ONE_RUN = """
import json, logging, resource, sys, time
import aiida_ultrafast as uf
logging.disable()
settings = json.loads(sys.argv[1])
start = time.perf_counter()
result = uf.run(settings)
seconds, gigabytes = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(json.dumps([seconds, int(result.attrs["evaluations"]), gigabytes]))
"""


def brief(settings):
    """A run that needs the same kernels."""
    return settings | {"grid": [15, 15, 1], "time": settings["time"] | {"end_fs": 0.1, "snapshots_fs": []}}


class Stopwatch:
    """The wall time of each part, without that of the parts within it, and how much of it the threads shared."""

    def __init__(self):
        self.seconds, self.shared, self.calls = Counter(), Counter(), Counter()
        self._running, self._since = ["All else"], time.perf_counter()

    def _note(self):
        now = time.perf_counter()
        self.seconds[self._running[-1]] += now - self._since
        self._since = now

    def timing(self, name, owner, method):
        plain = getattr(owner, method)

        def measured(*given, **named):
            self._note()
            self._running.append(name)
            self.calls[name] += 1
            try:
                return plain(*given, **named)
            finally:
                self._note()
                self._running.pop()

        return mock.patch.object(owner, method, measured)

    def timing_threads(self):
        plain = Workers.map

        def measured(*given):
            seconds, results = timed(lambda: plain(*given))
            self.shared[self._running[-1]] += seconds * (len(results) > 1)
            return results

        return mock.patch.object(Workers, "map", measured)


def paper(options):
    """The serial time is all that is spent outside `Workers.map`, which is also what ranks would repeat."""
    settings = PAPER | {"grid": [options.size, options.size, 1]}
    uf.run(brief(settings))
    forecast, watch = uf.estimate(settings)["time_s"], Stopwatch()
    with ExitStack() as patches:
        for name, place in (PARTS | {f"`{name}`": (term.grid_sums(), "apply") for name, term in TERMS.items()}).items():
            patches.enter_context(watch.timing(name, *place))
        patches.enter_context(watch.timing_threads())
        seconds, result = timed(lambda: uf.run(settings, options.output))
    rows = [
        [name, watch.calls[name], f"{spent:.1f}", f"{spent - watch.shared[name]:.1f}"]
        for name, spent in watch.seconds.most_common()
    ]
    title = (
        f"The paper's run at {options.size}x{options.size} on {CORES} threads: {seconds:.0f} s "
        f"(forecast {forecast:.0f}), {result.attrs['steps']} steps, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
    )
    table(title, ["Part", "Calls", "Time (s)", "Of which serial"], rows)
    serial, shared = seconds - watch.shared.total(), CORES * watch.shared.total()
    rows = [
        [n, f"{serial + shared / n:.0f}", f"{(serial + shared) / (n * serial + shared):.0%}"] for n in (1, 2, 8, 28)
    ]
    table("Amdahl's law with that serial time", ["Cores", "Time (s)", "Efficiency"], rows)


def release(options):
    """Both run the paper's run as the checkout `--release` states it."""
    if options.release is None:
        print("\nThe part `release` needs --release FOLDER, a checkout of an earlier release.")
        return
    settings = read_yaml(options.release / "workflows/mos2/run.yaml") | {"grid": [options.size, options.size, 1]}

    def measure(folder, settings):
        command = [sys.executable, "-c", ONE_RUN, json.dumps(settings)]
        return json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}))

    found = {}
    for name, folder in {"This": Path(__file__).parents[1], "The release": options.release.resolve()}.items():
        has_moved = (folder / "aiida_ultrafast/bundled/mos2-coarse.nc").exists()  # the file that 0.1.0 calls `mos2`
        same = settings | {"material": "mos2-coarse" if has_moved else "mos2"}
        measure(folder, brief(same))
        found[name] = measure(folder, same)
    table(
        f"The release's MoS2 run at {options.size}x{options.size}, on {CORES} threads",
        ["Version", "Time (s)", "Relative", "Collision sums", "Memory (GB)"],
        [[name, f"{s:.0f}", f"{s / found['This'][0]:.2f}", sums, f"{gb:.2f}"] for name, (s, sums, gb) in found.items()],
    )


def optional_terms(options):
    """Auger recombination and the Debye-Waller term are parts of other terms, and are on in both runs."""
    timing = PAPER["time"] | {"end_fs": 300, "snapshots_fs": []}
    fewer = [name for name in PAPER["renormalization"] if name != "screened_coupling"]
    full = PAPER | {
        "grid": [options.size, options.size, 1],
        "time": timing,
        "collisions": [*PAPER["collisions"], "radiative"],
    }
    uf.run(brief(full))
    runs = {"Without": full | {"renormalization": fewer, "collisions": PAPER["collisions"]}, "With": full}
    seconds = {name: timed(lambda run=run: uf.run(run))[0] for name, run in runs.items()}
    table(
        f"`screened_coupling` and `radiative` in the first 300 fs of the paper's run at {options.size}x{options.size}",
        ["Run", "Time (s)", "Relative"],
        [[name, f"{spent:.0f}", f"{spent / seconds['Without']:.2f}"] for name, spent in seconds.items()],
    )


def window(options):
    """Like EPW's test `epw_tdbe`, with the bundled silicon: hot electrons alone cool on a 15³ grid. One thread."""
    settings = {
        "material": "si",
        "grid": [15, 15, 15],
        "bands": {"valence": 1, "conduction": 2},
        "plasma": {"carriers_per_cm3": 1e18, "temperature_K": 1000},
        "collisions": ["carrier_phonon"],
        "smearing_meV": {"carrier_phonon": 6.4},
        "time": {"end_fs": 300, "record_every_fs": 10, "integrator": "multirate", "tolerance": 1e-5},
    }
    windows = {"None": {"electrons": 100, "holes": 100}, "0.6 eV of electrons": {"electrons": 0.6, "holes": 0}}
    uf.run(settings | {"grid": [6, 6, 6], "window_eV": windows["0.6 eV of electrons"]}, threads=1)

    def line(name):
        seconds, result = timed(lambda: uf.run(settings | {"window_eV": windows[name]}, threads=1))
        counts = result.attrs["states_in_window"], result.attrs["symmetry_operations"]
        times = seconds, result.attrs["propagation_s"]
        return [name, *counts, *(f"{t:.1f}" for t in times), f"{result.electron_temperature.values[-1]:.1f}"]

    header = ["Window", "States", "Operations", "Time (s)", "Propagation (s)", "Electrons at 300 fs (K)"]
    table("Silicon at 15³ with `carrier_phonon`", header, map(line, windows))

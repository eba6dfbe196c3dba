"""Error against wall time for the integrators, and sampled against exact exchange."""

from pathlib import Path
from time import process_time
from unittest import mock

import numpy as np

import aiida_ultrafast as uf
from aiida_ultrafast.dynamics.stepping.block_clock import BlockClock
from aiida_ultrafast.dynamics.stepping.followers import Followers
from aiida_ultrafast.formats.containers.text import read_yaml
from benchmarks.common import table

PAPER = read_yaml(Path(__file__).parents[1] / "workflows/mos2/run.yaml")
STEPPINGS = [
    *({"integrator": "rk2", "step_fs": step} for step in (0.1, 0.05)),
    *({"integrator": "rk4", "step_fs": step} for step in (0.25, 0.125)),
    *({"integrator": "dp54", "tolerance": tolerance} for tolerance in (1e-3, 1e-5)),
    *({"integrator": "multirate", "tolerance": tolerance} for tolerance in (1e-3, 1e-4, 1e-5)),
]


def relative(found, expected):
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def change_of(result, name):
    return result[name].values[-1] - result[name].values[0]


def integrators(options):
    """Without exchange, whose samples are drawn at different times by different steps."""

    def run(stepping):
        time = {"end_fs": 200, "record_every_fs": 10, **stepping}
        return uf.run(PAPER | {"grid": [12, 12, 1], "exchange": "none", "time": time})

    def line(stepping):
        result = run(stepping)
        errors = (
            relative(change_of(result, name), change_of(exact, name))
            for name in ("electron_occupations", "phonon_occupations")
        )
        seconds = result.attrs["propagation_s"]
        share = f"{seconds / exact.attrs['propagation_s']:.2f}"
        return [*stepping.values(), result.attrs["evaluations"], f"{seconds:.1f}", share, *(f"{e:.0e}" for e in errors)]

    exact = run({"integrator": "dp54", "tolerance": 1e-7})
    header = ["Integrator", "Step or tolerance", "Collision sums", "Time (s)", "Relative", "Error of Δf", "Error of Δn"]
    table("The paper's MoS2 run at 12x12 for 200 fs, against dp54 at 1e-7", header, map(line, STEPPINGS))


def followers(options):
    """The paper's run, with and without the change of variables that spares the fast clock the following coherence."""
    settings = PAPER | {"grid": [options.size, options.size, 1], "exchange": "none"}
    settings["time"] = PAPER["time"] | {"end_fs": 600, "record_every_fs": 20, "snapshots_fs": []}
    uf.run(settings | {"time": settings["time"] | {"end_fs": 0.1}})  # compiles the kernels
    evaluations = []

    def measure():
        start = process_time()
        with mock.patch.object(BlockClock, "run", autospec=True, side_effect=BlockClock.run) as run:
            result = uf.run(settings)
        evaluations.append(round(run.call_args.args[0].steps))
        return result, process_time() - start

    spared = measure()
    with mock.patch.object(Followers, "estimate", return_value=None):
        plain = measure()
    rows = []
    for name, (result, seconds), count in zip(("Spared", "Resolved"), (spared, plain), evaluations, strict=True):
        difference = relative(change_of(result, "electron_occupations"), change_of(plain[0], "electron_occupations"))
        rows.append([name, count, f"{seconds:.1f}", f"{difference:.0e}"])
    header = ["Following coherence", "Fast steps of a block", "CPU time (s)", "Difference of Δf"]
    table(f"The paper's run at {options.size}x{options.size} for 600 fs", header, rows)


def errors_of(result, exact):
    for name in ("carriers_per_cell", "gap", "electron_temperature", "forces", "displacements"):
        found, expected = (r[name].sel(time=slice(20, 100)).values for r in (result, exact))
        yield f"`{name}`, largest from 20 to 100 fs", f"{abs(found - expected).max() / abs(expected).max():.1e}"
    for name in ("electron_occupations", "phonon_occupations"):
        found, expected = (r[name].values[r.snapshot_time.values <= 100] for r in (result, exact))
        yield f"Change of `{name}` at 100 fs", f"{relative(found[-1] - found[0], expected[-1] - expected[0]):.1e}"


def tight(options):
    """Each run draws its own exchange samples, and their noise is part of the difference."""
    settings = PAPER | {"grid": [options.size, options.size, 1]}
    time = PAPER["time"] | {"end_fs": 100, "snapshots_fs": [30, 60]}
    result, exact = (
        uf.run(settings | {"time": time | more}) for more in ({}, {"integrator": "dp54", "tolerance": 1e-6})
    )
    ratio = exact.attrs["propagation_s"] / result.attrs["propagation_s"]
    title = f"The paper's run against dp54 at 1e-6, which takes {ratio:.1f} times as long"
    table(title, ["Quantity", "Relative difference"], errors_of(result, exact))


def steps(options):
    """The run of release 0.1.0, whose soft mode is the harder case. Without exchange, and so without its noise."""
    fewer = [name for name in PAPER["renormalization"] if name != "screened_coupling"]
    pulse = {key: value for key, value in PAPER["pulse"].items() if key != "fluence_mJ_per_cm2"}
    settings = PAPER | {"material": "mos2-coarse", "grid": [15, 15, 1], "exchange": "none", "renormalization": fewer}
    settings["pulse"], time = pulse | {"field_V_per_m": 1.2e9}, {"end_fs": 1000, "snapshots_fs": [30, 100, 300, 600]}
    result, exact = (uf.run(settings | {"time": PAPER["time"] | time | {"tolerance": each}}) for each in (1e-4, 1e-6))

    def line(name):
        found, expected = result[name].values, exact[name].values
        if name.endswith("occupations"):
            error = max(relative(a - found[0], b - expected[0]) for a, b in zip(found[1:], expected[1:], strict=True))
        else:
            late = result.time.values >= 20
            error = np.abs(found - expected)[late].max() / np.abs(expected[late]).max()
        return f"`{name}`", f"{error:.0e}"

    names = ["carriers_per_cell", "gap", "electron_temperature", "forces", "displacements"]
    rows = map(line, [*names, "electron_occupations", "phonon_occupations"])
    table("A tolerance of 1e-4 against 1e-6, at 15x15 for 1 ps", ["Quantity", "Largest relative difference"], rows)


def exchange(options):
    def line(name, settings):
        exact, *others = (uf.run(settings | {"exchange": kind}) for kind in ("exact", "sampled", "none"))
        arrays = "rate_carrier_carrier", "linewidth_carrier_carrier"
        return [name, *(f"{relative(result[a].values, exact[a].values):.1%}" for result in others for a in arrays)]

    def lines(folder):
        short = PAPER | {"grid": [12, 12, 1], "collisions": ["carrier_carrier"], "renormalization": ["screening"]}
        for end in (15, 25, 60):
            pumped = uf.run(short | {"time": {"end_fs": end, "integrator": "multirate", "tolerance": 1e-4}})
            np.savez(folder / "start.npz", electron_occupations=pumped.electron_occupations[-1])
            yield line(
                f"The pumped state at {end} fs",
                short | {"pulse": None, "start": folder / "start.npz", "time": {"end_fs": 0}},
            )

    header = ["State", "Sampled: rates", "Linewidths", "No exchange: rates", "Linewidths"]
    table("Against exact exchange: MoS2 at 12x12", header, lines(options.scratch))

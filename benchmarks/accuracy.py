"""Error against wall time for the integrators, and sampled against exact exchange."""

from pathlib import Path

import numpy as np

import aiida_ultrafast as uf
from aiida_ultrafast.formats.text import read_yaml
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


def change(result, name):
    return result[name].values[-1] - result[name].values[0]


def integrators(options):
    """Without exchange, whose samples are drawn at different times by different steps."""

    def run(stepping):
        time = {"end_fs": 200, "record_every_fs": 10, **stepping}
        return uf.run(PAPER | {"grid": [12, 12, 1], "exchange": "none", "time": time})

    def line(stepping):
        result = run(stepping)
        errors = (
            relative(change(result, name), change(exact, name))
            for name in ("electron_occupations", "phonon_occupations")
        )
        seconds = result.attrs["propagation_s"]
        share = f"{seconds / exact.attrs['propagation_s']:.2f}"
        return [*stepping.values(), result.attrs["evaluations"], f"{seconds:.1f}", share, *(f"{e:.0e}" for e in errors)]

    exact = run({"integrator": "dp54", "tolerance": 1e-7})
    header = ["Integrator", "Step or tolerance", "Collision sums", "Time (s)", "Relative", "Error of Δf", "Error of Δn"]
    table("The paper's MoS2 run at 12x12 for 200 fs, against dp54 at 1e-7", header, map(line, STEPPINGS))


def exchange(options):
    def line(name, settings):
        exact, *others = (uf.run(settings | {"exchange": kind}) for kind in ("exact", "sampled", "none"))
        arrays = "rate_carrier_carrier", "linewidth_carrier_carrier"
        return [name, *(f"{relative(result[a].values, exact[a].values):.1%}" for result in others for a in arrays)]

    def lines(folder):
        short = PAPER | {"grid": [12, 12, 1], "collisions": ["carrier_carrier"], "renormalization": ["screening"]}
        for end in (15, 25):
            pumped = uf.run(short | {"time": {"end_fs": end, "integrator": "multirate", "tolerance": 1e-4}})
            np.savez(folder / "start.npz", electron_occupations=pumped.electron_occupations[-1])
            yield line(
                f"The pumped state at {end} fs",
                short | {"pulse": None, "start": folder / "start.npz", "time": {"end_fs": 0}},
            )

    header = ["State", "Sampled: rates", "Linewidths", "No exchange: rates", "Linewidths"]
    table("Against exact exchange: MoS2 at 12x12", header, lines(options.scratch))

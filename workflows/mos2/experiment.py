"""The paper's experiment on monolayer MoS2, with its figures and a table of our values:  make mos2"""

import argparse
import logging
from pathlib import Path

import figures
import numpy as np
from runs import Runs

import aiida_ultrafast as uf
from aiida_ultrafast.formats.containers.text import read_yaml

FLUENCES = [0.03, 0.2, 0.85]  # mJ/cm²
DENSITIES = [1e11, 3e11, 1e12, 3e12, 1e13, 3e13, 1e14]  # 1/cm²
SIDE_END_FS = 1000
VALLEYS = {
    "Γ": [[0, 0, 0]],
    "K": [[1 / 3, 1 / 3, 0], [2 / 3, 2 / 3, 0]],
    "Q": [[a / 6, b / 6, 0] for a, b in ((1, 1), (-2, 1), (1, -2), (-1, -1), (2, -1), (-1, 2))],
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--settings", type=Path, default=Path(__file__).with_name("run.yaml"))
parser.add_argument("--pump-grid", type=int, default=24, help="points along each side, for the pump of the continuum")
parser.add_argument("--side-grid", type=int, default=18, help="the same for the runs that are compared")
parser.add_argument("--end-ps", type=float, default=1000, help="of the longest run")
parser.add_argument("--output", type=Path, default=Path("output/mos2"))
options = parser.parse_args()
logging.basicConfig(level=logging.INFO, format="%(message)s")
options.output.mkdir(parents=True, exist_ok=True)
runs, side = Runs(read_yaml(options.settings), options.output), options.side_grid

# A mode that rings holds the steps to a part of its period, so the long run goes without.
still = {"renormalization": ["screening", "cohsex", "screened_coupling"]}
continued = runs.followed(
    options.pump_grid, 1000 * options.end_ps, collisions=[*runs.paper["collisions"], "radiative"], **still
)
ringing = {
    "relaxing": [runs.followed(side, SIDE_END_FS, fluence) for fluence in FLUENCES],
    "frozen": [runs.followed(side, SIDE_END_FS, fluence, tadpole="frozen") for fluence in FLUENCES],
}
compared = {
    "all collisions": ringing["relaxing"][-1],
    "no carrier-carrier": runs.followed(side, SIDE_END_FS, **runs.without("carrier_carrier")),
}
approximations = {
    "renormalization and collisions": {},
    "collisions only": {"renormalization": []},
    "neither": {"collisions": [], "renormalization": []},
}
pumped = {name: [runs.pump(side, each, **keys) for each in FLUENCES] for name, keys in approximations.items()}
plasmas = [uf.edge_linewidths(runs.plasma(density)) for density in DENSITIES]
widths = {name: [1000 * float(each[name][0]) for each in plasmas] for name in ("carrier_carrier", "carrier_phonon")}
on_the_grid = runs.on_the_grid()


def at(result, name, times, digits=".3g", factor=1):
    return ", ".join(f"{factor * float(result[name].sel(time=time, method='nearest')):{digits}}" for time in times)


def figure_of(result, name):
    summary = uf.summarise(result)
    error = f" ± {summary[f'{name}_error']:.2g}" if f"{name}_error" in summary else ""
    return f"{summary[name]:.4g}{error}" if name in summary else summary["left_out"][name]


def shares(result, carriers, time):
    valleys = uf.valley_populations(result, VALLEYS)[carriers].isel(snapshot=figures.nearest(result, time))
    return ", ".join(f"{name} {float(part / valleys.sum()):.0%}" for name, part in zip(VALLEYS, valleys, strict=True))


def values_of(result):
    times = "thermalisation_time_fs", "cooling_time_fs"
    return {
        "Carriers at 30, 400 and 3000 fs": at(
            result, "carriers_per_cell", (30, 400, 3000), factor=figures.per_cm2(result)
        ),
        "Gap at 0, 60, 400 and 3000 fs": at(result, "gap", (0, 60, 400, 3000)),
        "Direct gap then": at(result, "direct_gap", (0, 60, 400, 3000)),
        "Misfit of electrons and holes at 60 fs": [
            at(result, f"{x}_misfit", [60], ".0%") for x in ("electron", "hole")
        ],
        "Electrons at 60, 200, 400 and 1000 fs (K)": at(result, "electron_temperature", (60, 200, 400, 1000), ".0f"),
        "Lattice at 3 ps (K)": at(result, "lattice_temperature", [3000], ".0f"),
        **{name: figure_of(result, name) for name in times},
        **{f"{x.title()} at 400 fs": shares(result, x, 400) for x in ("electrons", "holes")},
        "Warnings": uf.summarise(result)["warnings"],
    }


first, second = values_of(on_the_grid), values_of(continued)
print("| Quantity | On the grid | In the continuum |\n|---|---|---|")
print(*(f"| {name} | {first[name]} | {second[name]} |" for name in first), sep="\n", end="\n\n")
motion = np.sort(np.ptp(on_the_grid.coherent_coordinates.sel(time=slice(100, None)).values, axis=0))
print("On the grid:", uf.fit_coherent_mode(on_the_grid, after_fs=200), f"next mode: {motion[-2] / motion[-1]:.0%}")
for name, result in compared.items():
    print(f"With {name}:", *(figure_of(result, x) for x in ("thermalisation_time_fs", "cooling_time_fs")), sep="; ")
for name, results in pumped.items():
    print(f"Carriers against fluence, {name}:", *(f"{figures.density(each)[-1]:.2e}" for each in results))
for name, results in ringing.items():
    for key in ("coherent_frequency_THz", "coherent_damping_time_fs"):
        print(f"{key} against fluence, {name}:", *(figure_of(each, key) for each in results), sep="; ")
for name, values in widths.items():
    print(f"Half widths against density, {name}:", *(f"{value:.0f}" for value in values))
print("At 10 ps and 1 ns:", at(continued, "carriers_per_cell", (1e4, 1e6), factor=figures.per_cm2(continued)))
print("The lattice then:", at(continued, "lattice_temperature", (1e4, 1e6)))
for key in ("auger_coefficient_cm4_per_s", "radiative_lifetime_ns"):
    print(f"{key}: {figure_of(continued, key)}")

drawn = {
    "response": figures.response(on_the_grid, continued, compared, FLUENCES, pumped, ringing, DENSITIES, widths),
    "history": figures.history(runs.pump(options.pump_grid), ringing["relaxing"][-1], continued),
    "bands": uf.plot(on_the_grid, "bands", times_fs=[60, 200, 400]),
    "zone": uf.plot(on_the_grid, "zone", times_fs=[60, 400, 3000]),
    "phonons": uf.plot(on_the_grid, "phonons", times_fs=[300, 1000, 3000]),
}
for name, figure in drawn.items():
    figure.savefig(options.output / f"mos2_{name}.png", dpi=80)
    print(f"Saved {options.output / f'mos2_{name}.png'}")

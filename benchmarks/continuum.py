"""The continuum: its time and memory, its errors against other seeds, its limit of fine grids, and silicon."""

import os
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import yaml

import aiida_ultrafast as uf
from aiida_ultrafast.constants import BOLTZMANN, HBAR
from aiida_ultrafast.dynamics.continuum import coulomb, nodes, shells
from aiida_ultrafast.dynamics.continuum.sampling.storage import read_tables, write_tables
from aiida_ultrafast.formats.containers.text import read_yaml
from aiida_ultrafast.material.storage import locate
from benchmarks.common import COLLISIONS, table, timed

WORKFLOWS = Path(__file__).parents[1] / "workflows"
SILICON, HBN = read_yaml(WORKFLOWS / "silicon/run.yaml"), read_yaml(WORKFLOWS / "hbn/continuum.yaml")
MOS2 = SILICON | {"material": "mos2-coarse", "pulse": SILICON["pulse"] | {"photon_energy_eV": 2.6}}
FIGURES = ["cooling_time_fs", "thermalisation_time_fs", "hot_phonon_temperature_K"]
FIGURES += ["electron_mobility_cm2_per_Vs", "hole_mobility_cm2_per_Vs"]
SEEDS = 8

# Half widths in meV at 0.1, 0.2 and 0.3 eV from the edge: means over the states of Perturbo's silicon example
# (perturbo-code/perturbo-examples-light). Mobilities: Poncé, Margine and Giustino, Phys. Rev. B 97, 121201 (2018).
PUBLISHED = {"hole": ([9.79, 14.5, 17.5], 739), "electron": ([3.70, 9.37, 12.4], 1463)}
# The same means for thermal holes, in bins of 10 meV: eV from the edge, and meV.
THERMAL_HOLES = {0.005: 1.28, 0.015: 1.85, 0.025: 2.34, 0.035: 2.50, 0.045: 2.92, 0.055: 3.53, 0.065: 4.94}
THERMAL_HOLES |= {0.075: 7.15, 0.085: 8.61, 0.1: 9.83, 0.12: 11.1, 0.15: 12.6, 0.2: 14.5, 0.25: 16.1}


def with_error(summary, name):
    return f"{summary[name]:.4g} ± {summary[f'{name}_error']:.2g}" if name in summary else ""


def command(settings, folder):
    """The wall time in s and the memory in GB of the whole command, and the summary."""
    (folder / "run.yaml").write_text(yaml.safe_dump(settings))
    arguments = [Path(sys.executable).with_name("aiida-ultrafast"), "run", "run.yaml", "-o", "result.nc"]
    process = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    of_copies, ended = [0], threading.Event()

    def watch_the_forked_copies():
        while not ended.wait(1):
            with suppress(psutil.Error):
                of_copies.append(sum(copy.memory_full_info().uss for copy in psutil.Process(process.pid).children()))

    threading.Thread(target=watch_the_forked_copies).start()
    seconds, (_, status, usage) = timed(lambda: os.wait4(process.pid, 0))
    ended.set()
    assert status == 0
    return seconds, usage.ru_maxrss / 1e6 + max(of_copies) / 1e9, uf.summarise(uf.read_result(folder / "result.nc"))


def speed(options):
    """The kernels are compiled beforehand."""

    def lines(first):
        first = first | {"tables": f"{first['material']}.nc"}
        second = first["pulse"] | {"photon_energy_eV": first["pulse"]["photon_energy_eV"] + 0.1}
        long = {"collisions": [*COLLISIONS, "radiative"], "time": {"end_fs": 1e6}}
        for name, changes in (("10 ps, with sampling", {}), ("A second pulse", {"pulse": second}), ("1 ns", long)):
            seconds, memory, summary = command(first | changes, options.scratch)
            worst = max(summary[f"{key}_error"] / summary[key] for key in FIGURES if key in summary)
            cost = f"{seconds:.0f}", f"{memory:.1f}", summary["sampling_rounds"], f"{worst:.1%}"
            yield first["material"], name, *cost, *(with_error(summary, key) for key in FIGURES), summary["warnings"]

    quick = {"continuum": {"accuracy": 0.9}, "time": {"end_fs": 80}, "collisions": [*COLLISIONS, "radiative"]}
    uf.run(HBN | quick | {"tables": options.scratch / "compiling.nc"})
    header = ["Material", "Run", "Time (s)", "GB", "Rounds", "Largest error", *FIGURES, "Warnings"]
    table("The continuum with every collision", header, (line for each in (SILICON, MOS2) for line in lines(each)))


def seeds(options):
    """One round of samples each. The finer run halves the rungs, the nodes, the shells and the long jumps."""
    plasma = {"pulse": None, "plasma": {"carriers_per_cm3": 1e19, "temperature_K": 1000}, "time": HBN["time"]}

    def summary(settings, seed, **keys):
        tables = options.scratch / f"{settings['material']}-{seed}.nc"
        continuum = {"accuracy": 0.9, "seed": seed, **keys}
        return uf.summarise(uf.run(settings | {"tables": tables, "continuum": continuum}))

    def lines(settings):
        runs = [summary(settings, seed) for seed in range(SEEDS)]
        halved = [(nodes, name, getattr(nodes, name) / 2) for name in ("SPACING", "CLOSEST", "FARTHEST")]
        halved += [(shells, "SHELL_RATIO", shells.SHELL_RATIO**0.5), (coulomb, "JUMP_RATIO", coulomb.JUMP_RATIO**0.5)]
        with ExitStack() as patches:
            for change in halved:
                patches.enter_context(mock.patch.object(*change))
            finer = summary(settings, 0, rung_meV=1.25)
        for name in (name for name in FIGURES if all(name in run for run in runs)):
            values, errors = (np.array([run[key] for run in runs]) for key in (name, f"{name}_error"))
            sizes = np.sqrt(np.mean(errors**2)), values.std(ddof=1), abs(finer[name] - values[0])
            yield settings["material"], name, f"{values.mean():.4g}", *(f"{size / values.mean():.1%}" for size in sizes)

    header = ["Material", "Figure", "Mean", "Stated error", "Scatter", "Change at a finer resolution"]
    table(f"{SEEDS} seeds", header, (line for each in (HBN, SILICON | plasma) for line in lines(each)))


def electron_width(result, collision):
    """The mean half width of the conduction electrons at the start, in meV."""
    first = result.isel(snapshot=0)
    if "distribution" in first:
        weights, widths = first.distribution[1] * first.density_of_states[1], first[f"mean_linewidth_{collision}"][1]
    else:
        conduction = first.isel(band=slice(result.valence_bands, None))
        weights, widths = conduction.electron_occupations, conduction[f"linewidth_{collision}"]
    return 1000 * float((weights * widths).sum() / weights.sum())


def limit(options):
    """MoS2 on grids whose smearings shrink with their spacing."""
    plasma = {"plasma": {"carriers_per_cell": 0.01, "temperature_K": 3000}, "time": {"end_fs": 0}}
    pump = {"photon_energy_eV": 2.6, "width_fs": 5, "center_fs": 22, "field_V_per_m": 3e7}

    def line(size):
        common = {"material": "mos2-coarse", "bands": {"valence": 2, "conduction": 2}}
        if size is None:
            common |= {"grid": "continuum", "tables": options.scratch / "limit.nc", "continuum": {"window_eV": 3}}
        else:
            smearings = {"carrier_carrier": 720 / size, "carrier_phonon": 324 / size, "phonon_phonon": 36 / size}
            common |= {"grid": [size, size, 1], "smearing_meV": smearings}

        def run(collisions, **keys):
            return uf.run(common | plasma | {"collisions": collisions} | keys)

        still = run(COLLISIONS, renormalization=["screening"])
        screened = run(["carrier_phonon"], renormalization=["screened_coupling"])
        steps = {"end_fs": 300, "record_every_fs": 2, "integrator": "multirate", "tolerance": 1e-4}
        cooling = run(["carrier_phonon"], time=steps)
        pumped = run([], plasma=None, pulse=pump, time={"end_fs": 44, "record_every_fs": 22})
        first_loss = -1000 * np.diff(cooling.electron_energy.values[:2])[0] / 2 / 0.01
        values = [
            *(electron_width(*each) for each in ((still, "carrier_carrier"), (still, "carrier_phonon"))),
            electron_width(screened, "carrier_phonon"),
            1000 * float(still.linewidth_phonon_phonon[0, :, 3:].mean()),
            first_loss,
            uf.summarise(cooling).get("cooling_time_fs", np.inf),
            1e4 * float(pumped.carriers_per_cell[-1]),
        ]
        return "continuum" if size is None else f"{size}×{size}", *(f"{value:.3g}" for value in values)

    header = ["Grid", "Γ carrier-carrier", "Γ carrier-phonon", "Screened", "Γ of optical phonons (meV)"]
    header += ["First loss (meV/fs)", "Cooling time (fs)", "Pumped carriers × 10⁴"]
    table("MoS2 with 0.01 pairs in a cell at 3000 K", header, map(line, (None, 24, 36, 54)))


def hole_mobility(energies, half_widths, points=20_000):
    """In cm²/Vs at 300 K, from half widths in meV and the bands of `si`, by a plain sum over points round Γ."""
    material, thermal_energy, step = uf.read_material(locate("si", Path())), 300 * BOLTZMANN, 1e-4
    directions = np.random.default_rng(0).normal(size=(points, 3))
    lengths = 0.45 * (np.arange(points)[:, None] + 0.5) / points
    waves = lengths * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def bands(waves):
        return material.band_energies(waves @ np.linalg.inv(material.crystal.reciprocal))[:, 1:4]

    here = bands(waves)
    squared_speeds = sum(((bands(waves + step * axis) - here) / step / HBAR) ** 2 for axis in np.eye(3))
    kinetic = bands(np.zeros((1, 3))).max() - here
    times = 1000 * HBAR / (2 * np.interp(kinetic, energies, half_widths))
    diffusion = np.average(squared_speeds * times, weights=lengths**2 * np.exp(-kinetic / thermal_energy)) / 3
    return 0.1 * diffusion / thermal_energy


def silicon(options):
    run = {"material": "si", "grid": "continuum", "collisions": ["carrier_phonon"], "time": {"end_fs": 0}}
    result = uf.run(run | {"tables": options.scratch / "silicon.nc", "continuum": {"accuracy": 0.015}})

    def line(side, name):
        widths, mobility = PUBLISHED[name]
        ours = 1000 * result.mean_linewidth_carrier_phonon.values[0, side]
        near = [np.abs(result.kinetic_energy.values - energy) < 0.01 for energy in (0.1, 0.2, 0.3)]
        compared = (f"{ours[rungs].mean():.3g} / {theirs}" for rungs, theirs in zip(near, widths, strict=True))
        return name, *compared, f"{with_error(result.attrs, f'{name}_mobility_cm2_per_Vs')} / {mobility}"

    header = ["Carrier", "Γ at 0.1 eV (meV)", "0.2 eV", "0.3 eV", "Mobility (cm²/Vs)"]
    table("Silicon at 300 K, ours / published", header, (line(*each) for each in enumerate(PUBLISHED)))
    ours = result.kinetic_energy.values, 1000 * result.mean_linewidth_carrier_phonon.values[0, 0]
    widths = {"Ours": ours, "Perturbo's": (list(THERMAL_HOLES), list(THERMAL_HOLES.values()))}
    rows = (
        (name, *np.interp([0.025, 0.045], *given).round(2), f"{hole_mobility(*given):.0f}")
        for name, given in widths.items()
    )
    table("Thermal holes, on our bands", ["Half widths", "At 25 meV", "At 45 meV", "Mobility (cm²/Vs)"], rows)


def smallest_transfer(options):
    """h-BN, whose flexural phonons could make a rate diverge, with the samples below some |q| taken out."""
    run = HBN | {"collisions": ["carrier_phonon"], "tables": options.scratch / "flexural.nc"}
    uf.run(run)

    def line(length):
        tables = read_tables(run["tables"], uf.read_material("hbn").crystal)
        for draw in tables.draws["phonon_absorptions"]:
            draw["strength"][draw["length"] < length] = 0
        write_tables(tables, run["tables"])
        summary = uf.summarise(uf.run(run))
        return length, *(f"{summary[name]:.1f}" for name in (FIGURES[0], *FIGURES[3:]))

    table("h-BN", ["Smallest q (1/Å)", FIGURES[0], *FIGURES[3:]], map(line, (0.001, 0.002, 0.004, 0.008)))

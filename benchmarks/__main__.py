"""Each term's time and memory on the bundled h-BN, and carrier-carrier against the literal sum:  make benchmark"""

import argparse
import os
import time
import tracemalloc
from pathlib import Path

import numpy as np

from aiida_ultrafast.api import Job, working
from aiida_ultrafast.dynamics.settings import RunFile
from aiida_ultrafast.dynamics.start import initial_state
from aiida_ultrafast.dynamics.terms import COLLISIONS, RENORMALIZATIONS
from aiida_ultrafast.dynamics.terms.base import Collision
from tests.literal import quartet_sum
from tests.models import sums

LITERAL_SIZE = 12


def best_time(work, repeats=5):
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def job_for(material, size, **settings):
    content = {"material": material, "grid": [size, size, 1], "collisions": [], "time": {"end_fs": 0}}
    content["plasma"] = {"carriers_per_cm2": 5e13, "temperature_K": 3000}
    parsed = RunFile.parse(content | settings, "benchmark")
    return Job.prepare(parsed, parsed, "benchmark", Path())


def measure(material, size, name, threads):
    """Set-up and evaluation in s, and the memory kept in bytes, of one term on its own."""
    key, terms = ("collisions", COLLISIONS) if name in COLLISIONS else ("renormalization", RENORMALIZATIONS)
    job = job_for(material, size)
    with working(job, threads) as team:
        system = job.system(team)
        instant = system.renormalize(initial_state(system, job.start, job.settings.plasma))
        instant.density += 0.01 * (1 - np.eye(job.sizes.bands))  # coherences, as during a pulse
        system.context.settings = job_for(material, size, **{key: [name]}).settings
        tracemalloc.start()
        start = time.perf_counter()
        term = terms[name](system.context)

        def evaluate(linewidths=False):
            return term.apply(instant, linewidths) if isinstance(term, Collision) else term.apply(instant)

        evaluate()
        set_up, memory = time.perf_counter() - start, tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        found = {"set-up": set_up, "evaluation": best_time(evaluate), "memory": memory}
        if name == "carrier_carrier":
            found["with linewidths"] = best_time(lambda: evaluate(True))
            found["sampling"] = best_time(lambda: term.resample(instant), 1)
        return found


def literal_seconds(material, size):
    """The paper's sum on one core: measured on a small grid with the same bands, and scaled by N³."""
    job = job_for(material, LITERAL_SIZE)
    with working(job, 1) as team:
        system = job.system(team)
    tables, f = system.context.tables, initial_state(system, job.start, job.settings.plasma).electrons.copy()
    plus, minus = sums(tables.grid.shape)
    vertex = np.zeros((*plus.shape, 4, 4), complex)
    for transfer, q in enumerate(tables.transfers.q):
        vertex[q] = tables.vertex(transfer)
        vertex[minus[q], plus[q]] = vertex[q].conj().swapaxes(1, 2)
    arguments = tables.energies, f, vertex, tables.interaction, plus, minus, 2, 0.02, True, len(f)
    return best_time(lambda: quartet_sum(*arguments), 2) * (size / LITERAL_SIZE) ** 6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=36, help="points along each side of the grid")
    parser.add_argument("--material", default="hbn")
    parser.add_argument("--terms", nargs="+", default=[*COLLISIONS, *RENORMALIZATIONS])
    options, cores = parser.parse_args(), os.cpu_count()

    print(f"{options.material}, {options.size}x{options.size}, four bands, default smearings, {cores} threads\n")
    print("| Term | Set-up (s) | One evaluation (ms) | Relative to the first | Memory (MB) |\n|---|---|---|---|---|")
    rows = {}
    for name in options.terms:
        measure(options.material, 4, name, cores)  # compiles the kernels
        row = rows[name] = measure(options.material, options.size, name, cores)
        ratio = row["evaluation"] / rows[options.terms[0]]["evaluation"]
        times = f"{row['set-up']:.1f} | {1000 * row['evaluation']:.1f} | {ratio:.2f}"
        print(f"| `{name}` | {times} | {row['memory'] / 1e6:.0f} |")

    if "carrier_carrier" in rows:
        literal = literal_seconds(options.material, options.size)
        print(f"\nLiteral sum on one core, extrapolated as N³ from {LITERAL_SIZE}x{LITERAL_SIZE}: {literal:.0f} s\n")
        print("| Carrier-carrier | Time (ms) | Times faster than the literal sum |\n|---|---|---|")
        alone = measure(options.material, options.size, "carrier_carrier", 1)
        for threads, row in ((cores, rows["carrier_carrier"]), (1, alone)):
            for label, key in (("rates", "evaluation"), ("rates and linewidths", "with linewidths")):
                print(f"| {label}, {threads} thread(s) | {1000 * row[key]:.0f} | {literal / row[key]:,.0f} |")
        print(f"\nSampling the exchange factors again: {1000 * rows['carrier_carrier']['sampling']:.0f} ms")


if __name__ == "__main__":
    main()

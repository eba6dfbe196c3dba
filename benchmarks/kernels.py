"""Each term's time and memory, its distance from the machine's limit, and carrier-carrier against the literal sum."""

import tracemalloc

import numpy as np

from aiida_ultrafast.api import working
from aiida_ultrafast.dynamics.grid.channel_counts import ChannelCounts
from aiida_ultrafast.dynamics.grid.start import initial_state
from aiida_ultrafast.dynamics.grid.workload import Workload
from aiida_ultrafast.dynamics.terms import TERMS, carrier_carrier
from aiida_ultrafast.dynamics.terms.base import Collision
from aiida_ultrafast.lanes import LANES, add_to, aligned_zeros, columns, kernel, load, repeat, store
from benchmarks.common import CORES, best_time, job_for, table, timed
from tests.literal import quartet_sum
from tests.models import sums

LITERAL_SIZE = 12


def measure(material, size, name, threads, **settings):
    """Set-up and evaluation in s, the memory kept in bytes, and the work of one term on its own."""
    declared = TERMS[name]
    job = job_for(material, size, **settings)
    with working(job, threads) as workers:
        system = job.system(workers)
        instant = system.renormalize(initial_state(system, job.start, job.settings.plasma))
        instant.density += 0.01 * (1 - np.eye(job.sizes.bands))  # coherences, as during a pulse
        system.context.settings = job_for(material, size, **settings, **{declared.key: [name]}).settings

        def evaluate(term, linewidths=False):
            term.apply(instant, linewidths) if isinstance(term, Collision) else term.apply(instant)
            return term

        tracemalloc.start()
        set_up, term = timed(lambda: evaluate(declared.grid_sums()(system.context)))
        memory = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        found = {"set-up": set_up, "evaluation": best_time(lambda: evaluate(term)), "memory": memory}
        if name == "carrier_carrier":
            found["with linewidths"] = best_time(lambda: evaluate(term, True))
            found["look-ups"] = look_ups(system.context)
            found["sampling"] = best_time(lambda: term.resample(instant), 1)
        return found | work_of(name, term, system.context, job.sizes)


@kernel
def _add_and_read(places, cells, repeats):
    total = one = repeat(cells, 1)
    for _ in range(repeats):
        for place in places:
            add_to(cells, place, total)
        for i in range(0, len(places), LANES):
            a, b, c, d = columns(cells, load(places, i))
            total = min(total + ((a + b) + (c + d)), one)
    store(cells, 0, total)


def look_ups(context):
    """Seconds to add each transition to a bin and to read one back, with no arithmetic, in the nearest cache."""
    strengths, workers = context.vertices.strengths, context.workers
    places = LANES * np.random.default_rng(0).integers(0, 400, strengths.shape[-1], np.int32)
    cells = [aligned_zeros((400 * LANES,)) for _ in range(workers.threads)]
    repeats = strengths.size // len(places) // workers.threads
    return best_time(lambda: workers.map(lambda own: _add_and_read(places, own, repeats), cells))


def work_of(name, term, context, sizes):
    """The bytes that one evaluation must stream, and its floating-point operations with their type."""
    bands = context.energies.shape[1]
    if name == "carrier_carrier":
        # Two passes over the transitions; and for each bin three correlations and two convolutions of 32 lags.
        strengths = context.vertices.strengths
        workload = Workload.of(sizes, context.settings, ChannelCounts.of(context.tables), 1, 1)
        bins = len(strengths) * carrier_carrier.bins(workload)
        flops = 33 * strengths.size + 5 * 64 * bins
        return {"bytes": 2 * strengths.nbytes + 16 * bins, "flops": flops, "type": context.precision}
    if name == "cohsex":
        amplitudes = context.vertices.amplitudes
        flops = 8 * (bands + (bands + 1) / 2) * amplitudes.size  # two sandwiches of each matrix
        return {"bytes": amplitudes.nbytes, "flops": flops, "type": context.precision}
    if hasattr(term, "channels"):
        # One pass over 10 bytes for each channel, shared by the images of a star.
        count = term.channels.count
        return {"bytes": 10 * count / len(context.stars.maps), "flops": 60 * count, "type": context.precision}
    return {}


def machine_limits(threads):
    """Bytes read in a second, and the operations in a second of a matrix product in each precision."""
    with working(job_for("hbn", 12), threads) as workers:
        parts = [np.ones(2**25) for _ in range(threads)]
        limits = {"bytes": threads * parts[0].nbytes / best_time(lambda: workers.map(lambda part: part @ part, parts))}
        for real in (np.float32, np.float64):
            parts = [np.ones((1200, 1200), real) for _ in range(threads)]
            limits[real] = (
                threads * 2 * 1200**3 / best_time(lambda parts=parts: workers.map(np.matmul, parts, parts), 3)
            )
    return limits


def literal_seconds(material, size):
    """The paper's sum on one core: measured on a small grid with the same bands, and scaled by N³."""
    job = job_for(material, LITERAL_SIZE)
    with working(job, 1) as workers:
        system = job.system(workers)
    tables, f = system.context.tables, initial_state(system, job.start, job.settings.plasma).electrons.copy()
    plus, minus = sums(tables.grid.shape)
    vertex = np.zeros((*plus.shape, 4, 4), complex)
    for transfer, q in enumerate(tables.transfers.q):
        vertex[q] = tables.vertex(transfer)
        vertex[minus[q], plus[q]] = vertex[q].conj().swapaxes(1, 2)
    spin = tables.spin_degeneracy
    arguments = tables.energies, f, vertex, tables.interaction, plus, minus, spin, 0.02, True, len(f)
    return best_time(lambda: quartet_sum(*arguments), 1) * (size / LITERAL_SIZE) ** 6


def terms(options):
    rows = {}
    for name in TERMS:
        measure(options.material, 4, name, CORES)  # compiles the kernels
        rows[name] = measure(options.material, options.size, name, CORES)
    first, limits = rows["carrier_carrier"]["evaluation"], machine_limits(CORES)
    table(
        f"Terms: {options.material}, {options.size}x{options.size}, four bands, default smearings, {CORES} threads",
        ["Term", "Set-up (s)", "One evaluation (ms)", "Relative to the first", "Memory (MB)"],
        [
            [
                f"`{name}`",
                f"{r['set-up']:.1f}",
                f"{1e3 * r['evaluation']:.1f}",
                f"{r['evaluation'] / first:.2f}",
                f"{r['memory'] / 1e6:.0f}",
            ]
            for name, r in rows.items()
        ],
    )
    lines = []
    for name, row in rows.items():
        if "flops" in row:
            memory, arithmetic = row["bytes"] / limits["bytes"], row["flops"] / limits[row["type"]]
            ratio = row["evaluation"] / max(memory, arithmetic)
            lines.append([f"`{name}`", f"{1e3 * memory:.1f}", f"{1e3 * arithmetic:.1f}", f"{ratio:.1f}"])
    speeds = (
        f"{limits['bytes'] / 1e9:.0f} GB/s, {limits[np.float32] / 1e9:.0f} and {limits[np.float64] / 1e9:.0f} Gflop/s"
    )
    table(
        f"The machine's limit: {speeds} in single and double precision",
        ["Kernel", "Bytes over bandwidth (ms)", "Flops over a matrix product (ms)", "Time over the larger"],
        lines,
    )
    print(f"\nThe look-ups of `carrier_carrier` alone take {1e3 * rows['carrier_carrier']['look-ups']:.1f} ms.")


def literal(options):
    lines = []
    for material in dict.fromkeys([options.material, "hbn"]):
        seconds = literal_seconds(material, options.size)
        for threads in dict.fromkeys([CORES, 1]):
            row = measure(material, options.size, "carrier_carrier", threads)
            times = [f"{1e3 * row[key]:.0f}" for key in ("evaluation", "with linewidths", "sampling")]
            lines.append([material, threads, f"{seconds:.0f}", *times, f"{seconds / row['evaluation']:,.0f}"])
    table(
        f"Carrier-carrier against the literal sum on one core, extrapolated as N³ from {LITERAL_SIZE}x{LITERAL_SIZE}",
        [
            "Material",
            "Threads",
            "Literal (s)",
            "Rates (ms)",
            "With linewidths (ms)",
            "New samples (ms)",
            "Times faster",
        ],
        lines,
    )

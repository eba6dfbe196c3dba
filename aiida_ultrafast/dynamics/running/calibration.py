"""How fast this machine is beside the Zen 3 of docs/reference/performance.md, on which the terms' work was timed.

Three small tasks stand for the three kinds of work in a run. They need no compiled kernel, and take 30 ms together.
"""

import time
from collections.abc import Callable
from functools import cache

import numpy as np

REPEATS = 7
REFERENCE_S = 0.75e-3, 0.69e-3, 1.3e-3  # of each task, on that machine


def _tasks() -> list[Callable[[], object]]:
    random = np.random.default_rng(0)
    bins, weights = random.integers(0, 4096, 1 << 19), random.random(1 << 19)
    table, few = np.ones(1 << 22, np.float32), np.ones(16)
    return [
        lambda: np.bincount(bins, weights),  # sums at addresses that depend on the data
        lambda: np.einsum("i,i->", table, table),  # streaming a table through vector registers
        lambda: [(few * few).sum() for _ in range(1000)],  # Python between the kernels
    ]


def _best_seconds(task: Callable[[], object]) -> float:
    def seconds() -> float:
        start = time.perf_counter()
        task()
        return time.perf_counter() - start

    return min(seconds() for _ in range(REPEATS))


@cache
def slowness() -> float:
    """The factor on all forecast times: 2 on a machine whose cores are half as fast. It is measured once."""
    ratios = [_best_seconds(task) / reference for task, reference in zip(_tasks(), REFERENCE_S, strict=True)]
    return float(f"{np.exp(np.log(ratios).mean()):.2g}")

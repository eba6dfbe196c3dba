"""MPI ranks, and the threads inside each. Kernels release the GIL, so a thread works like a small rank."""

import os
import pickle
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import psutil

from aiida_ultrafast.errors import InputError

T = TypeVar("T")

LONGEST_MESSAGE = 1 << 30  # bytes. MPI's counts end at 2 GiB.
# Any of these tells that srun gives its tasks a way to find each other.
_PROCESS_MANAGERS = ("PMIX_RANK", "PMI_RANK", "PMI_SIZE", "I_MPI_PMI_LIBRARY")


def _is_in_an_interactive_step() -> bool:
    """Whether this program was typed into the shell of `srun --pty`, and so only inherits the variables of a launch."""
    is_the_task_itself = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    return "SLURM_PTY_PORT" in os.environ and not is_the_task_itself and psutil.Process().terminal() is not None


def launched_ranks() -> int:
    """How many copies of this program a launcher has started together."""
    variables = os.environ
    if "OMPI_COMM_WORLD_SIZE" in variables:  # Open MPI's mpirun
        return int(variables["OMPI_COMM_WORLD_SIZE"])
    if "PMI_SIZE" in variables and "MPI_LOCALNRANKS" in variables:  # that of MPICH or Intel MPI
        return int(variables["PMI_SIZE"])
    if _is_in_an_interactive_step():
        return 1
    count = int(variables.get("PMI_SIZE", variables.get("SLURM_STEP_NUM_TASKS", 1)))
    if any(name in variables for name in _PROCESS_MANAGERS):
        return count
    if count > 1 and variables.get("SLURM_PROCID", "0") != "0":
        raise InputError(f"srun started {count} tasks without MPI: give it --mpi=pmix or --mpi=pmi2, or use mpirun")
    return 1


def _world() -> Any:
    """The MPI communicator under a launcher. Elsewhere MPI is never loaded, so it need not be installed."""
    launched = launched_ranks()
    if launched == 1:
        return None
    from mpi4py import MPI

    if MPI.COMM_WORLD.size != launched:
        raise InputError(f"mpirun started {launched} ranks, but mpi4py sees {MPI.COMM_WORLD.size}: they use two MPIs")
    return MPI.COMM_WORLD


class Workers:
    """This rank's place among the MPI ranks, and its threads."""

    def __init__(self, threads: int | None = None) -> None:
        self._comm = _world()
        self.rank, self.size, self.ranks_here = 0, 1, 1
        if self._comm is not None:
            from mpi4py import MPI

            self.rank, self.size = self._comm.rank, self._comm.size
            self.ranks_here = self._comm.Split_type(MPI.COMM_TYPE_SHARED).size
        self.threads = threads or self._fair_threads()
        self._pool = ThreadPoolExecutor(self.threads - 1) if self.threads > 1 else None

    def _fair_threads(self) -> int:
        cores = os.cpu_count() or 1
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
        asked = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
        limit = next((int(value) for value in asked if value.isdigit()), cores)
        return max(1, min(limit, allowed, cores // self.ranks_here))

    def own(self, count: int) -> np.ndarray:
        """This rank's share of `count` items. Item i lives on rank i % size, at place i // size."""
        return np.arange(self.rank, count, self.size)

    def split(self, items: np.ndarray) -> list[np.ndarray]:
        """One part for each thread."""
        return [np.ascontiguousarray(items[thread :: self.threads]) for thread in range(self.threads)]

    def map(self, work: Callable[..., T], *parts: Iterable[Any]) -> list[T]:
        """Call `work` on each thread's part at once."""
        calls = list(zip(*parts, strict=True))
        if self._pool is None:
            return [work(*arguments) for arguments in calls]
        others = [self._pool.submit(work, *arguments) for arguments in calls[1:]]
        return [work(*calls[0]), *(future.result() for future in others)]

    def each(self, work: Callable[[int], T], items: np.ndarray) -> list[T]:
        """Call `work` on every item, on all threads. The results keep the items' order."""
        results: list[Any] = [None] * len(items)
        for thread, part in enumerate(self.map(lambda part: [work(item) for item in part], self.split(items))):
            results[thread :: self.threads] = part
        return results

    def total(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The sum of the threads' arrays over all ranks."""
        local = np.ascontiguousarray(sum(parts[1:], start=parts[0]))
        if self._comm is None:
            return local
        result = np.empty_like(local)
        self._comm.Allreduce(local, result)
        return result

    def share(self, value: T) -> T:
        """The first rank's value, on every rank."""
        if self._comm is None:
            return value
        is_first = self.rank == 0
        pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if is_first else b""
        length = self._comm.bcast(len(pickled))
        message = np.frombuffer(pickled, np.uint8) if is_first else np.empty(length, np.uint8)
        for start in range(0, length, LONGEST_MESSAGE):
            self._comm.Bcast(message[start : start + LONGEST_MESSAGE])
        return pickle.loads(message.data)

    def exchange(self, messages: list[T]) -> list[T]:
        """Send item i to rank i; item j of the result came from rank j."""
        return messages if self._comm is None else self._comm.alltoall(messages)

    def on_first(self, work: Callable[[], T]) -> T:
        """Do something once. Every rank gets its result, or its input error."""
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = work()
            except InputError as error:
                outcome = error
        outcome = self.share(outcome)
        if isinstance(outcome, InputError):
            raise outcome
        return outcome


def everywhere(workers: Workers, work: Callable[[int], T], count: int) -> list[T]:
    """The results of `work` for 0 to `count` − 1, shared out over all threads and ranks. Every rank gets them all."""
    parts = workers.exchange(workers.size * [workers.each(work, workers.own(count))])
    return [parts[task % workers.size][task // workers.size] for task in range(count)]


Team = Workers  # its name in release 0.1.0

"""Tasks that threads cannot share, since they are many short kernels, which contend for Python's lock.

On Linux a single rank forks a copy of itself for each spare thread. The copies share its memory, and take one task
after another while it goes on with other work. They only save time: what a copy fails to deliver is done again here.
"""

import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from threading import Thread
from typing import Generic, TypeVar

from aiida_ultrafast.dynamics.parallel import Workers, everywhere

T = TypeVar("T")

MOST_TASKS = 256  # a task's number is one byte
LEAST_PATIENCE = 5.0  # s. A copy hangs if another thread held a lock when it was made.


def _can_fork(workers: Workers) -> bool:
    is_alone = workers.size == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone and workers.threads > 1


def _end_with_the_parent() -> None:
    """A copy that outlived a killed run would keep that run's output locked."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


class Tasks(Generic[T]):
    """`work` for 0 to `count` − 1, which begins at once. All ranks must make it together."""

    def __init__(self, workers: Workers, work: Callable[[int], T], count: int) -> None:
        self._work, self._count, self._began = work, count, time.monotonic()
        self._done: dict[int, T] = {}
        self._copies: dict[Connection, BaseProcess] = {}
        if not _can_fork(workers) or count > MOST_TASKS:
            self._done = dict(enumerate(everywhere(workers, work, count)))
            return
        reading, writing = os.pipe()
        os.write(writing, bytes(range(count)))
        os.close(writing)
        self._queue = os.fdopen(reading, "rb", buffering=0)
        with suppress(OSError):  # no memory for another process
            for _ in range(min(workers.threads - 1, count)):
                self._fork()

    def _fork(self) -> None:
        context = multiprocessing.get_context("fork")
        receiving, sending = context.Pipe(duplex=False)
        copy = context.Process(target=self._serve, args=(sending,), daemon=True)
        with sending, warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of our idle threads
            copy.start()
        self._copies[receiving] = copy

    def _taken(self) -> Iterator[int]:
        """The tasks that this process gets to first."""
        while number := self._queue.read(1):
            yield number[0]

    def _serve(self, sending: Connection) -> None:
        with suppress(BaseException):  # the error comes again, and is shown, when the task is repeated
            Thread(target=_end_with_the_parent, daemon=True).start()
            for task in self._taken():
                sending.send((task, self._work(task)))

    def _receive(self) -> None:
        waiting = list(self._copies)
        while waiting and (ready := wait(waiting, max(LEAST_PATIENCE, time.monotonic() - self._began))):
            for connection in [each for each in waiting if each in ready]:
                try:
                    task, result = connection.recv()
                    self._done[task] = result
                except EOFError:
                    waiting.remove(connection)

    def results(self) -> list[T]:
        """Help with what is left, and wait for the rest."""
        if len(self._done) < self._count and not self._queue.closed:
            try:
                self._done |= {task: self._work(task) for task in self._taken()}
                self._receive()
            finally:
                self._queue.close()
                for connection, copy in self._copies.items():
                    copy.kill()
                    copy.join()
                    connection.close()
        self._done |= {task: self._work(task) for task in range(self._count) if task not in self._done}
        return [self._done[task] for task in range(self._count)]

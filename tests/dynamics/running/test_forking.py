"""Tasks in forked copies give what one process gives, whatever becomes of a copy."""

import multiprocessing
import os
import sys
import time

import pytest

from aiida_ultrafast.dynamics import forking
from aiida_ultrafast.dynamics.parallel import Workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_a_copy_takes_tasks_while_the_process_does_something_else():
    taken = multiprocessing.Event()
    tasks = forking.Tasks(Workers(2), lambda task: (taken.set(), task**2, os.getpid())[1:], 5)
    assert taken.wait(60)
    squares, processes = zip(*tasks.results(), strict=True)
    assert squares == (0, 1, 4, 9, 16) and processes[0] != os.getpid()
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("fate", [lambda: os._exit(1), lambda: 1 / 0, lambda: time.sleep(600)])
def test_the_task_of_a_copy_that_dies_fails_or_hangs_is_done_again(fate, monkeypatch):
    monkeypatch.setattr(forking, "LEAST_PATIENCE", 0.1)
    parent, taken = os.getpid(), multiprocessing.Event()

    def work(task):
        if os.getpid() != parent:
            taken.set()
            fate()
        return -task

    tasks = forking.Tasks(Workers(2), work, 3)
    assert taken.wait(60)
    assert tasks.results() == [0, -1, -2]


def test_an_error_of_the_work_itself_is_raised():
    with pytest.raises(ZeroDivisionError):
        forking.Tasks(Workers(2), lambda task: 1 / task, 3).results()

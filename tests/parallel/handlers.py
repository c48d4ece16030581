"""Factories and tasks that workers import by name."""

import os
import signal
import sys
import time
from pathlib import Path

from scacopf.errors import Fault, InputError


def multiplier(factor):
    return lambda task: factor * task


def caller(argument):
    """Each task is a function, followed by its arguments."""
    return lambda task: task[0](*task[1:])


def broken(message):
    raise ValueError(message)


def gated(folder):
    """Leaves a mark as soon as it is called, and returns only once the master allows it."""
    (Path(folder) / f"started-{os.getpid()}").touch()
    wait_for(lambda: (Path(folder) / "go").exists())
    return abs


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def wait_for_file(path):
    wait_for(path.exists)


def refuse():
    raise InputError(Fault("bad number", "Correct it", "case.raw", 7))


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def signal_self():
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
        os.kill(os.getpid(), number)
    time.sleep(0.05)
    return "survived"


def die_once(mark):
    if not mark.exists():
        mark.touch()
        die()
    return "survived"


def announce_and_sleep(path):
    path.with_suffix(".partial").write_text(str(os.getpid()))
    path.with_suffix(".partial").rename(path)
    time.sleep(600)


def is_loaded(module):
    return module in sys.modules


def thread_counts():
    import cyipopt  # noqa: F401
    from threadpoolctl import threadpool_info

    return [library["num_threads"] for library in threadpool_info()]

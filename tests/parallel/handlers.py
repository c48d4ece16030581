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


def marked(size):
    content = bytearray(size)
    for number, place in enumerate(range(size - 1, 0, -(size // 100))):
        content[place] = number + 1
    return content


def marks(content):
    return len(content), content[:: -(len(content) // 100)]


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


def spin():
    while True:
        pass


def stop():
    os.kill(os.getpid(), signal.SIGSTOP)


def stop_halfway_through_the_answer():
    """Stops this local worker once it has sent half of its answer."""
    os.write(int(sys.argv[1].partition(":")[0]), (10_000_000).to_bytes(8, "little") + bytes(5_000_000))
    stop()


def stop_with_the_answer_under_way():
    """Stops this rank once it has begun to send a large answer, which is scattered so that it must help."""
    from mpi4py import MPI

    from scacopf.parallel.messages import Tag, own_world

    scattered = MPI.BYTE.Create_vector(10_000_000, 1, 2).Commit()
    request = own_world().Isend([bytes(20_000_000), 1, scattered], 0, Tag.ANSWER)
    stop()
    request.Wait()


def slow_caller(seconds):
    time.sleep(seconds)
    return caller(None)


def stuck_once(mark):
    """The first worker to call this never returns."""
    try:
        mark.touch(exist_ok=False)
    except FileExistsError:
        return caller(None)
    return time.sleep(600)


def stuck_on_workers(master):
    if os.getpid() != master:
        time.sleep(600)
    return caller(None)


def pid_after_meeting(folder, count):
    """Returns once `count` workers are in this call."""
    (folder / f"met-{os.getpid()}").touch()
    wait_for(lambda: len(list(folder.glob("met-*"))) == count)
    return os.getpid()


def stop_and_wait(pid):
    os.kill(pid, signal.SIGSTOP)
    wait_for(lambda: Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "T")


def results(pool, tasks, seconds=60):
    return [result for _, result in pool.stream(tasks, ordered=True, patience=lambda task: seconds)]

"""Runs the scenario with a stuck rank that the command line names. Ranks that get through print "done"."""

import math
import os
import signal
import sys
import threading
import time
from pathlib import Path

import handlers

from scacopf.parallel import GivenUp, dispatcher, is_master, mpi, on_master, open_pool, set_exit_status

LATE = GivenUp("its worker did not answer within 0.3 s")
dispatcher.DELIVERY_SECONDS = 2


def lose_a_rank(pool, fault):
    tasks = [(abs, -1), fault, *[(is_master,)] * 20]
    stream = pool.stream(tasks, True, lambda task: 0.3 if task is fault else math.inf)
    results = [result for _, result in stream]
    assert results[:2] == [1, LATE], results
    return set(results[2:])


def stuck(fault):
    with open_pool(handlers.caller, None) as pool:
        assert lose_a_rank(pool, (getattr(handlers, fault),)) == {pool.size == 1}
    with open_pool(handlers.multiplier, b"ab" * 50_000) as pool:
        assert pool.submit(20).result() == b"ab" * 1_000_000


def stopped_while_idle(size):
    with open_pool(handlers.caller, None) as pool:
        pids = handlers.results(pool, [(handlers.pid_after_meeting, Path.cwd(), 2)] * 2)
        handlers.stop_and_wait(pids[0])
        if size != "none":
            assert handlers.results(pool, [(len, bytes(int(size)))] * 4) == [int(size)] * 4
            assert pool.submit((os.getpid,)).result() == pids[1]


def stuck_in_start_up(which):
    dispatcher.START_UP_SECONDS = mpi.GRACE_SECONDS = 2
    setup = (
        (handlers.stuck_once, Path("mark")) if which == "one" else (handlers.stuck_on_workers, os.getpid())
    )
    with open_pool(*setup) as pool:
        assert handlers.results(pool, [(is_master,)] * 9) == [which == "all"] * 9


def back_in_time():
    with open_pool(handlers.caller, None) as pool:
        lose_a_rank(pool, (handlers.wait_for_file, Path("go")))
        Path("go").touch()
        handlers.wait_for(lambda: handlers.results(pool, [(is_master,)]) == [False])


def back_in_a_later_call():
    with open_pool(handlers.caller, None) as pool:
        lose_a_rank(pool, (handlers.wait_for_file, Path("later")))


def nothing_else_counts():
    tasks = [(bytes, 5_000_000), (time.sleep, 1.5), *[(bytes, 5_000_000)] * 2]
    with open_pool(handlers.slow_caller, 1.5) as pool:
        stream = pool.stream(tasks, True, lambda task: 1 if task[0] is bytes else 60)
        results = [next(stream)[1], next(stream)[1]]
        time.sleep(1.5)
        results += [result for _, result in stream]
    assert results == [bytes(5_000_000), None, *[bytes(5_000_000)] * 2]


def interrupted():
    def interrupt():
        handlers.wait_for_file(Path("pid"))
        os.kill(os.getpid(), signal.SIGUSR1)

    mpi.GRACE_SECONDS = 0.1
    signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    try:
        with open_pool(handlers.caller, None) as pool:
            handlers.results(pool, [(handlers.announce_and_sleep, Path("pid"))], math.inf)
    except KeyboardInterrupt:
        return
    raise AssertionError("the wait was not interrupted")


def later_call():
    with open_pool(handlers.caller, None) as pool:
        if sys.argv[1] == "back_in_a_later_call":
            Path("later").touch()
            handlers.wait_for(lambda: handlers.results(pool, [(is_master,)]) == [False])
        return handlers.results(pool, [(abs, -7)])


if __name__ == "__main__":
    on_master(lambda: globals()[sys.argv[1]](*sys.argv[2:]))
    assert on_master(later_call) == [7]
    sys.stdout.write("done\n")
    set_exit_status(0)

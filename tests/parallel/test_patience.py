import math
import os
import signal
import threading
import time

import pytest

from scacopf.errors import InputError
from scacopf.parallel import GivenUp, local, open_pool

LATE = GivenUp("its worker did not answer within 0.3 s")


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["spin", "stop", "stop_halfway_through_the_answer"])
def test_a_stuck_worker_is_killed_and_replaced(handlers, tmp_path, fault):
    tasks = [(abs, -1), (getattr(handlers, fault),), *[(abs, -2)] * 20]
    asked = []

    def patience(task):
        asked.append(task)
        return math.inf if task[0] is abs else 0.3

    with open_pool(handlers.caller, None, 2) as pool:
        first = [worker.process for worker in pool._workers]
        assert list(pool.stream(tasks, True, patience)) == list(zip(tasks, [1, LATE, *[2] * 20], strict=True))
        assert asked == tasks
        assert {process.poll() for process in first} == {None, -signal.SIGKILL}
        assert len(set(handlers.results(pool, [(handlers.pid_after_meeting, tmp_path, 2)] * 2))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 10_000_000])
def test_a_task_that_a_stopped_worker_never_began_is_run(handlers, tmp_path, monkeypatch, size):
    monkeypatch.setattr(local, "DELIVERY_SECONDS", 1)
    with open_pool(handlers.caller, None, 2) as pool:
        for pid in handlers.results(pool, [(handlers.pid_after_meeting, tmp_path, 2)] * 2):
            handlers.stop_and_wait(pid)
        assert handlers.results(pool, [(len, bytes(size))] * 3) == [size] * 3


@pytest.mark.slow
def test_start_up_queue_and_consumer_do_not_count(handlers):
    tasks = [(time.sleep, 1.5)] * 2 + [(bytes, 5_000_000)] * 4
    with open_pool(handlers.slow_caller, 1.5, 2) as pool:
        stream = pool.stream(tasks[2:3] + tasks, True, lambda task: 1 if task[0] is bytes else 60)
        results = [next(stream)[1], next(stream)[1]]
        time.sleep(1.5)
        results += [result for _, result in stream]
    assert results == [bytes(5_000_000), None, None, *[bytes(5_000_000)] * 4]


def test_a_start_up_is_limited_only_with_patience(handlers, monkeypatch):
    monkeypatch.setattr(local, "START_UP_SECONDS", 0.3)
    with open_pool(handlers.stuck_on_workers, os.getpid(), 2) as pool:
        (result,) = handlers.results(pool, [(abs, -1)])
        assert "stuck before it began" in result.cause
    with open_pool(handlers.slow_caller, 1, 2) as pool:
        assert pool.submit((abs, -1)).result() == 1


def test_a_deadly_task_is_given_up_and_an_exception_is_raised(handlers, tmp_path):
    with open_pool(handlers.caller, None, 2) as pool:
        deadly, retried = handlers.results(pool, [(handlers.die,), (handlers.die_once, tmp_path / "mark")])
        assert "died 2 times" in deadly.cause
        assert retried == "survived"
        with pytest.raises(InputError, match="bad number"):
            handlers.results(pool, [(handlers.refuse,)])


def test_a_signal_interrupts_the_wait(handlers, tmp_path):
    def interrupt():
        handlers.wait_for_file(tmp_path / "pid")
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt), open_pool(handlers.caller, None, 2) as pool:
            handlers.results(pool, [(handlers.announce_and_sleep, tmp_path / "pid")], math.inf)
    finally:
        signal.signal(signal.SIGUSR1, previous)


def test_a_serial_pool_ignores_patience(handlers):
    with open_pool(handlers.caller, None, 1) as pool:
        assert handlers.results(pool, [(time.sleep, 0.05)], 0) == [None]

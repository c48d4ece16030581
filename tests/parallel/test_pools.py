import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from scacopf.errors import InputError, ScacopfError
from scacopf.parallel import Parcel, on_master, open_pool
from scacopf.parallel.remote import Inbox, Outbox

both_pools = pytest.mark.parametrize("workers", [1, 2], ids=["serial", "local"])


@both_pools
def test_every_task_gets_its_result(handlers, workers):
    with open_pool(handlers.multiplier, 3, workers) as pool:
        assert (pool.kind, pool.size) == ("serial" if workers == 1 else "local", workers)
        assert pool.submit(5).result() == 15
        assert dict(pool.stream(range(100))) == {task: 3 * task for task in range(100)}
        assert list(pool.stream(range(100), ordered=True)) == [(task, 3 * task) for task in range(100)]
        assert list(pool.stream([])) == []
        assert pool.submit(b"x" * 7_000_000).result() == b"x" * 21_000_000


@both_pools
def test_stream_draws_tasks_as_it_needs_them(handlers, workers):
    counter = itertools.count()
    with open_pool(handlers.multiplier, 1, workers) as pool:
        assert len(list(itertools.islice(pool.stream(counter), 10))) == 10
    assert next(counter) <= 10 + 2 * workers


def test_a_common_part_is_sent_once_and_never_confused_with_another():
    outbox, inbox, large, other = Outbox(), Inbox(), bytes(10_000), bytes(9_999)
    tasks = [Parcel(large, 1), Parcel(large, 2), Parcel(other, 3), "plain", Parcel(other, 4)]
    packed = [outbox.pack(0, task) for task in tasks]
    assert [len(each) > 9_000 for each in packed] == [True, False, True, False, True]
    received = [inbox.unpack(each)[1] for each in packed]
    assert [getattr(each, "__dict__", each) for each in received] == [
        getattr(t, "__dict__", t) for t in tasks
    ]


def test_ordered_stream_keeps_working_behind_a_slow_task(handlers, tmp_path):
    tasks = [(handlers.wait_for_file, tmp_path / "mark"), *[(abs, 1)] * 7, (Path.touch, tmp_path / "mark")]
    with open_pool(handlers.caller, None, 2) as pool:
        assert [task for task, _ in pool.stream(tasks, ordered=True)] == tasks


@both_pools
def test_errors_of_handler_and_factory_reach_the_master(handlers, workers):
    with open_pool(handlers.caller, None, workers) as pool:
        with pytest.raises(InputError, match="case.raw:7: bad number"):
            list(pool.stream([(abs, 1), (handlers.refuse,), (abs, 2)], ordered=True))
        assert pool.submit((abs, -1)).result() == 1
    with (
        open_pool(handlers.broken, "no handler", workers) as pool,
        pytest.raises(ValueError, match="no hand"),
    ):
        pool.submit(1).result()


def test_a_result_that_cannot_be_sent_is_an_error(handlers):
    with open_pool(handlers.caller, None, 2) as pool, pytest.raises(TypeError, match="memoryview"):
        pool.submit((memoryview, b"")).result()


def test_workers_start_at_once_and_are_not_waited_for(handlers, tmp_path):
    with open_pool(handlers.gated, tmp_path, 2) as pool:
        handlers.wait_for(lambda: len(list(tmp_path.glob("started-*"))) == 2)
        (tmp_path / "go").touch()
        assert pool.submit(-4).result() == 4


def test_a_dead_worker_is_replaced(handlers, tmp_path):
    with open_pool(handlers.caller, None, 2) as pool:
        assert pool.submit((handlers.die_once, tmp_path / "mark")).result() == "survived"
        with pytest.raises(ScacopfError, match="died 2 times"):
            pool.submit((handlers.die,)).result()
        assert [result for _, result in pool.stream([(abs, -1)] * 8)] == [1] * 8


def test_workers_ignore_requests_to_stop_from_their_start(handlers):
    with open_pool(handlers.caller, None, 2) as pool:
        processes = [worker.process for worker in pool._workers]
        for process, number in itertools.product(processes, [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT]):
            process.send_signal(number)
        assert [result for _, result in pool.stream([(handlers.signal_self,)] * 4)] == ["survived"] * 4
        assert [process.poll() for process in processes] == [None, None]
    assert signal.SIGTERM not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_closing_ends_a_running_task(handlers, tmp_path):
    with open_pool(handlers.caller, None, 2) as pool:
        future = pool.submit((handlers.announce_and_sleep, tmp_path / "pid"))
        handlers.wait_for_file(tmp_path / "pid")
    assert future.done()
    assert not is_running((tmp_path / "pid").read_text())


def test_a_script_needs_no_guard_and_its_workers_die_with_it(handlers, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import pathlib, sys, handlers\n"
        "from scacopf.parallel import open_pool\n"
        "with open_pool(handlers.caller, None, 2) as pool:\n"
        "    assert not pool.submit((handlers.is_loaded, 'mpi4py.MPI')).result()\n"
        "    assert 'mpi4py.MPI' not in sys.modules\n"
        "    pool.submit((handlers.announce_and_sleep, pathlib.Path('pid'))).result()\n"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, env=environment) as master:
        try:
            handlers.wait_for_file(tmp_path / "pid")
            worker = (tmp_path / "pid").read_text()
            assert is_running(worker)
        finally:
            master.kill()
    handlers.wait_for(lambda: not is_running(worker))


@both_pools
def test_one_thread_inside_the_pool_and_as_before_afterwards(handlers, workers):
    handlers.thread_counts()
    environment = dict(os.environ)
    with threadpool_limits(2):
        before = threadpool_info()
        with open_pool(handlers.caller, None, workers) as pool:
            assert set(pool.submit((handlers.thread_counts,)).result()) == {1}
            assert set(handlers.thread_counts()) == {1}
        assert threadpool_info() == before
    assert dict(os.environ) == environment


def test_on_master_without_a_launcher_is_a_plain_call():
    value = object()
    assert on_master(lambda: value) is value


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False

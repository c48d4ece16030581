"""Runs the scenario named on the command line. Each rank records its outcome in the working folder."""

import os
import sys
import time
from pathlib import Path

import handlers

from scacopf.errors import Interrupted
from scacopf.parallel import is_master, on_master, open_pool


def several_pools():
    with open_pool(handlers.gated, Path.cwd()) as gated:
        handlers.wait_for(lambda: len(list(Path.cwd().glob("started-*"))) == gated.size)
        Path("go").touch()
        assert gated.submit(-1).result() == 1
        with open_pool(handlers.multiplier, b"ab" * 50_000) as large:
            assert large.submit(200).result() == b"ab" * 10_000_000
        assert gated.submit(-2).result() == 2
    with open_pool(handlers.caller, None) as pool:
        assert pool.submit((len, bytes(1_000_000))).result() == 1_000_000
        assert set(pool.submit((handlers.thread_counts,)).result()) == {1}
        assert not pool.submit((is_master,)).result()
        tasks = [(pow, number, 2) for number in range(50)]
        assert [result for _, result in pool.stream(tasks, ordered=True)] == [n * n for n in range(50)]
        return pool.kind, pool.size, on_master(is_master)


def messages_in_blocks():
    """Only this rank describes them so, which the other must not notice."""
    sys.modules["scacopf.parallel.messages"].BLOCK_BYTES = 1000
    return all(map(there_and_back, (900, 2000, 1_234_567)))


def there_and_back(size):
    with open_pool(handlers.caller, None) as pool:
        sent = handlers.marked(size)
        there, expected = pool.submit((handlers.marks, sent)).result(), handlers.marks(sent)
        return there == expected == handlers.marks(pool.submit((handlers.marked, size)).result())


def failing_handler():
    with open_pool(handlers.caller, None) as pool:
        return list(pool.stream([(abs, 1)] * 5 + [(handlers.refuse,)] + [(abs, 1)] * 50))


def failing_factory():
    with open_pool(handlers.broken, "no handler") as pool:
        return list(pool.stream(range(10)))


def failing_master():
    with open_pool(handlers.caller, None) as pool:
        for _ in range(10_000):
            pool.submit((time.sleep, 0.05))
        raise KeyError("on the master")


def failing_master_with_stuck_worker():
    sys.modules["scacopf.parallel.mpi"].GRACE_SECONDS = 0.1
    with open_pool(handlers.caller, None) as pool:
        pool.submit((handlers.announce_and_sleep, Path("pid")))
        handlers.wait_for_file(Path("pid"))
        raise KeyError("on the master")


def interrupted_master_with_stuck_worker():
    sys.modules["scacopf.parallel.mpi"].GRACE_SECONDS = 600
    with open_pool(handlers.caller, None) as pool:
        pool.submit((handlers.announce_and_sleep, Path("pid")))
        handlers.wait_for_file(Path("pid"))
        raise Interrupted("stopped on request")


def signalled_worker():
    with open_pool(handlers.caller, None) as pool:
        return pool.submit((handlers.signal_self,)).result()


def dying_worker():
    with open_pool(handlers.caller, None) as pool:
        return pool.submit((handlers.die,)).result()


def master_leaves_early():
    """Rank 0 exits before it gets here."""


if __name__ == "__main__":
    assert on_master(lambda: "no pool") == "no pool"
    if sys.argv[1] == "master_leaves_early" and is_master():
        sys.exit()
    try:
        outcome = repr(on_master(globals()[sys.argv[1]]))
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    Path(f"outcome-{os.getpid()}").write_text(outcome)

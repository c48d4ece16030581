"""A pool of processes on this machine, which needs no MPI library.

The standard library's pool imports the user's main script again in each worker. Its workers, like loky's,
also share one queue, so the death of one breaks them all. Here each worker is a fresh interpreter with a
socket of its own, and one that dies is replaced.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from scacopf.errors import ScacopfError
from scacopf.parallel.channel import receive, send
from scacopf.parallel.pool import Factory, Pool
from scacopf.parallel.remote import pack_setup, unpack_outcome
from scacopf.parallel.signals import stop_signals_blocked
from scacopf.parallel.threads import ONE_THREAD

ATTEMPTS = 2
"""A task that takes this many workers down with it fails."""

_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[3:]; from scacopf.parallel.local_worker import serve; "
    "serve(int(sys.argv[1]), int(sys.argv[2]))"
)


def available_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Worker:
    """The master's end of one worker process. Its calls raise ConnectionError if the process has died."""

    def __init__(self, setup: bytes) -> None:
        self._setup: bytes | None = setup
        self._channel, far_end = socket.socketpair()
        self._channel.setblocking(True)
        with far_end, stop_signals_blocked():
            far_end.setblocking(True)
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(far_end.fileno()), str(os.getpid()), *sys.path],
                stdin=subprocess.DEVNULL,
                pass_fds=[far_end.fileno()],
                env=os.environ | ONE_THREAD,
                process_group=0,  # The terminal's signals are for the master to act on.
            )

    def wait_until_ready(self) -> None:
        if self._setup is not None:
            send(self._channel, self._setup)
            receive(self._channel)
            self._setup = None

    def call(self, task: bytes) -> bytearray:
        self.wait_until_ready()
        send(self._channel, task)
        return receive(self._channel)

    def stop(self) -> int:
        """End the process, and return its exit status."""
        self.process.kill()
        self._channel.close()
        return self.process.wait()


class LocalPool(Pool):
    """One thread per worker process takes tasks from a common queue, and sleeps until the answer comes."""

    kind = "local"

    def __init__(self, factory: Factory, argument: Any, size: int) -> None:
        self.size = size
        self._setup = pack_setup(factory, argument)
        self._queue: SimpleQueue[tuple[Future[Any], Any] | None] = SimpleQueue()
        self._closed = False
        self._replacing = threading.Lock()
        self._workers: list[_Worker] = []
        try:
            for _ in range(size):
                self._workers.append(_Worker(self._setup))
        except OSError as error:
            for worker in self._workers:
                worker.stop()
            raise ScacopfError(f"Cannot start {size} workers: {error.strerror}. Ask for fewer.") from error
        self._threads = [
            threading.Thread(target=self._feed, args=(slot,), daemon=True) for slot in range(size)
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, task: Any) -> Future[Any]:
        if self._closed:
            raise RuntimeError("the pool is closed")
        future: Future[Any] = Future()
        self._queue.put((future, task))
        return future

    def close(self, error: BaseException | None = None) -> None:
        with self._replacing:
            self._closed = True
        for worker in self._workers:
            worker.process.kill()
            self._queue.put(None)
        for thread, worker in zip(self._threads, self._workers, strict=True):
            thread.join()
            worker.stop()

    def _feed(self, slot: int) -> None:
        with suppress(ConnectionError):  # The first task meets the same error, and deals with it.
            self._workers[slot].wait_until_ready()
        for future, task in iter(self._queue.get, None):
            if self._closed:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(self._run(slot, task))
                except BaseException as error:
                    future.set_exception(error)

    def _run(self, slot: int, task: Any) -> Any:
        message = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        for _ in range(ATTEMPTS):
            try:
                answer = self._workers[slot].call(message)
            except ConnectionError:
                status = self._replace(slot)
            else:
                return unpack_outcome(answer)
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        raise ScacopfError(
            f"A worker process died {ATTEMPTS} times on the same task ({cause}). "
            "If memory ran out, use fewer workers."
        )

    def _replace(self, slot: int) -> int:
        """Start a worker in place of a dead one, and return the dead one's exit status."""
        with self._replacing:
            if self._closed:
                raise RuntimeError("the pool is closed")
            dead, self._workers[slot] = self._workers[slot], _Worker(self._setup)
        return dead.stop()

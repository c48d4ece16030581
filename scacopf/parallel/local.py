"""A pool of processes on this machine, which needs no MPI library.

The standard library's pool imports the user's main script again in each worker. Its workers, like loky's,
also share one queue, so the death of one breaks them all. Here each worker is a fresh interpreter with a
channel of its own, and one that dies or is stuck is replaced.
"""

import math
import os
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from scacopf.errors import ScacopfError
from scacopf.parallel.pool import DELIVERY_SECONDS, START_UP_SECONDS, Factory, GivenUp, Pool, unanswered
from scacopf.parallel.remote import Outbox, pack_setup, unpack_outcome
from scacopf.parallel.threads import ONE_THREAD
from scacopf.system.processes import cause_of_death, start_worker

ATTEMPTS = 2
"""A task that takes this many workers down with it fails."""


class _Worker:
    """The master's end of one worker process.

    Its calls raise ConnectionError if the process has died, and TimeoutError if it is late.
    """

    def __init__(self, setup: bytes) -> None:
        self._setup: bytes | None = setup
        self._ready, self._outbox = False, Outbox()
        self._ready_by = time.monotonic() + START_UP_SECONDS
        self.process, self._channel = start_worker("scacopf.parallel.local_worker", os.environ | ONE_THREAD)

    def wait_until_ready(self, limited: bool) -> None:
        if self._setup is not None:
            setup, self._setup = self._setup, None
            try:
                self._channel.send(setup, self._ready_by)
            except TimeoutError:
                self.process.kill()  # It has part of a message.
                raise
        if not self._ready:
            self._channel.receive(self._ready_by if limited else math.inf)
            self._ready = True

    def begin(self, task: Any, limited: bool) -> None:
        """Return once the worker has begun the task."""
        message = self._outbox.pack(0, task)
        self.wait_until_ready(limited)
        deadline = time.monotonic() + (DELIVERY_SECONDS if limited else math.inf)
        self._channel.send(message, deadline)
        self._channel.receive(deadline)

    def answer(self, seconds: float | None) -> bytearray:
        return self._channel.receive(math.inf if seconds is None else time.monotonic() + seconds)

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
        self._queue: SimpleQueue[tuple[Future[Any], Any, float | None] | None] = SimpleQueue()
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
        return self._submit(task, None)

    def _submit(self, task: Any, seconds: float | None) -> Future[Any]:
        if self._closed:
            raise RuntimeError("the pool is closed")
        future: Future[Any] = Future()
        self._queue.put((future, task, seconds))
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
        while True:
            with suppress(ConnectionError, TimeoutError):  # The next task meets it too, and deals with it.
                if not self._closed:
                    self._workers[slot].wait_until_ready(limited=True)
            entry = self._queue.get()
            if entry is None:
                return
            future, task, seconds = entry
            if self._closed:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(self._run(slot, task, seconds))
                except BaseException as error:
                    future.set_exception(error)

    def _run(self, slot: int, task: Any, seconds: float | None) -> Any:
        for _ in range(ATTEMPTS):
            worker, begun = self._workers[slot], False
            try:
                worker.begin(task, limited=seconds is not None)
                begun = True
                answer = worker.answer(seconds)
            except TimeoutError:
                self._replace(slot)
                if begun and seconds is not None:
                    return unanswered(seconds)
                cause = "it was stuck before it began"
            except ConnectionError:
                cause = cause_of_death(self._replace(slot))
            else:
                return unpack_outcome(answer)
        if seconds is not None:
            return GivenUp(f"its worker died {ATTEMPTS} times ({cause})")
        raise ScacopfError(
            f"A worker process died {ATTEMPTS} times on the same task ({cause}). "
            "If memory ran out, use fewer workers."
        )

    def _replace(self, slot: int) -> int:
        """Start a worker in place of a dead or stuck one, and return the old one's exit status."""
        with self._replacing:
            if self._closed:
                raise RuntimeError("the pool is closed")
            dead, self._workers[slot] = self._workers[slot], _Worker(self._setup)
        return dead.stop()

"""The ranks of an MPI job as a master and its workers.

Importing this module initialises MPI.
"""

import atexit
import itertools
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, NoReturn, TypeVar

from mpi4py import MPI

from scacopf.errors import ScacopfError
from scacopf.parallel import mpi_worker
from scacopf.parallel.dispatcher import CHECK_SECONDS, Dispatcher, Notice, Rank, Submission
from scacopf.parallel.messages import POLL_SECONDS, Tag, own_world
from scacopf.parallel.pool import Factory, Handler, Pool
from scacopf.parallel.remote import build_handler, pack_error, pack_setup, pack_value, unpack_outcome
from scacopf.parallel.threads import single_threaded
from scacopf.system.signals import stop_signals_ignored

T = TypeVar("T")

GRACE_SECONDS = 30.0
"""How long running tasks may take after an error, or after the end of a job that has used patience.

They cannot be interrupted. After this time a job with patience counts their ranks as stuck; any other aborts.
"""
SHORT_GRACE_SECONDS = 2.0
"""The same after a `ScacopfError`, such as a request to stop."""
_OUTPUT_SECONDS = 0.5
"""The launcher's time to pass on what the ranks have printed, since an abort discards the rest."""
_ENDED_EARLY = "Another rank has ended early. Every rank must make the same calls to scacopf."

_keys = itertools.count()
_exit_status: int | None = None


class _TaskFuture(Future[Any]):
    """Whoever waits for its result runs the tasks while every rank is stuck."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__()
        self._dispatcher = dispatcher

    def result(self, timeout: float | None = None) -> Any:
        while timeout is None and not self.done():
            if not self._dispatcher.run_a_task_here():
                with suppress(TimeoutError):
                    self.exception(CHECK_SECONDS)
        return super().result(timeout)


class MpiPool(Pool):
    """All ranks but the master, which works only while all of them are stuck.

    It then does so in the thread that waits for a result, because solvers need not be thread-safe.
    """

    kind = "mpi"

    def __init__(self, factory: Factory, argument: Any, dispatcher: Dispatcher) -> None:
        self.size = len(dispatcher.ranks)
        self._dispatcher = dispatcher
        self._setup = pack_setup(factory, argument)
        self._handler: Handler | None = None
        self._unfinished: set[Future[Any]] = set()
        self._key = next(_keys)
        self._notice = Notice(Tag.SET_UP, pickle.dumps((self._key, dispatcher.open_keys, self._setup)))
        dispatcher.open_keys.add(self._key)
        dispatcher.post(self._notice)

    def submit(self, task: Any) -> Future[Any]:
        return self._submit(task, None)

    def submit_to_each(self, task: Any) -> list[Future[Any]]:
        """Have every worker that is not stuck run the task once. The futures are in order of rank."""
        return [self._submit(task, None, rank) for rank in self._dispatcher.available()]

    def close(self, error: BaseException | None = None) -> None:
        self._dispatcher.open_keys.discard(self._key)
        self._handler = None
        for future in self._unfinished.copy():
            future.cancel()
        if error is None:
            return
        grace = SHORT_GRACE_SECONDS if isinstance(error, ScacopfError) else GRACE_SECONDS
        if not _wait_for_ranks(self._dispatcher, self._occupies, grace):
            _abort(error)

    def _occupies(self, rank: Rank) -> bool:
        order = rank.order
        own_task = isinstance(order, Submission) and order.key == self._key
        return own_task or order is self._notice or self._notice in rank.backlog.copy()

    def _submit(self, task: Any, seconds: float | None, rank: Rank | None = None) -> Future[Any]:
        if self._key not in self._dispatcher.open_keys:
            raise RuntimeError("the pool is closed")
        future = _TaskFuture(self._dispatcher)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        self._dispatcher.post(Submission(self._key, task, seconds, future, self._run_here), rank)
        return future

    def _next_arrival(self, arrivals: SimpleQueue[Future[Any]]) -> Future[Any]:
        while True:
            if not arrivals.empty() or not self._dispatcher.run_a_task_here():
                with suppress(Empty):
                    return arrivals.get(timeout=CHECK_SECONDS)

    def _run_here(self, task: Any) -> Any:
        if self._key not in self._dispatcher.open_keys:
            raise RuntimeError("the pool is closed")
        if self._handler is None:
            self._handler = build_handler(self._setup)
        return self._handler(task)


def run(function: Callable[[Dispatcher], T]) -> T:
    """Call the function on rank 0 while the other ranks serve it; then share its outcome. Collective."""
    if MPI.COMM_WORLD.rank != 0:
        with stop_signals_ignored():  # Before it enters, so no later than the master can act on them.
            return unpack_outcome(_serve())
    dispatcher = _join_as_master()
    dispatcher.work_until(lambda: not any(rank.outside for rank in dispatcher.available()))
    try:
        if any(rank.left for rank in dispatcher.ranks):
            raise ScacopfError(_ENDED_EARLY)
        with _dispatching(dispatcher):
            value = function(dispatcher)
        outcome = pack_value(value)
    except BaseException as error:
        _finish(dispatcher, pack_error(error))
        raise
    _finish(dispatcher, outcome)
    return value


def set_exit_status(status: int) -> None:
    global _exit_status
    _exit_status = status


@contextmanager
def _dispatching(dispatcher: Dispatcher) -> Iterator[None]:
    """Run the dispatcher in a thread, so that the ranks get tasks while the master computes."""
    done = threading.Event()

    def dispatch() -> None:
        try:
            with dispatcher.transfers.second_thread():
                dispatcher.work_until(done.is_set)
        except BaseException as error:
            _abort(error)

    thread = threading.Thread(target=dispatch, name="mpi-dispatcher", daemon=True)
    thread.start()
    try:
        yield
    finally:
        try:
            if dispatcher.limited:
                _wait_for_ranks(dispatcher, lambda rank: True, GRACE_SECONDS)
        finally:
            done.set()
            thread.join()


def _wait_for_ranks(dispatcher: Dispatcher, matters: Callable[[Rank], bool], seconds: float) -> bool:
    """Wait for the busy ranks that matter. Return whether they have all answered or been given up."""
    deadline = time.monotonic() + seconds
    while dispatcher.has_posted():
        time.sleep(POLL_SECONDS)
    while ranks := [rank for rank in dispatcher.busy() if matters(rank)]:
        if time.monotonic() > deadline:
            if not dispatcher.limited:
                return False
            dispatcher.give_up(ranks)
        time.sleep(CHECK_SECONDS / 10)
    return True


def _finish(dispatcher: Dispatcher, outcome: bytes) -> None:
    """Wait until every rank that is not stuck has the outcome."""
    notice = Notice(Tag.FINISH, outcome)
    dispatcher.post(notice)
    dispatcher.work_until(lambda: all(rank.has_accepted(notice) for rank in dispatcher.available()))


def _serve() -> bytearray:
    try:
        _join_as_worker()
        with single_threaded():
            return mpi_worker.serve()
    except BaseException as error:
        _abort(error)


@cache
def _join_as_worker() -> None:
    own_world()
    atexit.register(_leave_as_worker)


@cache
def _join_as_master() -> Dispatcher:
    dispatcher = Dispatcher()
    atexit.register(_leave_as_master, dispatcher)
    return dispatcher


def _leave_as_worker() -> None:
    if not MPI.Is_finalized():
        _flush()
        mpi_worker.leave()


def _leave_as_master(dispatcher: Dispatcher) -> None:
    """Sleep until all ranks exit, and turn away those that enter `run`: they would wait for ever."""
    if MPI.Is_finalized():
        return
    while True:
        dispatcher.work_until(lambda: not dispatcher.busy())
        entered = dispatcher.available()
        if not entered:
            break
        for rank in entered:
            dispatcher.post(Notice(Tag.FINISH, pack_error(ScacopfError(_ENDED_EARLY))), rank)
    if stuck := [rank.number for rank in dispatcher.ranks if rank.stuck]:
        _end_without(stuck)
    for rank in dispatcher.ranks:
        own_world().Send(b"", rank.number, Tag.EXIT)


def _end_without(stuck: list[int]) -> NoReturn:
    """End the job by an abort, since finalising MPI would wait for the stuck ranks."""
    names = f"rank {stuck[0]} is" if len(stuck) == 1 else f"ranks {', '.join(map(str, stuck))} are"
    print(f"warning: {names} still stuck, so the job ends with MPI_Abort.", file=sys.stderr)
    if _exit_status is None:
        print("Its exit status is 1 unless scacopf.parallel.set_exit_status states it.", file=sys.stderr)
    _end_job(1 if _exit_status is None else _exit_status)


def _abort(error: BaseException) -> NoReturn:
    if isinstance(error, ScacopfError):
        print(f"error: {error}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    _end_job(1)


def _end_job(status: int) -> NoReturn:
    """The launcher drops whatever output it has not forwarded when the abort arrives."""
    _flush()
    time.sleep(_OUTPUT_SECONDS)
    MPI.COMM_WORLD.Abort(status)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):  # Nobody reads a stream that is closed.
            stream.flush()

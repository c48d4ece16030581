"""The ranks of an MPI job as a master and its workers, through `mpi4py.futures`.

Importing this module initialises MPI.
"""

import atexit
import itertools
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

from mpi4py import MPI
from mpi4py.futures import MPICommExecutor, MPIPoolExecutor, get_comm_workers

from scacopf.errors import ScacopfError
from scacopf.parallel.collectives import maximum, own_world, share
from scacopf.parallel.parcel import Parcel
from scacopf.parallel.pool import Factory, Handler, Pool
from scacopf.parallel.remote import build_handler, pack_error, pack_setup, pack_value, unpack_outcome
from scacopf.parallel.threads import single_threaded

T = TypeVar("T")

POLL_SECONDS = 2.5e-4
"""The longest that an idle rank sleeps before it looks for a message."""
GRACE_SECONDS = 30.0
"""After an error, how long running tasks may take before the job is aborted. They cannot be interrupted."""

_handlers: dict[int, Handler] = {}
"""On a worker, the handler of each pool, by the pool's key."""


def world_size() -> int:
    return MPI.COMM_WORLD.size


class Workers:
    """The master's view of the other ranks, which can serve any number of pools."""

    def __init__(self, executor: MPIPoolExecutor) -> None:
        self.executor = executor
        self.size = world_size() - 1
        self.open_keys: set[int] = set()
        self._keys = itertools.count()

    def set_up(self, setup: bytes) -> int:
        """Have every worker build a handler, without waiting for that, and return its key.

        Each of these tasks waits for the others, so every worker gets exactly one, ahead of any later task.
        """
        key = next(self._keys)
        for message in [setup] + [None] * (self.size - 1):
            self.executor.submit(_install, key, Parcel(message), frozenset(self.open_keys))
        self.open_keys.add(key)
        return key


class MpiPool(Pool):
    """All ranks but the master."""

    kind = "mpi"

    def __init__(self, factory: Factory, argument: Any, workers: Workers) -> None:
        self.size = workers.size
        self._workers = workers
        self._key = workers.set_up(pack_setup(factory, argument))
        self._unfinished: set[Future[Any]] = set()

    def submit(self, task: Any) -> Future[Any]:
        if self._key not in self._workers.open_keys:
            raise RuntimeError("the pool is closed")
        future = self._workers.executor.submit(_handle, self._key, Parcel(task))
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def close(self, error: BaseException | None = None) -> None:
        self._workers.open_keys.discard(self._key)
        running = [future for future in self._unfinished.copy() if not future.cancel()]
        if error is not None and wait(running, GRACE_SECONDS).not_done:
            _abort(error)


def run(function: Callable[[Workers], T]) -> T:
    """Call the function on rank 0 while the other ranks serve it; then share its outcome. Collective."""
    world = _join_world()
    leaving, _ = maximum(world, False, True)
    if leaving:
        raise ScacopfError("Another rank has ended early. Every rank must make the same calls to scacopf.")
    if world.rank != 0:
        return unpack_outcome(_serve(world))
    try:
        with MPICommExecutor(world, backoff=POLL_SECONDS) as executor:
            value = function(Workers(cast(MPIPoolExecutor, executor)))
        outcome = pack_value(value)
    except BaseException as error:
        share(world, pack_error(error))
        raise
    share(world, outcome)
    return value


def _serve(world: MPI.Intracomm) -> bytearray:
    """Work for the master until it is done, and return its packed outcome."""
    try:
        with _interrupts_ignored(), single_threaded():
            with MPICommExecutor(world):
                pass  # On a worker, entering the context is what serves.
            _handlers.clear()
            return share(world, None)
    except BaseException as error:
        _abort(error)


def _install(key: int, setup: Any, keys_to_keep: frozenset[int]) -> None:
    """Build a handler from the packed set-up, which one worker is given and passes on to the others."""
    for closed in _handlers.keys() - keys_to_keep:
        del _handlers[closed]
    _handlers[key] = build_handler(share(get_comm_workers(), setup))


def _handle(key: int, task: Any) -> Parcel:
    return Parcel(_handlers[key](task))


@cache
def _join_world() -> MPI.Intracomm:
    world = own_world()
    atexit.register(_leave, world)
    return world


def _leave(world: MPI.Intracomm) -> None:
    """Sleep until all ranks exit, and turn away those that enter `run`: they would wait for ever."""
    while not MPI.Is_finalized():
        _, staying = maximum(world, True, False)
        if not staying:
            return


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Launchers pass Ctrl-C on to every rank, but it is for the master to act on."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _abort(error: BaseException) -> NoReturn:
    traceback.print_exception(error)
    sys.stderr.flush()
    MPI.COMM_WORLD.Abort(1)

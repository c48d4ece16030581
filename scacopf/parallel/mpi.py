"""The ranks of an MPI job as a master and its workers, through `mpi4py.futures`.

Importing this module initialises MPI.
"""

import atexit
import itertools
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

from mpi4py import MPI
from mpi4py.futures import MPICommExecutor, MPIPoolExecutor, get_comm_workers

from scacopf.errors import ScacopfError
from scacopf.parallel.collectives import maximum, own_world, share
from scacopf.parallel.parcel import Parcel
from scacopf.parallel.pool import Factory, Handler, Pool
from scacopf.parallel.remote import build_handler, pack_error, pack_setup, pack_value, unpack_outcome
from scacopf.parallel.signals import stop_signals_ignored
from scacopf.parallel.threads import single_threaded

T = TypeVar("T")

POLL_SECONDS = 2.5e-4
"""The longest that an idle rank sleeps before it looks for a message."""
GRACE_SECONDS = 30.0
"""After an error, how long running tasks may take before the job is aborted. They cannot be interrupted."""
SHORT_GRACE_SECONDS = 2.0
"""The same after a `ScacopfError`, such as a request to stop."""

_handlers: dict[int, Handler] = {}
"""On a worker, the handler of each pool, by the pool's key."""


class Workers:
    """The master's view of the other ranks, which can serve any number of pools."""

    def __init__(self, executor: MPIPoolExecutor) -> None:
        self.executor = executor
        self.size = MPI.COMM_WORLD.size - 1
        self.open_keys: set[int] = set()
        self.setting_up: list[Future[None]] = []
        self._keys = itertools.count()

    def set_up(self, setup: bytes) -> int:
        """Have every worker build a handler, without waiting for that, and return its key.

        Each of these tasks waits for the others, so every worker gets exactly one, ahead of any later task.
        """
        key = next(self._keys)
        self.setting_up = [
            self.executor.submit(_install, key, Parcel(message), frozenset(self.open_keys))
            for message in [setup] + [None] * (self.size - 1)
        ]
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
        return self._submit(_handle, task)

    def submit_to_each(self, task: Any) -> list[Future[tuple[int, Any]]]:
        """Have every worker run the task once, and answer with its rank and the result."""
        return [self._submit(_handle_together, task) for _ in range(self.size)]

    def _submit(self, function: Callable[[int, Any], Parcel], task: Any) -> Future[Any]:
        if self._key not in self._workers.open_keys:
            raise RuntimeError("the pool is closed")
        future = self._workers.executor.submit(function, self._key, Parcel(task))
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def close(self, error: BaseException | None = None) -> None:
        self._workers.open_keys.discard(self._key)
        running = [future for future in self._unfinished.copy() if not future.cancel()]
        grace = SHORT_GRACE_SECONDS if isinstance(error, ScacopfError) else GRACE_SECONDS
        if error is not None and wait(running + self._workers.setting_up, grace).not_done:
            _abort(error)


def run(function: Callable[[Workers], T]) -> T:
    """Call the function on rank 0 while the other ranks serve it; then share its outcome. Collective."""
    if MPI.COMM_WORLD.rank != 0:
        with stop_signals_ignored():  # Before the meeting, so no later than the master can act on them.
            return unpack_outcome(_serve(_meet()))
    world = _meet()
    try:
        with MPICommExecutor(world, backoff=POLL_SECONDS) as executor:
            value = function(Workers(cast(MPIPoolExecutor, executor)))
        outcome = pack_value(value)
    except BaseException as error:
        share(world, pack_error(error))
        raise
    share(world, outcome)
    return value


def _meet() -> MPI.Intracomm:
    """Wait until all ranks have entered `run`."""
    world = _join_world()
    leaving, _ = maximum(world, False, True)
    if leaving:
        raise ScacopfError("Another rank has ended early. Every rank must make the same calls to scacopf.")
    return world


def _serve(world: MPI.Intracomm) -> bytearray:
    """Work for the master until it is done, and return its packed outcome."""
    try:
        with single_threaded():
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


def _handle_together(key: int, task: Any) -> Parcel:
    maximum(get_comm_workers(), 0)  # No worker is free for a second task until all have one.
    return Parcel((MPI.COMM_WORLD.rank, _handlers[key](task)))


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


def _abort(error: BaseException) -> NoReturn:
    if isinstance(error, ScacopfError):
        print(f"error: {error}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    sys.stdout.flush()
    sys.stderr.flush()
    MPI.COMM_WORLD.Abort(1)

"""Chooses the kind of pool from the way the program was started."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from scacopf.parallel.launcher import detect_launch, granted_cores
from scacopf.parallel.library import start_mpi
from scacopf.parallel.local import LocalPool
from scacopf.parallel.pool import Factory, Pool, SerialPool
from scacopf.parallel.threads import single_threaded
from scacopf.system.processes import available_cores

if TYPE_CHECKING:
    from scacopf.parallel.dispatcher import Dispatcher

T = TypeVar("T")

_serving: "list[Dispatcher]" = []
"""The other ranks, while rank 0 is inside `on_master`."""


def on_master(function: Callable[[], T]) -> T:
    """Call `function` once in the whole job, and give every rank its value or its exception.

    Under a launcher all ranks must call this. Rank 0 runs the function, and the others are the workers of
    any pool that it opens. The value must be picklable. Without a launcher, or nested, this is a plain call.

    A rank that a stream has given up as stuck is not waited for. The others get the outcome and go on, also
    to further calls, but must not wait for that rank in MPI calls of their own. If it comes back, it gets the
    outcomes late. If it has not when the others exit, the job is aborted: see `set_exit_status`.
    """
    if _serving or not _has_other_ranks():
        return function()

    from scacopf.parallel import mpi

    def lead(workers: "Dispatcher") -> T:
        _serving.append(workers)
        try:
            return function()
        finally:
            _serving.clear()

    return mpi.run(lead)


def set_exit_status(status: int) -> None:
    """State on rank 0 the status with which the program is about to exit.

    A job with a stuck rank can only be ended by an abort, which needs a status before Python tells it. That
    is this one, or 1 if none was stated. In any other job this has no effect.
    """
    if mpi := sys.modules.get("scacopf.parallel.mpi"):
        mpi.set_exit_status(status)


@contextmanager
def open_pool(factory: Factory, argument: Any, workers: int | None = None) -> Iterator[Pool]:
    """Start workers that each call `handler = factory(argument)` once, and do not wait for them.

    `factory` must be importable by name; the argument, tasks and results must be picklable. A factory's
    exception is raised by the tasks of its worker. While the pool is open, BLAS and OpenMP use one thread in
    this process too.

    `workers` is the number of local processes: by default one per core, within what Slurm has granted, or
    none beside this one under `mpiexec -n 1`. With several ranks it is ignored, and all but rank 0 are the
    workers.
    """
    with single_threaded():
        pool = _start_pool(factory, argument, workers)
        try:
            yield pool
        except BaseException as error:
            pool.close(error)
            raise
        pool.close()


def _start_pool(factory: Factory, argument: Any, workers: int | None) -> Pool:
    if workers is not None and workers < 1:
        raise ValueError(f"a pool needs at least one worker, not {workers}")
    if _serving:
        from scacopf.parallel.mpi import MpiPool

        return MpiPool(factory, argument, _serving[0])
    if _has_other_ranks():
        raise RuntimeError("under an MPI launcher, open_pool must be called inside on_master")
    if workers is None:
        cores = available_cores()
        workers = min(granted_cores() or cores, cores)
    return SerialPool(factory, argument) if workers == 1 else LocalPool(factory, argument, workers)


def _has_other_ranks() -> bool:
    launch = detect_launch()
    return launch is not None and launch.size != 1 and start_mpi(launch) > 1

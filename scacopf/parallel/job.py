"""Chooses the kind of pool from the way the program was started."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from scacopf.errors import ScacopfError
from scacopf.parallel.launcher import Launch, detect_launch
from scacopf.parallel.local import LocalPool, available_cores
from scacopf.parallel.pool import Factory, Pool, SerialPool
from scacopf.parallel.threads import single_threaded

if TYPE_CHECKING:
    from scacopf.parallel.dispatcher import Dispatcher

T = TypeVar("T")

_REPORT_SECONDS = 3
"""Rank 0's head start to report a failed launch, since a launcher may kill all ranks once one has failed."""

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

    `workers` is the number of local processes: by default one per core, or none beside this one if a
    launcher started a single rank. With several ranks it is ignored, and all but rank 0 are the workers.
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
        workers = 1 if detect_launch() else available_cores()
    return SerialPool(factory, argument) if workers == 1 else LocalPool(factory, argument, workers)


def _has_other_ranks() -> bool:
    launch = detect_launch()
    if launch is None or launch.size == 1:
        return False
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        _let_master_report(launch)
        cause = str(error).partition("\n")[0]
        raise ScacopfError(
            f"An MPI launcher started this program, but MPI cannot be loaded ({cause}). "
            "Load your site's MPI module, or install scacopf[mpi]."
        ) from error
    if MPI.COMM_WORLD.size == 1 and (launch.size is not None or launch.rank > 0):
        _let_master_report(launch)
        raise ScacopfError(
            "The launcher started several processes, but MPI sees each of them alone. Use the mpiexec of the "
            "MPI library that mpi4py loads, or give srun the matching --mpi option (pmi2 for MPICH, pmix "
            "for Open MPI)."
        )
    return MPI.COMM_WORLD.size > 1


def _let_master_report(launch: Launch) -> None:
    if launch.rank > 0:
        time.sleep(_REPORT_SECONDS)

"""Asks each rank of a job the same question, and tells which MPI library is in use."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

from scacopf.parallel.job import open_pool
from scacopf.parallel.pool import Handler

if TYPE_CHECKING:
    from scacopf.parallel.mpi import MpiPool

T = TypeVar("T")


def on_every_rank(function: Callable[[], T]) -> list[T]:
    """The function's value on each rank, in order of rank. Under a launcher, call this inside `on_master`."""
    with open_pool(_caller, function, workers=1) as pool:
        others = cast("MpiPool", pool).submit_to_each(None) if pool.kind == "mpi" else []
        return [function(), *(future.result() for future in others)]


def mpi_library() -> str | None:
    """The name and version of the library that mpi4py loads, if it finds one. This does not start MPI."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def _caller(function: Callable[[], Any]) -> Handler:
    return lambda _: function()

"""Collective MPI operations that sleep while they wait. The blocking ones of most libraries spin."""

import time
from array import array
from functools import cache

from mpi4py import MPI

SHORTEST_NAP = 1e-5
LONGEST_NAP = 2e-3


@cache
def own_world() -> MPI.Intracomm:
    """All ranks, apart from any messages of the calling program. The first call is collective."""
    return MPI.COMM_WORLD.Dup()


def maximum(communicator: MPI.Intracomm, *numbers: int) -> list[int]:
    """The largest of each number over all ranks. No rank returns before all have called."""
    largest = array("q", numbers)
    _sleep_until(communicator.Iallreduce(MPI.IN_PLACE, largest, MPI.MAX))
    return largest.tolist()


def share(communicator: MPI.Intracomm, message: bytes | None) -> bytearray:
    """Give all ranks the message that exactly one of them passes."""
    offer = (-1, 0) if message is None else (communicator.rank, len(message))
    root, length = maximum(communicator, *offer)
    buffer = bytearray(length) if message is None else bytearray(message)
    _sleep_until(communicator.Ibcast(buffer, root))
    return buffer


def _sleep_until(request: MPI.Request) -> None:
    nap = SHORTEST_NAP
    while not request.Test():
        time.sleep(nap)
        nap = min(2 * nap, LONGEST_NAP)

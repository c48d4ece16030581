"""The messages between rank 0 and the other ranks. None is collective, so a stuck rank holds up no other.

Rank 0 sends an order only to a rank that has answered the last one. A rank answers `FINISH` when it next
enters `on_master` or is about to exit.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import cache
from typing import Any

from mpi4py import MPI

POLL_SECONDS = 3e-3
"""The longest that an idle rank sleeps before it looks for a message."""
ANSWER_POLL_SECONDS = 5e-4
"""The same for rank 0 while a worker has a task. That worker is idle until its answer is seen."""
_SHORT_NAP_SECONDS = (1e-6, 1e-4)
_NAP_GROWTH = 1.03
"""Beyond the short ones, a nap is 3% of the wait so far. Naps of 0.25 ms took up to 9% of a core."""
BLOCK_BYTES = 2**30
"""Before MPI 4, a count is a 32-bit integer. So a longer message is described as blocks of this size."""

ENTERING = b"entering"
LEAVING = b"leaving"


class Tag(IntEnum):
    SET_UP = 1
    """Build the handler of a pool."""
    TASK = 2
    FINISH = 3
    """Return from `on_master` with this outcome."""
    EXIT = 4
    """All ranks are leaving, so MPI can be finalised."""
    ANSWER = 5
    """Any message to rank 0 from another."""
    MOVED = 6
    """From rank 0 to itself: no large message is under way any more."""


@cache
def own_world() -> MPI.Intracomm:
    """All ranks, apart from any messages of the calling program. The first call is collective."""
    return MPI.COMM_WORLD.Dup()


@contextmanager
def described(content: bytes | bytearray) -> Iterator[Any]:
    """As MPI's calls take a message of any length. A transfer that begins inside may end later."""
    blocks, rest = divmod(len(content), BLOCK_BYTES)
    if not blocks:
        yield content
        return
    block = MPI.BYTE.Create_contiguous(BLOCK_BYTES)
    whole = MPI.Datatype.Create_struct([blocks, rest], [0, blocks * BLOCK_BYTES], [block, MPI.BYTE]).Commit()
    try:
        yield [content, 1, whole]
    finally:
        whole.Free()
        block.Free()


def room_for(probed: MPI.Status) -> bytearray:
    """Unlike the count, the number of elements has 64 bits from MPI 3 on."""
    return bytearray(probed.Get_elements(MPI.BYTE))


def nap(seconds: float, longest: float = POLL_SECONDS) -> float:
    """Sleep, and return the length of the next nap. The blocking calls of most MPI libraries spin."""
    time.sleep(seconds)
    shortest, short = _SHORT_NAP_SECONDS
    return min(max(seconds * (2 if seconds < short else _NAP_GROWTH), shortest), longest)

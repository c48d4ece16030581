"""The messages between rank 0 and the other ranks. None is collective, so a stuck rank holds up no other.

Rank 0 sends an order only to a rank that has answered the last one. A rank answers `FINISH` when it next
enters `on_master` or is about to exit.
"""

import time
from enum import IntEnum
from functools import cache

from mpi4py import MPI

POLL_SECONDS = 2.5e-4
"""The longest that an idle rank sleeps before it looks for a message."""
_SHORTEST_NAP_SECONDS = 1e-6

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


def nap(seconds: float, longest: float = POLL_SECONDS) -> float:
    """Sleep, and return the length of the next nap. The blocking calls of most MPI libraries spin."""
    time.sleep(seconds)
    return min(max(2 * seconds, _SHORTEST_NAP_SECONDS), longest)

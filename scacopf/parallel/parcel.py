"""Keeps large messages of `mpi4py.futures` moving while their sender sleeps.

MPI advances a transfer only inside its own calls, and between a master and its workers MPICH may move as
little as 8 kB per call. A sender that sleeps between calls then reaches 15 MB/s. So a second thread of the
sender stays inside MPI, in a blocking receive, until the other side confirms that the message is complete.
"""

import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mpi4py import MPI

from scacopf.parallel.collectives import own_world

LARGE_BYTES = 32_768

_waiter = ThreadPoolExecutor(max_workers=1, thread_name_prefix="mpi-progress")


class Parcel:
    """Wraps a value that is sent exactly once. The receiver gets the bare value."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        # Pickling is the only hook that mpi4py.futures offers at the moment of sending.
        content = pickle.dumps(self._value, pickle.HIGHEST_PROTOCOL)
        if len(content) < LARGE_BYTES or MPI.Query_thread() < MPI.THREAD_MULTIPLE:
            return pickle.loads, (content,)
        _waiter.submit(own_world().Recv, bytearray())
        return _confirm_and_open, (content, own_world().rank)


def _confirm_and_open(content: bytes, sender: int) -> Any:
    own_world().Send(b"", sender)
    return pickle.loads(content)

"""Rank 0's messages that are under way. It never blocks on one, since the other rank may stop halfway.

MPI advances a transfer only inside its own calls, and MPICH may move as little as 8 kB per call. A rank that
sleeps between calls, or waits for the interpreter lock, then reaches 15 MB/s or less. So while a large
message is under way, a second thread stays inside MPI, in a blocking receive that rank 0 itself ends.
"""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field

from mpi4py import MPI

from scacopf.parallel.messages import Tag, described, own_world, room_for

LARGE_BYTES = 32_768
_SLOWEST_BYTES_PER_SECOND = 5e7
_LATENCY_SECONDS = 0.2


@dataclass(eq=False)
class Transfer:
    rank: int
    content: bytes | bytearray
    request: MPI.Request
    expected_by: float = field(default_factory=time.monotonic)
    """After this time it is only polled, because its rank may have stopped."""
    complete: bool = False

    def test(self) -> bool:
        self.complete = self.complete or self.request.Test()
        return self.complete


class Transfers:
    """For one thread at a time."""

    def __init__(self) -> None:
        self.incoming: dict[int, Transfer] = {}
        """By rank, the answers of which a part has arrived."""
        self._large: list[Transfer] = []
        self._world = own_world()
        self._status = MPI.Status()
        self._waiter: ThreadPoolExecutor | None = None
        self._waiting = False

    def send(self, rank: int, tag: Tag, content: bytes) -> Transfer:
        """The transfer completes only once the rank has accepted the message."""
        with described(content) as buffer:
            return self._track(Transfer(rank, content, self._world.Issend(buffer, rank, tag)))

    def receive(self) -> list[Transfer]:
        """The answers that have arrived in full since the last call."""
        while (message := self._world.Improbe(MPI.ANY_SOURCE, Tag.ANSWER, self._status)) is not None:
            rank, content = self._status.Get_source(), room_for(self._status)
            with described(content) as buffer:
                self.incoming[rank] = self._track(Transfer(rank, content, message.Irecv(buffer)))
        return [self.incoming.pop(rank) for rank, transfer in list(self.incoming.items()) if transfer.test()]

    def advance(self) -> bool:
        """Keep large messages moving. Return whether that needs the caller to go on without sleeping."""
        now = time.monotonic()
        self._large = [each for each in self._large if now < each.expected_by and not each.test()]
        self._set_waiting(bool(self._large))
        return bool(self._large) and not self._waiting

    @contextmanager
    def second_thread(self) -> Iterator[None]:
        with ThreadPoolExecutor(max_workers=1, thread_name_prefix="mpi-progress") as waiter:
            self._waiter = waiter if MPI.Query_thread() == MPI.THREAD_MULTIPLE else None
            try:
                yield
            finally:
                self._set_waiting(False)
                self._waiter = None

    def _set_waiting(self, wanted: bool) -> None:
        if self._waiter is None or wanted == self._waiting:
            return
        if wanted:
            self._waiter.submit(self._world.Recv, bytearray(), MPI.ANY_SOURCE, Tag.MOVED)
        else:
            self._world.Send(b"", 0, Tag.MOVED)
        self._waiting = wanted

    def _track(self, transfer: Transfer) -> Transfer:
        if len(transfer.content) >= LARGE_BYTES:
            self._large.append(transfer)
            seconds = sum(len(each.content) for each in self._large) / _SLOWEST_BYTES_PER_SECOND
            transfer.expected_by = time.monotonic() + _LATENCY_SECONDS + seconds
        return transfer

"""Rank 0's account of the other ranks: it hands out orders, collects answers and finds ranks that are stuck.

`mpi4py.futures` cannot outlast a stuck rank. It blocks on a message that stops halfway, does not tell whether
a task was begun, and releases its workers only all together.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from scacopf.parallel.messages import ANSWER_POLL_SECONDS, LEAVING, POLL_SECONDS, Tag, nap, own_world
from scacopf.parallel.pool import DELIVERY_SECONDS, START_UP_SECONDS, Handler, unanswered
from scacopf.parallel.remote import Outbox, unpack_outcome
from scacopf.parallel.transfers import Transfer, Transfers

CHECK_SECONDS = 0.05
"""The time between two checks of the deadlines."""


@dataclass(eq=False)
class Submission:
    key: int
    """That of its pool."""
    value: Any
    seconds: float | None
    future: Future[Any]
    fallback: Handler
    """Runs it on rank 0."""

    def claim(self) -> bool:
        """Whether it is still wanted. It is running already if it was taken back from a stuck rank."""
        return self.future.running() or self.future.set_running_or_notify_cancel()


@dataclass(frozen=True, eq=False)
class Notice:
    """An order whose answer has no value."""

    tag: Tag
    content: bytes = b""


@dataclass(eq=False)
class Rank:
    number: int
    order: Submission | Notice | None = Notice(Tag.FINISH)
    """What it has yet to answer. At first that is whether it enters or leaves."""
    delivery: Transfer | None = None
    """The order's message, until the rank is known to have accepted it."""
    since: float = 0.0
    """When the order was sent, and later when it was known to be accepted."""
    backlog: deque[Submission | Notice] = field(default_factory=deque)
    """The orders for this rank alone, which come before any common task."""
    outbox: Outbox = field(default_factory=Outbox)
    stuck: bool = False
    left: bool = False

    @property
    def outside(self) -> bool:
        """Whether it runs the calling program's own code, or has left."""
        return isinstance(self.order, Notice) and self.order.tag == Tag.FINISH and self.delivery is None

    def has_accepted(self, notice: Notice) -> bool:
        """Whether it has a notice that was the last order posted."""
        if self.order is notice:
            return self.delivery is None or self.delivery.test()
        return not self.backlog


class Dispatcher:
    """One thread at a time may call `work_until`. The other public methods make no MPI call."""

    def __init__(self) -> None:
        self.ranks = [Rank(number) for number in range(1, own_world().size)]
        self.transfers = Transfers()
        self.open_keys: set[int] = set()
        self.limited = False
        """Whether any task has come with patience. Until then no rank counts as stuck."""
        self._posted: deque[tuple[Submission | Notice, Rank | None]] = deque()
        self._tasks: deque[Submission] = deque()
        self._idle: deque[Rank] = deque()
        self._overdue: deque[tuple[Rank, Submission | Notice | None]] = deque()
        self._next_check = 0.0

    def post(self, order: Submission | Notice, rank: Rank | None = None) -> None:
        """Without a rank, a task goes to the first that is free, and a notice to all."""
        if isinstance(order, Submission) and order.seconds is not None:
            self.limited = True
        self._posted.append((order, rank))

    def has_posted(self) -> bool:
        """Whether there are orders that the ranks' account does not show yet."""
        return bool(self._posted)

    def available(self) -> list[Rank]:
        return [rank for rank in self.ranks if not rank.stuck and not rank.left]

    def busy(self) -> list[Rank]:
        """The ranks that are at an order and not known to be stuck."""
        return [rank for rank in self.available() if rank.order is not None]

    def give_up(self, ranks: list[Rank]) -> None:
        """Count these ranks as stuck until they answer."""
        self._overdue.extend((rank, rank.order) for rank in ranks)

    def run_a_task_here(self) -> bool:
        """If no rank is available, run a task in the calling thread. Return whether there was one."""
        if not self.limited or not all(rank.stuck or rank.left for rank in self.ranks):
            return False
        try:
            task = self._tasks.popleft()
        except IndexError:
            return False
        if task.claim():
            try:
                task.future.set_result(task.fallback(task.value))
            except BaseException as error:
                task.future.set_exception(error)
                if not isinstance(error, Exception):
                    raise
        return True

    def work_until(self, condition: Callable[[], bool]) -> None:
        seconds = 0.0
        while True:
            active = self._step()
            if not self._posted and condition():
                return
            is_idle = len(self._idle) == len(self.ranks)
            seconds = 0.0 if active else nap(seconds, POLL_SECONDS if is_idle else ANSWER_POLL_SECONDS)

    def _step(self) -> bool:
        now = time.monotonic()  # Taken first, so that what has arrived by this time is not overdue.
        answers = self.transfers.receive()
        for answer in answers:
            self._accept(self.ranks[answer.rank - 1], answer.content)
        if now >= self._next_check:
            self._next_check = now + CHECK_SECONDS
            for rank in self.ranks:
                self._check(rank, now)
        while self._overdue:
            rank, order = self._overdue.popleft()
            rank.stuck |= order is not None and rank.order is order
        handed_out = self._hand_out()
        return self.transfers.advance() or handed_out or bool(answers)

    def _hand_out(self) -> bool:
        active = bool(self._posted)
        while self._posted:
            self._route(*self._posted[0])
            self._posted.popleft()  # Only now, so that other threads never miss the order.
        while self._idle:
            try:
                task = self._tasks.popleft()
            except IndexError:
                break
            if self._send(self._idle[0], task):
                self._idle.popleft()
            active = True
        return active

    def _route(self, order: Submission | Notice, addressee: Rank | None) -> None:
        if addressee is None and isinstance(order, Submission):
            self._tasks.append(order)
            return
        for rank in self.ranks if addressee is None else [addressee]:
            rank.backlog.append(order)
            if rank.order is None:
                self._idle.remove(rank)
                self._release(rank)

    def _send(self, rank: Rank, order: Submission | Notice) -> bool:
        if isinstance(order, Notice):
            tag, content, rank.outbox = order.tag, order.content, Outbox()
        elif order.key not in self.open_keys or not order.claim():
            return False
        else:
            try:
                tag, content = Tag.TASK, rank.outbox.pack(order.key, order.value)
            except Exception as error:
                order.future.set_exception(error)
                return False
        rank.delivery = self.transfers.send(rank.number, tag, content)
        rank.order, rank.since = order, time.monotonic()
        return True

    def _release(self, rank: Rank) -> None:
        """Give a rank that has answered its next own order, or else count it as idle."""
        while rank.backlog:
            if self._send(rank, rank.backlog.popleft()):
                return
        rank.order = None
        self._idle.append(rank)

    def _accept(self, rank: Rank, answer: bytes | bytearray) -> None:
        if rank.delivery is not None and not rank.delivery.complete:
            rank.delivery.request.Free()
            rank.delivery.complete = True
        rank.delivery, rank.stuck = None, False
        if rank.outside and answer == LEAVING:
            rank.left = True
            return
        if isinstance(rank.order, Submission):
            try:
                value = unpack_outcome(answer)
            except BaseException as error:
                rank.order.future.set_exception(error)
            else:
                rank.order.future.set_result(value)
        self._release(rank)

    def _check(self, rank: Rank, now: float) -> None:
        order = rank.order
        if rank.delivery is not None and rank.delivery.test():
            rank.delivery, rank.since = None, time.monotonic()
            rank.stuck &= not rank.outside
        if order is None or rank.stuck or now <= self._deadline(rank):
            return
        rank.stuck = True
        if isinstance(order, Submission) and order.seconds is not None:
            rank.order = Notice(Tag.TASK)  # Its answer is dropped.
            if rank.delivery is None:
                order.future.set_result(unanswered(order.seconds))
            else:
                self._tasks.appendleft(order)

    def _deadline(self, rank: Rank) -> float:
        if isinstance(rank.order, Submission):
            seconds = rank.order.seconds
        elif self.limited and rank.order is not None:
            seconds = START_UP_SECONDS if rank.order.tag == Tag.SET_UP else math.inf
        else:
            seconds = None
        if seconds is None:
            return math.inf
        if rank.delivery is not None:
            return max(rank.since, rank.delivery.expected_by) + DELIVERY_SECONDS
        answer = self.transfers.incoming.get(rank.number)
        return max(rank.since + seconds, answer.expected_by + DELIVERY_SECONDS if answer else 0.0)

"""The interface of all pools, and the one that needs no other process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from queue import SimpleQueue
from typing import Any, Generic, Literal, TypeVar

Handler = Callable[[Any], Any]
Factory = Callable[[Any], Handler]
Patience = Callable[[Any], float]
Common = TypeVar("Common")
Own = TypeVar("Own")

IN_FLIGHT_PER_WORKER = 2
"""One task to work on and one that waits, so that a worker need not wait for the consumer."""
HELD_PER_WORKER = 6
"""In an ordered stream, the tasks in flight plus the results that wait for a slower, earlier one."""
START_UP_SECONDS = 300.0
"""With patience, how long a worker may take to build its handler. Compiling takes 20 s or more."""
DELIVERY_SECONDS = 5.0
"""With patience, how long an idle worker may take to accept a task before another one gets it."""


@dataclass(frozen=True, eq=False)
class Parcel(Generic[Common, Own]):
    """A task of two parts. A worker is sent the `common` one only if its last parcel had another object."""

    common: Common
    own: Own


@dataclass(frozen=True)
class GivenUp:
    """Stands in a stream for the result of a task that was given up."""

    cause: str
    """A clause, such as "its worker did not answer within 12 s"."""


@dataclass
class Refillable(Iterator[Any]):
    """Tasks for a stream. Unlike a generator, it can go on after `next_one` has returned None."""

    next_one: Callable[[], Any]

    def __next__(self) -> Any:
        if (one := self.next_one()) is None:
            raise StopIteration
        return one


def unanswered(seconds: float) -> GivenUp:
    return GivenUp(f"its worker did not answer within {round(seconds, 1 if seconds >= 1 else 3):g} s")


class Pool(ABC):
    """Workers that each hold a handler and apply it to tasks."""

    kind: Literal["serial", "local", "mpi"]
    size: int
    """The number of workers."""

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {}

    def name_of(self, process: str) -> str:
        """For users, of the worker with that `process_name`. Local ones are numbered as they first answer."""
        if self.kind == "local":
            return f"worker {self._numbers.setdefault(process, len(self._numbers) + 1)}"
        return process if self.kind == "mpi" else "master"

    @abstractmethod
    def submit(self, task: Any) -> Future[Any]:
        """Have a worker run `handler(task)`. The task must not be changed until the future is done."""

    @abstractmethod
    def close(self, error: BaseException | None = None) -> None:
        """Drop the tasks that are not done. `error` is what ended the pool's use, if anything did."""

    def stream(
        self, tasks: Iterable[Any], ordered: bool = False, patience: Patience | None = None
    ) -> Iterator[tuple[Any, Any]]:
        """Yield (task, result), as results arrive or in the order of `tasks`.

        Tasks are drawn only as workers need them, and after each result even if `tasks` has run dry before.
        The first exception of a task is raised here at once.

        `patience(task)` is asked once, when the task is submitted, for the seconds that a worker may spend on
        it. Time in the queue and the worker's start-up do not count. The result of a task that takes longer,
        or that keeps killing its local worker, is a `GivenUp`. A task that runs in this process has no limit.
        """
        remaining = iter(tasks)
        held: dict[Future[Any], Any] = {}
        running: set[Future[Any]] = set()
        arrivals: SimpleQueue[Future[Any]] = SimpleQueue()
        try:
            while True:
                room = min(
                    IN_FLIGHT_PER_WORKER * self.size - len(running), HELD_PER_WORKER * self.size - len(held)
                )
                for task in islice(remaining, room):
                    future = self._submit(task, None if patience is None else patience(task))
                    held[future] = task
                    running.add(future)
                    future.add_done_callback(arrivals.put)
                if not held:
                    return
                future = next(iter(held))
                if future in running:
                    future = self._next_arrival(arrivals)
                    running.remove(future)
                    if ordered and future.exception() is None:
                        continue
                yield held.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()

    def _submit(self, task: Any, seconds: float | None) -> Future[Any]:
        """Submit a task with its patience, if it has any and this pool can give up."""
        return self.submit(task)

    def _next_arrival(self, arrivals: SimpleQueue[Future[Any]]) -> Future[Any]:
        return arrivals.get()


class SerialPool(Pool):
    """Runs each task in this process, at the moment it is submitted."""

    kind = "serial"
    size = 1

    def __init__(self, factory: Factory, argument: Any) -> None:
        self._factory = factory
        self._argument = argument
        self._handler: Handler | None = None

    def submit(self, task: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(self._run(task))
        except Exception as error:
            future.set_exception(error)
        return future

    def stream(
        self, tasks: Iterable[Any], ordered: bool = False, patience: Patience | None = None
    ) -> Iterator[tuple[Any, Any]]:
        for task in tasks:
            yield task, self._run(task)

    def close(self, error: BaseException | None = None) -> None:
        self._handler = None

    def _run(self, task: Any) -> Any:
        if self._handler is None:
            self._handler = self._factory(self._argument)
        return self._handler(task)

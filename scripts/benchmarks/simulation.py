"""A pool of any size in simulated time. The real code hands out its tasks."""

import heapq
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from benchmarks.playback import Player, play
from benchmarks.trace import Stage, serial_seconds
from scacopf.parallel import Pool

MESSAGE_SECONDS, BYTES_PER_SECOND = 1e-4, 1e9
"""Assumed of rank 0's link to the network, in addition to what is measured."""
Played = Callable[[Any], tuple[float, Any]]
"""Given a task, a worker's seconds and its result."""


class SimulatedPool(Pool):
    """Rank 0 handles one message at a time. A worker gets the next task as soon as it is free."""

    kind = "mpi"

    def __init__(self, workers: Sequence[Played], receiving: Callable[[Any], float]) -> None:
        """`receiving` gives rank 0's seconds for a result."""
        self.size, self.now = len(workers), 0.0
        self._workers, self._receiving = workers, receiving
        self._free = [(0.0, worker) for worker in range(self.size)]
        self._running: list[tuple[float, int, Future[Any], Any]] = []

    def spend(self, seconds: float) -> None:
        self.now += seconds

    def submit(self, task: Any) -> Future[Any]:
        self.spend(MESSAGE_SECONDS)
        free, worker = heapq.heappop(self._free)
        seconds, result = self._workers[worker](task)
        end = max(free + 2 * MESSAGE_SECONDS, self.now) + seconds
        heapq.heappush(self._free, (end, worker))
        heapq.heappush(self._running, (end, worker, future := Future[Any](), result))
        return future

    def _next_arrival(self, arrivals: SimpleQueue[Future[Any]]) -> Future[Any]:
        end, _, future, result = heapq.heappop(self._running)
        self.now = max(self.now, end) + MESSAGE_SECONDS + self._receiving(result)
        future.set_result(result)
        return arrivals.get()

    def close(self, error: BaseException | None = None) -> None:
        self._running.clear()


def stages_seconds(stages: Sequence[Stage], workers: int) -> float:
    players = [Player(stages).played for _ in range(workers)]
    total = 0.0
    for number, stage in enumerate(stages):
        pool = SimulatedPool(
            players, lambda reply, own=stage.batch_seconds: own + reply.content / BYTES_PER_SECOND
        )
        pool.spend(min(workers, len(stage.seconds)) * stage.point_bytes / BYTES_PER_SECOND / 2)
        play(stages, number, pool, pool.spend)
        total += pool.now
    return total


def run_seconds(wall: float, stages: Sequence[Stage], workers: int) -> float:
    return serial_seconds(wall, stages) + stages_seconds(stages, workers)

"""Schedules a recorded run's tasks on any number of workers, as the scheduler would."""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from scacopf import tuning
from scacopf.parallel.pool import HELD_PER_WORKER

MESSAGE_SECONDS, BYTES_PER_SECOND = 1e-4, 1e9
"""Assumed of rank 0's link to the network, in addition to what is measured."""


@dataclass(frozen=True)
class Stage:
    """Outages that are independent of each other.
    They depend on all earlier work, and all later work on them."""

    wall: float
    """As recorded."""
    expected: list[float]
    """Per outage, the seconds by which the scheduler formed its batches."""
    seconds: list[float]
    setup: float
    """What each worker spends once, to move to the stage's base case."""
    ordered: bool
    most_jobs: int
    task_seconds: float
    """Rank 0's time to send a batch."""
    task_bytes: float
    answer_seconds: float
    """Its time to take in the answer for one outage."""
    answer_bytes: float


def serial_seconds(wall: float, stages: Sequence[Stage]) -> float:
    """Of a recorded run, the time in which no task was out."""
    return wall - sum(stage.wall for stage in stages)


def run_seconds(wall: float, stages: Sequence[Stage], workers: int) -> float:
    return serial_seconds(wall, stages) + sum(stage_seconds(stage, workers) for stage in stages)


def stage_seconds(stage: Stage, workers: int) -> float:
    """Rank 0 handles one message at a time.
    A worker gets its next batch as soon as its answer has arrived."""
    waiting = deque(enumerate(_batches(stage, workers)))
    idle, now, taken_in = deque([stage.setup] * workers), 0.0, 0
    running: list[tuple[float, int, int]] = []
    arrived: set[int] = set()
    while waiting or running:
        window = taken_in + HELD_PER_WORKER * workers if stage.ordered else len(stage.seconds)
        while idle and waiting and waiting[0][0] < window:
            number, batch = waiting.popleft()
            now += MESSAGE_SECONDS + stage.task_seconds + stage.task_bytes / BYTES_PER_SECOND
            heapq.heappush(running, (now + idle.pop() + sum(batch), number, len(batch)))
        finished, number, size = heapq.heappop(running)
        each = stage.answer_seconds + stage.answer_bytes / BYTES_PER_SECOND
        now = max(now, finished) + MESSAGE_SECONDS + size * each
        idle.append(0.0)
        arrived.add(number)
        while taken_in in arrived:
            taken_in += 1
    return now


def _batches(stage: Stage, workers: int) -> Iterator[list[float]]:
    """What a worker hands back as overdue goes into the next batch."""
    left, batch, expected, aim = sum(stage.expected), list[float](), 0.0, 0.0
    for guess, seconds in zip(stage.expected, stage.seconds, strict=True):
        if not batch:
            aim = tuning.batch_seconds(left, workers)
        batch.append(seconds)
        expected, left = expected + guess, left - guess
        overdue = not stage.ordered and sum(batch) > tuning.OVERDUE_BATCH_SECONDS
        if expected >= aim or len(batch) == stage.most_jobs or overdue:
            yield batch
            batch, expected = [], 0.0
    if batch:
        yield batch

"""What is recorded of a run, to replay it on any number of workers."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path


@dataclass(frozen=True)
class Stage:
    """One request to the evaluation service. It depends on all earlier work, and all later work on it."""

    wall: float
    """As recorded."""
    seconds: list[float]
    """Per outage, in the order in which they were handed out."""
    expected: list[float]
    """The same, as the clock expected it. The service cuts its batches by that."""
    buses: int = 1
    ordered: bool = False
    point: int = 0
    """The number of its base case."""
    point_bytes: int = 0
    setup: float = 0.0
    """What a worker takes to move to that base case."""
    batches: int = 0
    batch_seconds: float = 0.0
    """Rank 0's time to send a batch, and to take in its reply."""
    answer_seconds: float = 0.0
    """Rank 0's time to store the answer for one outage."""
    answer_bytes: float = 0.0


def write_trace(path: Path, stages: Sequence[Stage]) -> None:
    path.write_text(json.dumps(list(map(asdict, stages))))


def read_trace(path: Path) -> list[Stage]:
    return [Stage(**stage) for stage in json.loads(path.read_bytes())]


def handling_seconds(stages: Sequence[Stage]) -> float:
    """Of a recorded run, rank 0's own work while a request was out."""
    return sum(each.batches * each.batch_seconds + len(each.seconds) * each.answer_seconds for each in stages)


def serial_seconds(wall: float, stages: Sequence[Stage]) -> float:
    """Of a recorded run, the time in which no request was out."""
    return wall - sum(stage.wall for stage in stages)

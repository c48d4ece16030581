"""Plays a trace through the real evaluation service, on workers that only take the recorded times.

As a program, under an MPI launcher and with the trace's file as its argument, the workers sleep for those
times. It then prints the seconds that the stages took.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.trace import Stage, read_trace
from scacopf.decomposition.service import Jobs, Service
from scacopf.grid import Outage
from scacopf.parallel import Parcel, Pool, is_master, on_master, open_pool
from scacopf.recourse.effort import Effort
from scacopf.recourse.replies import Reply, Work
from scacopf.recourse.requests import Batch, Write
from scacopf.run.log import RunLog
from scacopf.run.progress import Observer


class RecordedPoint(NamedTuple):
    stage: int
    content: bytes


class Player:
    """A worker. Like a real one, it hands the rest of a batch back once that is overdue."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages, self._point = stages, -1

    def played(self, parcel: Parcel[RecordedPoint, Batch]) -> tuple[float, Reply[int]]:
        """The seconds that it takes, and a reply whose content is its size."""
        stage, batch = self._stages[parcel.common.stage], parcel.own
        setup, self._point = stage.setup * (stage.point != self._point), stage.point
        seconds = np.array([stage.seconds[k] for k in batch.outages])
        seconds = seconds[np.cumsum(seconds) - seconds <= batch.hand_back_after]
        never = np.zeros(len(seconds), dtype=bool)
        work = Work("", seconds, seconds, never, never, Counter())
        reply = Reply(batch.outages[: len(seconds)], int(len(seconds) * stage.answer_bytes), work)
        return setup + float(seconds.sum()), reply

    def __call__(self, parcel: Parcel[RecordedPoint, Batch] | None) -> Reply[bytes] | None:
        if parcel is None:
            return None
        seconds, reply = self.played(parcel)
        time.sleep(seconds)
        return Reply(reply.outages, bytes(reply.content), reply.work)


def play(stages: Sequence[Stage], number: int, pool: Pool, spend: Callable[[float], None]) -> None:
    """One of the stages. `spend` passes rank 0's time for storing the answers."""
    stage = stages[number]
    count = len(stage.seconds)
    case: Any = SimpleNamespace(outages=[Outage("")] * count, grid=SimpleNamespace(buses=range(stage.buses)))
    clock: Any = SimpleNamespace(
        expected_seconds=lambda: np.array(stage.expected),
        patience=lambda _batch: None,
        measure=lambda _batch, _reply: None,
    )
    base: Any = RecordedPoint(number, bytes(stage.point_bytes))
    service, jobs = (
        Service(case, pool, clock, RunLog(Observer())),
        Jobs(base, np.arange(count), np.ones(count)),
    )
    for reply in service.replies(Write(Effort(0.0)), jobs, lambda batch, _left: batch, None, stage.ordered):
        spend(len(reply.outages) * stage.answer_seconds)


def asleep(stages: Sequence[Stage]) -> float:
    with open_pool(Player, stages) as pool:
        for future in pool.submit_to_each(None):  # Until all workers have started.
            future.result()
        started = time.perf_counter()
        for number in range(len(stages)):
            play(stages, number, pool, time.sleep)
        return time.perf_counter() - started


if __name__ == "__main__":
    taken = on_master(lambda: asleep(read_trace(Path(sys.argv[1]))))
    if is_master():
        print(taken)

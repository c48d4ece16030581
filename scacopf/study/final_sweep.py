"""The last sweep: the exact response to every outage, scored as written and streamed to `solution2.txt`."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import State
from scacopf.recourse.tasks import Effort, Job, Memory, Task
from scacopf.study.crew import Crew


@dataclass(frozen=True, eq=False)
class Ledger:
    """Per outage, of the response written."""

    penalty: Floats
    hard_violation: Floats
    method: Ints


class FinalSweep:
    def __init__(self, crew: Crew) -> None:
        self._crew = crew

    def least_seconds(self) -> float:
        return 1.0 + 5e-7 * self._crew.buses * len(self._crew.weights) / self._crew.pool.size

    def expected_seconds(self) -> float:
        return self.least_seconds() + 1.3 * self._crew.seconds.sum() / self._crew.pool.size

    def run(
        self, base: State, memories: dict[int, Memory], tolerance: float, stream: BinaryIO | None
    ) -> Ledger:
        crew, count = self._crew, len(self._crew.weights)
        gain = tolerance * crew.buses / 500
        effort = Effort(0.3 * tolerance / max(count, 1), ipopt_gain=gain, polish=10 * gain)
        ledger = Ledger(np.zeros(count), np.zeros(count), np.zeros(count, dtype=np.int64))
        jobs = [Job(outage, memories.get(outage)) for outage in range(count)]
        tasks = (
            Task(base, batch, effort, score=True, text=stream is not None)
            for batch in crew.batches(jobs, text=True)
        )
        for reply in crew.replies(tasks, count, "responses", ordered=True):
            if stream is not None:
                stream.write(reply.text)
            for answer in reply.answers:
                ledger.penalty[answer.outage], ledger.method[answer.outage] = answer.penalty, answer.method
                ledger.hard_violation[answer.outage] = answer.hard_violation
        return ledger

"""The last sweep: the exact response to every outage, scored as written and streamed to `solution2.txt`."""

from collections.abc import Callable
from dataclasses import dataclass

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


def final_sweep(
    crew: Crew,
    base: State,
    memories: dict[int, Memory],
    effort: Effort,
    write: Callable[[bytes], object] | None,
) -> Ledger:
    count = len(crew.weights)
    ledger = Ledger(np.zeros(count), np.zeros(count), np.zeros(count, dtype=np.int64))
    jobs = [Job(outage, memories.get(outage)) for outage in range(count)]
    tasks = (
        Task(base, batch, effort, score=True, text=write is not None)
        for batch in crew.batches(jobs, text=True)
    )
    for reply in crew.replies(tasks, count, "responses", ordered=True):
        if write is not None:
            write(reply.text)
        for answer in reply.answers:
            ledger.penalty[answer.outage], ledger.method[answer.outage] = answer.penalty, answer.method
            ledger.hard_violation[answer.outage] = answer.hard_violation
    return ledger

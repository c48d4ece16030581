"""The master's side of the work on outages: batches out to the workers, answers back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from scacopf.grid import Case
from scacopf.parallel import Pool
from scacopf.physics.score import outage_weights
from scacopf.recourse.tasks import Answer, Job, Reply, Task
from scacopf.run.log import Journal

BATCH_SECONDS = 0.25
SHORTEST_BATCH_SECONDS = 0.005
BATCHES_PER_WORKER = 3
"""Of the work that is left. So batches shrink towards the end, and the workers finish together."""
BATCH_BUSES = 80_000
"""Outages times buses in a batch: about 4 MB of text. The master holds several batches per worker."""
BATCH_SHARE = 0.3
"""Of the time to spare, what one batch may use. A worker holds two batches at once."""
SCREEN_SECONDS = (1e-3, 1.5e-6)
"""A first guess at a worker's time per outage: a constant, and a part per bus."""


class Scheduler:
    """Without a time limit, measured times decide only how jobs are batched, never what is computed."""

    def __init__(self, case: Case, pool: Pool, journal: Journal) -> None:
        self.pool, self.journal = pool, journal
        self.weights = outage_weights(case.outages)
        self.buses = len(case.grid.buses)
        self.seconds = np.full(len(case.outages), SCREEN_SECONDS[0] + SCREEN_SECONDS[1] * self.buses)
        """What each outage took last time, or a guess."""
        self._numbers: dict[str, int] = {}

    def sweep_seconds(self) -> float:
        """The wall clock that all outages are expected to take."""
        return float(self.seconds.sum()) / self.pool.size

    def answers(self, task: Task, spare: Callable[[], float], activity: str = "") -> Iterator[Answer]:
        """The answers to a task's jobs, which are handed out in order while `spare()` is positive."""

        def tasks() -> Iterator[Task]:
            for batch in self.batches(task.jobs):
                if (seconds := spare()) <= 0:
                    return
                yield replace(task, jobs=batch, seconds=BATCH_SHARE * seconds)

        for reply in self.replies(tasks(), len(task.jobs), activity):
            yield from reply.answers

    def replies(
        self, tasks: Iterator[Task], total: int, activity: str, ordered: bool = False
    ) -> Iterator[Reply]:
        done = 0
        if activity:
            self.journal.observer.progress(activity, done, total)
        stream = self.pool.stream(tasks, ordered)
        while True:
            with self.journal.signals.interruptible():
                _, reply = next(stream, (None, None))
            if reply is None:
                return
            for answer in reply.answers:
                self.seconds[answer.outage] = answer.seconds
            self.journal.record_work(self._name(reply), sum(answer.seconds for answer in reply.answers))
            self.journal.counts.update(reply.counts)
            done += len(reply.answers)
            if activity:
                self.journal.observer.progress(activity, done, total)
            yield reply

    def _name(self, reply: Reply) -> str:
        """Local processes are numbered as they first answer."""
        if self.pool.kind == "local":
            return f"worker {self._numbers.setdefault(reply.worker, len(self._numbers) + 1)}"
        return reply.worker if self.pool.kind == "mpi" else "master"

    def batches(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, ...]]:
        expected = self.seconds[np.array([job.outage for job in jobs], dtype=np.int64)]
        left, shares = float(expected.sum()), BATCHES_PER_WORKER * self.pool.size
        most = max(BATCH_BUSES // self.buses, 1)
        first, seconds = 0, 0.0
        for last, job_seconds in enumerate(expected.tolist(), start=1):
            seconds += job_seconds
            aim = min(max(left / shares, SHORTEST_BATCH_SECONDS), BATCH_SECONDS)
            if seconds >= aim or last - first >= most or last == len(jobs):
                yield tuple(jobs[first:last])
                first, seconds, left = last, 0.0, left - seconds

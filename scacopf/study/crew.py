"""The master's side of the work on outages: batches out to the workers, answers back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from scacopf.grid import Case
from scacopf.parallel import Pool
from scacopf.physics.score import outage_weights
from scacopf.recourse.tasks import Answer, Job, Reply, Task
from scacopf.study.journal import Journal

BATCH_SECONDS = 0.25
BATCHES_PER_WORKER = 6
"""At least; so that the last batch leaves the other workers idle only briefly."""
BATCH_BUSES = 250_000
"""Outages times buses in a batch that returns text: about 10 MB."""


class OutOfTime(Exception):
    """What is left of the time limit is needed for writing."""


class Crew:
    """Measured times decide only how jobs are batched and ordered, never what is computed."""

    def __init__(self, case: Case, pool: Pool, journal: Journal) -> None:
        self.pool, self.journal = pool, journal
        self.weights = outage_weights(case.outages)
        self.buses = len(case.grid.buses)
        self.seconds = np.full(len(case.outages), 5e-6 * self.buses + 1e-3)
        """What each outage took last time, or a guess."""

    def answers(self, task: Task, reserve: Callable[[], float], activity: str = "") -> list[Answer]:
        """The answers to a task's jobs, in order. Raises OutOfTime when only `reserve()` seconds remain."""
        jobs = sorted(task.jobs, key=lambda job: -self.seconds[job.outage])

        def tasks() -> Iterator[Task]:
            for batch in self.batches(jobs):
                if (spare := self.journal.remaining - reserve()) <= 0:
                    raise OutOfTime
                yield replace(
                    task, jobs=batch, effort=replace(task.effort, seconds=min(task.effort.seconds, spare))
                )

        found: dict[int, Answer] = {}
        for reply in self.replies(tasks(), len(jobs), activity):
            found.update((answer.outage, answer) for answer in reply.answers)
        return [found[job.outage] for job in task.jobs]

    def replies(
        self, tasks: Iterator[Task], total: int, activity: str, ordered: bool = False
    ) -> Iterator[Reply]:
        done = 0
        if activity:
            self.journal.observer.progress(activity, done, total)
        for _, reply in self.pool.stream(tasks, ordered):
            for answer in reply.answers:
                self.seconds[answer.outage] = answer.seconds
                self.journal.task_seconds += answer.seconds
            self.journal.counts.update(reply.counts)
            done += len(reply.answers)
            if activity:
                self.journal.observer.progress(activity, done, total)
            yield reply

    def batches(self, jobs: Sequence[Job], text: bool = False) -> Iterator[tuple[Job, ...]]:
        expected = self.seconds[np.array([job.outage for job in jobs], dtype=np.int64)]
        aim = min(BATCH_SECONDS, expected.sum() / (BATCHES_PER_WORKER * self.pool.size))
        most = max(BATCH_BUSES // self.buses, 1) if text else len(jobs)
        first, seconds = 0, 0.0
        for last, job_seconds in enumerate(expected.tolist(), start=1):
            seconds += job_seconds
            if seconds >= aim or last - first >= most or last == len(jobs):
                yield tuple(jobs[first:last])
                first, seconds = last, 0.0

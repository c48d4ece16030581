"""The master's side of the work on outages: batches out to the workers, answers back."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from operator import attrgetter

import numpy as np

from scacopf import tuning
from scacopf.arrays import Ints
from scacopf.decomposition.interfaces import Budgets, Monitor, Pace
from scacopf.errors import ScacopfError
from scacopf.grid import Case, Outage
from scacopf.parallel import GivenUp, Pool
from scacopf.physics.score import outage_weights
from scacopf.recourse.tasks import Answer, Failure, Jobs, Method, Reply, Task
from scacopf.timing import Budget

AFTER_STRIKES = (
    (Method.IPOPT, "It was solved again"),
    (Method.SCREEN, "From now on it gets only the power flow"),
    (Method.FALLBACK, "From now on its response is only the base case's voltages"),
)
"""How far an outage is still taken, once that many workers were given up on it alone."""
_FIELDS = attrgetter(*(field.name for field in fields(Outage)))


def sends_outages(case: Case) -> bool:
    """Whether each outage travels with its job. The events of a scenario share too much for that."""
    return len(case.outages) > tuning.LONG_LIST and not any(outage.scenario for outage in case.outages)


@dataclass
class _Batches(Iterator[Task]):
    """Unlike a generator, it can go on after it has run dry, once jobs are handed back."""

    next_batch: Callable[[], Task | None]

    def __next__(self) -> Task:
        if (batch := self.next_batch()) is None:
            raise StopIteration
        return batch


class Scheduler:
    """Without a time limit, measured times decide only how jobs are batched, never what is computed."""

    def __init__(self, case: Case, pool: Pool, clock: Budgets, log: Monitor) -> None:
        self.pool, self.weights = pool, outage_weights(case.outages)
        self._outages, self._clock, self._log = case.outages, clock, log
        self._most_jobs = max(tuning.BATCH_BUSES // len(case.grid.buses), 1)
        self._sends_outages = sends_outages(case)
        self._numbers: dict[str, int] = {}
        self._suspects: set[int] = set()
        """Outages of a batch that was given up. Each goes alone until it has been answered."""
        self._strikes: Counter[int] = Counter()

    def all_answers(self, task: Task, budget: Budget) -> dict[int, Answer] | None:
        """By outage; None unless all were solved within the budget."""
        found: dict[int, Answer] = {}
        timeouts = 0
        for reply in self.replies(task, Jobs.of(task.jobs), self._clock.within(budget)):
            found |= {answer.outage: answer for answer in reply.answers}
            timeouts += reply.counts["timeouts"]
        late = sum(answer.hurried for answer in found.values()) > timeouts
        return None if late or len(found) < len(task.jobs) else found

    def replies(
        self,
        task: Task,
        jobs: Jobs,
        pace: Pace,
        activity: str = "",
        ordered: bool = False,
        part_of: tuple[int, int] | None = None,
    ) -> Iterator[Reply]:
        """To the jobs, which are handed out in order until `pace` says that time is up.

        If the task is `part_of` an activity, that gives the jobs done before it, and all jobs.
        """
        before, total = part_of or (0, len(jobs))
        # The next outage is at the end.
        waiting = array("q", self._in_order(jobs.outages)[::-1].astype(np.int64).tobytes())
        expected = self._clock.expected_seconds()
        left, done, stopped = float(expected[jobs.outages].sum()), 0, False
        task = replace(task, queued=self.pool.kind != "serial")
        if not ordered:
            task = replace(task, hand_back_after=tuning.OVERDUE_BATCH_SECONDS)

        def next_batch() -> Task | None:
            nonlocal left, stopped
            if stopped or not waiting:
                return None
            outages = [first := waiting.pop()]
            timed = task.keep and not task.score and self._clock.wants_writing_time(first)
            seconds, aim = expected.item(first), 0.0 if timed else tuning.batch_seconds(left, self.pool.size)
            while waiting and seconds < aim and len(outages) < self._most_jobs:
                if not self._may_share(first, waiting[-1]):
                    break
                outages.append(waiting.pop())
                seconds += expected.item(outages[-1])
            left -= seconds
            effort = task.effort.up_to(AFTER_STRIKES[max(self._strikes[first] - 1, 0)][0])
            batch = replace(task, jobs=tuple(map(jobs.make, outages)), effort=effort, time_writing=timed)
            paced = pace(self._for_worker(batch), len(jobs) - done)
            stopped = paced is None
            return paced

        if activity:
            self._log.progress(activity, before, total)
        stream = self.pool.stream(_Batches(next_batch), ordered, self._clock.patience)
        while True:
            with self._log.interruptible():
                batch, reply = next(stream, (None, None))
            if batch is None:
                return
            answered = len(reply.answers) if isinstance(reply, Reply) else 0
            if handed_back := [job.outage for job in batch.jobs[answered:]]:
                waiting.extend(reversed(handed_back))
                left += float(expected[handed_back].sum())
            if isinstance(reply, GivenUp):
                self._give_up(batch, reply.cause)
                continue
            assert isinstance(reply, Reply)
            done += answered
            self._record(batch, reply)
            if activity:
                self._log.progress(activity, before + done, total)
            yield reply

    def _in_order(self, outages: Ints) -> Ints:
        return outages

    def _may_share(self, one: int, other: int) -> bool:
        """Whether two outages may be in one batch."""
        return one not in self._suspects and other not in self._suspects

    def _for_worker(self, batch: Task) -> Task:
        if not self._sends_outages:
            return batch
        own = (job.outage for job in batch.jobs)
        return replace(batch, outages={k: (self.weights.item(k), _FIELDS(self._outages[k])) for k in own})

    def _give_up(self, batch: Task, cause: str) -> None:
        self._suspects |= {job.outage for job in batch.jobs}
        self._log.counts["stuck_workers"] += 1
        label = self._outages[k := batch.jobs[0].outage].label
        if len(batch.jobs) > 1:
            self._log.warn(
                f"A batch of outages from {label} on was given up, as {cause}. It was solved again."
            )
            return
        if self._strikes[k] == len(AFTER_STRIKES):
            raise ScacopfError(
                f"No worker can answer outage {label}: {cause}. Check the machine, and resume."
            )
        self._log.record_failure(label, Failure(k, cause, AFTER_STRIKES[self._strikes[k]][1]))
        self._strikes[k] += 1

    def _record(self, batch: Task, reply: Reply) -> None:
        if self._suspects:
            self._suspects -= {answer.outage for answer in reply.answers if not self._strikes[answer.outage]}
        self._clock.measure(batch, reply)
        self._log.record_work(self._name(reply), sum(answer.seconds for answer in reply.answers))
        self._log.counts.update(reply.counts)
        for failure in reply.failures:
            self._log.record_failure(self._outages[failure.outage].label, failure)

    def _name(self, reply: Reply) -> str:
        """Local processes are numbered as they first answer."""
        if self.pool.kind == "local":
            return f"worker {self._numbers.setdefault(reply.worker, len(self._numbers) + 1)}"
        return reply.worker if self.pool.kind == "mpi" else "master"

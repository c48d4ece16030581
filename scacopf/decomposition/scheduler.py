"""The master's side of the work on outages: batches out to the workers, answers back."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from scacopf import tuning
from scacopf.decomposition.interfaces import Budgets, Monitor, Pace
from scacopf.errors import ScacopfError
from scacopf.grid import Case
from scacopf.parallel import GivenUp, Pool
from scacopf.physics.score import outage_weights
from scacopf.recourse.tasks import Answer, Failure, Job, Method, Reply, Task
from scacopf.timing import Budget

AFTER_STRIKES = (
    (Method.IPOPT, "It was solved again"),
    (Method.SCREEN, "From now on it gets only the power flow"),
    (Method.FALLBACK, "From now on its response is only the base case's voltages"),
)
"""How far an outage is still taken, once that many workers were given up on it alone."""


class Scheduler:
    """Without a time limit, measured times decide only how jobs are batched, never what is computed."""

    def __init__(self, case: Case, pool: Pool, clock: Budgets, log: Monitor) -> None:
        self.pool, self.weights = pool, outage_weights(case.outages)
        self._outages, self._clock, self._log = case.outages, clock, log
        self._most_jobs = max(tuning.BATCH_BUSES // len(case.grid.buses), 1)
        self._numbers: dict[str, int] = {}
        self._suspects: set[int] = set()
        """Outages of a batch that was given up. Each goes alone until it has been answered."""
        self._strikes: Counter[int] = Counter()

    def all_answers(self, task: Task, budget: Budget) -> dict[int, Answer] | None:
        """By outage; None unless all were solved within the budget."""
        found: dict[int, Answer] = {}
        timeouts = 0
        for reply in self.replies(task, self._clock.within(budget)):
            found |= {answer.outage: answer for answer in reply.answers}
            timeouts += reply.counts["timeouts"]
        late = sum(answer.hurried for answer in found.values()) > timeouts
        return None if late or len(found) < len(task.jobs) else found

    def replies(
        self,
        task: Task,
        pace: Pace,
        activity: str = "",
        ordered: bool = False,
        part_of: tuple[int, int] | None = None,
    ) -> Iterator[Reply]:
        """To a task's jobs, which are handed out in order until `pace` says that time is up.

        If the task is `part_of` an activity, that gives the jobs done before it, and all jobs.
        """
        before, total = part_of or (0, len(task.jobs))
        waiting, done, stopped = self._queue(task.jobs), 0, False
        task = replace(task, queued=self.pool.kind != "serial")
        if not ordered:
            task = replace(task, hand_back_after=tuning.OVERDUE_BATCH_SECONDS)

        def batches() -> Iterator[Task]:
            nonlocal stopped
            for batch in self._batches(task, waiting):
                if (paced := pace(batch, len(task.jobs) - done)) is None:
                    stopped = True
                    return
                yield paced

        if activity:
            self._log.progress(activity, before + done, total)
        while waiting and not stopped:
            stream = self.pool.stream(batches(), ordered, self._clock.patience)
            while True:
                with self._log.interruptible():
                    batch, reply = next(stream, (None, None))
                if batch is None:
                    break
                if isinstance(reply, GivenUp):
                    self._give_up(batch, reply.cause)
                    waiting.extendleft(reversed(batch.jobs))
                    continue
                assert isinstance(reply, Reply)
                waiting.extendleft(reversed(batch.jobs[len(reply.answers) :]))
                done += len(reply.answers)
                self._record(batch, reply)
                if activity:
                    self._log.progress(activity, before + done, total)
                yield reply

    def _batches(self, task: Task, waiting: deque[Job]) -> Iterator[Task]:
        expected = self._clock.expected_seconds()
        left = sum(expected[job.outage] for job in waiting)
        while waiting:
            aim = tuning.batch_seconds(left, self.pool.size)
            jobs = [waiting.popleft()]
            seconds = expected[first := jobs[0].outage]
            timed = task.keep and not task.score and self._clock.wants_writing_time(first)
            while waiting and not timed and seconds < aim and len(jobs) < self._most_jobs:
                if not self._may_share(first, waiting[0].outage):
                    break
                jobs.append(waiting.popleft())
                seconds += expected[jobs[-1].outage]
            left -= seconds
            effort = task.effort.up_to(AFTER_STRIKES[max(self._strikes[first] - 1, 0)][0])
            yield self._for_worker(replace(task, jobs=tuple(jobs), effort=effort, time_writing=timed))

    def _queue(self, jobs: Iterable[Job]) -> deque[Job]:
        return deque(jobs)

    def _may_share(self, one: int, other: int) -> bool:
        """Whether two outages may be in one batch."""
        return one not in self._suspects and other not in self._suspects

    def _for_worker(self, batch: Task) -> Task:
        return batch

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

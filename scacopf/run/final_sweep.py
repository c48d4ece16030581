"""The last sweep: the exact response to every outage, scored as written and streamed to `solution2.txt`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scacopf.arrays import Ints
from scacopf.decomposition.scheduler import BATCH_SHARE, SCREEN_SECONDS, Scheduler
from scacopf.grid import State
from scacopf.physics.violations import shorten
from scacopf.recourse.tasks import Effort, Job, Method, Reply, Task, WarmStart
from scacopf.storage.checkpointer import Keeper

MARGIN_SECONDS = 1.0
MARGIN_SHARE = 0.01
"""Of the time limit; with MARGIN_SECONDS, for starting the program and for closing the files."""
WRITING_SECONDS = (5e-4, 9e-7)
"""A first guess, like SCREEN_SECONDS."""
REPORT_SECONDS_PER_BUS = 3e-4


def final_effort(tolerance: float, buses: int, outages: int, method: Method = Method.IPOPT) -> Effort:
    """`tolerance` is that of the whole score, in $/h."""
    gain = tolerance * buses / 500
    return Effort(0.3 * tolerance / max(outages, 1), method, ipopt_gain=gain, polish=10 * gain)


class FinalSweep:
    """Under a time limit it paces itself: it gives up the repair, then the screen, before it ends late."""

    def __init__(self, scheduler: Scheduler, keeper: Keeper) -> None:
        self._scheduler, self._journal, self._keeper = scheduler, scheduler.journal, keeper
        limit = self._journal.time_limit
        self._margin = MARGIN_SECONDS + (MARGIN_SHARE * limit if limit < np.inf else 0.0)
        self._margin += REPORT_SECONDS_PER_BUS * scheduler.buses
        writing, screen = (
            fixed + per_bus * scheduler.buses for fixed, per_bus in (WRITING_SECONDS, SCREEN_SECONDS)
        )
        # Per method, the seconds and the outages so far. The guess counts as a few outages.
        self._spent = {
            Method.FALLBACK: np.array([5 * writing, 5]),
            Method.SCREEN: np.array([5 * (writing + screen), 5]),
        }

    def seconds(self, method: Method) -> float:
        """The wall clock for the outages that are left, by the screen alone or by the fallback."""
        (spent, count), outages = self._spent[method], np.count_nonzero(~self._keeper.ledger.done)
        return self._margin + float(outages * spent / count) / self._scheduler.pool.size

    def expected_seconds(self) -> float:
        """With the effort of the last sweep."""
        return self.seconds(Method.FALLBACK) + 1.2 * self._scheduler.sweep_seconds()

    def run(
        self, base: State, order: Ints, memories: dict[int, WarmStart], tolerance: float, written: bool
    ) -> None:
        """Complete the keeper's ledger. `order` is the outages by urgency, followed only if time is short."""
        scheduler, count, ledger = self._scheduler, len(self._scheduler.weights), self._keeper.ledger
        if self._journal.remaining > 3 * self.expected_seconds():
            order = np.arange(count)
        effort = final_effort(tolerance, scheduler.buses, count)
        self._examine_again(base, memories, effort)
        jobs = tuple(Job(outage, memories.get(outage)) for outage in order[~ledger.done[order]].tolist())
        tasks = self._paced(Task(base, jobs, effort, score=True, text=written))
        for reply in scheduler.replies(tasks, len(jobs), "responses", ordered=True):
            if written:
                self._keeper.responses.append(reply.text, ledger)
            self._keep_findings(reply)
            for answer in reply.answers:
                ledger.penalty[answer.outage], ledger.method[answer.outage] = answer.penalty, answer.method
                ledger.hard_violation[answer.outage], ledger.done[answer.outage] = answer.hard_violation, True
                if answer.method in self._spent:
                    self._spent[answer.method] += [answer.seconds, 1]
            self._keeper.save_if_due()
        unrepaired = (ledger.method == Method.SCREEN) & (scheduler.weights * ledger.penalty > tolerance)
        if unrepaired.any():
            self._journal.warn(
                f"Time cut {unrepaired.sum():,} responses short, so they may overstate violations. "
                "assess --dispatch with this run's solution1.txt solves them in full."
            )

    def _examine_again(self, base: State, memories: dict[int, WarmStart], effort: Effort) -> None:
        """Version 1 checkpoints have responses without findings. The same effort gives the same response."""
        ledger = self._keeper.ledger
        bare = [outage for outage in np.flatnonzero(ledger.done).tolist() if outage not in ledger.findings]
        efforts = {k: replace(effort, method=Method(ledger.method[k])) for k in bare}
        tasks = (Task(base, (Job(k, memories.get(k)),), efforts[k], score=True) for k in bare)
        for reply in self._scheduler.replies(tasks, len(bare), ""):
            self._keep_findings(reply)

    def _keep_findings(self, reply: Reply) -> None:
        ledger = self._keeper.ledger
        ledger.findings |= {
            answer.outage: answer.finding.kept() for answer in reply.answers if answer.finding
        }
        if any(answer.finding and answer.finding.count for answer in reply.answers):
            shorten(ledger.findings)
        ledger.extremes = reply.extremes and reply.extremes.joined(ledger.extremes)

    def _paced(self, task: Task) -> Iterator[Task]:
        for batch in self._scheduler.batches(task.jobs):
            remaining, screen = self._journal.remaining, self.seconds(Method.SCREEN)
            spare = remaining - 1.1 * screen
            # The fallback ruins the score, so it is not worth a saving that the margin can absorb.
            least = self.seconds(Method.FALLBACK)
            if remaining < 1.1 * least and screen - least > self._margin / 2:
                yield replace(task, jobs=batch, effort=replace(task.effort, method=Method.FALLBACK))
            else:
                yield replace(task, jobs=batch, seconds=BATCH_SHARE * spare)

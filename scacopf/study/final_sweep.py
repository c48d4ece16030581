"""The last sweep: the exact response to every outage, scored as written and streamed to `solution2.txt`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scacopf.arrays import Ints
from scacopf.grid import State
from scacopf.recourse.tasks import Effort, Job, Memory, Method, Task
from scacopf.study.crew import BATCH_SHARE, Crew
from scacopf.study.keeper import Keeper

MARGIN_SECONDS = 1.0
MARGIN_SHARE = 0.01
"""Of the time limit; with MARGIN_SECONDS, for starting the program and for closing the files."""
WRITING_SECONDS = (5e-4, 9e-7)
SCREEN_SECONDS = (1e-3, 1.5e-6)
"""First guesses at a worker's time per outage: a constant, and a part per bus."""


class FinalSweep:
    """Under a time limit it paces itself: it gives up the repair, then the screen, before it ends late."""

    def __init__(self, crew: Crew, keeper: Keeper) -> None:
        self._crew, self._journal, self._keeper = crew, crew.journal, keeper
        limit = self._journal.time_limit
        self._margin = MARGIN_SECONDS + (MARGIN_SHARE * limit if limit < np.inf else 0.0)
        writing, screen = (
            fixed + per_bus * crew.buses for fixed, per_bus in (WRITING_SECONDS, SCREEN_SECONDS)
        )
        # Per method, the seconds and the outages so far. The guess counts as a few outages.
        self._spent = {
            Method.FALLBACK: np.array([5 * writing, 5]),
            Method.SCREEN: np.array([5 * (writing + screen), 5]),
        }

    def seconds(self, method: Method, outages: int | None = None) -> float:
        """The wall clock for some outages, or for all, by the screen alone or by the fallback."""
        spent, count = self._spent[method]
        outages = len(self._crew.weights) if outages is None else outages
        return self._margin + float(outages * spent / count) / self._crew.pool.size

    def expected_seconds(self) -> float:
        """With the effort of the last sweep."""
        return self.seconds(Method.FALLBACK) + 1.2 * self._crew.sweep_seconds()

    def run(
        self, base: State, order: Ints, memories: dict[int, Memory], tolerance: float, written: bool
    ) -> None:
        """Complete the keeper's ledger. `order` is the outages by urgency, followed only if time is short."""
        crew, count, ledger = self._crew, len(self._crew.weights), self._keeper.ledger
        if self._journal.remaining > 3 * self.expected_seconds():
            order = np.arange(count)
        gain = tolerance * crew.buses / 500
        effort = Effort(0.3 * tolerance / max(count, 1), ipopt_gain=gain, polish=10 * gain)
        jobs = tuple(Job(outage, memories.get(outage)) for outage in order[~ledger.done[order]].tolist())
        tasks = self._paced(Task(base, jobs, effort, score=True, text=written))
        for reply in crew.replies(tasks, len(jobs), "responses", ordered=True):
            if written:
                self._keeper.responses.append(reply.text, ledger)
            for answer in reply.answers:
                ledger.penalty[answer.outage], ledger.method[answer.outage] = answer.penalty, answer.method
                ledger.hard_violation[answer.outage], ledger.done[answer.outage] = answer.hard_violation, True
                if answer.method in self._spent:
                    self._spent[answer.method] += [answer.seconds, 1]
            self._keeper.save_if_due()

    def _paced(self, task: Task) -> Iterator[Task]:
        for batch in self._crew.batches(task.jobs):
            remaining, left = self._journal.remaining, int(np.count_nonzero(~self._keeper.ledger.done))
            spare = remaining - 1.1 * self.seconds(Method.SCREEN, left)
            # The fallback ruins the score, so it is not worth a saving that the margin can absorb.
            least = self.seconds(Method.FALLBACK, left)
            if remaining < 1.1 * least and self.seconds(Method.SCREEN, left) - least > self._margin / 2:
                yield replace(task, jobs=batch, effort=replace(task.effort, method=Method.FALLBACK))
            else:
                yield replace(task, jobs=batch, seconds=BATCH_SHARE * spare)

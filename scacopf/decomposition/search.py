"""The search for a secure dispatch: sweeps over all outages, and in between the SQP on those that matter."""

from collections.abc import Callable

import numpy as np

from scacopf.decomposition.base_case import base_score
from scacopf.decomposition.descent import Descent
from scacopf.decomposition.published import run_published
from scacopf.decomposition.ranking import lost_power, worst_first
from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.state import FIRST_RHO, Candidate, Standing
from scacopf.decomposition.working_set import REACH
from scacopf.grid import Case
from scacopf.optimize.sqp import Status
from scacopf.physics.score import is_feasible
from scacopf.physics.situation import Situation
from scacopf.physics.violations import shorten
from scacopf.recourse.tasks import Effort, Job, Task
from scacopf.run.options import Options
from scacopf.storage.checkpointer import Keeper

MOST_ROUNDS = 30
ESCAPE_REACHES = (1.0, 0.0)
"""In place of the usual REACH."""
ESCAPE_WORTH = 30.0
"""An escape is tried where security costs this many times the tolerance."""
IPOPT_SHARE = 0.05
"""Ipopt is not called for a gain below this share of all penalties: the dispatch is about to move anyway."""
SWEEP_SHARE = 0.4
"""Of the time to spare, what the first sweep may take, and what is kept back for a later one."""
SHORTEN_EVERY = 100


class Search:
    def __init__(
        self,
        intact: Situation,
        case: Case,
        scheduler: Scheduler,
        options: Options,
        reserve: Callable[[], float],
        keeper: Keeper,
    ) -> None:
        """`reserve` gives the seconds of the time limit that must be left over."""
        self._intact, self._scheduler, self._journal = intact, scheduler, scheduler.journal
        self._outages, self._options, self._reserve = case.outages, options, reserve
        self._keeper, self._descent = keeper, Descent(self._intact, scheduler, keeper)

    def step(self, standing: Standing) -> None:
        """A sweep or a run of the SQP. The last step sets `standing.status`."""
        if standing.current.score == np.inf:
            self._sweep(standing)
        elif self._options.method != "default":
            self._run_published(standing)
        elif standing.rounds >= MOST_ROUNDS:
            standing.status = "iteration limit"
        elif self._spare() <= self._descent.iteration_seconds and not self._confirmed(standing):
            standing.status = "time limit"
        elif not self._confirmed(standing):
            self._improve(standing, REACH, "sqp")
        elif standing.escapes < len(ESCAPE_REACHES) and self._worth_escaping(standing):
            self._escape(standing)
        else:
            standing.status = "converged"

    @property
    def iteration_seconds(self) -> float:
        """What the SQP's last iteration took."""
        return self._descent.iteration_seconds

    def _spare(self) -> float:
        return self._journal.remaining - self._reserve()

    def _tolerance(self, standing: Standing) -> float:
        return self._options.tolerance_at(base_score(self._intact, standing.current.dispatch.state))

    def _confirmed(self, standing: Standing) -> bool:
        """Whether the sweep left the SQP nothing to do."""
        current, tolerance = standing.current, self._tolerance(standing)
        if standing.rounds == 0:
            return bool(current.penalties.sum() < tolerance)
        return standing.settled and abs(current.score - standing.expected) < 2 * max(
            self._descent.least_gain(tolerance), tolerance
        )

    def _worth_escaping(self, standing: Standing) -> bool:
        return self._spare() > self._descent.iteration_seconds and self._trapped(standing) is not None

    def _trapped(self, standing: Standing) -> Candidate | None:
        """The best dispatch if it has penalties, or else the current one: it may have left a dear start."""
        least = ESCAPE_WORTH * self._tolerance(standing)
        return next(
            (each for each in (standing.best, standing.current) if each.penalties.sum() > least), None
        )

    def _sweep_effort(self, standing: Standing) -> Effort:
        """Ipopt's time grows with the grid, and so must what it is expected to gain."""
        tolerance = self._tolerance(standing)
        at_stake = float(standing.current.penalties.sum()) if standing.best.score < np.inf else np.inf
        gain = max(tolerance * self._scheduler.buses / 100, IPOPT_SHARE * at_stake)
        return Effort(
            tolerance / len(self._outages), ipopt_gain=gain, share=standing.roughness, mu=self._options.mu
        )

    def _sweep(self, standing: Standing) -> None:
        """Worst first. Where time cuts it short, the other outages keep their last penalties."""
        current, scheduler = standing.current, self._scheduler
        base = current.dispatch.state
        order = worst_first(standing.severity, lost_power(self._intact, self._outages, base))
        order = order[np.isnan(standing.swept[order])]
        jobs = tuple(Job(outage, current.memories.get(outage)) for outage in order.tolist())
        baseline = None if standing.rounds else standing.baseline
        task = Task(base, jobs, self._sweep_effort(standing), findings=baseline is not None)
        kept_back = 0.0 if standing.rounds else (1 - SWEEP_SHARE) * min(self._spare(), 1e9)
        with self._journal.phase("sweeps"):
            for answer in scheduler.answers(task, lambda: self._spare() - max(kept_back, 0.0), "sweep"):
                standing.swept[answer.outage] = scheduler.weights[answer.outage] * answer.penalty
                if answer.memory is not None:
                    current.memories[answer.outage] = answer.memory
                if baseline is not None and answer.finding is not None:
                    baseline.findings[answer.outage] = answer.finding
                    if len(baseline.findings) % SHORTEN_EVERY == 0:
                        shorten(baseline.findings)
                self._keeper.save_if_due()
        if baseline is not None:
            shorten(baseline.findings)
        seen = ~np.isnan(standing.swept)
        current.penalties[seen], standing.swept[seen] = standing.swept[seen], np.nan
        current.score = base_score(self._intact, base) + float(current.penalties.sum())
        self._journal.record("sweep", current.score, int(seen.sum()))
        standing.severity = np.maximum(current.penalties, 0.5 * standing.severity)
        if not seen.all():
            standing.settled, standing.rounds = False, max(standing.rounds, 1)
        if current.score < standing.best.score and is_feasible(self._intact, base):
            standing.best = current.copy()

    def _run_published(self, standing: Standing) -> None:
        """One run, with no working set and no escape. A sweep then gives its result's true score."""
        current, options = standing.current, self._options
        kept_back = self._scheduler.sweep_seconds()
        current.dispatch, outcome = run_published(
            options.method, self._intact, self._scheduler, current.dispatch, options.mu, self._tolerance(standing),
            lambda: self._spare() - kept_back,
        )  # fmt: skip
        standing.rounds, current.score = standing.rounds + 1, np.inf
        self._sweep(standing)
        # The outages are undefined only where time ran out before all were solved.
        late = outcome.status in (Status.STOPPED, Status.UNDEFINED)
        standing.status = "time limit" if late else str(outcome.status)

    def _escape(self, standing: Standing) -> None:
        """Start again from the best dispatch with other slopes, and go on from there only if that gains."""
        reach, standing.escapes = ESCAPE_REACHES[standing.escapes], standing.escapes + 1
        standing.current, standing.rho = (self._trapped(standing) or standing.best).copy(), FIRST_RHO
        self._improve(standing, reach, "escape")
        if standing.expected > standing.best.score - 2 * self._descent.least_gain(self._tolerance(standing)):
            standing.current, standing.expected, standing.settled = (
                standing.best.copy(),
                standing.best.score,
                True,
            )

    def _improve(self, standing: Standing, reach: float, phase: str) -> None:
        """Time is kept back for a sweep to check the result, if that leaves the SQP enough."""
        sweep_seconds = self._scheduler.sweep_seconds()
        kept_back = sweep_seconds if sweep_seconds < SWEEP_SHARE * self._spare() else 0.0
        before = standing.current.dispatch
        self._descent.run(
            standing, self._tolerance(standing), reach, phase, lambda: self._spare() - kept_back
        )
        after = standing.current.dispatch
        if after is not before and any(level.switched for level in after.levels):
            # In their new regimes the load levels may allow more, unless this round has gained nothing.
            standing.settled &= standing.expected > standing.best.score - self._tolerance(standing)

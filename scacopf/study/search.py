"""The search for a secure dispatch: sweeps over all outages, and in between the SQP on those that matter."""

import os
from collections.abc import Callable

import numpy as np

from scacopf.first_stage.base_case import base_score
from scacopf.first_stage.master import Master
from scacopf.grid import Case
from scacopf.optimize.models import CutsPerTerm
from scacopf.optimize.problem import Iterate
from scacopf.optimize.sqp import Iteration, Settings, Status, nonsmooth_sqp
from scacopf.physics.coupling import Coupling
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Effort, Job, Method, Task
from scacopf.study.crew import Crew
from scacopf.study.options import Options
from scacopf.study.ranking import lost_power, worst_first
from scacopf.study.standing import FIRST_RHO, Standing
from scacopf.study.working_set import WorkingSet

P = eval(os.environ.get("P", "{}"))
MOST_ROUNDS = 30
SAFEGUARD = 0.1
"""Solodov's p̄, in per unit: how far the base case may drift from its equations."""
REACH = P.get("reach", 0.05)
ESCAPE_REACHES = P.get("esc", (1.0, 0.0))
"""Changes of a unit's output, in per unit, over which its slopes are averaged. See `Sensitivity`."""
ESCAPE_WORTH = 30.0
"""An escape is tried where security costs this many times the tolerance."""
IPOPT_SHARE = 0.05
"""Ipopt is not called for a gain below this share of all penalties: the dispatch is about to move anyway."""
SWEEP_SHARE = 0.4
"""Of the time to spare, what the first sweep may take, and what is kept back for a later one."""


class Search:
    def __init__(self, case: Case, crew: Crew, options: Options, reserve: Callable[[], float]) -> None:
        """`reserve` gives the seconds of the time limit that must be left over."""
        self._intact, self._crew, self._journal = Situation.intact(case.grid), crew, crew.journal
        self._outages, self._options, self._reserve = case.outages, options, reserve
        self._size = len(Coupling(case.grid))

    def step(self, standing: Standing) -> None:
        """A sweep or a run of the SQP. The last step sets `standing.status`; the result is `standing.best`."""
        if standing.current.score == np.inf:
            self._sweep(standing)
        elif standing.rounds >= MOST_ROUNDS:
            standing.status = "iteration limit"
        elif self._spare() <= 0:
            standing.status = "time limit"
        elif not self._confirmed(standing):
            self._improve(standing, REACH, "sqp")
        elif standing.escapes < len(ESCAPE_REACHES) and self._worth_escaping(standing):
            self._escape(standing)
        else:
            standing.status = "converged"

    def _spare(self) -> float:
        return self._journal.remaining - self._reserve()

    def _tolerance(self, standing: Standing) -> float:
        return self._options.tolerance * max(
            abs(base_score(self._intact, standing.current.dispatch.state)), 1.0
        )

    def _confirmed(self, standing: Standing) -> bool:
        """Whether the sweep left the SQP nothing to do."""
        current, tolerance = standing.current, self._tolerance(standing)
        if standing.rounds == 0:
            return bool(current.penalties.sum() < tolerance)
        return standing.settled and abs(current.score - standing.expected) < 2 * tolerance

    def _worth_escaping(self, standing: Standing) -> bool:
        return bool(standing.best.penalties.sum() > ESCAPE_WORTH * self._tolerance(standing))

    def _sweep_effort(self, standing: Standing) -> Effort:
        """Ipopt's time grows with the grid, and so must what it is expected to gain."""
        tolerance = self._tolerance(standing)
        at_stake = float(standing.current.penalties.sum()) if standing.rounds else np.inf
        gain = max(tolerance * self._crew.buses / 100, IPOPT_SHARE * at_stake)
        return Effort(tolerance / len(self._outages), ipopt_gain=gain, mu=self._options.mu)

    def _sweep(self, standing: Standing) -> None:
        """Worst first. Where time cuts it short, the other outages keep their last penalties."""
        current, crew = standing.current, self._crew
        base = current.dispatch.state
        order = worst_first(standing.severity, lost_power(self._intact, self._outages, base))
        jobs = tuple(Job(outage, current.memories.get(outage)) for outage in order.tolist())
        task = Task(base, jobs, self._sweep_effort(standing))
        kept_back = 0.0 if standing.rounds else (1 - SWEEP_SHARE) * min(self._spare(), 1e9)
        with self._journal.phase("sweeps"):
            answers = crew.answers(task, lambda: self._spare() - max(kept_back, 0.0), "sweep")
        for outage, answer in answers.items():
            current.penalties[outage] = crew.weights[outage] * answer.penalty
            if answer.memory is not None:
                current.memories[outage] = answer.memory
        current.score = base_score(self._intact, base) + float(current.penalties.sum())
        self._journal.record("sweep", current.score, len(answers))
        standing.severity = np.maximum(current.penalties, 0.5 * standing.severity)
        if len(answers) < len(jobs):
            standing.settled = False
        if current.score < standing.best.score:
            standing.best = current.copy()

    def _escape(self, standing: Standing) -> None:
        """Start again from the best dispatch with other slopes, and go on from there only if that gains."""
        reach, standing.escapes = ESCAPE_REACHES[standing.escapes], standing.escapes + 1
        standing.current, standing.rho = standing.best.copy(), FIRST_RHO
        self._improve(standing, reach, "escape")
        if standing.expected > standing.best.score - 0.5 * self._tolerance(standing):
            standing.current, standing.expected, standing.settled = (
                standing.best.copy(),
                standing.best.score,
                True,
            )

    def _improve(self, standing: Standing, reach: float, phase: str) -> None:
        current, tolerance = standing.current, self._tolerance(standing)
        ranked = np.array([k for k in worst_first(standing.severity) if k in current.memories], dtype=int)
        effort = Effort(0.2 * tolerance / max(len(ranked), 1), Method.REPAIR, reach=reach)
        sweep_seconds = self._crew.sweep_seconds()
        kept_back = sweep_seconds if sweep_seconds < SWEEP_SHARE * self._spare() else 0.0
        working = WorkingSet(
            self._crew, ranked, current, effort, self._size, lambda: self._spare() - kept_back
        )
        master = Master(self._intact, current.dispatch, working)
        curvature = master.curvature(standing.rho)
        outside = float(current.penalties.sum() - current.penalties[ranked].sum())
        settings = Settings(
            max_iterations=P.get("its", 4) + 4 * standing.rounds,
            decrease_tolerance=P.get("dt", 0.25) * tolerance,
            violation_tolerance=max(0.1 * tolerance / master.first_penalty, 1e-9 * self._crew.buses),
            first_penalty=master.first_penalty,
            backtracking=0.3,
            max_trials=2,
            corrections=4,
            safeguard=SAFEGUARD,
        )
        last_row = self._journal.seconds

        def on_iteration(row: Iteration, iterate: Iterate) -> bool:
            nonlocal last_row
            working.accept(iterate.terms)
            self._journal.record_iteration(phase, row, len(ranked))
            took, last_row = self._journal.seconds - last_row, self._journal.seconds
            return self._spare() - kept_back < took

        with self._journal.phase("master"):
            outcome = nonsmooth_sqp(
                master.problem, master.start, settings, model=CutsPerTerm(negligible=0.1 * tolerance),
                curvature=curvature, multipliers=master.multipliers, callback=on_iteration,
            )  # fmt: skip
        standing.rounds, standing.rho = standing.rounds + 1, min(curvature.rho, 100 * FIRST_RHO)
        standing.settled = outcome.status in (Status.CONVERGED, Status.STALLED, Status.UNDEFINED)
        standing.expected = outcome.objective + outside
        if any(row.step_length for row in outcome.history):
            current.dispatch, current.score = master.base.dispatch(outcome.x, outcome.multipliers), np.inf
        else:
            standing.expected, standing.settled = current.score, True

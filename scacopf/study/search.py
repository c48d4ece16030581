"""The search for a secure dispatch: sweeps over all outages, and in between the SQP on those that matter."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from scacopf.arrays import Floats
from scacopf.first_stage.base_case import Dispatch, base_score
from scacopf.first_stage.master import Master
from scacopf.optimize.models import CutsPerTerm
from scacopf.optimize.problem import Iterate
from scacopf.optimize.sqp import Iteration, Settings, Status, nonsmooth_sqp
from scacopf.physics.coupling import Coupling
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Effort, Job, Memory, Task
from scacopf.study.crew import Crew, OutOfTime
from scacopf.study.options import Options
from scacopf.study.working_set import WorkingSet

MOST_ROUNDS = 30
SAFEGUARD = 0.1
"""Solodov's p̄, in per unit: how far the base case may drift from its equations."""
FIRST_RHO = 100.0


@dataclass(eq=False)
class Standing:
    """All that the search knows between two rounds."""

    dispatch: Dispatch
    best: Dispatch
    severity: Floats
    """Per outage, the weighted penalty that ranks it: its latest, or a part of an earlier one."""
    memories: dict[int, Memory] = field(default_factory=dict)
    rho: float = FIRST_RHO
    rounds: int = 0
    best_score: float = np.inf
    best_memories: dict[int, Memory] = field(default_factory=dict)

    @classmethod
    def at(cls, dispatch: Dispatch, outages: int) -> "Standing":
        return cls(dispatch, dispatch, np.zeros(outages))


class Search:
    def __init__(self, intact: Situation, crew: Crew, options: Options, reserve: Callable[[], float]) -> None:
        self._intact, self._crew, self._journal = intact, crew, crew.journal
        self._options, self._reserve = options, reserve
        self._size = len(Coupling(intact.grid))

    def run(self, standing: Standing, improved: Callable[[Dispatch], None]) -> str:
        """Returns why it ended. The result is `standing.best`."""
        expected, settled = -np.inf, False
        try:
            while standing.rounds < MOST_ROUNDS:
                floor = base_score(self._intact, standing.dispatch.state)
                tolerance = self._options.tolerance * max(abs(floor), 1.0)
                penalties = self._sweep(standing, tolerance)
                score = floor + penalties.sum()
                self._journal.record("sweep", score, len(penalties))
                if score < standing.best_score:
                    standing.best, standing.best_score = standing.dispatch, score
                    standing.best_memories = dict(standing.memories)
                    improved(standing.dispatch)
                if (settled and score < expected + 2 * tolerance) or (
                    standing.rounds == 0 and penalties.sum() < tolerance
                ):
                    return "converged"
                standing.severity = np.maximum(penalties, 0.5 * standing.severity)
                expected, settled = self._improve(standing, tolerance)
                standing.rounds += 1
        except OutOfTime:
            return "time limit"
        return "iteration limit"

    def _effort(self, tolerance: float) -> Effort:
        each = tolerance / len(self._crew.weights)
        return Effort(
            each, ipopt_gain=tolerance * len(self._intact.island) / 100, mu=self._options.mu, reach=0.05
        )

    def _sweep(self, standing: Standing, tolerance: float) -> Floats:
        jobs = tuple(Job(outage, standing.memories.get(outage)) for outage in range(len(self._crew.weights)))
        task = Task(standing.dispatch.state, jobs, self._effort(tolerance))
        with self._journal.phase("sweeps"):
            answers = self._crew.answers(task, self._reserve, "sweep")
        standing.memories.update((answer.outage, answer.memory) for answer in answers if answer.memory)
        return self._crew.weights * [answer.penalty for answer in answers]

    def _improve(self, standing: Standing, tolerance: float) -> tuple[float, bool]:
        ranked = np.array(
            [k for k in np.argsort(-standing.severity, kind="stable") if k in standing.memories], dtype=int
        )
        effort = replace(self._effort(tolerance), tolerance=0.2 * tolerance / max(len(ranked), 1))
        working = WorkingSet(self._crew, ranked, standing.memories, effort, self._size, self._reserve)
        master = Master(self._intact, standing.dispatch, working)
        curvature = master.curvature(standing.rho)
        settings = Settings(
            max_iterations=4 + 4 * standing.rounds,
            decrease_tolerance=tolerance,
            violation_tolerance=max(0.1 * tolerance / master.first_penalty, 1e-9 * len(self._intact.island)),
            first_penalty=master.first_penalty,
            backtracking=0.3,
            max_trials=2,
            corrections=4,
            safeguard=SAFEGUARD,
        )

        def on_iteration(row: Iteration, iterate: Iterate) -> None:
            working.accept(iterate.terms)
            self._journal.iterations += 1
            self._journal.record(
                "sqp", row.objective, len(ranked), violation=row.violation, step_norm=row.step_norm,
                step_length=row.step_length, predicted_decrease=row.predicted_decrease, theta=row.penalty,
                rho=row.rho, event=row.event,
            )  # fmt: skip

        with self._journal.phase("master"):
            outcome = nonsmooth_sqp(
                master.problem, master.start, settings, model=CutsPerTerm(negligible=0.1 * tolerance),
                curvature=curvature, multipliers=master.multipliers, callback=on_iteration,
            )  # fmt: skip
        standing.dispatch, standing.rho = master.base.dispatch(outcome.x, outcome.multipliers), curvature.rho
        return outcome.objective, outcome.status in (Status.CONVERGED, Status.STALLED)

"""The masters of the papers: one run on all outages, with one summed subgradient."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.master import Master
from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.working_set import term_effort
from scacopf.grid import State
from scacopf.optimize.curvature import ScaledIdentity
from scacopf.optimize.majorization import esqm, sl1qp
from scacopf.optimize.models import OneSubgradient
from scacopf.optimize.problem import Iterate, Term
from scacopf.optimize.sqp import Iteration, Outcome, Settings, nonsmooth_sqp
from scacopf.physics.coupling import Coupling
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Effort, Job, Method, Task, WarmStart

MOST_ITERATIONS = 300
FIXED_AFTER, FIXED_RHO = 100, 1e6
"""Wang and Petra hold B = 1e6·I after this iteration. Before it, ρ adapts."""
FIRST_RHO = 1e4


class AllOutages:
    """The weighted sum of all outages, as one term."""

    def __init__(
        self, intact: Situation, scheduler: Scheduler, effort: Effort, spare: Callable[[], float]
    ) -> None:
        self._scheduler, self._effort, self._spare = scheduler, effort, spare
        self._size = len(Coupling(intact.grid))
        self.memories: dict[int, WarmStart] = {}

    def __call__(self, base: State) -> list[Term] | None:
        scheduler = self._scheduler
        jobs = tuple(Job(outage, self.memories.get(outage)) for outage in range(len(scheduler.weights)))
        with scheduler.journal.phase("working_set"):
            answers = list(scheduler.answers(Task(base, jobs, self._effort, slopes=True), self._spare))
        if len(answers) < len(jobs):
            return None
        value, subgradient = 0.0, np.zeros(self._size)
        for answer in sorted(answers, key=lambda answer: answer.outage):
            value += scheduler.weights[answer.outage] * answer.penalty
            if answer.subgradient is not None:
                subgradient += scheduler.weights[answer.outage] * answer.subgradient
            if answer.memory is not None:
                self.memories[answer.outage] = answer.memory
        return [Term(value, subgradient)]


def run_published(
    method: str,
    intact: Situation,
    scheduler: Scheduler,
    start: Dispatch,
    mu: float,
    tolerance: float,
    spare: Callable[[], float],
    observe: Callable[[Iteration, Iterate], None] = lambda _row, _iterate: None,
) -> tuple[Dispatch, Outcome]:
    """`method` is "paper", whose outages are regularised by `mu`, or "esqm" or "sl1qp"."""
    effort = term_effort(tolerance, len(scheduler.weights))
    if method == "paper":
        effort = replace(effort, method=Method.IPOPT, mu=mu, regularised=True)
    master = Master(intact, start, AllOutages(intact, scheduler, effort, spare), Coupling(intact.grid))
    curvature = ScaledIdentity(FIRST_RHO)
    settings = Settings(
        MOST_ITERATIONS, first_penalty=master.first_penalty, deadline=time.monotonic() + spare()
    )

    def on_iteration(row: Iteration, iterate: Iterate) -> None:
        scheduler.journal.record_iteration("sqp", row, len(scheduler.weights))
        observe(row, iterate)
        if row.number == FIXED_AFTER:
            curvature.rho, curvature.adapt = FIXED_RHO, False

    with scheduler.journal.phase("master"), scheduler.journal.signals.interruptible():
        if method == "paper":
            outcome = nonsmooth_sqp(
                master.problem, master.start, replace(settings, corrections=0, max_trials=10),
                model=OneSubgradient(), curvature=curvature, callback=on_iteration,
            )  # fmt: skip
        else:
            solver = esqm if method == "esqm" else sl1qp
            outcome = solver(master.problem, master.start, settings, callback=on_iteration)
    return master.base.dispatch(outcome.x, outcome.multipliers), outcome

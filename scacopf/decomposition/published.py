"""The masters of the papers: one run on all outages, each regularised by μ."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scacopf import timing, tuning
from scacopf.arrays import Floats
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.master import Master
from scacopf.decomposition.service import Jobs
from scacopf.decomposition.state import MasterValue, SearchState
from scacopf.decomposition.working_set import term_effort
from scacopf.grid import State
from scacopf.optimize.majorization import esqm, sl1qp
from scacopf.optimize.outcome import QP_FAILED, Iteration, Status
from scacopf.optimize.problem import Iterate, Problem, Term
from scacopf.optimize.second_order import MOST_DENSE, CurvedTerm, SecondOrder
from scacopf.optimize.settings import Settings
from scacopf.optimize.sqp import nonsmooth_sqp
from scacopf.physics.coupling import Coupling
from scacopf.recourse.effort import Effort
from scacopf.recourse.requests import Hint, Linearise, Slopes
from scacopf.recourse.starts import IpoptStart, WarmStart


class AllOutages:
    """The weighted outages as terms: one each, or a few added up where there are many."""

    def __init__(self, context: Context, effort: Effort, budget: timing.Budget, start: Candidate) -> None:
        self._context, self._effort, self._budget = context, effort, budget
        self._size = len(Coupling(context.case.grid))
        self._slopes = Slopes(regularised=True, precise=self._size <= MOST_DENSE)
        self.warm_starts: dict[int, WarmStart] = dict(start.warm_starts)
        self._ipopt_starts: dict[int, IpoptStart | None] = {}
        self.gap = 0.0
        """By how much the last value lay below the penalties of legal responses."""
        self.without_slopes: list[int] = []

    def __call__(self, base: State) -> list[Term] | None:
        service, factor = self._context.service, self._context.violation_price
        outages = len(service.weights)
        hints = {
            k: Hint(
                self.warm_starts.get(k), slopes=replace(self._slopes, ipopt_start=self._ipopt_starts.get(k))
            )
            for k in range(outages)
        }
        jobs = Jobs(base, np.arange(outages), np.full(outages, float(factor)), hints)
        with self._context.log.phase("working_set"):
            answers = service.linearised(Linearise(self._effort), jobs, self._budget)
        if answers is None:
            return None
        count = min(len(jobs), tuning.MODELLED_OUTAGES)
        values = np.zeros(count)
        subgradients = np.zeros((count, self._size))
        hessians: dict[int, Floats] = {}
        self.gap = 0.0
        for k, answer in sorted(answers.items()):
            weight = factor * service.weights[k]
            term = k % count
            self._ipopt_starts[k] = answer.ipopt_start
            self._context.log.counts["ipopt_subgradients"] += answer.from_ipopt
            self.gap += weight * (answer.legal_penalty - answer.penalty)
            values[term] += weight * answer.penalty
            if answer.subgradient is not None:
                subgradients[term] += weight * answer.subgradient
            if answer.curvature is not None:
                hessians[term] = hessians.get(term, 0.0) + weight * answer.curvature
            if answer.warm_start is not None:
                self.warm_starts[k] = answer.warm_start
        self.without_slopes = sorted(k for k, answer in answers.items() if answer.slope_unknown)
        return [
            CurvedTerm(values[term], subgradients[term], floor=0.0, hessian=hessians.get(term))
            for term in range(count)
        ]


def run_published(
    context: Context,
    state: SearchState,
    observe: Callable[[Iteration, Iterate, Problem], None] = lambda _row, _iterate, _problem: None,
) -> SearchState:
    """`context.method` is "paper", "esqm" or "sl1qp"."""
    start, done, log = state.iterate, state.published_iterations, context.log
    effort = term_effort(context.tolerance(start.dispatch.state), len(context.case.outages))
    coupling = Coupling(context.case.grid)
    effort = replace(effort, mu=context.mu)
    latest = state

    def budget() -> float:
        return context.clock.spare() if latest is state else context.clock.for_descent()

    outages = AllOutages(context, effort, budget, start)
    master = Master(context.intact, start.dispatch, outages, coupling)
    # A θ below the first QP's multipliers would grow tenfold, and the line search pays θ for every step.
    first_penalty = 2 * float(np.abs(master.multipliers).max()) + 1
    usual = replace(master.curvature(state.rho if done else tuning.FIRST_RHO), diagonal=1.0)
    curvature = SecondOrder(
        **vars(usual), largest=context.mu * context.violation_price, penalty=first_penalty, budget=budget
    )
    if done >= tuning.FIXED_AFTER:
        curvature.fix(tuning.FIXED_RHO)
    settings = Settings(tuning.PUBLISHED_ITERATIONS - done, first_penalty=master.first_penalty, budget=budget)

    def on_iteration(row: Iteration, iterate: Iterate) -> bool:
        nonlocal latest
        with log.interruptible(False):
            log.counts["qp_failures"] += row.event == QP_FAILED
            log.record_iteration("sqp", row, len(context.case.outages), context.mu)
            observe(row, iterate, master.problem)
            curvature.follow(iterate, row.penalty)
            if done + row.number >= tuning.FIXED_AFTER:
                curvature.fix(tuning.FIXED_RHO)
            dispatch = master.base.dispatch(iterate.x, master.multipliers)
            moved = state.moved_to(Candidate(dispatch, start.penalties, dict(outages.warm_starts)))
            latest = replace(moved, published_iterations=done + row.number, rho=curvature.rho, rounds=1)
            context.save(latest, 0.0)
        return budget() <= 0

    with log.phase("master"), log.interruptible():
        if context.method == "paper":
            plain = replace(settings, corrections=0, max_trials=10, first_penalty=first_penalty)
            outcome = nonsmooth_sqp(
                master.problem, master.start, plain, model=curvature, curvature=curvature,
                multipliers=master.multipliers, callback=on_iteration,
            )  # fmt: skip
        else:
            solver = esqm if context.method == "esqm" else sl1qp
            outcome = solver(master.problem, master.start, settings, callback=on_iteration, second_order=True)
    if outcome.status in (Status.STOPPED, Status.UNDEFINED):
        return latest  # Only time stops it, or leaves the outages undefined.
    dispatch = master.base.dispatch(outcome.x, outcome.multipliers)
    ended = latest.moved_to(replace(latest.iterate, dispatch=dispatch), MasterValue(outcome.objective, False))
    if outcome.status == Status.ITERATION_LIMIT:
        return replace(ended, ending=endings.OUT_OF_ITERATIONS)
    if outcome.status == Status.STALLED:
        failed = bool(outcome.history) and outcome.history[-1].event == QP_FAILED
        return replace(ended, ending=endings.QP_FAILED if failed else endings.NO_STEP)
    if outages.without_slopes:
        labels = [context.case.outages[k].label for k in outages.without_slopes]
        return replace(ended, ending=endings.without_slopes(labels))
    return replace(ended, master=MasterValue(outcome.objective + outages.gap, True), rounds=1)

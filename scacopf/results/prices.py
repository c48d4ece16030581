"""Marginal prices that include security, and each outage's share of the redispatch.

Load enters every outage as well as the base case, so its price is the base case's multiplier plus the slopes
of the outages' penalties. At an optimum most outages that matter sit on a kink, where one subgradient says
nothing. The master's QP picks the slopes that make the dispatch stationary, and carries the loads along as
fixed variables.
"""

import time
from collections.abc import Callable

import numpy as np

from scacopf.arrays import Floats
from scacopf.decomposition.master import Master
from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.state import FIRST_RHO, Prices, Standing
from scacopf.decomposition.working_set import REACH, OutageTerm, WorkingSet, term_effort
from scacopf.optimize.models import CutsPerTerm
from scacopf.optimize.problem import Term
from scacopf.optimize.qp import Step, elastic_step
from scacopf.optimize.sqp import within_reach
from scacopf.physics.coupling import Coupling
from scacopf.physics.situation import Situation

MOST_ROUNDS = 12
ROUND_BUSES = 1200
"""Rounds times buses. A round checks the QP's step on the outages, and adds a cut where a model missed.

A corrective response has no models, so it gets all rounds on any grid.
"""


def find_prices(
    intact: Situation, scheduler: Scheduler, standing: Standing, tolerance: float, spare: Callable[[], float]
) -> Prices | None:
    """At the best dispatch, which stays as it is. None if `spare()` seconds run out, or the QP fails."""
    best, coupling, outages = (
        standing.best.copy(),
        Coupling(intact.grid, with_loads=True),
        len(scheduler.weights),
    )
    ranked = standing.ranked(best)
    if not (standing.rounds or len(ranked)):
        return Prices(best.dispatch.load_prices, np.zeros(outages))
    effort = term_effort(tolerance, len(ranked), REACH)
    master = Master(
        intact, best.dispatch, WorkingSet(scheduler, ranked, best, effort, coupling, spare), coupling
    )
    problem, x = master.problem, master.start
    if (centre := problem.evaluate(x)) is None:
        return None
    model = CutsPerTerm(MOST_ROUNDS, MOST_ROUNDS, 0.01 * tolerance, coupling.thinned)
    gradient, kept_rows = problem.smooth.gradient(x), within_reach(problem, centre.rows)
    matrix = master.curvature(FIRST_RHO).matrix(problem, x, master.multipliers)
    found, seconds = None, 0.0
    rounds = (
        MOST_ROUNDS if intact.grid.corrective else np.clip(ROUND_BUSES // scheduler.buses, 1, MOST_ROUNDS)
    )
    for left in reversed(range(rounds)):
        if spare() <= seconds:
            break
        started, terms = time.monotonic(), model.around(x[problem.coupled], centre.terms)
        step = elastic_step(
            problem, x, gradient, matrix, terms, master.first_penalty, kept_rows, 1e-3 * tolerance
        )
        if step is None:
            break
        in_loads = step.model_subgradient[len(coupling) :].reshape(2, -1)
        shares = _shares(standing, coupling, model, step, centre.terms, scheduler.weights)
        found = Prices(master.base.dispatch(x, step.multipliers).load_prices + in_loads, shares)
        if not left or (trial := problem.terms(x + step.d)) is None:
            break
        if sum(term.value for term in trial) < step.model_value + 0.1 * tolerance:
            break
        model.learn(step, (x + step.d)[problem.coupled], tuple(trial))
        seconds = time.monotonic() - started
    return found


def _shares(
    standing: Standing,
    coupling: Coupling,
    model: CutsPerTerm,
    step: Step,
    terms: tuple[Term, ...],
    weights: Floats,
) -> Floats | None:
    """By how much each outage's penalty would rise, to first order, on the way back to the baseline."""
    if standing.baseline is None:
        return None
    cheapest, secure = standing.baseline.dispatch.state, standing.best.dispatch.state
    way_back, rises = coupling.pick(cheapest.p - secure.p, cheapest.v - secure.v), np.zeros(len(weights))
    for term, slopes in zip(terms, model.subgradients(step), strict=True):
        assert isinstance(term, OutageTerm)
        members = [answer.outage for answer in term.answers]
        parts = weights[members] * [answer.penalty + 1e-9 for answer in term.answers]
        rises[members] = max(float(slopes[: len(coupling)] @ way_back), 0.0) * parts / parts.sum()
    return rises / (rises.sum() or 1.0)

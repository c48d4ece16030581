"""Marginal prices that include security, and each outage's share of the redispatch.

Load enters every outage as well as the base case, so its price is the base case's multiplier plus the slopes
of the outages' penalties. At an optimum most outages that matter sit on a kink, where one subgradient says
nothing. The master's QP picks the slopes that make the dispatch stationary, and carries the loads along as
fixed variables.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.decomposition.context import Context
from scacopf.decomposition.incumbent import Held
from scacopf.decomposition.master import Master
from scacopf.decomposition.state import SearchState
from scacopf.decomposition.working_set import OutageTerm, WorkingSet, term_effort
from scacopf.optimize.corrections import near_rows
from scacopf.optimize.problem import Iterate, Term
from scacopf.optimize.qp import OutOfTime, elastic_step
from scacopf.physics.coupling import Coupling
from scacopf.recourse.requests import Slopes


@dataclass(frozen=True, eq=False)
class Prices:
    load: Floats
    """In $/h per unit, of shape (2, buses): real and reactive."""
    shares: Floats | None
    """Per outage, of the redispatch's cost. They add up to one, unless no outage binds."""


def begin_prices(context: Context, state: SearchState) -> Callable[[], Prices | None]:
    """Evaluate the outages at the best dispatch, which stays as it is, and return the rest of the work.

    That gives None if time runs out, or the QP fails. It needs no worker.
    """
    grid, best, weights, budget = (
        context.case.grid,
        state.best,
        context.service.weights,
        context.clock.spare,
    )
    if (held := best.held) is not None:
        return lambda: Prices(held.load_prices, _held_shares(state, Coupling(grid), held))
    tolerance = context.tolerance(best.dispatch.state)
    coupling, ranked = Coupling(grid, with_loads=True), state.working_set(best, tolerance, context.periods)
    if not (state.rounds or len(ranked)):
        return lambda: Prices(best.dispatch.load_prices, np.zeros(len(weights)))
    working = WorkingSet(
        context,
        ranked,
        best,
        state.factors,
        replace(
            term_effort(tolerance, len(ranked)),
            mu=context.mu,
            crawl=context.crawl(best.dispatch.state),
        ),
        Slopes(tuning.SLOPE_SPAN),
        coupling,
        budget,
    )
    master = Master(context.intact, best.dispatch, working, coupling)
    centre = master.problem.evaluate(master.start)
    return lambda: None if centre is None else _by_qp(context, state, master, working, coupling, centre)


def _by_qp(
    context: Context,
    state: SearchState,
    master: Master,
    working: WorkingSet,
    coupling: Coupling,
    centre: Iterate,
) -> Prices | None:
    problem, x, budget = master.problem, master.start, context.clock.spare
    tolerance = context.tolerance(state.best.dispatch.state)
    model = working.model(negligible=0.01 * tolerance / context.periods)
    gradient, kept_rows = problem.smooth.gradient(x), near_rows(problem, centre.rows)
    matrix = master.curvature(tuning.FIRST_RHO).matrix(problem, x, master.multipliers)
    terms = model.around(x[problem.coupled], centre.terms)
    try:
        step = elastic_step(
            problem,
            x,
            gradient,
            matrix,
            terms,
            master.first_penalty,
            kept_rows,
            1e-3 * tolerance,
            budget=budget,
        )
    except OutOfTime:
        return None
    if step is None:
        context.log.counts["price_failures"] += 1
        return None
    in_loads = step.model_subgradient[len(coupling) :].reshape(2, -1)
    shares = _shares(state, coupling, model.subgradients(step), centre.terms, context.service.weights)
    return Prices(master.base.dispatch(x, step.multipliers).load_prices + in_loads, shares)


def _held_shares(state: SearchState, coupling: Coupling, held: Held) -> Floats | None:
    if state.baseline is None:
        return None
    way_back = coupling.of(state.baseline.dispatch.state) - coupling.of(state.best.dispatch.state)
    rises = np.zeros(len(state.factors))
    rises[list(held.slopes)] = [max(float(slopes @ way_back), 0.0) for slopes in held.slopes.values()]
    rises[rises < 1e-5 * rises.sum()] = 0.0  # An interior point has a little of every multiplier.
    return rises / (rises.sum() or 1.0)


def _shares(
    state: SearchState,
    coupling: Coupling,
    subgradients: Iterable[Floats],
    terms: tuple[Term, ...],
    weights: Floats,
) -> Floats | None:
    """By how much each outage's penalty would rise, to first order, on the way back to the baseline."""
    if state.baseline is None:
        return None
    cheapest, secure = state.baseline.dispatch.state, state.best.dispatch.state
    way_back, rises = coupling.of(cheapest) - coupling.of(secure), np.zeros(len(weights))
    ways = [way_back[at[at < len(coupling)]] for at in coupling.places()]
    for term, slopes in zip(terms, subgradients, strict=True):
        assert isinstance(term, OutageTerm)
        members = [answer.outage for answer in term.answers]
        parts = weights[members] * [answer.penalty + 1e-9 for answer in term.answers]
        way = ways[members[0] * len(ways) // len(weights)]
        rises[members] = max(float(slopes[: len(way)] @ way), 0.0) * parts / parts.sum()
    return rises / (rises.sum() or 1.0)

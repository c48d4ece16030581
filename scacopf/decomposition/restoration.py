"""Step 2: makes a nearly feasible iterate feasible, by a power flow or else by a short run of Ipopt."""

from collections.abc import Iterator
from dataclasses import replace

from scacopf import tuning
from scacopf.decomposition import endings
from scacopf.decomposition.base_case import BaseCase, Dispatch, scope_for, within_limits
from scacopf.decomposition.context import Context
from scacopf.decomposition.feasibility import Feasibility
from scacopf.decomposition.obstacle import BASE_CASE
from scacopf.decomposition.state import Ending, Reason, SearchState
from scacopf.formulation.ties import directions_of
from scacopf.grid import State
from scacopf.optimize.ipopt import IpoptOptions, solve_with_ipopt
from scacopf.physics.rules import is_feasible
from scacopf.physics.score import base_score
from scacopf.recourse.power_flow import power_flow

NEARBY: IpoptOptions = {
    "max_iter": 60,
    "obj_scaling_factor": 1e-5,
    "constr_viol_tol": 1e-8,
    "mu_strategy": "monotone",
    "mu_init": 1e-5,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "tol": 1e-6,
}
"""Ipopt's usual start would push every variable far from its bounds."""


def is_admissible(context: Context, base: State) -> bool:
    """Whether a base case keeps its hard limits, and those of any load range."""
    return is_feasible(context.intact, base) and (
        context.load_range is None or context.load_range.holds(base)
    )


def restore(context: Context, state: SearchState) -> SearchState:
    """If that fails, the iterate is swept all the same, for what its outages teach the master."""
    dispatch = state.iterate.dispatch
    with context.log.phase("restoration"), context.log.interruptible():
        if not is_feasible(context.intact, dispatch.state):
            feasible = (
                each for each in _nearby(context, dispatch) if is_feasible(context.intact, each.state)
            )
            dispatch = next(feasible, dispatch)
        elif state.incumbent is None and not state.base_converged:
            # Its imbalances are priced, and an iterate of Ipopt's has them at every bus.
            balanced = _balanced(context, dispatch)
            balanced = balanced if balanced and is_feasible(context.intact, balanced.state) else dispatch
            dispatch = min(dispatch, balanced, key=lambda each: base_score(context.intact, each.state))
        first = state.incumbent is None
        if (levels := context.load_range) and not first and not levels.holds(dispatch.state):
            dispatch = levels.held(dispatch, dispatch.state) or dispatch
    if dispatch is not state.iterate.dispatch:
        context.log.counts["restorations"] += 1
        state = replace(state, iterate=replace(state.iterate, dispatch=dispatch, responses={}))
    state = replace(state, reason=Reason.RESTORED)
    if first and not is_admissible(context, dispatch.state):
        return _explained(context, state.ended(_why_not(context, state)))
    if not context.case.outages:
        return state.ended(endings.BASE_CASE_SOLVED if state.base_converged else _why_not(context, state))
    return state


def _why_not(context: Context, state: SearchState) -> Ending:
    feasible = is_feasible(context.intact, state.iterate.dispatch.state)
    if state.base_converged and not feasible:
        return endings.INFEASIBLE
    if context.clock.spare() <= 0:
        return endings.OUT_OF_TIME_IN_BASE_CASE
    return endings.RANGE_NOT_HELD if state.base_converged else endings.BASE_CASE_FAILED


def _explained(context: Context, state: SearchState) -> SearchState:
    """A schedule's periods have their own account of what is not served."""
    if state.reason != Reason.INFEASIBLE or context.horizon:
        return state
    with context.log.phase("obstacles"), context.log.interruptible():
        question = Feasibility(context.case, state.iterate.dispatch.state, context.clock.spare)
        if (obstacle := question.obstacle_to_base_case()) is None:
            return state
    ending = endings.PROVEN_INFEASIBLE if obstacle.proven else endings.INFEASIBLE
    return replace(state, obstacles={BASE_CASE: obstacle}).ended(ending)


def _nearby(context: Context, dispatch: Dispatch) -> Iterator[Dispatch]:
    if (balanced := _balanced(context, dispatch)) is not None:
        yield balanced
    intact, state = context.intact, dispatch.state
    directions = directions_of(ties, state.p, dispatch.directions) if (ties := intact.grid.ties) else None
    scope = scope_for(intact, dispatch)
    base = BaseCase(intact, state, scope, state, anchor=tuning.RESTORATION_ANCHOR, directions=directions)
    context.log.activity("Ipopt is making the dispatch feasible")
    result = solve_with_ipopt(base.program, {**NEARBY, **context.ipopt_options}, context.clock.spare())
    # The anchor's multipliers are no prices. And the caller tests the point, whatever Ipopt's status.
    yield replace(dispatch, state=base.point.state(result.x))


def _balanced(context: Context, dispatch: Dispatch) -> Dispatch | None:
    flow = power_flow(context.case.grid, dispatch.state)
    return replace(dispatch, state=within_limits(context.intact, flow)) if flow else None

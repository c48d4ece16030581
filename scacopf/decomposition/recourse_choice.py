"""Which outages give the master Ipopt's penalised subproblem, and with what μ."""

from collections.abc import Iterable

import numpy as np

from scacopf import tuning
from scacopf.decomposition.context import Context
from scacopf.decomposition.state import SearchState
from scacopf.physics.score import base_score


def regularised_outages(context: Context, state: SearchState, working_set: Iterable[int]) -> list[int]:
    """For the whole of the next round. Others join wherever their repair does not settle."""
    if context.recourse == "ipopt":
        return list(working_set)
    if state.master is not None and state.rounds and state.master.promise == 0:
        return []
    least = tuning.LARGE_PENALTY * abs(base_score(context.intact, state.iterate.dispatch.state))
    return [k for k in working_set if context.periods * state.iterate.penalties[k] > least][
        : min(tuning.MOST_LARGE, tuning.LARGE_BUSES // context.buses)
    ]


def stage_mu(context: Context, state: SearchState) -> float:
    """A small μ rounds off the kinks, and lets z move past saturated units.
    That suits the first, long steps."""
    if context.recourse != "ipopt":
        return context.mu
    if is_far_off(context, state):
        largest = float((state.iterate.penalties / context.service.weights).max())
        return min(
            context.mu / tuning.MU_GROWTH, 10.0 ** np.floor(np.log10(max(largest, tuning.SMALLEST_MU)))
        )
    stages_left = max(tuning.MU_STAGES - state.rounds, 0)
    return context.mu / tuning.MU_GROWTH**stages_left


def ipopt_gain(context: Context, state: SearchState) -> float:
    """What the repair must leave unsettled.
    Ipopt's time grows with the grid, and so must what it may gain."""
    at_stake = np.inf if state.incumbent is None else float(state.factors @ state.iterate.penalties)
    tolerance = context.tolerance(state.iterate.dispatch.state)
    return max(tolerance * context.buses / 100, tuning.IPOPT_SHARE * at_stake) / context.periods


def is_far_off(context: Context, state: SearchState) -> bool:
    """While the penalties outweigh the cost, long moves are needed, and the slopes must see that far."""
    outweigh = state.iterate.penalties.sum() > abs(base_score(context.intact, state.iterate.dispatch.state))
    return bool(outweigh) and state.rounds < tuning.FAR_ROUNDS


def first_span(context: Context, state: SearchState) -> float:
    return tuning.ESCAPE_SPAN if is_far_off(context, state) else tuning.SLOPE_SPAN

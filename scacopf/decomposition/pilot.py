"""Before the first sweep of a large case: steps on a few outages, for as long as very many are violated.

A few of them then tell the master nearly all, and every repair at a dispatch that ignores them is wasted.
"""

from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.decomposition.context import Context
from scacopf.decomposition.descent import descend
from scacopf.decomposition.ranking import lost_power, sample, worst_first
from scacopf.decomposition.restoration import restore
from scacopf.decomposition.state import Reason, SearchState
from scacopf.decomposition.sweep import solve_some


def needs_pilot(context: Context, state: SearchState) -> bool:
    is_large = len(context.case.outages) * context.buses > tuning.PILOT_SIZE and context.periods == 1
    is_early = state.incumbent is None and state.sweep is None and state.rounds < tuning.PILOT_ROUNDS
    return is_large and is_early and context.method == "default"


def pilot(context: Context, state: SearchState) -> SearchState:
    """Returns a state at another feasible dispatch, or else the same one with its sweep begun."""
    start, count = state.iterate, len(context.case.outages)
    drawn = sample(count, state.rounds)
    found = solve_some(context, state, drawn)
    swept = replace(state, sweep=found)
    tolerance = context.tolerance(start.dispatch.state)
    violated = [k for k in drawn if found.penalties.get(k, 0.0) > tolerance / count]
    if len(violated) < tuning.PILOT_SHARE * len(drawn):
        return swept

    lost = lost_power(context.intact, context.case.outages, start.dispatch.state)
    found = solve_some(context, swept, worst_first(state.severity, lost)[: tuning.SAMPLE].tolist())
    penalties = np.zeros(count)
    penalties[list(found.penalties)] = list(found.penalties.values())
    factors = state.factors.copy()
    # Each stands for its share of the list; but one that is far worse than most, only for as much as they do.
    usual = 10 * np.median(penalties[violated])
    factors[drawn] *= (count / len(drawn) * usual / penalties[drawn].clip(usual)).clip(1.0)
    seen = replace(start, penalties=penalties, warm_starts=found.warm_starts)
    guessed = replace(state, iterate=seen, factors=factors, severity=factors * penalties, objective=np.inf)
    # What it reaches has no score, and is not stored before it is feasible.
    after = descend(replace(context, save=lambda state, least_seconds=None: None), guessed)
    if after.reason != Reason.MOVED or (after := restore(context, after)).has_ended:
        return swept
    iterate = replace(after.iterate, warm_starts={**start.warm_starts, **after.iterate.warm_starts})
    severity = np.maximum(state.factors * penalties, state.severity)
    return replace(after, iterate=iterate, factors=state.factors, severity=severity, master=None, ending=None)

"""Before the first sweep of a large case: steps on a few outages, if very many pay or time is short.

A few then tell the master nearly all, and every repair at a dispatch that ignores them is wasted.
"""

from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.decomposition.context import Context
from scacopf.decomposition.descent import descend
from scacopf.decomposition.ranking import lost_power, sample, worst_first
from scacopf.decomposition.restoration import restore
from scacopf.decomposition.state import Reason, SearchState
from scacopf.decomposition.sweep import is_crowded, solve_some
from scacopf.physics.score import base_score


def needs_pilot(context: Context, state: SearchState) -> bool:
    is_early = state.incumbent is None and state.sweep is None and state.rounds < tuning.PILOT_ROUNDS
    return context.is_large and is_early and context.method == "default"


def pilot(context: Context, state: SearchState) -> SearchState:
    """Returns a state at another feasible dispatch, or else the same one with its sweep begun."""
    start, count = state.iterate, len(context.case.outages)
    drawn = sample(count)
    swept = replace(state, sweep=solve_some(context, state, drawn))
    crowded, sweeps = is_crowded(context, swept), context.clock.sweeps_left()
    # A step after the first sweep counts only once a second has checked it.
    is_short = sweeps < tuning.PILOT_SWEEPS
    if not (crowded or is_short):
        return swept

    lost = lost_power(context.intact, context.case.outages, start.dispatch.state)
    most = max(tuning.SAMPLE, int(count * sweeps / 4) if is_short else 0)
    found = solve_some(context, swept, worst_first(state.severity, lost)[:most].tolist())
    penalties, factors = found.penalties.copy(), state.factors.copy()
    if crowded:
        # Each stands for its share of the list; one that is far worse than most, for no more than they do.
        usual = 10 * np.median([penalty for penalty in penalties[drawn] if penalty > 0])
        unseen = count - found.count
        factors[drawn] *= 1 + unseen / len(drawn) * usual / penalties[drawn].clip(usual)
    least = tuning.PILOT_PENALTY * abs(base_score(context.intact, start.dispatch.state))
    if factors @ penalties < least and (state.rounds or not crowded):
        return swept

    seen = replace(start, penalties=penalties, warm_starts=found.warm_starts)
    guessed = replace(state, iterate=seen, factors=factors, severity=factors * penalties, objective=np.inf)
    # What it reaches has no score, and is not stored before it is feasible.
    after = descend(replace(context, save=lambda state, least_seconds=None: None), guessed)
    if after.reason != Reason.MOVED or (after := restore(context, after)).has_ended:
        return swept
    iterate = replace(after.iterate, warm_starts={**start.warm_starts, **after.iterate.warm_starts})
    severity = np.maximum(state.factors * penalties, state.severity)
    return replace(after, iterate=iterate, factors=state.factors, severity=severity, master=None, ending=None)

"""Step 7: starts the master again in another manner, to leave a poor local optimum."""

import math
from dataclasses import replace

from scacopf import tuning
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.descent import descend
from scacopf.decomposition.holding import hold
from scacopf.decomposition.state import Reason, SearchState
from scacopf.optimize.homotopy import Path
from scacopf.physics.rules import Rules
from scacopf.physics.score import base_score

PATHS = (Path(100.0, 0.03), Path(10.0, 0.3), Path(1.0, 1e-4), Path(0.1, 1.0))


def may_escape(context: Context, state: SearchState) -> bool:
    best, base = state.best, state.best.dispatch.state
    if context.method != "default" or not Rules.of(context.case.grid).response.saturates:
        return False
    worth = tuning.ESCAPE_WORTH * max(context.least_gain(base), context.tolerance(base))
    if context.holds_outages:
        floor = base_score(context.intact, state.baseline.dispatch.state) if state.baseline else -math.inf
        if state.reason == Reason.CONFIRMED and state.incumbent and state.incumbent.objective < floor + worth:
            return False
        size = 1.0 if state.stages else max(context.buses / tuning.ESCAPE_BUSES, 1.0)
        has_time = state.work < tuning.ESCAPE_WORK * size**2
        return best.held is not None and state.escapes < len(PATHS) and has_time
    return not state.escapes and bool(state.factors @ best.penalties > worth)


def escape(context: Context, state: SearchState) -> SearchState:
    """An escape that gains nothing is dropped. One that time cuts short leaves the question open."""
    incumbent = state.incumbent
    assert incumbent is not None
    base = incumbent.candidate.dispatch.state
    if context.clock.spare() <= 0:
        return state.ended(endings.OUT_OF_TIME)
    start = replace(state.back_at(incumbent), rho=tuning.FIRST_RHO, escapes=state.escapes + 1)
    if context.holds_outages:
        after = hold(context, start, PATHS[state.escapes])
    else:
        after = descend(context, start, tuning.ESCAPE_SPAN, "escape")
    if after.master is None:
        return state
    least = max(2 * context.least_gain(base), context.resolution(incumbent.candidate) * context.holds_outages)
    is_lost = after.master.promise == math.inf
    if after.reason == Reason.MOVED and not is_lost and after.master.objective < incumbent.objective - least:
        return after
    if after.master.cut_short:
        return state.ended(endings.OUT_OF_TIME) if context.holds_outages else state
    return replace(state, escapes=start.escapes, rounds=after.rounds, work=after.work)

"""The outer loop. "The search" in `docs/method.md` has the same steps, under the same numbers."""

from dataclasses import replace

from scacopf import tuning
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.descent import descend
from scacopf.decomposition.escape import escape, may_escape
from scacopf.decomposition.holding import hold
from scacopf.decomposition.published import run_published
from scacopf.decomposition.restoration import is_admissible, restore
from scacopf.decomposition.security import open_outages, tighten
from scacopf.decomposition.state import Reason, SearchState
from scacopf.decomposition.sweep import sweep


def search(context: Context, state: SearchState) -> SearchState:
    """From step 1, which `start.py` takes, or from a checkpoint. The incumbent only ever gets better."""
    while not state.has_ended:
        match state.reason:
            case Reason.MOVED:
                # Step 2: make the iterate feasible.
                state = restore(context, state)
            case Reason.RESTORED:
                # Step 3: solve every outage. A better complete score makes the iterate the incumbent.
                state = _judged(context, sweep(context, state))
            case Reason.SWEPT if context.clock.spare() <= 0:
                state = state.ended(endings.OUT_OF_TIME)
            case Reason.SWEPT if context.method != "default":
                state = run_published(context, state)
            case Reason.SWEPT if state.rounds_at_these_prices >= tuning.MOST_ROUNDS:
                state = state.ended(endings.OUT_OF_ROUNDS)
            case Reason.CONFIRMED if not (context.secure and context.holds_outages) and not (state.stages or state.escapes) and may_escape(context, state):
                state = escape(context, state)
            case _ if context.secure and (outages := open_outages(context, state)):
                # Step 6: for a secure dispatch, raise the prices of the outages that leave a violation.
                state = tighten(context, state, outages)
            case Reason.SWEPT if context.holds_outages and state.rounds:
                # Step 4: the master, with the outages that bind held exactly,
                state = hold(context, state)
            case Reason.SWEPT:
                # or by the SQP on the working set.
                state = _judged(context, descend(context, state))
            case Reason.CONFIRMED if may_escape(context, state):
                # Step 7: look for a better local optimum.
                state = escape(context, state)
            case Reason.CONFIRMED:
                state = state.ended(endings.CONVERGED)
        context.save(state)
    return state


def _judged(context: Context, state: SearchState) -> SearchState:
    """Step 5: a master that has converged is believed only where a complete sweep finds its value."""
    if state.reason != Reason.SWEPT:
        return state
    assert state.incumbent is not None and state.objective is not None
    if state.queued is not None:
        return replace(state.moved_to(state.queued), queued=None)
    base, master = state.iterate.dispatch.state, state.master
    resolution = context.resolution(state.iterate) if state.rounds else context.tolerance(base)
    if master is None or not master.converged:
        return state if state.ending is None else state.ended(state.ending)
    if abs(state.objective - master.objective) > resolution:
        # A published master has seen all outages, so another run would end at the same point.
        published = context.method != "default" and state.rounds
        return state.ended(endings.NOT_CONFIRMED) if published else replace(state, ending=None)
    if state.ending is not None:
        return state.ended(state.ending)
    if state.incumbent.objective < state.objective - resolution:
        if state.incumbent.residual is not None:
            return replace(state.back_at(state.incumbent), reason=Reason.CONFIRMED)
        # The master was blind to some outage when it left the incumbent. Now it knows more.
        if state.restarted_at == state.incumbent.objective:
            return state.ended(endings.ABOVE_INCUMBENT)
        return replace(
            state.back_at(state.incumbent), restarted_at=state.incumbent.objective, rho=tuning.FIRST_RHO
        )
    if state.objective >= state.incumbent.objective - resolution:
        best = replace(state.best, held=state.iterate.held)
        state = replace(state, incumbent=replace(state.incumbent, candidate=best, residual=master.residual))
    elif not is_admissible(context, base):
        return state.ended(endings.NOT_RESTORED)
    return replace(state, reason=Reason.CONFIRMED)

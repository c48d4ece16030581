"""The outer loop. "The search" in `docs/method.md` has the same steps, under the same numbers.

The steps report what they find. Whether that ends the search as converged is decided here alone.
"""

from dataclasses import replace

from scacopf import tuning
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.descent import descend
from scacopf.decomposition.escape import escape, may_escape
from scacopf.decomposition.holding import hold
from scacopf.decomposition.pilot import needs_pilot, pilot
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
            case Reason.RESTORED if needs_pilot(context, state):
                state = pilot(context, state)
            case Reason.RESTORED:
                # Step 3: solve every outage. A better complete score makes the iterate the incumbent.
                state = _judged(context, sweep(context, state))
            case Reason.CONFIRMED if _is_trap_possible(context, state):
                state = escape(context, state)
            case _ if context.secure and (outages := open_outages(context, state)):
                # Step 6: for a secure dispatch, raise the prices of the violated outages, or give them up.
                state = tighten(context, state, outages)
            case Reason.CONFIRMED if may_escape(context, state):
                # Step 7: look for a better local optimum.
                state = escape(context, state)
            case Reason.CONFIRMED:
                is_certified = state.incumbent is not None and state.incumbent.residual is not None
                state = state.ended(endings.CONVERGED if is_certified else endings.ABOVE_INCUMBENT)
            case _ if state.ending == endings.NO_STEP:
                state = escape(context, state) if may_escape(context, state) else state.ended(endings.NO_STEP)
            case _ if _goes_in_circles(context, state) and may_escape(context, state):
                state = escape(context, state)
            case _ if context.clock.spare() <= 0 or (
                state.master and state.master.cut_short and state.iterate.held
            ):
                state = state.ended(endings.OUT_OF_TIME)
            case _ if context.method != "default":
                state = run_published(context, state)
            case _ if max(state.rounds_at_these_prices, state.rounds // 4) >= tuning.MOST_ROUNDS:
                state = state.ended(endings.OUT_OF_ROUNDS)
            case _ if context.holds_outages and state.rounds:
                # Step 4, after the first round on a small grid: the outages that bind are held exactly.
                state = hold(context, state)
            case _:
                # Step 4: the SQP, on the working set.
                state = _judged(context, descend(context, state))
        context.save(state)
    return state


def _is_trap_possible(context: Context, state: SearchState) -> bool:
    """Higher prices would not lead the SQP out of a trap, so it gets one escape before they rise."""
    return not (context.holds_outages or state.stages) and may_escape(context, state)


def _goes_in_circles(context: Context, state: SearchState) -> bool:
    """Whether the SQP has converged after many rounds, at a value that the sweep still does not confirm."""
    is_late = state.rounds_at_these_prices >= tuning.CIRCLING_ROUNDS and not context.holds_outages
    return is_late and state.master is not None and state.master.converged


def _judged(context: Context, state: SearchState) -> SearchState:
    """Step 5: a master that has passed its test is believed only where a complete sweep finds its value."""
    if state.reason != Reason.SWEPT:
        return state
    incumbent, master = state.incumbent, state.master
    assert incumbent is not None and state.objective is not None
    if state.queued is not None:
        return replace(state.moved_to(state.queued), queued=None)
    if master is None or not master.converged:
        return state if state.ending is None or state.ending == endings.NO_STEP else state.ended(state.ending)
    base = state.iterate.dispatch.state
    resolution = context.resolution(state.iterate) if state.rounds else context.tolerance(base)
    if abs(state.objective - master.objective) > resolution:
        # A published master has seen all outages, so another run would end at the same point.
        published = context.method != "default" and state.rounds
        return state.ended(endings.NOT_CONFIRMED) if published else replace(state, ending=None)
    if state.ending is not None:
        return state.ended(state.ending)

    if incumbent.objective < state.objective - resolution:
        if incumbent.residual is not None:
            return replace(state.back_at(incumbent), reason=Reason.CONFIRMED)
        if state.restarted_at == incumbent.objective:
            return state.ended(endings.ABOVE_INCUMBENT)
        # The master was blind to some outage when it left the incumbent. Now it knows more.
        return replace(state.back_at(incumbent), restarted_at=incumbent.objective, rho=tuning.FIRST_RHO)
    if state.objective >= incumbent.objective - resolution:
        residual = master.residual if state.rounds else abs(state.objective - master.objective)
        best = replace(incumbent.candidate, held=state.iterate.held)
        state = replace(state, incumbent=replace(incumbent, candidate=best, residual=residual))
    elif not is_admissible(context, base):
        return state.ended(endings.NOT_RESTORED)
    return replace(state, reason=Reason.CONFIRMED)

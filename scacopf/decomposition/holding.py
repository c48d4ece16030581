"""Step 4 on a small grid: the master holds the outages that bind as copies of the network, and solves them
together with the base case. The others stay with the workers."""

from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.decomposition.context import Context
from scacopf.decomposition.incumbent import Held
from scacopf.decomposition.joint import Copy, JointProgram, base_scope
from scacopf.decomposition.ranking import worst_first
from scacopf.decomposition.state import MasterValue, SearchState
from scacopf.optimize.homotopy import P, Path, Point
from scacopf.physics.score import base_score
from scacopf.recourse.tasks import Effort, KeptResponse, Method


def hold(context: Context, state: SearchState, path: Path | None = None, phase: str = "joint") -> SearchState:
    """Returns a state that has moved, with a response to each outage that was held."""
    start, log, weights = state.iterate, context.log, context.scheduler.weights
    outages, own_path = _plan(context, state)
    path = replace(own_path, first_share=path.first_share, stiffness=path.stiffness) if path else own_path

    def stops(point: Point) -> bool:
        log.activity(f"Solving the base case with {len(outages):,} outages: iteration {point.iterations}")
        if point.is_central and point.share < 1e-3 and point.violation < 1e-5:
            if any(weights[k] * joint.penalty(k, point) > 30 * context.margins[k] for k in outages if not copies[k].tiered):
                return True
        return context.clock.for_descent() <= 0

    with log.phase("master"), log.interruptible():
        copies = _copies(context, state, outages)
        scope = base_scope(context.intact, start.dispatch, is_priced=not context.secure)
        joint = JointProgram(context.intact, start.dispatch, scope, copies)
        point = joint.solve(path, stops)
        dispatch = joint.dispatch(point)
        base = context.as_written(dispatch.state)
        responses, penalties = {}, {}
        for k, rows in joint.responses.items():
            responses[k] = KeptResponse(Method.IPOPT, rows.legal(point.x, base))
            penalties[k] = weights[k] * joint.penalty(k, point)
        held = Held(penalties, joint.slopes(point), dispatch.load_prices + joint.load_prices(point))

    estimates = start.penalties * 0.0
    estimates[outages] = list(penalties.values())
    moved = replace(start, dispatch=dispatch, penalties=estimates, held=held)
    objective = base_score(context.intact, base) + estimates.sum() + context.surcharge(moved, state.factors)
    is_rough = path.tolerance > context.resolution(moved) or path.last_share > context.tolerance_share
    log.record(phase, objective, len(outages), violation=point.violation, event=f"{point.iterations} Newton steps" + " rough" * is_rough + " failed" * (not point.converged))
    value = MasterValue(objective, point.converged and not is_rough, context.clock.for_descent() <= 0, residual=point.residual)
    after = state.moved_to(moved, value)
    return replace(after, iterate=replace(after.iterate, responses=responses), rounds=state.rounds + 1, work=state.work + point.iterations * len(point.x))


def _plan(context: Context, state: SearchState) -> tuple[list[int], Path]:
    """The worst outages join first, as they often take the others' violations with them."""
    start = state.iterate
    assert state.objective is not None
    held = list(start.held.slopes) if start.held else []
    tolerance = context.resolution(start) / tuning.CONFIRMATION
    excess = state.factors * start.penalties
    excess[held] = 0.0
    waiting = [k for k in worst_first(excess).tolist() if excess[k] > 0.2 * tolerance / len(excess)]
    room = max(len(held), int(P("ROOM", 1500)) // context.buses, 8)
    joining = waiting[:room]
    if not held:
        bound = [k for k in worst_first(state.severity).tolist() if k in start.warm_starts]
        joining = list(dict.fromkeys(joining + bound))[:room]
    if state.master is None or not held:
        share = P("FIRST", 10) if not held or state.restarted_at is None else 1e-3
    else:
        gap = abs(state.objective - state.master.objective)
        share = float(np.clip(P("GAIN", 10) * gap / abs(state.objective), P("LEAST", 1e-2), P("FIRST", 10)))
    if len(waiting) > room:
        return held + joining, Path(share, P("STIFF", 10), last_share=P("ROUGH", 1e-2))
    return held + joining, Path(share, P("STIFF", 10), context.tolerance(start.dispatch.state), context.tolerance_share)


def _copies(context: Context, state: SearchState, outages: list[int]) -> dict[int, Copy]:
    """Each starts at its response in the last sweep."""
    start, responder, copies = state.iterate, context.responder, {}
    responder.move_to(context.as_written(start.dispatch.state))
    for k in outages:
        effort = Effort(0.0, Method.SCREEN)
        response = responder.respond(context.case.outages[k], 1.0, None, effort, kept=start.responses.get(k))
        weight = state.factors[k] * context.scheduler.weights[k]
        copies[k] = Copy(response.situation, response.state(), weight, not state.stages or k in state.obstacles)
    return copies

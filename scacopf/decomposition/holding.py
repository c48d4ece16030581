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
from scacopf.optimize.homotopy import Path, Point
from scacopf.physics.score import TIER_PRICES_PER_MW, base_score
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.starts import KeptResponse


def hold(context: Context, state: SearchState, escape: Path | None = None) -> SearchState:
    """Returns a state that has moved, with a response to each outage that was held."""
    start, log, weights = state.iterate, context.log, context.service.weights
    outages, is_rough = _outages(context, state)
    path = escape or _path(state)
    if is_rough:
        path = replace(path, last_share=tuning.ROUGH_SHARE)
    else:
        path = _finished(context, state, path, len(outages))
    kept = [k for k in outages if state.stages and k not in state.obstacles]

    was_lost = state.master is not None and state.master.promise == np.inf

    def is_near(point: Point) -> bool:
        return point.is_central and point.share < 0.01 and point.violation < 1e-4

    def stops(point: Point) -> bool:
        """Also once it is clear that an outage stays violated at its raised price."""
        log.activity(f"Solving the base case with {len(outages):,} outages: iteration {point.iterations}")
        return (
            (
                is_near(point)
                and any(weights[k] * joint.penalty(k, point) > 30 * context.margins[k] for k in kept)
            )
            or (is_rough and not was_lost and point.iterations >= tuning.ROUGH_ITERATIONS)
            or context.clock.for_descent() <= 0
        )

    with log.phase("master"), log.interruptible():
        scope = base_scope(context.intact, start.dispatch, is_priced=not context.secure)
        joint = JointProgram(context.intact, start.dispatch, scope, _copies(context, state, outages, kept))
        point = joint.solve(path, stops)
        dispatch = joint.dispatch(point)
        base = context.as_written(dispatch.state)
        responses = {
            k: KeptResponse(Method.IPOPT, rows.legal(point.x, base)) for k, rows in joint.responses.items()
        }
        penalties = np.zeros(len(weights))
        penalties[outages] = [weights[k] * joint.penalty(k, point) for k in outages]
        held = Held(
            dict(zip(outages, penalties[outages].tolist(), strict=True)),
            joint.slopes(point),
            dispatch.load_prices + joint.load_prices(point),
        )

    moved = replace(start, dispatch=dispatch, penalties=penalties, held=held)
    objective = base_score(context.intact, base) + penalties.sum() + context.surcharge(moved, state.factors)
    event = f"{point.iterations} Newton steps" + ", unfinished" * (not point.converged)
    log.record(
        "escape" if escape else "joint", objective, len(outages), violation=point.violation, event=event
    )
    value = MasterValue(
        float(objective),
        converged=point.converged and not is_rough,
        cut_short=context.clock.for_descent() <= 0,
        promise=point.share * abs(objective) if point.converged or is_near(point) or was_lost else np.inf,
        residual=point.residual if point.converged else 0.0,
    )
    after = state.moved_to(moved, value)
    work = state.work + point.iterations * len(point.x)
    return replace(
        after, iterate=replace(after.iterate, responses=responses), rounds=state.rounds + 1, work=work
    )


def _is_new(state: SearchState) -> bool:
    """Whether the master has not run at these prices."""
    assert state.incumbent is not None
    return state.master is None and state.restarted_at is None and state.incumbent.residual is None


def _outages(context: Context, state: SearchState) -> tuple[list[int], bool]:
    """Those to hold; and whether another program must follow, so that a rough solution will do.

    The worst join first, as they often take the others' violations with them. Those that are given up stay
    out until the others are secure, as they have no say in that.
    """
    start = state.iterate
    held = list(start.held.slopes) if start.held else []
    excess = state.factors * start.penalties
    excess[held] = 0.0
    least = 0.1 * context.resolution(start) / len(excess)
    outside = [k for k in worst_first(excess).tolist() if excess[k] > least]
    given_up = [k for k in outside if k in state.obstacles]
    waiting = [k for k in outside if k not in state.obstacles]
    room = max(len(held), tuning.FIRST_HELD_BUSES // context.buses, 8)
    is_rough = len(waiting) > room or (context.secure and not state.stages and bool(start.violations))
    is_unsettled = _is_new(state) or bool(given_up and waiting)
    if not held:
        waiting += [k for k in worst_first(state.severity).tolist() if k in start.warm_starts]
    outages = held + list(dict.fromkeys(waiting))[:room]
    kept = [k for k in outages if k not in state.obstacles]
    if state.obstacles and kept and is_unsettled:
        return kept, True
    return outages + given_up, is_rough


def _path(state: SearchState) -> Path:
    """It starts as far from the bounds as the dispatch is expected to move."""
    master, share = state.master, 1.0 if state.stages else 10.0
    assert state.objective is not None
    if state.restarted_at is not None:
        return Path(0.01)  # A wider one has led out of the incumbent's valley before.
    if state.iterate.held is not None and not _is_new(state):
        missed = abs(state.objective - master.objective) if master else 0.0
        share = float(np.clip(10 * missed / abs(state.objective), 0.01, share))
    return Path(share)


def _finished(context: Context, state: SearchState, path: Path, outages: int) -> Path:
    """With the end that a sweep can confirm."""
    start, master = state.iterate, state.master
    tolerance, share = context.tolerance(start.dispatch.state), context.tolerance_share
    if master and master.converged and start.held and outages == len(start.held.slopes):
        # The sweep found no other outage, so it differs by the last program's own error.
        tolerance = master.residual / 4
        share = min(share, tolerance / max(abs(master.objective), 1.0))
    # A unit misses its corner by the root of τ, which must not count as a violation.
    margin = tuning.SECURE_MARGIN_MW / context.case.grid.base_mva
    softness = (margin * 0.3) ** 2 if state.stages else np.inf
    return replace(path, tolerance=tolerance, last_share=share, last_softness=softness)


def _copies(context: Context, state: SearchState, outages: list[int], kept: list[int]) -> dict[int, Copy]:
    """Each starts at its response in the last sweep."""
    start, responder, copies = state.iterate, context.responder, {}
    responder.move_to(context.as_written(start.dispatch.state))
    effort = Effort(0.0, Method.SCREEN)
    for k in outages:
        response = responder.respond(context.case.outages[k], 1.0, None, effort, kept=start.responses.get(k))
        weight = state.factors[k] * context.service.weights[k]
        situation = response.situation
        if weight * TIER_PRICES_PER_MW[0] > 2 * tuning.HELD_SECURE_PRICE and k in kept:
            # Its first high price has failed. At the very edge of a collapse, so would any other.
            spare = tuning.SPARE_LOAD_MW / situation.grid.base_mva / max(np.abs(situation.load).sum(), 1e-9)
            situation = situation.with_load_times(1 + spare)
        copies[k] = Copy(situation, response.state(), weight, tiered=k not in kept)
    return copies

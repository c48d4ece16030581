"""Step 6, for a secure dispatch: raises the prices of violations, and gives up what cannot be secured.

The penalty is exact: above some finite price, an outage that can be secured has none. Whether it can is a
question of its own, which `feasibility.py` answers. An outage that is given up goes back to its standard
price, or it would buy any redispatch, however small its gain.
"""

from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.feasibility import BINDING, FIRST_OTHERS, Feasibility
from scacopf.decomposition.incumbent import Candidate, Held, Incumbent
from scacopf.decomposition.obstacle import Obstacle
from scacopf.decomposition.state import Reason, SearchState, Stage
from scacopf.grid import State
from scacopf.physics.score import TIER_PRICES_PER_MW, base_score, soft_violations
from scacopf.recourse.effort import Effort, Method


def open_outages(context: Context, state: SearchState) -> list[int]:
    """Those that the master has failed to secure at their prices, and has not given up. The least first.

    That need not wait for convergence, once the master has little more to gain.
    """
    iterate, master, incumbent = state.iterate, state.master, state.incumbent
    assert state.objective is not None and incumbent is not None
    found = {*iterate.violations, *np.flatnonzero(iterate.penalties > context.margins).tolist()}
    if state.reason == Reason.CONFIRMED or state.ending == endings.NO_STEP:
        is_settled = True
        if iterate.held is not None and state.stages:
            found = {k for k in found if k in iterate.violations or not _is_balanced(context, iterate, k)}
    elif master is None:
        is_settled = False
    elif iterate.held is None:
        is_near = bool(state.stages) and state.objective == incumbent.objective
        is_settled = is_near and master.promise < tuning.SETTLED_SHARE * incumbent.surcharge
    elif state.stages:
        found = {k for k, penalty in iterate.held.penalties.items() if penalty > 30 * context.margins[k]}
        is_settled = master.promise < np.inf
    else:
        found = set(iterate.violations)
        outside = np.delete(state.factors * iterate.penalties, list(iterate.held.penalties)).sum()
        is_settled = outside < 0.01 * abs(master.objective)
    if not is_settled:
        return []
    return sorted(found - state.obstacles.keys(), key=lambda k: (iterate.penalties[k], k))


def _is_balanced(context: Context, iterate: Candidate, k: int) -> bool:
    """An imbalance that is too small to count may still stand for a collapse. Such an overload cannot."""
    responder, effort = context.responder, Effort(0.0, Method.SCREEN)
    responder.move_to(context.as_written(iterate.dispatch.state))
    response = responder.respond(context.case.outages[k], 1.0, None, effort, kept=iterate.responses.get(k))
    imbalance = soft_violations(response.situation, response.state()).imbalance
    return bool(np.abs(imbalance).sum() * context.case.grid.base_mva < tuning.SECURE_MARGIN_MW / 10)


def tighten(context: Context, state: SearchState, outages: list[int]) -> SearchState:
    """Each of the open `outages` is given up, or gets a higher price."""
    assert state.incumbent is not None
    per_factor = context.service.weights * TIER_PRICES_PER_MW[0]
    prices, is_first = state.factors * per_factor, not state.stages
    doubted = outages
    if not context.holds_outages:
        # On a large grid a question takes as long as a round, and most outages yield to a modest price.
        doubted = [k for k in outages if prices[k] > tuning.DOUBTED_PRICE]
    is_secure = not state.incumbent.candidate.violations
    found, witness = _obstacles(context, state, [] if is_secure else doubted, alone=is_first)
    if context.clock.spare() <= 0:
        return state.ended(endings.OUT_OF_TIME)

    first_price = tuning.HELD_SECURE_PRICE if context.holds_outages else tuning.FIRST_SECURE_PRICE
    if is_first:
        score = base_score(context.intact, state.iterate.dispatch.state) + state.iterate.penalties.sum()
        state = replace(state, stages=(Stage(float(score), len(state.iterate.violations)),), escapes=0)
        # The dispatch is about to move, and would trade the violations that it removes for cheaper new ones.
        prices = prices.clip(first_price)
    elif not found:
        highest = first_price * 10**tuning.PRICE_RISES
        found = {k: Obstacle(is_known=False) for k in outages if prices[k] > highest / 2}
        prices[outages] *= 10
    obstacles = {**state.obstacles, **found}
    for k, obstacle in list(obstacles.items()):
        if not found.keys().isdisjoint(obstacle.conflicts):
            del obstacles[k]  # It may have no conflict any more.
            prices[k] = first_price
    factors = prices / per_factor
    factors[list(obstacles)] = context.violation_price
    event = f"{len(outages):,} violated, {len(obstacles):,} given up"
    state = _repriced(context, replace(state, obstacles=obstacles), factors, event)
    if witness is None or is_first or not context.holds_outages:
        return state
    # The master goes on from a dispatch that secures all that are kept.
    return state.moved_to(replace(state.iterate, dispatch=replace(state.iterate.dispatch, state=witness)))


def _obstacles(
    context: Context, state: SearchState, outages: list[int], alone: bool
) -> tuple[dict[int, Obstacle], State | None]:
    """Unless they are asked `alone`, each that can be secured is kept when the next is asked.

    A schedule's outage is asked within its period. Also returns the last dispatch that secured one.
    """
    iterate, horizon = state.iterate, context.horizon
    watched = iterate.held.slopes if iterate.held else iterate.warm_starts
    kept = [k for k in watched if not (alone or k in outages or k in state.obstacles)]
    each, base = len(state.factors) // context.periods, iterate.dispatch.state
    questions: dict[int, Feasibility] = {}
    found: dict[int, Obstacle] = {}
    with context.log.phase("obstacles"), context.log.interruptible():
        for done, k in enumerate(outages):
            context.log.progress("obstacles", done, len(outages))
            if (t := k // each) not in questions:
                period = (horizon.period(t), horizon.state(base, t)) if horizon else (context.case, base)
                questions[t] = Feasibility(*period, context.clock.spare)
            beside = [j % each for j in kept if j // each == t]
            if obstacle := questions[t].obstacle_to(k % each, beside, _opposed(iterate.held, k, kept)):
                found[k] = replace(obstacle, conflicts=tuple(t * each + j for j in obstacle.conflicts))
            elif not alone:
                kept.append(k)
    return found, questions[0].witness if 0 in questions else None


def _opposed(held: Held | None, k: int, kept: list[int]) -> list[int]:
    """The kept outages that pull the dispatch hardest the other way."""
    if held is None or k not in held.slopes:
        return []
    pulls = {j: -float(held.slopes[j] @ held.slopes[k]) for j in kept if j in held.slopes}
    least = BINDING * max(pulls.values(), default=0.0)
    return sorted((j for j in pulls if pulls[j] > max(least, 0.0)), key=lambda j: -pulls[j])[:FIRST_OTHERS]


def _repriced(context: Context, state: SearchState, factors: Floats, event: str) -> SearchState:
    assert state.incumbent is not None and state.objective is not None
    best, iterate = state.incumbent.candidate, state.iterate
    change = context.surcharge(iterate, factors) - context.surcharge(iterate, state.factors)
    context.log.record("prices", state.objective + change, len(factors), event=event)
    return replace(
        state,
        reason=Reason.SWEPT,
        factors=factors,
        severity=np.maximum(factors * iterate.penalties, state.severity * factors / state.factors),
        incumbent=Incumbent(best, state.incumbent.score, context.surcharge(best, factors)),
        objective=state.objective + change,
        master=None,
        ending=None,
        rho=tuning.FIRST_RHO,
        repriced_after=state.rounds - 1,
        restarted_at=None,
    )

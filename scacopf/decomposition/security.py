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
from scacopf.decomposition.feasibility import obstacle_to
from scacopf.decomposition.incumbent import Incumbent
from scacopf.decomposition.obstacle import Obstacle
from scacopf.decomposition.state import Reason, SearchState, Stage
from scacopf.physics.score import TIER_PRICES_PER_MW, base_score


def open_outages(context: Context, state: SearchState) -> list[int]:
    """Those that the master has failed to secure at their prices, and has not given up. The least first."""
    iterate, master = state.iterate, state.master
    if state.reason == Reason.CONFIRMED:
        found = {*iterate.violations, *np.flatnonzero(iterate.penalties > context.margins).tolist()}
    elif not state.stages or master is None:
        return []
    elif iterate.held is not None:
        found = {k for k, penalty in iterate.held.penalties.items() if penalty > 30 * context.margins[k]}
    elif master.promise < tuning.SETTLED_SHARE * context.surcharge(iterate, state.factors) and state.objective == state.incumbent.objective:
        found = {*iterate.violations, *np.flatnonzero(iterate.penalties > context.margins).tolist()}
    else:
        return []
    return sorted(found - state.obstacles.keys(), key=lambda k: (iterate.penalties[k], k))


def tighten(context: Context, state: SearchState, outages: list[int]) -> SearchState:
    """Each of the open `outages` is given up, or gets a higher price."""
    assert state.incumbent is not None
    per_factor = context.scheduler.weights * TIER_PRICES_PER_MW[0]
    prices = state.factors * per_factor
    is_first = not state.stages
    if is_first:
        score = base_score(context.intact, state.iterate.dispatch.state) + float(state.iterate.penalties.sum())
        state = replace(state, stages=(Stage(score, len(state.iterate.violations)),), escapes=0)
    if not state.incumbent.candidate.violations:
        obstacles = {}
    elif is_first:
        obstacles = _obstacles(context, state, outages, alone=True)
    else:
        doubted = [k for k in outages if context.holds_outages or prices[k] > 0.9 * tuning.HIGHEST_SECURE_PRICE / 100]
        obstacles = _obstacles(context, state, doubted, alone=False)
    if context.clock.spare() <= 0:
        return state.ended(endings.OUT_OF_TIME)
    if is_first:
        # The dispatch is about to move, and would trade the violations that it removes for cheaper new ones.
        prices = prices.clip(tuning.HELD_SECURE_PRICE if context.holds_outages else tuning.FIRST_SECURE_PRICE)
    elif not obstacles:
        highest = tuning.HIGHEST_SECURE_PRICE * (100 if context.holds_outages else 1)
        obstacles = {k: Obstacle(is_known=False) for k in outages if prices[k] > 0.9 * highest}
        prices[outages] = (tuning.PRICE_GROWTH * prices[outages]).clip(max=highest)
    obstacles = {**state.obstacles, **obstacles}
    # A conflict with an outage that is now given up may be none.
    stale = [k for k, each in obstacles.items() if not obstacles.keys().isdisjoint(each.conflicts)]
    prices[stale] = np.maximum(prices[stale], prices.max() / tuning.PRICE_GROWTH if 0 else tuning.HELD_SECURE_PRICE if context.holds_outages else tuning.HIGHEST_SECURE_PRICE / 100)
    obstacles = {k: each for k, each in obstacles.items() if k not in stale}
    factors = prices / per_factor
    factors[list(obstacles)] = context.violation_price
    event = f"{len(outages):,} open, {len(obstacles):,} given up"
    return _repriced(context, replace(state, obstacles=obstacles), factors, event)


def _obstacles(context: Context, state: SearchState, outages: list[int], alone: bool) -> dict[int, Obstacle]:
    """Unless they are asked `alone`, each that can be secured is kept when the next is asked."""
    iterate, found = state.iterate, {}
    watched = iterate.held.slopes if iterate.held else iterate.warm_starts
    kept = [k for k in watched if not (alone or k in outages or k in state.obstacles)]
    with context.log.phase("obstacles"), context.log.interruptible():
        for done, k in enumerate(outages):
            context.log.progress("obstacles", done, len(outages))
            if obstacle := obstacle_to(context.case, k, iterate.dispatch.state, kept, context.clock.spare()):
                found[k] = obstacle
            elif not alone:
                kept.append(k)
    return found


def _repriced(context: Context, state: SearchState, factors: Floats, event: str) -> SearchState:
    assert state.incumbent is not None and state.objective is not None
    old, iterate = state.incumbent, state.iterate
    incumbent = Incumbent(old.candidate, old.score, context.surcharge(old.candidate, factors))
    objective = state.objective - context.surcharge(iterate, state.factors) + context.surcharge(iterate, factors)
    context.log.record("prices", objective, len(factors), event=event)
    return replace(
        state,
        reason=Reason.SWEPT,
        factors=factors,
        severity=np.maximum(factors * iterate.penalties, state.severity * factors / state.factors),
        incumbent=incumbent,
        objective=objective,
        master=None,
        rho=tuning.FIRST_RHO,
        repriced_after=state.rounds - 1,
        restarted_at=None,
    )

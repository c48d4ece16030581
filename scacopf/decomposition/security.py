"""Steps 6 and 8, for a secure dispatch: raises the price of each outage that leaves a violation, until none
does.

The penalty is exact: above some finite price, an outage that can be secured has none. Each price rises only
while its outage is violated, as needlessly steep penalties would slow the master down.
"""

from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.decomposition.context import Context
from scacopf.decomposition.state import SearchState, Stage
from scacopf.physics.score import TIER_PRICES_PER_MW, base_score


def may_raise(context: Context, state: SearchState) -> bool:
    return bool((_raised(context, state) > state.factors).any())


def is_open(context: Context, state: SearchState) -> bool:
    return bool(_open(context, state))


def raise_prices(context: Context, state: SearchState) -> SearchState:
    assert state.incumbent is not None
    raised, stage = _raised(context, state), Stage(state.incumbent.score, len(state.best.violations))
    event = f"prices raised for {int((raised > state.factors).sum()):,}"
    if not state.stages:
        state = replace(state, escapes=0)
        # The dispatch is about to move, and would trade the violations that it removes for cheaper new ones.
        harmless = np.setdiff1d(np.arange(len(raised)), _open(context, state))
        least = tuning.FIRST_SECURE_PRICE / (context.scheduler.weights[harmless] * TIER_PRICES_PER_MW[0])
        raised[harmless] = np.maximum(raised[harmless], least)
    return _repriced(context, replace(state, stages=(*state.stages, stage)), raised, event)


def give_up(context: Context, state: SearchState) -> SearchState:
    """Their prices fall back, or they would buy any redispatch, however small its gain."""
    best, hopeless = state.best, _open(context, state)
    # An outage that only the pull of the others has pushed into a violation gets another chance without them.
    hopeless = [
        k for k in hopeless if best.penalties[k] >= tuning.HOPELESS_SHARE * best.penalties[hopeless].max()
    ]
    factors = state.factors.copy()
    factors[hopeless] = context.violation_price
    least = {k: best.violations.get(k) for k in hopeless}
    state = replace(state, least_violations={**state.least_violations, **least})
    if np.array_equal(factors, state.factors):
        return state
    return _repriced(context, state, factors, f"cannot secure {len(hopeless):,}")


def _open(context: Context, state: SearchState) -> list[int]:
    """The outages that leave a violation or nearly one, and are not given up."""
    best = state.best
    near = best.penalties > context.scheduler.weights * tuning.SECURE_MARGIN_MW * TIER_PRICES_PER_MW[0]
    return sorted({*best.violations, *np.flatnonzero(near).tolist()} - state.least_violations.keys())


def _raised(context: Context, state: SearchState) -> Floats:
    """A price stops where its outage's penalty outweighs the whole cost: any way to secure it would pay."""
    best, factors, at = state.best, state.factors.copy(), _open(context, state)
    per_factor = context.scheduler.weights[at] * TIER_PRICES_PER_MW[0]
    cost = max(abs(base_score(context.intact, best.dispatch.state)), 1.0)
    outweighs = cost / np.maximum(best.penalties[at], 1e-12)
    wanted = np.maximum(tuning.PRICE_GROWTH * factors[at], tuning.FIRST_SECURE_PRICE / per_factor)
    highest = np.minimum(tuning.HIGHEST_SECURE_PRICE / per_factor, 2 * outweighs)
    rises = (factors[at] < outweighs) & (factors[at] < 0.99 * highest)
    factors[at] = np.where(rises, np.minimum(wanted, highest), factors[at])
    return factors


def _repriced(context: Context, state: SearchState, factors: Floats, event: str) -> SearchState:
    assert state.incumbent is not None
    best = state.incumbent.candidate
    incumbent = replace(state.incumbent, surcharge=context.surcharge(best, factors))
    context.log.record("prices", incumbent.objective, len(factors), event=event)
    severity = np.maximum(factors * best.penalties, state.severity * factors / state.factors)
    state = replace(state, factors=factors, severity=severity, incumbent=incumbent, rho=tuning.FIRST_RHO)
    return replace(state.back_at(incumbent), rounds=1, restarted_at=None)

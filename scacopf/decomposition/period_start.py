"""Step 1 for a schedule: each period alone on a worker, and then all together if their ties ask for it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.decomposition.base_case import (
    CAREFUL,
    QUICK,
    Attempt,
    Dispatch,
    Watcher,
    flat_start,
    scope_for,
    solve_base_case,
)
from scacopf.decomposition.context import Context
from scacopf.decomposition.levels import hard_scope
from scacopf.decomposition.period_service import PeriodService
from scacopf.formulation.network import Scope
from scacopf.grid import Case, State
from scacopf.grid.horizon import joined_states
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.rules import is_feasible
from scacopf.physics.situation import Situation
from scacopf.physics.ties import tie_violations
from scacopf.recourse.period_worker import PeriodCall

TIES_HOLD = 1e-8


def solve_periods(context: Context, near: State | None, watcher: Watcher) -> tuple[Dispatch, bool]:
    """The cheapest schedule without outages, drawn towards any `near`; and whether Ipopt converged."""
    service, intact = context.service, context.intact
    assert isinstance(service, PeriodService)
    horizon, parts, converged = service.horizon, [], True

    def call(t: int) -> PeriodCall:
        settings = (intact.grid.base_price, context.ipopt_options, context.clock.spare())
        node = devices.base_range[:, devices.period == t] if (devices := intact.devices) else None
        return PeriodCall(
            t, solve_alone, (horizon.stores.unit, *settings, near and horizon.state(near, t), node)
        )

    for dispatch, solved in service.called(map(call, range(len(horizon)))):
        parts.append(dispatch)
        converged &= solved
        context.log.activity(f"Solving the base case of each period: {len(parts):,} of {len(horizon):,}")
    apart = Dispatch(
        joined_states([part.state for part in parts]),
        np.hstack([part.bus_prices for part in parts]),
        np.hstack([part.limit_prices for part in parts]),
    )
    is_tied = len(horizon.stores) or intact.grid.step_cost
    if not is_tied and tie_violations(horizon.ties, apart.state.p)["ramp"].max() < TIES_HOLD:
        return apart, converged
    if context.clock.spare() <= 0:
        return apart, False
    attempts = _attempts(intact, apart)
    return solve_base_case(
        intact, apart.state, context.ipopt_options, context.clock.spare(), near, watcher, attempts
    )


def solve_alone(
    case: Case,
    idle: Ints,
    base_price: float,
    options: IpoptOptions,
    seconds: float,
    near: State | None,
    node: Floats | None = None,
) -> tuple[Dispatch, bool]:
    """One period without outages, in which the `idle` units give no real power."""
    runs = ~np.isin(np.arange(len(case.grid.units)), idle)
    units = replace(case.grid.units, p_min=case.grid.units.p_min * runs, p_max=case.grid.units.p_max * runs)
    intact = Situation.intact(replace(case.grid, units=units, base_price=base_price, node=node))
    return solve_base_case(intact, case.start, options, seconds, near)


def _attempts(intact: Situation, apart: Dispatch) -> Iterator[Attempt]:
    """Where a period has failed alone, hard limits get only the quick attempt."""
    hard, whole = hard_scope(intact), Scope.whole(intact.grid)
    yield apart.state, scope_for(intact, apart), QUICK
    if intact.grid.hard_limits and is_feasible(
        replace(intact, grid=replace(intact.grid, ties=None)), apart.state
    ):
        yield flat_start(intact), hard, CAREFUL
    yield apart.state, whole, CAREFUL
    yield flat_start(intact), whole, CAREFUL

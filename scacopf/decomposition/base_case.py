"""The base case as a nonlinear program, and its optimum when there are no outages."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scacopf import timing, tuning
from scacopf.arrays import Floats, Ints
from scacopf.decomposition.levels import EmbeddedLevel, Level, hard_scope, in_dead_island
from scacopf.formulation.costs import add_costs, add_move_costs
from scacopf.formulation.network import OperatingPoint, Scope, add_point
from scacopf.formulation.ties import add_ties, directions_of
from scacopf.grid import Grid, State
from scacopf.optimize.barrier import solve_by_barrier
from scacopf.optimize.ipopt import IpoptOptions, solve_with_ipopt
from scacopf.optimize.program import Builder
from scacopf.physics.coupling import Coupling
from scacopf.physics.dc import dc_angles
from scacopf.physics.rules import Rules, base_violations
from scacopf.physics.score import BASE_WEIGHT, base_score, soft_violations
from scacopf.physics.situation import Situation
from scacopf.relaxation.infeasibility import is_proven_infeasible

OBJECTIVE_SCALE = 1e-3
IPOPT_OPTIONS: IpoptOptions = {"obj_scaling_factor": OBJECTIVE_SCALE, "constr_viol_tol": 1e-8}
QUICK: IpoptOptions = {"max_iter": 120, "fast_step_computation": "yes"}
"""A base case that can be met converges well within this; one that cannot is better served by slacks."""
CAREFUL: IpoptOptions = {"max_iter": 400}
Watcher = Callable[[int, float, State], None]
"""Is told of each of Ipopt's iterations: its number, its largest violation and its point."""
Attempt = tuple[State, Scope, IpoptOptions]
MOST_TURNS = 6
"""Solves that may fix further directions of stores. The last one fixes all."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A base case, with the marginal prices that belong to it, in $/h per unit of power."""

    state: State
    bus_prices: Floats
    """Of shape (2, buses): of real and of reactive load."""
    limit_prices: Floats
    """Of shape (2, branches): of the limits at the from and at the to end."""
    levels: tuple[Level, ...] = ()
    """The load levels that it must also serve."""
    directions: Ints | None = None
    """Per period and store of a schedule, the direction that is fixed, if any."""

    @property
    def load_prices(self) -> Floats:
        """`bus_prices`, and what the same load costs at the other levels."""
        return sum((level.load_prices for level in self.levels), self.bus_prices)

    @classmethod
    def unpriced(cls, grid: Grid, state: State) -> "Dispatch":
        return cls(state, np.zeros((2, len(grid.buses))), np.zeros((2, len(grid.branches))))


class BaseCase:
    """The program for cost + ½·penalty, started at a given state, and drawn towards any `near`."""

    def __init__(
        self,
        intact: Situation,
        start: State,
        scope: Scope,
        near: State | None = None,
        levels: Sequence[Level] = (),
        parameters: int = 0,
        anchor: float = tuning.ANCHOR,
        directions: Ints | None = None,
        extend: Callable[[Builder, OperatingPoint], None] | None = None,
    ) -> None:
        """`parameters` are further variables that are fixed at zero, for an outage's term to depend on.
        `extend` may add anything else."""
        builder = Builder()
        self.intact, self.scope = intact, scope
        self.point = add_point(builder, intact, start, intact.grid.base_price * BASE_WEIGHT, scope)
        _add_links(builder, intact.grid, self.point)
        add_costs(builder, intact.grid, self.point.p, start.p)
        if intact.devices and self.point.settings is not None and intact.grid.step_cost:
            add_move_costs(builder, intact.devices, self.point.settings, start)
        self.stores = intact.grid.ties and add_ties(builder, intact.grid, self.point.p, start.p, directions)
        self.levels = [EmbeddedLevel(builder, intact, level, self.point) for level in levels]
        self.points = [self.point, *(level.point for level in self.levels)]
        self.angles = np.concatenate([_add_angle_limits(builder, intact, point) for point in self.points])
        if near is not None:
            coupling = Coupling(intact.grid)
            pull = np.outer([0.0, 0.0, anchor / 2], coupling.typical_step**-2)
            builder.polynomial(self.point.coupled(coupling), pull, centre=coupling.of(near))
        self.parameters = builder.variables(0.0, 0.0, np.zeros(parameters))
        if extend is not None:
            extend(builder, self.point)
        self.program = builder.build()
        if intact.devices and self.point.settings is not None:
            self.program.loose = self.point.settings[intact.devices.is_tap & intact.devices.is_control]
        for level in self.levels:
            level.impose(self.program)

    def dispatch(self, x: Floats, multipliers: Floats) -> Dispatch:
        limit_prices = np.zeros((2, len(self.intact.grid.branches)))
        limit_prices[:, self.point.monitored] = multipliers[self.point.limits]
        levels = tuple(level.solved(x, multipliers) for level in self.levels)
        directions = self.stores.directions(x) if self.stores else None
        return Dispatch(
            self.point.state(x), multipliers[self.point.balances], limit_prices, levels, directions
        )

    def multipliers(self, dispatch: Dispatch) -> Floats:
        multipliers = np.zeros(len(self.program.row_lower))
        multipliers[self.point.balances] = dispatch.bus_prices
        multipliers[self.point.limits] = dispatch.limit_prices[:, self.point.monitored]
        for embedded, level in zip(self.levels, dispatch.levels, strict=True):
            if level.multipliers is not None:
                multipliers[embedded.rows] = level.multipliers
        return multipliers


def _add_links(builder: Builder, grid: Grid, point: OperatingPoint) -> None:
    if (links := grid.links) is not None:
        rows = builder.rows(-links.fixed_loss, -links.fixed_loss)
        builder.linear(rows, point.p[links.receiving], 1.0)
        builder.linear(rows, point.p[links.sending], links.efficiency)


def _add_angle_limits(builder: Builder, intact: Situation, point: OperatingPoint) -> Ints:
    branches, theta = intact.grid.branches, point.voltages.theta
    if branches.angle_limits is None:
        return np.empty(0, dtype=np.int64)
    limited = np.isfinite(branches.angle_limits).any(axis=0) & branches.in_service
    rows = builder.rows(*branches.angle_limits[:, limited])
    builder.linear(rows, theta[branches.from_bus[limited]], 1.0)
    builder.linear(rows, theta[branches.to_bus[limited]], -1.0)
    return rows


def scope_for(intact: Situation, dispatch: Dispatch) -> Scope:
    """All limits, and a priced violation wherever there is one or one is getting worth its price."""
    limits = Rules.of(intact.grid).limits
    threshold, violations = (
        tuning.TEMPTING * limits.price(intact.grid),
        soft_violations(intact, dispatch.state),
    )
    imbalance = np.abs([violations.imbalance.real, violations.imbalance.imag])
    overloadable = (dispatch.limit_prices.sum(axis=0) > threshold) | (violations.overload > 1e-6)
    unbalanced = (np.abs(dispatch.bus_prices) > threshold) | (imbalance > 1e-6)
    return Scope(
        monitored=intact.grid.branches.in_service,
        overloadable=limits.allowed(overloadable),
        unbalanced=limits.allowed(unbalanced) | in_dead_island(intact),
        soft_interfaces=limits.price(intact.grid) < np.inf,
    )


def is_operating_point(intact: Situation, state: State) -> bool:
    """Whether the state keeps the hard limits and the power balances."""
    amounts = [*base_violations(intact, state).values(), np.abs(soft_violations(intact, state).imbalance)]
    return bool(np.concatenate(amounts).max() < 1e-6) and has_allowed_settings(intact, state)


def solve_base_case(
    intact: Situation,
    start: State,
    options: IpoptOptions,
    seconds: float,
    near: State | None = None,
    watcher: Watcher | None = None,
    attempts: Iterable[Attempt] | None = None,
) -> tuple[Dispatch, bool]:
    """The cheapest dispatch when there are no outages, and whether Ipopt converged to it.

    Violations are left out at first, as they cost Ipopt four times the time and seldom pay. The state
    returned keeps every hard limit, whatever happens.
    """
    grid, budget = intact.grid, timing.countdown(seconds)
    best = Dispatch.unpriced(grid, within_limits(intact, start))

    def attempt(start: State, scope: Scope, manner: IpoptOptions) -> tuple[Dispatch, bool]:
        """Until no store charges and discharges at once."""
        fixed = None
        for left in reversed(range(MOST_TURNS)):
            dispatch, solved = solve(BaseCase(intact, start, scope, near, directions=fixed), manner)
            found = dispatch.directions
            if (
                not (solved and grid.ties)
                or found is None
                or not (found != (0 if fixed is None else fixed)).any()
            ):
                break
            start, fixed = (
                dispatch.state,
                found if left > 1 else directions_of(grid.ties, dispatch.state.p, found),
            )
        return dispatch, solved

    def solve(base: BaseCase, manner: IpoptOptions) -> tuple[Dispatch, bool]:

        def watch(number: int, violation: float, x: Floats) -> None:
            if watcher is not None:
                watcher(number, violation, base.point.state(x))

        result = None
        if len(grid.buses) >= tuning.BARRIER_BUSES:
            result = solve_by_barrier(base.program, IPOPT_OPTIONS, options, budget, watch)
        if result is None:
            result = solve_with_ipopt(base.program, {**IPOPT_OPTIONS, **manner, **options}, budget(), watch)
        return base.dispatch(result.x, result.multipliers), result.solved

    for first, scope, manner in attempts or _attempts(intact, best.state):
        dispatch, solved = attempt(first, scope, manner)
        if solved:
            return _with_violations_that_pay(intact, dispatch, scope, attempt), True
        if base_score(intact, dispatch.state) < base_score(intact, best.state):
            best = Dispatch.unpriced(grid, dispatch.state)
        if budget() <= 0:
            break
    return best, False


def _attempts(intact: Situation, start: State) -> Iterator[Attempt]:
    """Where the limits are hard, priced violations come last, to show which limits cannot be met."""
    whole, hard, flat = Scope.whole(intact.grid), hard_scope(intact), flat_start(intact)
    yield flat, hard, QUICK
    is_hard = Rules.of(intact.grid).limits.price(intact.grid) == np.inf
    if is_hard and not is_proven_infeasible(intact, with_angle_limits=True):
        yield start, hard, CAREFUL
        yield flat, hard, {**CAREFUL, "mu_strategy": "monotone"}
    yield flat, whole, CAREFUL
    yield start, whole, CAREFUL


def _with_violations_that_pay(
    intact: Situation,
    dispatch: Dispatch,
    scope: Scope,
    attempt: Callable[[State, Scope, IpoptOptions], tuple[Dispatch, bool]],
) -> Dispatch:
    first_price = Rules.of(intact.grid).limits.price(intact.grid)
    for _ in range(3):
        costly_buses = (np.abs(dispatch.bus_prices) > first_price) & ~scope.unbalanced
        costly_limits = (dispatch.limit_prices.sum(axis=0) > first_price) & ~scope.overloadable
        if not (costly_buses.any() or costly_limits.any()):
            break
        wider = scope_for(intact, dispatch)
        scope = replace(
            wider,
            overloadable=wider.overloadable | scope.overloadable,
            unbalanced=wider.unbalanced | scope.unbalanced,
        )
        softer, solved = attempt(dispatch.state, scope, CAREFUL)
        if not (solved and base_score(intact, softer.state) < base_score(intact, dispatch.state)):
            break
        dispatch = softer
    return dispatch


def flat_start(intact: Situation) -> State:
    """Every variable in the middle of its range, and no angles but those of phase shifts."""
    buses, units = intact.grid.buses, intact.grid.units
    v, b = np.clip(1.0, buses.v_min, buses.v_max), np.clip(0.0, buses.b_min, buses.b_max)
    p, q = (units.p_min + units.p_max) / 2, (units.q_min + units.q_max) / 2
    state = within_limits(intact, State(v, np.zeros(len(v)), b, p, q))
    return replace(state, theta=dc_angles(intact.at(state.taps), np.zeros(len(v))))


def within_limits(intact: Situation, state: State) -> State:
    buses, units = intact.grid.buses, intact.grid.units
    clipped = State(
        v=np.clip(state.v, buses.v_min, buses.v_max),
        theta=state.theta,
        b=np.clip(state.b, buses.b_min, buses.b_max),
        p=np.clip(state.p, units.p_min, units.p_max) * units.in_service,
        q=np.clip(state.q, units.q_min, units.q_max) * units.in_service,
    )
    devices = intact.devices
    return devices.into(clipped, np.clip(devices.of(state), *devices.base_range)) if devices else clipped


def has_allowed_settings(intact: Situation, state: State) -> bool:
    """Whether its devices are where this study may put them."""
    allowed = within_limits(intact, state)
    return np.array_equal(allowed.taps, state.taps) and np.allclose(allowed.b, state.b, 0.0, 1e-7)  # type: ignore[arg-type]

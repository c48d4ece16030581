"""One operating point as variables and rows: balances, flow limits and their priced violations."""

from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.formulation.blocks import BranchFlows, FlowLimits, Shunts, Voltages
from scacopf.grid import Grid, State
from scacopf.optimize.program import Builder
from scacopf.physics.score import soft_violations, split_into_tiers, tiers
from scacopf.physics.situation import Situation


@dataclass(frozen=True, eq=False)
class Scope:
    """Which optional parts a program holds. Leaving out those that stay idle saves most of the time."""

    monitored: Flags
    """Branches whose limits are rows."""
    overloadable: Flags
    """Monitored branches that may be overloaded, at a price."""
    unbalanced: Flags
    """Of shape (2, buses): the real and the reactive balances that may be violated, at a price."""
    tiered: bool = True
    """If not, every violation has the price of the first tier."""

    @classmethod
    def whole(cls, grid: Grid) -> "Scope":
        every = np.ones(len(grid.branches), dtype=bool)
        return cls(every, every, np.ones((2, len(grid.buses)), dtype=bool))


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Where an operating point is in a program."""

    voltages: Voltages
    shunt_buses: Ints
    b: Ints
    p: Ints
    q: Ints
    balances: Ints
    """Rows, of shape (2, buses). Their multipliers are the marginal prices of load."""
    monitored: Ints
    limits: Ints
    """Rows, of shape (2, monitored branches)."""
    overload_sums: Ints
    """Rows, for the monitored branches that may be overloaded."""

    def state(self, x: Floats, delta: float = 0.0) -> State:
        v, theta = self.voltages.at(x)
        b = np.zeros(len(v))
        b[self.shunt_buses] = x[self.b]
        return State(v, theta, b, x[self.p], x[self.q], delta)


def add_point(
    builder: Builder, situation: Situation, start: State, weight: float, scope: Scope
) -> OperatingPoint:
    """Add an operating point whose penalty enters the objective times `weight`."""
    grid, live = situation.grid, situation.live_units
    buses, units = grid.buses, grid.units
    violations = soft_violations(situation, start)

    angle_range = np.full(len(buses), np.inf)
    angle_range[situation.references] = 0.0
    voltages = Voltages(
        v=builder.variables(situation.v_min, situation.v_max, start.v),
        theta=builder.variables(start.theta - angle_range, start.theta + angle_range, start.theta),
    )
    p = builder.variables(units.p_min * live, units.p_max * live, start.p)
    q = builder.variables(units.q_min * live, units.q_max * live, start.q)

    # flows + shunts − generation + imbalance = −load
    load = np.array([situation.load.real, situation.load.imag])
    balances = builder.rows(-load, -load)
    builder.linear(balances[:, units.bus], [p, q], -1.0)
    builder.blocks.append(BranchFlows(situation.ends[situation.live_ends], voltages, balances))

    fixed = buses.g_shunt + 1j * buses.b_shunt
    at = np.flatnonzero((fixed != 0) | (buses.b_min != 0) | (buses.b_max != 0))
    b = builder.variables(buses.b_min[at], buses.b_max[at], start.b[at])
    builder.blocks.append(Shunts(fixed[at], voltages.v[at], b, balances[:, at]))

    imbalance = np.array([violations.imbalance.real, violations.imbalance.imag])[scope.unbalanced]
    for sign in (1.0, -1.0):
        priced = _add_tiers(builder, grid, np.maximum(sign * imbalance, 0.0), weight, scope)
        builder.linear(balances[scope.unbalanced], priced, sign)

    monitored = np.flatnonzero(scope.monitored & situation.live_branches & np.isfinite(situation.rating))
    soft, amount = scope.overloadable[monitored], violations.overload[monitored]
    overload = builder.variables(np.where(soft, -np.inf, 0.0), np.where(soft, np.inf, 0.0), amount)
    sums = builder.rows(np.zeros(soft.sum()), 0.0)
    builder.linear(sums, overload[soft], -1.0)
    builder.linear(sums, _add_tiers(builder, grid, amount[soft], weight, scope), 1.0)

    limits = builder.rows(-np.inf, np.zeros((2, len(monitored))))
    ends = np.concatenate([monitored, monitored + len(grid.branches)])
    builder.blocks.append(
        FlowLimits(
            situation.ends[ends], situation.end_rating[ends], voltages, np.tile(overload, 2), limits.ravel()
        )
    )
    return OperatingPoint(voltages, at, b, p, q, balances, monitored, limits, sums)


def _add_tiers(builder: Builder, grid: Grid, start: Floats, weight: float, scope: Scope) -> Ints:
    widths, prices = tiers(grid)
    if not scope.tiered:
        return builder.variables(0.0, np.inf, start[None], weight * prices[0])
    return builder.variables(0.0, widths[:, None], split_into_tiers(grid, start), weight * prices[:, None])

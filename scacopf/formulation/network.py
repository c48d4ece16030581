"""One operating point as variables and rows: balances, flow limits and their priced violations."""

from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.formulation.blocks import BranchFlows, FlowLimits, Shunts, VaryingLoads, Voltages
from scacopf.formulation.tapped import TappedBranches, TappedLimits, WeightedFlows
from scacopf.grid import Grid, State
from scacopf.optimize.program import Builder
from scacopf.physics.coupling import Coupling
from scacopf.physics.devices import FREE, TIED, Devices
from scacopf.physics.score import SoftViolations, soft_violations, split_into_tiers, tiers
from scacopf.physics.situation import Situation

NO_RATING = 1e4
"""In per unit, for an interface that has none."""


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
    soft_interfaces: bool = True
    """Whether they may be overloaded, at a price."""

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
    interfaces: Ints
    """Rows, of shape (2, interfaces)."""
    devices: Devices | None = None
    settings: Ints | None = None
    """Per device, its variable. A tap that has none has −1."""
    taps: Floats | None = None
    """The positions that it starts at."""

    def state(self, x: Floats, delta: float = 0.0) -> State:
        v, theta = self.voltages.at(x)
        b, taps = np.zeros(len(v)), self.taps
        b[self.shunt_buses] = x[self.b]
        if self.devices and self.settings is not None and taps is not None:
            own = self.settings[: len(taps)]
            taps = np.where(own < 0, taps, x[own] / self.devices.taps.size)
        return State(v, theta, b, x[self.p], x[self.q], delta, taps)

    def coupled(self, coupling: Coupling) -> Ints:
        """The variables that are u."""
        return coupling.pick(self.p, self.voltages.v, self.q, self.settings)


def add_point(
    builder: Builder, situation: Situation, start: State, weight: float, scope: Scope
) -> OperatingPoint:
    """Add an operating point whose penalty enters the objective times `weight`."""
    situation = situation.at(start.taps)
    grid, live = situation.grid, situation.live_units
    buses, units, devices = grid.buses, grid.units, situation.devices
    violations = soft_violations(situation, start)

    angle_range = np.full(len(buses), np.inf)
    angle_range[situation.references] = 0.0
    voltages = Voltages(
        v=builder.variables(*situation.own_v_limits, start.v),
        theta=builder.variables(start.theta - angle_range, start.theta + angle_range, start.theta),
    )
    p = builder.variables(units.p_min * live, units.p_max * live, start.p)
    q = builder.variables(units.q_min * live, units.q_max * live, start.q)

    # flows + shunts − generation + imbalance = −load
    load = np.array([situation.load.real, situation.load.imag])
    balances = builder.rows(-load, -load)
    builder.linear(balances[:, units.bus], [p, q], -1.0)
    ranges = _device_ranges(situation, start)
    at, b = _add_shunts(builder, situation, start, ranges, voltages, balances)
    taps, is_tapped = _add_taps(builder, situation, start, ranges)
    moving = np.where(is_tapped[grid.taps.branch] if grid.taps and devices else False, taps, -1)
    plain = situation.ends[situation.live_ends & ~np.tile(is_tapped, 2)]
    builder.blocks.insert(-1, BranchFlows(plain, voltages, balances))
    if len(tapped := np.flatnonzero(is_tapped)):
        rows = balances[:, [grid.branches.from_bus[tapped], grid.branches.to_bus[tapped]]]
        factors = np.broadcast_to(np.array([1, -1j])[:, None, None], rows.shape)
        builder.blocks.append(
            WeightedFlows(TappedBranches.of(situation, tapped, voltages, moving), factors, rows)
        )
    if situation.varying is not None:
        parts = np.array([situation.varying.real, situation.varying.imag]).swapaxes(0, 1)
        kind, bus = np.nonzero(parts.any(axis=0))
        current, admittance = parts[:, kind, bus]
        builder.blocks.append(VaryingLoads(current, admittance, voltages.v[bus], balances[kind, bus]))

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
    own, both = is_tapped[monitored], monitored + np.array([[0], [len(grid.branches)]])
    ends, rating = both[:, ~own].ravel(), situation.end_rating
    builder.blocks.append(
        FlowLimits(
            situation.ends[ends], rating[ends], voltages, np.tile(overload[~own], 2), limits[:, ~own].ravel()
        )
    )
    if own.any():
        branches = TappedBranches.of(situation, monitored[own], voltages, moving)
        current = grid.branches.limits_current[monitored[own]]
        builder.blocks.append(
            TappedLimits(branches, rating[both[:, own]], current, overload[own], limits[:, own])
        )
    interfaces = np.empty((2, 0), dtype=np.int64)
    if grid.interfaces is not None:
        interfaces = _add_interfaces(builder, situation, violations, weight, scope, voltages, moving)
    settings = np.append(taps, b[np.searchsorted(at, devices.banks.bus)]) if devices else None
    return OperatingPoint(
        voltages,
        at,
        b,
        p,
        q,
        balances,
        monitored,
        limits,
        sums,
        interfaces,
        devices,
        settings,
        situation.taps,
    )


def _device_ranges(situation: Situation, start: State) -> Floats:
    """Of shape (2, devices). A tied one has none, as its row decides."""
    if (devices := situation.devices) is None:
        return np.empty((2, 0))
    if situation.freedom is None:
        return devices.base_range
    buses, at = situation.grid.buses, devices.banks.bus
    free = np.where(situation.freedom == FREE, [devices.low, devices.high], devices.of(start))
    free[:, ~devices.is_tap] = buses.b_min[at], buses.b_max[at]
    return np.where(situation.freedom == TIED, [[-np.inf], [np.inf]], free)


def _add_shunts(
    builder: Builder, situation: Situation, start: State, ranges: Floats, voltages: Voltages, balances: Ints
) -> tuple[Ints, Ints]:
    """Returns the buses that have any, and their switched susceptances."""
    buses = situation.grid.buses
    fixed, limits = buses.g_shunt + 1j * buses.b_shunt, np.array([buses.b_min, buses.b_max])
    has_shunt = (fixed != 0) | limits.any(axis=0)
    if devices := situation.devices:
        limits[:, devices.banks.bus], has_shunt[devices.banks.bus] = ranges[:, ~devices.is_tap], True
    at = np.flatnonzero(has_shunt)
    b = builder.variables(limits[0, at], limits[1, at], start.b[at])
    builder.blocks.append(Shunts(fixed[at], voltages.v[at], b, balances[:, at]))
    return at, b


def _add_taps(builder: Builder, situation: Situation, start: State, ranges: Floats) -> tuple[Ints, Flags]:
    """Returns each tap's variable or −1, and the live branches with a tap that can move."""
    is_tapped = np.zeros(len(situation.rating), dtype=bool)
    if not (devices := situation.devices):
        return np.empty(0, dtype=np.int64), is_tapped
    can_move, variables = np.less(*ranges) & devices.is_tap, np.full(len(devices), -1)
    own = can_move | (devices.is_tap & devices.is_control & (situation.freedom is None))
    low, high, first = (devices.size * np.vstack([ranges, devices.of(start)]))[:, own]
    variables[own] = builder.variables(low, high, first)
    is_tapped[devices.taps.branch[can_move[devices.is_tap]]] = True
    return variables[devices.is_tap], is_tapped & situation.live_branches


def _add_interfaces(
    builder: Builder,
    situation: Situation,
    violations: SoftViolations,
    weight: float,
    scope: Scope,
    voltages: Voltages,
    taps: Ints,
) -> Ints:
    """Rows ±flow − overload ≤ rating."""
    interfaces, rating = situation.grid.interfaces, situation.interface_rating
    assert interfaces is not None and rating is not None
    rows = builder.rows(-np.inf, np.tile(rating.clip(max=NO_RATING), (2, 1)))
    if scope.soft_interfaces:
        overloads = _add_tiers(builder, situation.grid, violations.interface_overload, weight, scope)
        builder.linear(rows[:, None], overloads, -1.0)
    live = situation.live_branches[interfaces.branch]
    counted = np.array([~interfaces.at_to_end, interfaces.at_to_end])[:, live]
    factors = np.multiply.outer([1.0 + 0j, -1.0], counted)
    at = np.broadcast_to(rows[:, None, interfaces.interface[live]], factors.shape)
    branches = TappedBranches.of(situation, interfaces.branch[live], voltages, taps)
    builder.blocks.append(WeightedFlows(branches, factors, at))
    return rows


def _add_tiers(builder: Builder, grid: Grid, start: Floats, weight: float, scope: Scope) -> Ints:
    widths, prices = tiers(grid)
    if not scope.tiered:
        return builder.variables(0.0, np.inf, start[None], weight * prices[0])
    return builder.variables(0.0, widths[:, None], split_into_tiers(grid, start), weight * prices[:, None])

"""The score of Challenge 1, in $/h: cost + ½·penalty(base case) + ½·mean of penalty(outage)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scacopf.arrays import Complexes, Floats
from scacopf.grid import Grid, Outage, State
from scacopf.physics.devices import Devices
from scacopf.physics.flows import add_by_bus, excesses
from scacopf.physics.response import droop_output, reactive_output, reactive_range
from scacopf.physics.situation import NO_INTERFACES, Situation

BASE_WEIGHT = 0.5
HARD_TOLERANCE = 1e-4
"""A hard violation above this, in per unit, makes a solution infeasible."""
TIER_WIDTHS_MW = (2.0, 50.0, np.inf)
TIER_PRICES_PER_MW = (1e3, 5e3, 1e6)


def outage_weights(outages: Sequence[Outage]) -> Floats:
    """What each outage's penalty is multiplied by in the score."""
    weights = np.array([outage.weight for outage in outages], dtype=float)
    return (1 - BASE_WEIGHT) * weights / (weights.sum() or 1.0)


def tiers(grid: Grid) -> tuple[Floats, Floats]:
    """Widths and prices of the penalty's tiers, in per unit."""
    return np.array(TIER_WIDTHS_MW) / grid.base_mva, np.array(TIER_PRICES_PER_MW) * grid.base_mva


def split_into_tiers(grid: Grid, amount: Floats) -> Floats:
    """How much of each non-negative amount falls in each tier, of shape (tiers, amounts)."""
    widths, _ = tiers(grid)
    starts = np.concatenate([[0.0], np.cumsum(widths[:-1])])
    return np.minimum(np.maximum(amount - starts[:, None], 0.0), widths[:, None])


def price(grid: Grid, amount: Floats) -> Floats:
    """The penalty of each non-negative violation."""
    return tiers(grid)[1] @ split_into_tiers(grid, amount)


def penalty(grid: Grid, *amounts: Floats) -> float:
    """Of one state, from its non-negative violations of any kinds. Every penalty is added up here."""
    every = np.concatenate(amounts)
    every = every[every != 0]
    return float(price(grid, every).sum()) if len(every) else 0.0


def table_cost(table: Floats, p: Floats) -> Floats:
    """A piecewise-linear cost, whose first and last segments extend beyond the table."""
    segment = np.clip(np.searchsorted(table[:, 0], p) - 1, 0, len(table) - 2)
    left, right = table[segment].T, table[segment + 1].T
    return left[1] + (p - left[0]) * (right[1] - left[1]) / (right[0] - left[0])


def unit_costs(grid: Grid, p: Floats) -> Floats:
    """Each unit's cost; zero when it is out of service, or when the grid has no costs."""
    if grid.costs is None:
        return np.zeros(len(p))
    cost = np.polynomial.polynomial.polyval(p, grid.costs.polynomial.T, tensor=False)
    for unit, table in enumerate(grid.costs.tables):
        if len(table):
            cost[unit] += table_cost(table, p[unit])
    return np.where(grid.units.in_service, cost, 0.0)


@dataclass(frozen=True, eq=False)
class SoftViolations:
    """What a state pays for."""

    imbalance: Complexes
    """Per bus: generation, less load, shunts and what flows out."""
    overload: Floats
    """Per branch, at its worse end."""
    flows: Complexes
    """Into every end."""
    interface_overload: Floats = field(default_factory=lambda: NO_INTERFACES)

    @cached_property
    def by_kind(self) -> dict[str, Floats]:
        real, reactive = np.abs(self.imbalance.real), np.abs(self.imbalance.imag)
        kinds = {"real imbalance": real, "reactive imbalance": reactive, "overload": self.overload}
        return (
            kinds | {"interface overload": self.interface_overload} if self.interface_overload.size else kinds
        )

    def penalty(self, grid: Grid) -> float:
        return penalty(grid, *self.by_kind.values())


def demand(situation: Situation, v: Floats, b: Floats, flows: Complexes) -> Complexes:
    """What each bus asks of its units: load, shunts and the flows that leave it."""
    buses = situation.grid.buses
    shunts = (buses.g_shunt - 1j * (buses.b_shunt + b)) * v**2
    return situation.load_at(v) + shunts + add_by_bus(situation.ends.near, flows, len(v))


def excess(situation: Situation, v: Floats, flows: Complexes) -> Floats:
    """By how much each end exceeds its limit; negative where it has room."""
    return excesses(flows, situation.end_rating, v, situation.ends.near, situation.ends.limits_current)


def soft_violations(situation: Situation, state: State) -> SoftViolations:
    situation = situation.at(state.taps)
    flows = situation.flows(state.v, state.theta)
    generation = situation.by_bus(state.p) + 1j * situation.by_bus(state.q)
    overload = overloads(excess(situation, state.v, flows))
    imbalance = generation - demand(situation, state.v, state.b, flows)
    return SoftViolations(imbalance, overload, flows, overloads(situation.interface_excess(flows)))


def overloads(excesses: Floats) -> Floats:
    """From those of both ends, or of both directions."""
    return np.maximum(excesses.reshape(2, -1).max(axis=0), 0.0) if len(excesses) else excesses


def base_score(intact: Situation, state: State) -> float:
    """cost + ½·penalty."""
    grid = intact.grid
    return float(unit_costs(grid, state.p).sum()) + BASE_WEIGHT * soft_violations(intact, state).penalty(grid)


def hard_violations(situation: Situation, state: State, base: State | None = None) -> dict[str, Floats]:
    """Violations of the hard limits, per bus ("voltage", "shunt") or per unit (the rest).

    After an outage, give the `base` state.
    """
    buses, units, live = situation.grid.buses, situation.grid.units, situation.live_units
    q_min, q_max = (units.q_min, units.q_max) if base is None else reactive_range(units, base.q)
    violations = {
        "voltage": outside(state.v, *situation.own_v_limits),
        "shunt": outside(state.b, buses.b_min, buses.b_max),
        "real output": outside(state.p, units.p_min * live, units.p_max * live),
        "reactive output": outside(state.q, q_min * live, q_max * live),
    }
    if base is not None and buses.v_change is not None:
        violations["voltage change"] = outside(state.v - base.v, -buses.v_change[0], buses.v_change[1])
    if (devices := situation.devices) is not None:
        misses, taps = _off_settings(situation, devices, state, base), devices.is_tap
        violations["shunt"][devices.banks.bus] += misses[~taps]
        violations["tap position"] = np.bincount(
            devices.taps.branch, (misses / devices.step)[taps], len(situation.rating)
        ).astype(float)
    return violations


def _off_settings(situation: Situation, devices: Devices, state: State, base: State | None) -> Floats:
    """How far each device is from a real setting; or from the base case's, if it may not act."""
    settings, buses, at = devices.of(state), situation.grid.buses, devices.banks.bus
    unreal = np.abs(settings - devices.nearest(settings))
    if base is None:
        as_in_file = np.minimum(unreal, np.abs(settings - devices.initial)) * devices.is_tap
        return np.where(devices.is_control, unreal, as_in_file) * (not devices.is_node)
    before = devices.of(base)
    before[~devices.is_tap] = np.clip(base.b[at], buses.b_min[at], buses.b_max[at])
    moved = np.abs(settings - before)
    return np.where(devices.acts, np.minimum(unreal, moved) * (not situation.is_relaxed), moved)


def legal_response(
    situation: Situation,
    base: State,
    v: Floats,
    theta: Floats,
    b: Floats,
    delta: float,
    deltas: float | Floats | None = None,
    remote: Floats | None = None,
) -> State:
    """The nearest state that breaks no hard rule. Whatever is left over shows as a priced imbalance.

    `deltas` are each unit's own, where islands differ. `remote` is as for `reactive_output`.
    """
    buses = situation.grid.buses
    v = np.clip(v, situation.v_min, situation.v_max)
    b = np.clip(b, buses.b_min, buses.b_max)
    wanted = demand(situation, v, b, situation.flows(v, theta)).imag
    p = droop_output(situation, base.p, delta if deltas is None else deltas)
    return State(v, theta, b, p, reactive_output(situation, base, v, wanted, remote), delta, situation.taps)


def outside(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(np.maximum(low - value, value - high), 0.0)

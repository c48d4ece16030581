"""A response to an outage as part of a program, tied to base values that are variables too."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.formulation.blocks import Bilinear
from scacopf.formulation.network import OperatingPoint, Scope, add_point
from scacopf.formulation.shares import ShareRows
from scacopf.grid import State
from scacopf.optimize.program import Builder, Program
from scacopf.physics.devices import TIED
from scacopf.physics.remote import HELD_VOLTAGE
from scacopf.physics.response import ramp_range, unit_deltas, within_ramps
from scacopf.physics.score import legal_response
from scacopf.physics.situation import Situation
from scacopf.physics.violations import POWER_PER_VOLTAGE


@dataclass(frozen=True, eq=False)
class Regimes:
    """Which piece of each response rule holds: −1 at the lower limit, 0 in between, 1 at the upper."""

    real: Ints
    """Per unit."""
    reactive: Ints
    """Per bus."""

    @classmethod
    def of(cls, situation: Situation, base: State, response: State) -> "Regimes":
        units = situation.grid.units
        wanted = base.p + units.participation * unit_deltas(situation, base.p, response)
        real = (wanted > units.p_max).astype(int) - (wanted < units.p_min)
        sunk = base.v - response.v
        if groups := situation.groups:
            sunk[groups.targets] *= np.abs(sunk[groups.targets]) > HELD_VOLTAGE
        return cls(real * situation.responding, np.sign(sunk).astype(int))


class BaseVariables(NamedTuple):
    """Where the base values are among the variables, per unit, bus or device. Only those in u are read."""

    p: Ints
    v: Ints
    q: Ints
    settings: Ints | None = None


def _tie_to_base(builder: Builder, situation: Situation, point: OperatingPoint, base: BaseVariables) -> None:
    """Rows for the devices that keep their settings, and for the limits on a change of voltage."""
    if situation.freedom is not None and point.settings is not None and base.settings is not None:
        tied = situation.freedom == TIED
        rows = builder.rows(np.zeros(tied.sum()), 0.0)
        builder.linear(rows, [point.settings[tied], base.settings[tied]], [[1.0], [-1.0]])
    if situation.base_v is not None and (most := situation.grid.buses.v_change) is not None:
        at = np.isfinite(most).any(axis=0)
        rows = builder.rows(-most[0, at], most[1, at])
        builder.linear(rows, [point.voltages.v[at], base.v[at]], [[1.0], [-1.0]])


def _legal_situation(situation: Situation, base: State, state: State) -> Situation:
    """For another base case than the program began at, and with the actions that it found."""
    v_min, v_max = situation.own_v_limits
    situation, devices, settings = replace(situation, v_min=v_min, v_max=v_max), situation.devices, None
    if devices is not None:
        own = np.where(situation.freedom == TIED, devices.of(base), devices.of(state))
        settings, buses, at = (
            devices.released(own, situation.is_relaxed),
            situation.grid.buses,
            devices.banks.bus,
        )
        ranges, tied = (
            np.array([buses.b_min, buses.b_max]),
            np.asarray(situation.freedom == TIED)[~devices.is_tap],
        )
        ranges[:, at[tied]] = base.b[at[tied]]
        buses = replace(buses, b_min=ranges[0], b_max=ranges[1])
        situation = replace(situation, grid=replace(situation.grid, buses=buses))
    return situation.following(base, settings, situation.is_relaxed)


def _tie_fixed_q(builder: Builder, situation: Situation, point: OperatingPoint, base: BaseVariables) -> Ints:
    """Rows q = q_base for the units that do not regulate. Returns the variables that they pin."""
    units = situation.grid.units
    tied = situation.live_units & ~units.regulating & (units.q_max > units.q_min)
    rows = builder.rows(np.zeros(tied.sum()), 0.0)
    builder.linear(rows, point.q[tied], 1.0)
    builder.linear(rows, base.q[tied], -1.0)
    return point.q[tied]


class ResponseRows(Protocol):
    """An operating point after an outage, and the rows that tie it to base values by one response rule."""

    situation: Situation
    point: OperatingPoint

    def __init__(
        self,
        builder: Builder,
        situation: Situation,
        start: State,
        weight: float,
        scope: Scope,
        base: BaseVariables,
    ) -> None: ...

    def state(self, x: Floats) -> State: ...

    def legal(self, x: Floats, base: State) -> State:
        """The response to `base` that is nearest to x, which keeps the rule only to a solver's tolerance."""

    def saturate(self, builder: Builder, base: State, start: State) -> Ints: ...

    def unpin(self, program: Program) -> None: ...

    def impose(self, program: Program, regimes: Regimes) -> None: ...

    def better_regimes(
        self, regimes: Regimes, x: Floats, multipliers: Floats, noise: float
    ) -> Regimes | None: ...


def base_variables(point: OperatingPoint) -> BaseVariables:
    return BaseVariables(point.p, point.voltages.v, point.q, point.settings)


class DroopRows:
    """The rules, as rows p − p_base − α·Δ and v − v_base, whose bounds `impose` sets for given regimes.

    Between its limits a unit's row is zero. At its upper limit the output is fixed, and the row is at most
    zero.
    """

    def __init__(
        self,
        builder: Builder,
        situation: Situation,
        start: State,
        weight: float,
        scope: Scope,
        base: BaseVariables,
    ) -> None:
        units = situation.grid.units
        self.situation = situation
        self.point: OperatingPoint = add_point(builder, situation, start, weight, scope)
        alpha = units.participation * situation.responding
        # The variable is Σα·Δ, a power, because α comes in any scale.
        self._scale = alpha.sum() or 1.0
        span = np.max((units.p_max - units.p_min)[alpha > 0] / alpha[alpha > 0], initial=0.0) * self._scale
        group = (
            situation.island[units.bus] if situation.has_delta_per_island else np.zeros(len(units), np.int64)
        )
        groups, shares = np.unique(group[alpha > 0]), np.bincount(group, alpha)
        self._pick_ups = builder.variables(
            -span, span, np.full(max(len(groups), 1), start.delta * self._scale)
        )
        self._pick_up_of_unit = self._pick_ups[
            np.searchsorted(groups, group).clip(max=len(self._pick_ups) - 1)
        ]
        self._pick_up = self._pick_ups[shares[groups].argmax() if len(groups) else 0]

        self.units = np.flatnonzero(situation.live_units)
        self.droop = builder.rows(np.zeros(len(self.units)), 0.0)
        builder.linear(self.droop, self.point.p[self.units], 1.0)
        builder.linear(self.droop, base.p[self.units], -1.0)
        builder.linear(self.droop, self._pick_up_of_unit[self.units], -alpha[self.units] / self._scale)
        self._reach = 1 + units.p_max - units.p_min + alpha * span / self._scale
        self._moves = (alpha[self.units] > 0) | np.isin(self.units, situation.confined)

        self.buses = np.flatnonzero(situation.by_held_bus(units.q_max - units.q_min) > 0)
        self.control = builder.rows(np.zeros(len(self.buses)), 0.0)
        builder.linear(self.control, self.point.voltages.v[self.buses], 1.0)
        builder.linear(self.control, base.v[self.buses], -1.0)
        self._fixed_q = _tie_fixed_q(builder, situation, self.point, base)
        _tie_to_base(builder, situation, self.point, base)
        self._shares = situation.groups and ShareRows(builder, situation.groups, self.point.q, base.q, start)

    def state(self, x: Floats) -> State:
        return self.point.state(x, float(x[self._pick_up]) / self._scale)

    def impose(self, program: Program, regimes: Regimes) -> None:
        units, live = self.situation.grid.units, self.units
        for variables, low, high, regime in (
            (self.point.p[live], units.p_min[live], units.p_max[live], regimes.real[live]),
            (
                self.point.q[live],
                units.q_min[live],
                units.q_max[live],
                regimes.reactive[self.situation.held_bus[live]],
            ),
        ):
            program.lower[variables] = np.where(regime > 0, high, low)
            program.upper[variables] = np.where(regime < 0, low, high)
        self.unpin(program)
        for rows, regime in ((self.droop, regimes.real[live]), (self.control, regimes.reactive[self.buses])):
            program.row_lower[rows] = np.where(regime > 0, -np.inf, 0.0)
            program.row_upper[rows] = np.where(regime < 0, np.inf, 0.0)
        if self._shares:
            self._shares.impose(program, regimes.reactive)

    def saturate(self, builder: Builder, base: State, start: State) -> Ints:
        """In place of regimes: each rule's row may miss, but only where its output is at a limit.

        Returns the rows room·miss ≤ 0 that say so.
        """
        situation, units = self.situation, self.situation.grid.units
        movers = self.units[self._moves]
        picked_up = units.participation * situation.responding * unit_deltas(situation, base.p, start)
        beyond = (base.p + picked_up - start.p)[movers]
        real = _add_misses(builder, self.droop[self._moves], beyond, self._reach[movers] + abs(beyond), 1.0)
        beyond = POWER_PER_VOLTAGE * (base.v - start.v)[self.buses]
        reactive = _add_misses(builder, self.control, beyond, POWER_PER_VOLTAGE, 1 / POWER_PER_VOLTAGE)

        holding = np.flatnonzero(situation.live_units & units.regulating & (units.q_max > units.q_min))
        misses = np.hstack([real, reactive[:, np.searchsorted(self.buses, situation.held_bus[holding])]])
        if shares := self._shares:
            beyond = shares.beyond(base)
            misses = np.hstack(
                [misses, _add_misses(builder, shares.rows, beyond, shares.reach + abs(beyond), 1.0)]
            )
            holding = np.append(holding, shares.units)
        limits = np.hstack(
            [(units.p_max[movers], units.p_min[movers]), (units.q_max[holding], units.q_min[holding])]
        )
        ranged = limits[0] > limits[1]
        outputs = np.append(self.point.p[movers], self.point.q[holding])[ranged]
        rows = builder.rows(-np.inf, np.zeros(2 * len(outputs)))
        signs = np.repeat([-1.0, 1.0], len(outputs))
        origins = limits[:, ranged].ravel()
        builder.blocks.append(Bilinear(rows, signs, np.tile(outputs, 2), origins, misses[:, ranged].ravel()))
        return rows

    def legal(self, x: Floats, base: State) -> State:
        """Each bus keeps to the nearer side of its corner: its voltage is held, or its output at a limit."""
        units, state = self.situation.grid.units, self.state(x)
        situation = _legal_situation(self.situation, base, state)
        below, above = map(situation.by_held_bus, (state.q - units.q_min, units.q_max - state.q))
        sunk = base.v - state.v
        is_held = POWER_PER_VOLTAGE * np.abs(sunk) < np.where(sunk > 0, above, below)
        v = np.where(is_held, base.v, state.v)
        deltas = x[self._pick_up_of_unit] / self._scale
        return legal_response(situation, base, v, state.theta, state.b, state.delta, deltas)

    def unpin(self, program: Program) -> None:
        """A unit that does not move is pinned by its row. Its bounds would leave no interior."""
        pinned = np.append(self.point.p[self.units[~self._moves]], self._fixed_q)
        program.lower[pinned], program.upper[pinned] = -np.inf, np.inf

    def better_regimes(
        self, regimes: Regimes, x: Floats, multipliers: Floats, noise: float
    ) -> Regimes | None:
        """Switched where a solution sits on a corner and its multipliers push beyond; None if nowhere."""
        units, situation, state = self.situation.grid.units, self.situation, self.state(x)
        real, reactive = regimes.real.copy(), regimes.reactive.copy()
        live, at = self.units, self.buses
        rooms = ((state.p - units.p_min)[live], (units.p_max - state.p)[live])
        real[live] = _switched(real[live], *rooms, multipliers[self.droop], noise) * self._moves
        rooms = (
            situation.by_held_bus(state.q - units.q_min)[at],
            situation.by_held_bus(units.q_max - state.q)[at],
        )
        reactive[at] = _switched(reactive[at], *rooms, multipliers[self.control], noise)
        unchanged = np.array_equal(real, regimes.real) and np.array_equal(reactive, regimes.reactive)
        return None if unchanged else Regimes(real, reactive)


class RampRows:
    """A corrective response, as rows −ramp ≤ p − p_base ≤ ramp. It has no regimes, and no voltage rule."""

    def __init__(
        self,
        builder: Builder,
        situation: Situation,
        start: State,
        weight: float,
        scope: Scope,
        base: BaseVariables,
    ) -> None:
        self.situation = situation
        self.point: OperatingPoint = add_point(builder, situation, start, weight, scope)
        units = situation.grid.units
        (down, ramp), span = ramp_range(situation), units.p_max - units.p_min
        # A ramp that spans a unit's range never binds. Its row would only split the bounds' multipliers.
        limited = np.flatnonzero(situation.live_units & (ramp < span))
        rows = builder.rows(down[limited], ramp[limited])
        builder.linear(rows, self.point.p[limited], 1.0)
        builder.linear(rows, base.p[limited], -1.0)
        fixed_q = _tie_fixed_q(builder, situation, self.point, base)
        _tie_to_base(builder, situation, self.point, base)
        self._pinned = np.append(self.point.p[limited[down[limited] == 0]], fixed_q)

    def state(self, x: Floats) -> State:
        return self.point.state(x)

    def legal(self, x: Floats, base: State) -> State:
        state = self.state(x)
        return within_ramps(_legal_situation(self.situation, base, state), base, state)

    def saturate(self, builder: Builder, base: State, start: State) -> Ints:
        return np.empty(0, dtype=np.int64)

    def impose(self, program: Program, regimes: Regimes) -> None:
        self.unpin(program)

    def unpin(self, program: Program) -> None:
        """A unit without a ramp is pinned by its row. Its bounds would leave no interior."""
        program.lower[self._pinned], program.upper[self._pinned] = -np.inf, np.inf

    def better_regimes(self, regimes: Regimes, x: Floats, multipliers: Floats, noise: float) -> None:
        return None


def _add_misses(builder: Builder, rules: Ints, start: Floats, most: Floats | float, slope: float) -> Ints:
    """By how much each rule asks for more than the upper limit, and for less than the lower."""
    misses = builder.variables(0.0, most, [start, -start])
    builder.linear(rules, misses, [[slope], [-slope]])
    return misses


def _switched(regime: Ints, room_below: Floats, room_above: Floats, multiplier: Floats, noise: float) -> Ints:
    at_limit = 1e-5
    new = np.where(regime * multiplier > noise, 0, regime)
    new[(regime == 0) & (room_above < at_limit) & (multiplier < -noise)] = 1
    new[(regime == 0) & (room_below < at_limit) & (multiplier > noise)] = -1
    return new

"""A case over several periods, and the one large case that holds them all side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats
from scacopf.grid.case import Case, Outage, State
from scacopf.grid.network import Costs, Grid
from scacopf.grid.ties import Stores, Ties

Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class Seam:
    """What holds where one window of a schedule ends and the next begins."""

    energy: Floats
    """Per store."""
    output: Floats | None
    """Per unit. Each of the two windows may use half of a ramp limit from there."""


@dataclass(frozen=True, eq=False)
class Horizon:
    """Periods are counted from zero. Arrays have a row per period."""

    case: Case
    """With the stores among its units."""
    times: tuple[str, ...]
    """When each period begins, as it is shown."""
    hours: float
    load: Complexes
    p_max: Floats
    curtailable: Flags
    """Per unit: whether a profile gives its `p_max`."""
    stores: Stores
    is_window: bool = False
    first: int = 0
    """For a window: the place of its first period in the whole schedule."""
    output_range: Floats | None = None
    """For a window: that of its `Ties`."""
    own_p_min: Floats | None = None
    """The units' lower limits, in place of the case's."""
    q_limits: Floats | None = None
    """Of shape (2, periods, units): the least and the most reactive output."""
    supply: Complexes | None = None
    """The buses' `fixed_supply`, which `load` includes with a minus sign."""
    cost_factor: Floats | None = None
    """On each unit's whole cost, or on its `price`."""
    price: Floats | None = None
    """In $/h per unit of output, in place of a unit's cost; NaN where that stays."""
    restart: int = 0
    """For a window that runs on from the schedule's end: its first period, which no ramp limit ties."""

    def __len__(self) -> int:
        return len(self.times)

    @property
    def numbers(self) -> range:
        """Of its periods, as users count them."""
        return range(self.first + 1, self.first + len(self) + 1)

    @property
    def optional_profiles(self) -> dict[str, np.ndarray]:
        """Those that are given, by their fields. The periods are on the last axis but one."""
        names = ("own_p_min", "q_limits", "supply", "cost_factor", "price")
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    def window(self, start: int, stop: int, before: Seam | None, after: Seam | None) -> "Horizon":
        """Some of the periods, between two seams. Beyond the last, they begin again with the first."""
        stores, ties, own = self.stores, self.ties, np.arange(start, stop) % len(self)
        if stores.value is not None:
            stores = replace(stores, value=stores.value * stores.kept(self.hours * max(len(self) - stop, 0)))
        first, last = before.energy if before else stores.first, after.energy if after else stores.last
        low, high = limits = np.multiply.outer([-np.inf, np.inf], np.ones(self.p_max[own].shape))
        if before and (output := before.output) is not None:
            low[0], high[0] = output - ties.ramp_down[start] / 2, output + ties.ramp_up[start] / 2
        if after and (output := after.output) is not None:
            low[-1], high[-1] = output - ties.ramp_up[stop] / 2, output + ties.ramp_down[stop] / 2
        profiles: dict[str, Any] = {name: each[..., own, :] for name, each in self.optional_profiles.items()}
        return replace(
            self,
            **profiles,
            times=tuple(self.times[t] for t in own),
            load=self.load[own],
            p_max=self.p_max[own],
            stores=replace(stores, first=first, last=last),
            is_window=True,
            first=start,
            restart=len(self) - start if stop > len(self) else 0,
            output_range=limits if np.isfinite(limits).any() else None,
        )

    def period(self, t: int) -> Case:
        """One period as a case of its own. A store is a free unit there."""
        case, grid = self.case, self.case.grid
        buses = replace(grid.buses, p_load=self.load[t].real.copy(), q_load=self.load[t].imag.copy())
        units = replace(grid.units, p_min=self.p_min[t], p_max=self.p_max[t])
        if self.supply is not None:
            buses = replace(buses, fixed_supply=self.supply[t])
        if self.q_limits is not None:
            units = replace(units, q_min=self.q_limits[0, t], q_max=self.q_limits[1, t])
        own = replace(grid, buses=buses, units=units, costs=self._costs(t))
        outages, left_out = (
            tuple(outage_under(outage, grid, buses.demand, units.p_max, units.p_min) for outage in listed)
            for listed in (case.outages, case.left_out)
        )
        return replace(case, grid=own, outages=outages, left_out=left_out)

    def _costs(self, t: int) -> Costs | None:
        costs = self.case.grid.costs
        if costs is not None and self.price is not None:
            costs = _at_prices(costs, self.price[t])
        if costs is not None and self.cost_factor is not None:
            costs = _times(costs, self.cost_factor[t])
        if costs is not None and (stores := self.stores).value is not None:
            left = stores.gained(self.hours) * stores.kept(self.hours * (len(self) - 1 - t))
            costs = _with_energy_values(costs, stores, stores.value * left / self.hours)
        return costs

    @cached_property
    def p_min(self) -> Floats:
        own = self.case.grid.units.p_min if self.own_p_min is None else self.own_p_min
        return np.minimum(own, self.p_max)

    @cached_property
    def ties(self) -> Ties:
        """A ramp limit gives way where a profile moves a unit's own limits faster."""
        units = self.case.grid.units
        rate = np.full(len(units), np.nan) if units.ramp_rate is None else units.ramp_rate
        up = np.tile(np.where(np.isnan(rate) | ~units.in_service, np.inf, rate * self.hours), (len(self), 1))
        up[[0, self.restart]] = np.inf
        rise, room = (np.diff(limit, axis=0, prepend=limit[:1]) for limit in (self.p_min, self.p_max))
        ramps = np.maximum(up, rise), np.maximum(up, -np.minimum(rise, room))
        return Ties(self.hours, *ramps, self.stores, self.output_range, self.supply)

    def stacked(self) -> Case:
        """Each period is an island, and outage `k` of period `t` is at `t` times the outages plus `k`."""
        periods = [self.period(t) for t in range(len(self))]
        grid, grids = self.case.grid, [period.grid for period in periods]
        buses, units, branches = len(grid.buses), len(grid.units), len(grid.branches)
        own = [each.costs for each in grids if each.costs is not None]
        costs = grid.costs and Costs(
            np.vstack([each.polynomial for each in own]),
            tuple(table for each in own for table in each.tables),
        )
        whole = replace(
            grid,
            buses=_joined([each.buses for each in grids]),
            units=_joined([each.units for each in grids], bus=buses, regulated_bus=buses),
            branches=_joined([grid.branches] * len(self), from_bus=buses, to_bus=buses),
            links=grid.links and _joined([grid.links] * len(self), sending=units, receiving=units),
            taps=grid.taps and _joined([grid.taps] * len(self), branch=branches, regulated_bus=buses),
            banks=grid.banks and _joined([grid.banks] * len(self), bus=buses, regulated_bus=buses),
            interfaces=grid.interfaces
            and _joined([grid.interfaces] * len(self), interface=len(grid.interfaces), branch=branches),
            costs=costs,
            ties=self.ties,
        )
        outages = tuple(
            _shifted(outage, t, grid, f"{outage.label} at {self.times[t]}")
            for t, period in enumerate(periods)
            for outage in period.outages
        )
        return replace(
            self.case, grid=whole, outages=outages, start=joined_states([self.case.start] * len(self))
        )

    def part(self, whole: np.ndarray, t: int) -> np.ndarray:
        """One period's entries along the last axis."""
        size = whole.shape[-1] // len(self)
        return whole[..., t * size : (t + 1) * size]

    def state(self, whole: State, t: int) -> State:
        v, theta, b, p, q = (self.part(each, t) for each in (whole.v, whole.theta, whole.b, whole.p, whole.q))
        return State(v, theta, b, p, q, taps=None if whole.taps is None else self.part(whole.taps, t))


def _at_prices(costs: Costs, price: Floats) -> Costs:
    given = ~np.isnan(price)
    polynomial = np.pad(costs.polynomial, ((0, 0), (0, max(2 - costs.polynomial.shape[1], 0))))
    polynomial[given] = 0.0
    polynomial[given, 1] = price[given]
    tables = (table[:0] if is_given else table for table, is_given in zip(costs.tables, given, strict=True))
    return Costs(polynomial, tuple(tables))


def _times(costs: Costs, factor: Floats) -> Costs:
    pairs = zip(costs.tables, factor, strict=True)
    tables = (table * (1.0, own) if len(table) else table for table, own in pairs)
    return Costs(costs.polynomial * factor[:, None], tuple(tables))


def _with_energy_values(costs: Costs, stores: Stores, values: Floats) -> Costs:
    """A store pays for the energy that it draws, and is paid for what it takes in.

    Over all periods, that adds up to the value of the energy by which it ends below an idle store. So the
    value of what is left is part of each period's own case, and a score needs nothing but the files.
    """
    tables = list(costs.tables)
    for at in np.flatnonzero(values).tolist():
        inflow, outflow = values[at] * stores.charging[at], values[at] / stores.discharging[at]
        tables[stores.unit[at]] = np.array([(-1.0, -inflow), (0.0, 0.0), (1.0, outflow)])
    return replace(costs, tables=tuple(tables))


def joined_states(states: Sequence[State]) -> State:
    return _joined(states)


def _joined(parts: Sequence[Part], **steps: int) -> Part:
    """Field by field. One that holds positions moves on by its step from each part to the next."""
    first: Any = parts[0]
    changes: dict[str, Any] = {}
    for name in (each.name for each in fields(first)):
        values = [getattr(part, name) for part in parts]
        if name in steps and values[0] is not None:
            values = [value + t * steps[name] for t, value in enumerate(values)]
        if isinstance(values[0], np.ndarray):
            changes[name] = np.concatenate(values, axis=-1)
        elif isinstance(values[0], tuple):
            changes[name] = tuple(entry for value in values for entry in value)
    return replace(first, **changes)


def outage_under(
    outage: Outage, grid: Grid, demand: Complexes, p_max: Floats, p_min: Floats | None = None
) -> Outage:
    """A change of load follows its bus's demand, and no event takes a unit beyond what its profile allows."""
    if not (outage.loads or outage.limits):
        return outage

    def scaled(bus: int, p: float, q: float) -> tuple[int, float, float]:
        was, now = grid.buses.demand[bus], demand[bus]
        real = float(now.real / was.real) if was.real else 1.0
        return bus, p * real, q * (float(now.imag / was.imag) if was.imag else real)

    def capped(unit: int, low: float, high: float) -> tuple[int, float, float]:
        most = float(p_max[unit]) if p_max[unit] < grid.units.p_max[unit] else np.inf
        if p_min is not None and grid.units.p_min[unit] < p_min[unit] <= 0:
            low, high = max(low, float(p_min[unit])), max(high, float(p_min[unit]))
        return unit, min(low, most), min(high, most)

    loads, limits = (scaled(*each) for each in outage.loads), (capped(*each) for each in outage.limits)
    return replace(outage, loads=tuple(loads), limits=tuple(limits))


def _shifted(outage: Outage, t: int, grid: Grid, label: str) -> Outage:
    buses, units, branches = (t * len(part) for part in (grid.buses, grid.units, grid.branches))

    def rows(changes: tuple[Any, ...], step: int) -> tuple[Any, ...]:
        return tuple((at + step, *rest) for at, *rest in changes)

    return Outage(
        label,
        tuple(at + branches for at in outage.branches),
        tuple(at + units for at in outage.units),
        rows(outage.loads, buses),
        outage.weight,
        rows(outage.shunts, buses),
        rows(outage.limits, units),
        tuple(at + units for at in outage.held),
    )

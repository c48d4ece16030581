"""From columns of load to the demand at each bus. The narrower of two columns goes first."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.errors import InputError
from scacopf.formats.findings import Findings
from scacopf.formats.matpower.controls import dispatchable_loads
from scacopf.formats.profiles.meanings import Column
from scacopf.formats.profiles.sheet import Sheet
from scacopf.grid import Grid

FAR_OFF = 40.0
"""A ratio to the case's own power that suggests a wrong unit: a hundred, less what a day varies."""
TOTAL_TOLERANCE = 0.01
_NARROWEST_FIRST = ("element", "bus", "area", "system")


@dataclass(frozen=True, eq=False)
class Series:
    """A column with its values, by period or by scenario."""

    sheet: Sheet
    column: Column
    values: Floats


@dataclass(frozen=True, eq=False)
class Demand:
    """In per unit, with a row per period or scenario."""

    fixed: Complexes
    supply: Complexes | None
    """None if it stays as in the case."""
    flexible: Ints
    """The units that are dispatchable loads."""
    factors: Floats
    """On the limits of each of those."""

    def total(self, grid: Grid) -> Floats:
        return self.fixed.real.sum(axis=1) - self.factors @ grid.units.p_min[self.flexible]


def flexible_loads(grid: Grid, is_net: bool) -> Ints:
    units = grid.units
    named = np.array([name.startswith("L") for name in units.id], dtype=bool)
    flexible = (named if is_net else dispatchable_loads(units)) & units.in_service
    if grid.links is not None:
        flexible[grid.links.sending] = flexible[grid.links.receiving] = False
    return np.flatnonzero(flexible)


def usual_load(grid: Grid, flexible: Ints) -> float:
    return float(grid.buses.demand.real.sum() - grid.units.p_min[flexible].sum())


def read_demand(grid: Grid, flexible: Ints, given: list[Series], rows: int, findings: Findings) -> Demand:
    """`given` has the columns of real and reactive power."""
    loads: list[Series] = []
    supplies: list[Series] = []
    for each in given:
        element = each.column.target.element
        if element and element.bus is None:
            findings.warn(each.sheet.file, "Elements that are out of service stay so", str(element))
        else:
            (supplies if element and element.table != "load" else loads).append(each)
    consumers = _Consumers(grid, flexible, loads := _added_by_bus(loads, findings))
    real, reactive = ([each for each in loads if each.column.role == role] for role in ("real", "reactive"))
    usual, factors = consumers.usual, np.ones((rows, len(consumers.usual)))
    p = np.tile(usual.real, (rows, 1))
    left = consumers.spread(real, usual.real, p, factors)
    q = factors * usual.imag
    consumers.spread(reactive, usual.imag, q, factors.copy())
    if real and not any(each.column.target.kind == "system" for each in real):
        for at in np.flatnonzero(left & (np.abs(usual.real) > 1e-12)).tolist():
            bus = f"bus {grid.buses.number[consumers.bus[at]]}"
            findings.warn(real[0].sheet.file, "Loads without a column stay as in the case", bus)
    buses, last = len(grid.buses), len(usual) - len(flexible)
    power = p + 1j * q
    fixed = power[:, :buses].copy()
    np.add.at(fixed.T, consumers.bus[buses:last], power[:, buses:last].T)
    demand = Demand(fixed, _supply(grid, supplies, rows), flexible, factors[:, last:])
    if (demand.factors < 0).any():
        raise InputError(real[0].sheet.fault(None, "A dispatchable load turns negative", "Write 0 or more"))
    peak, own = float(demand.total(grid).max()), usual_load(grid, flexible)
    if real and own > 0 and not 1 / FAR_OFF < peak / own < FAR_OFF:
        cause = (
            f"The peak load is {grid.base_mva * peak:.6g} MW, and the case has {grid.base_mva * own:.6g} MW"
        )
        findings.warn(real[0].sheet.file, f"{cause}. Check the units and the decimal mark")
    return demand


def _added_by_bus(loads: list[Series], findings: Findings) -> list[Series]:
    """A grid has only the sum of a bus's loads."""
    groups = defaultdict(list)
    for each in loads:
        groups[each.column.role, each.column.target._replace(load_id="")].append(each)
    added = []
    for first, *others in groups.values():
        ids = {each.column.target.load_id for each in (first, *others)}
        if others and ("" in ids or any(each.column.is_share for each in (first, *others))):
            cause = (
                f"The columns {first.column.heading!r} and {others[0].column.heading!r} are for one element"
            )
            raise InputError(first.sheet.fault(None, cause, "Keep one"))
        if not ids & {"", "1"}:
            message = "A bus's columns are taken as its whole load, though they leave out its load 1"
            findings.warn(first.sheet.file, message, first.column.heading)
        added.append(replace(first, values=sum((each.values for each in others), first.values)))
    return added


class _Consumers:
    """The buses; the fixed loads with a column, which are taken out of those; and the flexible loads."""

    def __init__(self, grid: Grid, flexible: Ints, loads: list[Series]) -> None:
        named = (each.column.target.element for each in loads)
        own = list(dict.fromkeys(each for each in named if each and each.unit is None))
        at = np.array([each.bus for each in own], dtype=np.int64)
        power = np.array([each.power * each.scaling for each in own], dtype=complex) / grid.base_mva
        rest, count = grid.buses.demand.copy(), len(grid.buses)
        np.subtract.at(rest, at, power)
        self.usual = np.concatenate([rest, power, -grid.units.p_min[flexible]])
        self.bus = np.concatenate([np.arange(count), at, grid.units.bus[flexible]])
        self._grid = grid
        self._place = {key: count + k for k, key in enumerate([*own, *flexible.tolist()])}
        self._more_at = defaultdict(list)
        for place, bus in enumerate(self.bus[count:].tolist(), count):
            self._more_at[bus].append(place)

    def _members(self, column: Column) -> Ints:
        target = column.target
        if element := target.element:
            return np.array([self._place[element if element.unit is None else element.unit]])
        if target.kind == "bus":
            return np.array([target.at, *self._more_at.get(target.at, ())])
        return np.flatnonzero((target.kind == "system") | (self._grid.buses.area[self.bus] == target.at))

    def spread(self, given: list[Series], usual: Floats, power: Floats, factors: Floats) -> np.ndarray:
        """Fills `power` and `factors`, and returns which consumers have no column."""
        left = np.ones(len(usual), dtype=bool)
        for each in sorted(given, key=lambda each: _NARROWEST_FIRST.index(each.column.target.kind)):
            members, element = self._members(each.column), each.column.target.element
            free, taken = members[left[members]], members[~left[members]]
            left[members] = False
            if each.column.is_share:
                factors[:, free] = each.values[:, None]
                power[:, free] = each.values[:, None] * usual[free]
                continue
            total = each.values * (element.scaling if element else 1.0) / self._grid.base_mva
            rest, own = total - power[:, taken].sum(axis=1), usual[free].sum()
            if abs(own) > 1e-12:
                factors[:, free] = (rest / own)[:, None]
                power[:, free] = rest[:, None] * (usual[free] / own)
            elif each.column.target.kind in ("element", "bus") and len(free):
                power[:, free[0]] = rest
            elif not np.allclose(total - rest, total, TOTAL_TOLERANCE):
                cause = (
                    "differs from the sum of its parts" if len(taken) else "has no load in the case to scale"
                )
                remedy = "Correct or remove it, or give a column for each bus"
                raise InputError(
                    each.sheet.fault(None, f"The column {each.column.heading!r} {cause}", remedy)
                )
        return left


def _supply(grid: Grid, given: list[Series], rows: int) -> Complexes | None:
    """As in pandapower, storage is positive while it charges, and reactive power stays without a column."""
    if not given:
        return None
    usual = grid.buses.fixed_supply
    supply = np.tile(np.zeros(len(grid.buses), dtype=complex) if usual is None else usual, (rows, 1))
    for each in given:
        if element := each.column.target.element:
            own, axis = (element.power.real, 1) if each.column.role == "real" else (element.power.imag, 1j)
            change = (each.values * own if each.column.is_share else each.values) - own
            sign = -1 if element.table == "storage" else 1
            supply[:, element.bus] += sign * axis * change * element.scaling / grid.base_mva
    return supply


def warn_if_far_off(
    grid: Grid, sheet: Sheet, columns: list[Column], values: Floats, findings: Findings
) -> None:
    """Of the columns of real power for a bus or a load, over all rows of their table."""
    for column in (each for each in columns if each.role == "real" and not each.is_share):
        target, peak = column.target, float(np.abs(column.of(values)).max())
        own = grid.base_mva * grid.buses.demand[target.at].real if target.kind == "bus" else 0.0
        own = abs(target.element.power.real if target.element else own)
        if peak and own and not 1 / FAR_OFF < peak / own < FAR_OFF:
            message = "Check the units of columns whose peak is far from the case's own power"
            findings.warn(sheet.file, message, f"{column.heading!r} has {peak:.4g} MW for {own:.4g}")

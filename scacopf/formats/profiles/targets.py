"""What the words of a heading name: the system, an area, a bus, a unit, or an element of a net."""

import re
from typing import Literal, NamedTuple

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.columns import Headings
from scacopf.formats.profiles.net_elements import TABLES, Element, NetElements
from scacopf.formats.profiles.sheet import Sheet
from scacopf.grid import Grid

_SYSTEM = {
    *("all", "total", "sum", "system", "load", "loads", "demand", "power", "profile", "shape", "value"),
    *("relative", "normalised", "normalized", "scale", "scaling", "factor", "last", "lastgang"),
}
_LOAD = "(?:load|demand)"
_AREA = re.compile(rf"(?:{_LOAD}_)?area_?(\d+)(?:_{_LOAD})?")
_ELEMENT = re.compile(rf"({'|'.join(TABLES)})_?(\d+)")
_LOAD_AT_BUS = re.compile(rf"(?:bus_?)?{_LOAD}_?(.+)|(.+)_{_LOAD}")
_LOAD_WITH_ID = re.compile(r"(\d+)_load_([^_]{1,2})")


class Target(NamedTuple):
    kind: Literal["system", "area", "bus", "element", "unit"]
    at: int = 0
    """An area's number, or the position of a bus or a unit."""
    element: Element | None = None
    load_id: str = ""
    """For one of several loads that add up to a bus's."""


class Targets:
    def __init__(self, grid: Grid, elements: NetElements) -> None:
        self.grid, self.elements, self.headings = grid, elements, Headings(grid)
        self._areas = set(grid.buses.area.tolist())

    def load(self, key: str, numbers: str = "bus") -> Target | None:
        """`numbers` is what a plain number stands for."""
        if key.isdecimal():
            return self._numbered(int(key), numbers, "load")
        if found := _ELEMENT.fullmatch(key):
            if self.elements.is_net:
                return self._element(key, found)
        elif self.elements.is_net and not self.headings.is_name(key) and (named := self._element(key)):
            return named
        if (bus := self.headings.bus(key)) is not None:
            return Target("bus", bus)
        if found := _AREA.fullmatch(key):
            return self._numbered(int(found[1]), "area", "load")
        if (found := _LOAD_WITH_ID.fullmatch(key)) and (bus := self.headings.bus(found[1])) is not None:
            return None if self.elements.is_net else Target("bus", bus, load_id=found[2])
        if (found := _LOAD_AT_BUS.fullmatch(key)) and (
            bus := self.headings.bus(found[1] or found[2])
        ) is not None:
            return Target("bus", bus)
        if self.elements.is_net and (named := self._element(key)):
            return named
        return Target("system") if _SYSTEM.issuperset(filter(None, key.split("_"))) else None

    def unit(self, key: str, numbers: str | None = "bus") -> Target | None:
        """A static generator may be no unit of the grid."""
        if key.isdecimal() and numbers == "element":
            return self._numbered(int(key), numbers, "sgen")
        if self.elements.is_net and (found := _ELEMENT.fullmatch(key)):
            return self._element(key, found)
        if (unit := self.headings.unit(key, numbers == "bus")) is not None:
            return Target("unit", unit)
        return self._element(key) if self.elements.is_net and not key.isdecimal() else None

    def _element(self, key: str, indexed: re.Match[str] | None = None) -> Target | None:
        """A name such as "Load 1" must not belong to another element than the one with that index."""
        found = set(self.elements.by_name.get(key, ()))
        if indexed and (element := self.elements.by_index.get((indexed[1], int(indexed[2])))):
            found.add(element)
        return Target("element", element=found.pop()) if len(found) == 1 else None

    def _numbered(self, number: int, kind: str, table: str) -> Target | None:
        if kind == "area":
            return Target("area", number) if number in self._areas else None
        if kind == "element":
            element = self.elements.by_index.get((table, number))
            return element and Target("element", element=element)
        return None if (bus := self.headings.bus(str(number))) is None else Target("bus", bus)

    def kind_of_numbers(self, sheet: Sheet, keys: list[str], of_units: bool, findings: Findings) -> str:
        """Whether plain numbers are those of buses, or else of areas or of a net's elements."""
        if not (numbers := [key for key in keys if key.isdecimal()]):
            return "bus"
        table, find = ("sgen", self.unit) if of_units else ("load", self.load)
        other = "element" if self.elements.is_net else "area"
        every = self.elements.indices(table) if self.elements.is_net else set() if of_units else self._areas
        given = set(map(int, numbers))
        if not given <= every or (other == "area" and len(every) == 1):
            return "bus"
        as_buses = [target for key in numbers if (target := find(key, "bus"))]
        if len(as_buses) < len(numbers):
            return other
        differing = [
            (key, one, two)
            for key, one in zip(numbers, as_buses, strict=True)
            if (two := find(key, other)) and not self._is_same(one, two)
        ]
        if not differing:
            return "bus"
        key, one, two = differing[0]
        cause = f"The column {key!r} may be {self.describe(one)}, or {self.describe(two)}"
        name = table if other == "element" else other
        remedy = f"Give --columns bus or {other}, or write a heading such as {name}_{key}"
        if given == every or not (of_units or all(self.grid.buses.demand[each.at] for each in as_buses)):
            raise InputError(sheet.fault(None, cause, remedy))
        findings.warn(sheet.file, f"{cause}; numbers are read as buses. {remedy}")
        return "bus"

    def _is_same(self, one: Target, two: Target) -> bool:
        buses = self.grid.buses
        if (element := two.element) is None:
            return bool(((buses.area == two.at) & (buses.demand != 0)).nonzero()[0].tolist() == [one.at])
        return one.at == (element.unit if one.kind == "unit" else element.bus)

    def describe(self, target: Target) -> str:
        number, units = self.grid.buses.number, self.grid.units
        if (element := target.element) is not None:
            return (
                f"{element}, not in service"
                if element.bus is None
                else f"{element} at bus {number[element.bus]}"
            )
        if target.kind == "unit":
            return f"unit {units.id[target.at]} at bus {number[units.bus[target.at]]}"
        if target.kind == "system":
            return "the whole system"
        return f"bus {number[target.at]}" if target.kind == "bus" else f"area {target.at}"

    def unknown(self, sheet: Sheet, heading: str, key: str, loads: bool, units: bool) -> Fault:
        cause = f"The column {heading!r} is unknown"
        if self.elements.is_net and (found := _ELEMENT.fullmatch(key)):
            if self.elements.net is None:
                remedy = "Give the net's file, or name the bus, such as bus_3"
                return sheet.fault(None, f"{cause}: the case does not hold the net's elements", remedy)
            if (named := self.elements.by_name.get(key)) and (
                found[1],
                int(found[2]),
            ) in self.elements.by_index:
                both = f"The column {heading!r} may be {found[1]} {found[2]}, or the name of {named[0]}"
                return sheet.fault(None, both, "Head the columns by index alone, with --columns element")
        ways = ["a bus by its number or name, an area as area_1, or all loads as total"] * loads
        ways += ["a unit by its name, or by its bus and ID"] * units
        ways += ["an element as load_0 or sgen_0"] * self.elements.is_net
        near = self.headings.nearest(key, loads, units)
        remedy = f"Name {'; or '.join(ways)}. A unit of measurement comes last, such as [MW] or [%]"
        what = " or ".join(["bus"] * loads + ["unit"] * units)
        cause += f": it names no single {what} of the case" + f" (the nearest is {near})" * bool(near)
        return sheet.fault(None, cause, remedy)

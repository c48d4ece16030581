"""The buses and units of a grid by their numbers and names."""

import re
from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches

from scacopf.errors import Fault
from scacopf.formats.profiles.sheet import Sheet, key_of
from scacopf.grid import Grid

_BUS = re.compile(r"(?:(?:bus|node)_?)?(\d+)")
_KINDS = (
    "gen|generator|unit|plant|wind|windfarm|farm|park|onshore|offshore|solar|pv|rtpv|csp|hydro|ror|water|res"
    "|renewable|biomass|geothermal|nuclear|coal|lignite|gas|ng|oil|steam|thermal|ct|cc|ccgt|chp|sgen"
)
_UNIT = re.compile(rf"(?:(?:unit|gen|bus)_)?(\d+)_((?:(?:{_KINDS})_)*)([^_]+)")


class Headings:
    """Each method takes a heading without its unit of measurement."""

    def __init__(self, grid: Grid) -> None:
        buses, units = grid.buses, grid.units
        numbers = buses.number.tolist()
        self._numbers = {str(number): bus for bus, number in enumerate(numbers)}
        self._ids = {
            (str(numbers[bus]), key_of(units.id[at])): at for at, bus in enumerate(units.bus.tolist())
        }
        self._bus_names, self._unit_names = _by_key(buses.name), _by_key(units.name)
        self._units_at = _by_key(str(numbers[bus]) for bus in units.bus.tolist())
        self._names = units.name

    def bus(self, heading: str) -> int | None:
        key = _key(heading)
        if (found := _BUS.fullmatch(key)) and found[1] in self._numbers:
            # A name such as "Bus 3" need not belong to the bus with that number.
            numbered = self._numbers[found[1]]
            return numbered if key.isdigit() else _only(self._bus_names, key, numbered)
        return _only(self._bus_names, key)

    def unit(self, heading: str, by_bus: bool = True) -> int | None:
        """By its name, or such as 65_1 or 65_Wind_1. With `by_bus`, a bus stands for its only unit."""
        key = _key(heading)
        if key.isdigit():
            return _only(self._units_at, key) if by_bus else None
        if (named := _only(self._unit_names, key)) is not None:
            return named
        if (found := _UNIT.fullmatch(key)) is None or (unit := self._ids.get((found[1], found[3]))) is None:
            return None
        own = _UNIT.fullmatch(key_of(self._names[unit])) if self._names else None
        return None if found[2] and own and own[2] and own[2] != found[2] else unit

    def has_unchecked_kind(self, heading: str) -> bool:
        """Whether it is such as 65_Wind_1, at a bus where another unit may be the one of that kind."""
        found = _UNIT.fullmatch(key := _key(heading))
        return bool(
            found and found[2] and key not in self._unit_names and len(self._units_at.get(found[1], ())) > 1
        )

    def is_name(self, heading: str) -> bool:
        return (key := key_of(heading)) in self._bus_names or key in self._unit_names

    def nearest(self, heading: str, buses: bool, units: bool, likeness: float = 0.5) -> str | None:
        ids = [f"{bus}_{name}".upper() for bus, name in self._ids]
        known = [*self._numbers, *self._bus_names] * buses + [*ids, *self._unit_names] * units
        return next(iter(get_close_matches(_key(heading), known[:20_000], 1, likeness)), None)


def repeated(sheet: Sheet, headings: list[str], elements: Iterable[object]) -> list[Fault]:
    """A fault for each column that names the same element as an earlier one."""
    first: dict[object, int] = {}
    return [
        sheet.fault(
            None,
            f"The columns {headings[first[element]]!r} and {headings[at]!r} are for one element",
            "Keep one",
        )
        for at, element in enumerate(elements)
        if element is not None and first.setdefault(element, at) != at
    ]


def _key(heading: str) -> str:
    return key_of(re.sub(r"^(\d+)[.,]0+$", r"\1", heading))


def _by_key(names: Iterable[str]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for at, name in enumerate(names):
        if name:
            places[key_of(name)].append(at)
    return dict(places)


def _only(places: dict[str, list[int]], key: str, otherwise: int | None = None) -> int | None:
    return places[key][0] if len(places.get(key, ())) == 1 else otherwise

"""Violations and elements in the user's terms: by number and ID, and in MW."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import Grid, Outage
from scacopf.physics.violations import KINDS, PRICED, Finding

VIOLATIONS_NAMED = 10
NEGLIGIBLE = 1e-7
"""Violations below this, in per unit, count in the score but are not named."""
LOST_NAMED = 4
_PLAIN_KINDS = (*PRICED, "undervoltage", "overvoltage", "unsupplied load")
_KIND_NAMES = list(KINDS)


@dataclass(frozen=True)
class Violation:
    """A violation of one kind at one element. `str` gives it in words.

    Attributes
    ----------
    kind : str
        "overload", "interface overload", "real imbalance" or "reactive imbalance", which are priced; a hard
        limit, such as "voltage" or "tap position"; or of a true flow "undervoltage", "overvoltage",
        "voltage change", "voltage collapse", "export collapse", "no power flow", "unsupplied load",
        "generation shortage" or "generation surplus".
    element : str
        The bus, branch, interface or unit, by the numbers and IDs of the case.
    outage : str or None
        The label of the outage that it occurs in, or None for the base case.
    size : float
        How far the limit or balance is missed.
    unit : str
        Of `size`, such as "MW" or "p.u.".

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> worst = scacopf.explain(result, "LINE-1-2-1").violations_before[0]
    >>> worst.kind, worst.element, round(worst.size, -1), worst.unit
    ('overload', 'line 1-5 circuit 1', 80.0, 'MVA')
    """

    kind: str
    element: str
    outage: str | None
    size: float
    unit: str

    def __str__(self) -> str:
        size = f"{self.size:,.0f} {self.unit}" if self.size >= 1000 else f"{self.size:.4g} {self.unit}"
        if self.kind == "voltage collapse":
            return f"voltage collapse near {self.element}, unless {size} of load is shed"
        if self.kind == "export collapse":
            return f"voltage collapse, unless generation near {self.element} is lowered by {size}"
        if self.kind == "no power flow":
            return (
                f"voltage collapse near {self.element}, for which no remedy was found; "
                f"the priced response is {size} out of balance"
            )
        if self.kind.startswith("generation"):
            return f"{self.kind} of {size} in the island of {self.element}"
        kind = self.kind if self.kind in _PLAIN_KINDS else f"{self.kind} violation"
        return f"{kind} of {size} at {self.element}"


def named(grid: Grid, kind: str, position: int, outage: str | None, size: float) -> Violation:
    element, unit = KINDS[kind]
    shown = size * {"p.u.": 1.0, "steps": 1.0, "deg": float(np.degrees(1.0))}.get(unit, grid.base_mva)
    return Violation(kind, element_name(grid, element, position), outage, shown, unit)


def listed(grid: Grid, finding: Finding, outage: str | None) -> list[Violation]:
    rows = finding.worst.tolist()
    return [named(grid, _KIND_NAMES[kind], position, outage, size) for kind, position, size, _ in rows]


def some(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + f", and {len(names) - most:,} more" * (len(names) > most)


def worst_of(grid: Grid, finding: Finding) -> Violation:
    return listed(grid, replace(finding, worst=finding.worst[:1]), None)[0]


def element_name(grid: Grid, element: str, position: int) -> str:
    if element == "interface" and grid.interfaces:
        return f"interface {grid.interfaces.name[position]}"
    first, second = element_buses(grid, element, position)
    if element == "bus":
        return f"bus {first}"
    named = f" ({name})" if (name := own_name(grid, element, position)) else ""
    if element == "unit":
        return f"unit {grid.units.id[position]} at bus {first}{named}"
    return f"{branch_kind(grid, position)} {first}-{second} circuit {grid.branches.circuit[position]}{named}"


def own_name(grid: Grid, element: str, position: int) -> str:
    """The user's name for a unit or a branch, if it has one."""
    names = {"unit": grid.units.name, "branch": grid.branches.name}.get(element)
    return names[position] if names else ""


def branch_kind(grid: Grid, position: int) -> str:
    return "transformer" if grid.branches.is_transformer[position] else "line"


def element_buses(grid: Grid, element: str, position: int) -> tuple[int, int | None]:
    """By their numbers. Only a branch has a second."""
    number, branches = grid.buses.number, grid.branches
    if element == "interface" and (interfaces := grid.interfaces):  # It goes by its first member.
        element, position = "branch", interfaces.branch[np.argmax(interfaces.interface == position)]
    if element == "branch":
        return int(number[branches.from_bus[position]]), int(number[branches.to_bus[position]])
    return int(number[grid.units.bus[position] if element == "unit" else position]), None


def lost_elements(outage: Outage) -> list[tuple[str, int]]:
    """A load or a shunt goes by its bus."""
    return [(element, position) for _, element, position in _changes(outage)]


def _changes(outage: Outage) -> list[tuple[str, str, int]]:
    """Each with the words before its element's name. A scenario's own changes are not listed."""
    changes = [("", "branch", at) for at in outage.branches]
    if not outage.changes_supplies:
        return changes
    changes += [("", "unit", at) for at in outage.units]
    changes += [("shunt at ", "bus", bus) for bus, *_ in outage.shunts]
    if not outage.scenario:
        changes += [("load at " if p >= 0 else "more load at ", "bus", bus) for bus, p, _ in outage.loads]
        changes += [("output of ", "unit", unit) for unit, *_ in outage.limits]
    return changes


class Names:
    """`element_name` and `element_buses` of one grid, remembered for the rows of a long table."""

    def __init__(self, grid: Grid) -> None:
        self.name, self.buses = cache(partial(element_name, grid)), cache(partial(element_buses, grid))

    def lost(self, outage: Outage) -> tuple[str, int | None, int | None]:
        """In words, and the buses of the first element."""
        if not (lost := _changes(outage)):
            return "", None, None
        text = ", ".join([words + self.name(kind, at) for words, kind, at in lost[:LOST_NAMED]])
        more = f" and {len(lost) - LOST_NAMED} more" if len(lost) > LOST_NAMED else ""
        return text + more, *self.buses(*lost[0][1:])


def lost_text(grid: Grid, outage: Outage) -> str:
    return Names(grid).lost(outage)[0]


class ViolationRecord:
    """For each kind of violation and each element, the largest size so far and the outage it came with."""

    def __init__(self) -> None:
        self._sizes: dict[str, Floats] = {}
        self._outages: dict[str, np.ndarray] = {}

    def add(self, outage: str | None, violations: dict[str, Floats]) -> None:
        for kind, sizes in violations.items():
            if kind not in self._sizes:
                self._sizes[kind] = np.zeros(len(sizes))
                self._outages[kind] = np.full(len(sizes), None)
            larger = sizes > self._sizes[kind]
            self._sizes[kind][larger] = sizes[larger]
            self._outages[kind][larger] = outage

    def largest(self) -> float:
        return max(float(sizes.max(initial=0.0)) for sizes in self._sizes.values())

    def worst(self, grid: Grid) -> tuple[Violation, ...]:
        candidates = [
            (float(sizes[position]), kind, int(position))
            for kind, sizes in self._sizes.items()
            for position in np.flatnonzero(sizes > NEGLIGIBLE)
        ]
        return tuple(
            named(grid, kind, position, self._outages[kind][position], size)
            for size, kind, position in sorted(candidates, reverse=True)[:VIOLATIONS_NAMED]
        )

"""Monitored elements (.mon): the limits that count. All others are lifted, and the verdict says so."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from scacopf.arrays import Flags
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.outages.changes import Equipment
from scacopf.formats.outages.con import listed_branch, read_listed_branches
from scacopf.formats.outages.events import Event, Resolver
from scacopf.formats.outages.interfaces import ListedInterface, joined_interfaces
from scacopf.formats.outages.language import BUS, CIRCUIT, END, ID, NUMBER, StatementFile, statement
from scacopf.formats.outages.selection import single_branches
from scacopf.formats.outages.subsystems import SELECTION, Subsystems
from scacopf.formats.psse.records import identifier, unquote
from scacopf.grid import Branches, Case, Grid

MONITORED = "Only the limits that this file monitors count"
NO_VOLTAGE_LIMITS = (0.0, 2.0)
_ALL = statement("MONITOR ALL (BRANCHES|LINES)")
_WITHIN = statement(rf"MONITOR (?:BRANCHES|LINES) IN {SELECTION}(?: 3WLOWVOLTAGE)?")
_TIES = statement(rf"MONITOR TIES FROM {SELECTION}(?: TO {SELECTION})?")
_ONE = statement(rf"MONITOR (?:BRANCH|LINE) FROM {BUS} TO {BUS}(?: TO {BUS})?{CIRCUIT}")
_BLOCK = statement("MONITOR (?:BRANCHES|LINES)")
_BUSES = rf"(?:IN )?(?:(ALL) BUSES|(BUS) (\d{{1,15}})|{SELECTION})"
_VOLTAGE = statement(rf"MONITOR VOLTAGE (?:RANGE|LIMIT) {_BUSES}(?: {NUMBER})?(?: {NUMBER})?")
_DEVIATION = statement(rf"MONITOR VOLTAGE DEVIATION {_BUSES} {NUMBER}(?: {NUMBER})?")
_INTERFACE = statement(
    rf"(?:MONITOR )?INTERFACE {ID}(?: RATINGS? {NUMBER}(?: {NUMBER})?(?: {NUMBER})?(?:\s*MW)?)?"
)
_MEMBER_TIES = statement(rf"TIES FROM {SELECTION}(?: TO {SELECTION})?")
_MONITOR = re.compile(r"^MONITOR\s+", re.IGNORECASE)
_OTHER_FORM = re.compile(r"MONITOR\s+VOLTAGE\s+DEVIATION\b|(?:MONITOR\s+)?(INTERFACE)\b", re.IGNORECASE)
_STATEMENTS = (
    "Write 'MONITOR BRANCHES IN SUBSYSTEM name', 'MONITOR VOLTAGE RANGE SUBSYSTEM name low high' or another "
    "statement that docs/outages.md lists"
)


def with_monitoring(path: Path, equipment: Equipment, subsystems: Subsystems, findings: Findings) -> Grid:
    grid = equipment.grid
    monitor = _Monitor(StatementFile(path, grid.buses, findings), equipment, subsystems)
    monitor.read()
    branches, buses, flows = grid.branches, grid.buses, monitor.branches
    watched = np.isfinite(monitor.ranges).any(axis=0)
    low, high = np.where(np.isfinite(monitor.ranges), monitor.ranges, np.array(NO_VOLTAGE_LIMITS)[:, None])
    if (low > high).any():
        cause = f"The voltage ranges for bus {buses.number[np.argmax(low > high)]} have no value in common"
        monitor.source.refuse(monitor.last_range, cause, "Correct them, the lower limit first")
    counts = f"{int((flows & branches.in_service).sum()):,} of {int(branches.in_service.sum()):,} branches"
    counts += f" and {int(watched.sum()):,} of {len(buses):,} buses"
    findings.warn(str(path), f"{MONITORED}: those of {counts}")
    if not (flows[branches.in_service].all() and watched.all()):
        findings.unchecked.append(f"all but the {counts} that {path.name} monitors")
    v_change = monitor.changes if np.isfinite(monitor.changes).any() else None
    return replace(
        grid,
        branches=_unrated(branches, ~flows),
        buses=replace(buses, v_min_emergency=low, v_max_emergency=high, v_change=v_change),
        interfaces=joined_interfaces(list(monitor.interfaces.values()), grid),
    )


def monitored_like(case: Case, other: Case) -> Case:
    """With the limits that a .mon file left to the `other` case, if it had one and the same network."""
    grid, own, warnings = case.grid, other.grid, tuple(each for each in other.warnings if MONITORED in each)
    if not warnings or (len(grid.buses), len(grid.branches)) != (len(own.buses), len(own.branches)):
        return case
    buses = replace(
        grid.buses,
        v_min_emergency=own.buses.v_min_emergency,
        v_max_emergency=own.buses.v_max_emergency,
        v_change=own.buses.v_change,
    )
    grid = replace(
        grid,
        buses=buses,
        interfaces=own.interfaces,
        branches=_unrated(
            grid.branches, np.isinf(own.branches.rating) & np.isinf(own.branches.rating_emergency)
        ),
    )
    return replace(case, grid=grid, warnings=case.warnings + warnings, unchecked=other.unchecked)


def _unrated(branches: Branches, chosen: Flags) -> Branches:
    normal, emergency = np.where(chosen, np.inf, [branches.rating, branches.rating_emergency])
    return replace(branches, rating=normal, rating_emergency=emergency)


class _Monitor:
    def __init__(self, source: StatementFile, equipment: Equipment, subsystems: Subsystems) -> None:
        self.source, self._grid, self._subsystems = source, equipment.grid, subsystems
        self._resolver = Resolver(equipment, source.name, source.findings)
        self.branches = np.zeros(len(self._grid.branches), dtype=bool)
        self.ranges, self.last_range = np.outer([-np.inf, np.inf], np.ones(len(self._grid.buses))), 0
        self.changes = np.full((2, len(self._grid.buses)), np.inf)
        self.interfaces: dict[str, ListedInterface] = {}
        self._members = 0
        # Each branch with the outer buses of its element, so that three windings go together.
        self._ends = np.array([self._grid.branches.from_bus, self._grid.branches.to_bus])[[0, 1, 1]]
        for outage, buses, _ in single_branches(self._grid):
            self._ends[:, list(outage.branches)] = np.array([buses[0], buses[1], buses[-1]])[:, None]

    def read(self) -> None:
        source, rules = self.source, 0
        for number, line in source:
            if match := _ONE.fullmatch(line):
                buses = tuple(int(bus) for bus in match.group(1, 2, 3) if bus)
                self._add([Event("branch", buses, identifier(match[4] or ""), number)])
                continue
            check_counts(source.name, rules=(rules := rules + 1))
            if _ALL.fullmatch(line):
                self.branches[:] = True
            elif match := _WITHIN.fullmatch(line):
                self.branches |= self._buses(match[1], match[2], number)[self._ends].all(axis=0)
            elif match := _TIES.fullmatch(line):
                self.branches |= self._ties(match, number)[0]
            elif _BLOCK.fullmatch(line):
                self._add(read_listed_branches(source, number))
            elif match := _VOLTAGE.fullmatch(line):
                self._add_range(match, number)
            elif match := _DEVIATION.fullmatch(line):
                self._add_deviation(match, number)
            elif match := _INTERFACE.fullmatch(line):
                self._add_interface(match, number)
            elif match := _OTHER_FORM.match(line):
                self._note_unread("interfaces" if match[1] else "voltage deviations", number)
            elif not END.fullmatch(line):
                source.refuse(number, f"{line[:80]!r} names nothing that can be monitored", _STATEMENTS)

    def _add(self, events: list[Event]) -> None:
        self.branches[[branch for event in events for branch in self._resolver.branches("", event)]] = True

    def _buses(self, kind: str, name: str, line: int) -> Flags:
        chosen = self._subsystems.chosen(kind, name, self.source, line)
        return np.zeros(len(self._grid.buses), dtype=bool) if chosen is None else chosen

    def _ties(self, match: re.Match[str], line: int) -> tuple[Flags, Flags]:
        """The branches that leave some buses, and those buses."""
        inside = self._buses(match[1], match[2], line)
        beyond = ~inside & (self._buses(match[3], match[4], line) if match[3] else True)
        return inside[self._ends].any(axis=0) & beyond[self._ends].any(axis=0), inside

    def _watched(self, match: re.Match[str], line: int) -> Flags:
        if match[1]:
            return np.ones(len(self._grid.buses), dtype=bool)
        return self._buses(match[2] or match[4], match[3] or match[5], line)

    def _add_range(self, match: re.Match[str], line: int) -> None:
        """Where several name a bus, all hold. One without numbers stands for the case's own limits."""
        buses, self.last_range = self._grid.buses, line
        chosen = self._watched(match, line)
        low, high = buses.v_min_emergency, buses.v_max_emergency
        if match[6]:
            low, high = np.full(len(buses), float(match[6])), np.full(len(buses), float(match[7] or "inf"))
            if not 0 <= float(match[6]) <= NO_VOLTAGE_LIMITS[1]:
                self.source.refuse(
                    line, f"The voltage {match[6]} is not in per unit", "Write limits such as 0.95 1.05"
                )
        self.ranges[0, chosen] = np.maximum(self.ranges[0], low)[chosen]
        self.ranges[1, chosen] = np.minimum(self.ranges[1], high)[chosen]

    def _add_deviation(self, match: re.Match[str], line: int) -> None:
        """Without a second number, the voltage may rise freely."""
        chosen = self._watched(match, line)
        for limits, text in zip(self.changes, match.group(6, 7), strict=True):
            if text and not 0 <= float(text) <= 1:
                remedy = "Write the drop and the rise in per unit and without a sign, such as 0.03 0.06"
                self.source.refuse(line, f"The deviation {text} is not from 0 to 1", remedy)
            elif text:
                limits[chosen] = limits[chosen].clip(max=float(text))

    def _add_interface(self, match: re.Match[str], first: int) -> None:
        source, ratings = self.source, [float(text) for text in match.group(2, 3, 4) if text]
        interface = ListedInterface(unquote(match[1]), first, ratings)
        for number, line in source:
            if END.fullmatch(line):
                break
            members = self._read_members(number, _MONITOR.sub("", line))
            interface.members |= members
            self._members += max(len(members), 1)
            check_counts(source.name, branches=self._members)
        else:
            source.refuse(first, f"The file ends within interface {interface.name!r}", "Add END")
        if other := self.interfaces.get(interface.name):
            cause = f"Interface {interface.name!r} is already defined on line {other.line}"
            source.refuse(first, cause, "Rename one of the two")
        elif min(ratings, default=0.0) < 0:
            remedy = "Write it in MW without a sign; it holds in both directions"
            source.refuse(first, f"Interface {interface.name!r} has a negative rating", remedy)
        elif interface.members and np.isfinite(interface.ratings(self._grid)).any():
            self.interfaces[interface.name] = interface
        else:
            message = "Interfaces without a branch or without a finite rating limit nothing"
            source.findings.warn(source.name, message, f"{interface.name} (line {first})")

    def _read_members(self, number: int, line: str) -> dict[int, bool]:
        """Their flows count at the first bus that is named, or at the buses that ties leave."""
        starts, ends = self._grid.branches.from_bus, self._grid.branches.to_bus
        if match := _MEMBER_TIES.fullmatch(line):
            ties, inside = self._ties(match, number)
            # A star point is no end of its transformer.
            at_to_end = inside[ends] & (self._ends == ends).any(axis=0)
            chosen = np.flatnonzero(ties & (inside[starts] | at_to_end))
            return dict(zip(chosen.tolist(), at_to_end[chosen].tolist(), strict=True))
        if (event := listed_branch(self.source, number, line)) is None:
            return {}
        bus = self._resolver.equipment.position.get(event.buses[0])
        found = self._resolver.branches("", event)
        return {each: bool(ends[each] == bus) for each in found if bus in (starts[each], ends[each])}

    def _note_unread(self, what: str, line: int) -> None:
        source = self.source
        message = f"Limits on {what} in a form that docs/outages.md does not list are not applied"
        source.findings.warn(source.name, message, f"line {line}")
        if (clause := f"some {what} that {Path(source.name).name} monitors") not in source.findings.unchecked:
            source.findings.unchecked.append(clause)
        if what == "interfaces":
            next((each for _, each in source if END.fullmatch(each)), None)

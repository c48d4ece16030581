"""Outage lists in the PSS/E contingency language (.con)."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from scacopf.formats import limits
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.outages.changes import Amount, Equipment
from scacopf.formats.outages.events import Event, Kind, ListedOutage, OutageList, Resolver
from scacopf.formats.outages.language import BUS, CIRCUIT, END, ID, NUMBER, StatementFile, statement
from scacopf.formats.outages.rules import Expansion, Rule
from scacopf.formats.outages.subsystems import Subsystems
from scacopf.formats.psse.records import LARGEST_NUMBER, SMALLEST_POSITIVE, identifier, unquote
from scacopf.grid import Outage

MOST_EVENTS = 10_000
"""Of one outage."""
_ACTION, _DISPATCH = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)", r"(?: DISPATCH)?"
_HEADING = re.compile(r"""CONTINGENCY(?:\s+('.*?'|".*?"|\S++.*?))?(?:\s++(?:/|@!).*)?""", re.IGNORECASE)
_WEIGHT = re.compile(r"WEIGHT\b\s*+(.*?)(?:(?<=\s)(?:/|@!|#|!).*)?", re.IGNORECASE)
_BRANCH_KINDS: dict[str, Kind] = {"LINE": "line", "TRANSFORMER": "transformer"}
_BRANCH = rf"{BUS} TO {BUS}(?: TO {BUS})?{CIRCUIT}"
_BRANCH_EVENT = statement(rf"{_ACTION} (BRANCH|LINE|TRANSFORMER|THREEWINDING) (FROM|AT) {_BRANCH}")
_LISTED_BRANCH = statement(rf"(?:(?:BRANCH|LINE) )?(?:FROM )?{_BRANCH}")
_BARE_BRANCH = statement(rf"{BUS}[\s,]+{BUS}(?:[\s,]+{ID})?")
_KINDS: dict[str, Kind] = {
    "LOAD": "load",
    "SHUNT": "shunt",
    "SWSHUNT": "switched shunt",
    "GENERATION": "generation",
}
_DEVICE_EVENT = statement(
    rf"{_ACTION} (UNIT|MACHINE|GENERATOR|LOAD|SHUNT|SWSHUNT)(?: {ID})? (?:FROM|AT) {BUS}{_DISPATCH}"
)
_BUS_EVENT = statement(rf"{_ACTION} BUS -?(\d{{1,15}}){_DISPATCH}")
_AMOUNT = rf"{NUMBER}\s*(MW|MVAR|PERCENT|%)"
_CHANGE = statement(
    rf"(SET|INCREASE|RAISE|DECREASE|REDUCE|CHANGE|ALTER|MODIFY) {BUS} "
    rf"(LOAD|GENERATION|SHUNT) (TO|BY) {_AMOUNT}{_DISPATCH}"
)
_MOVE = statement(rf"MOVE {_AMOUNT} LOAD FROM {BUS} TO {BUS}")
_SKIP, _DEFAULT_DISPATCH = statement("SKIP"), statement("DEFAULT DISPATCH(?: UP| DOWN| FIRSTLEVEL)*")
_WITH_DISPATCH = statement(r"[^/#!]*\sDISPATCH")
_SHARE = re.compile(r"(?:BUS|SUBSYSTEM|SYSTEM|PARTICIPATING)\b", re.IGNORECASE)
_EVENTS = (
    "Write 'OPEN BRANCH FROM BUS i TO BUS j CIRCUIT c', 'REMOVE UNIT id FROM BUS i' or another event that "
    "docs/outages.md lists, between 'CONTINGENCY label' and 'END'"
)


def read_con(
    path: Path, equipment: Equipment, subsystems: Subsystems, findings: Findings
) -> tuple[Outage, ...]:
    """The outages that the file lists, and then those of its rules."""
    source = StatementFile(path, equipment.grid.buses, findings)
    content = _Content(source, OutageList(equipment, source.name, findings))
    content.read()
    listed = content.outages.resolved()
    if not content.rules or findings.faults:
        return listed
    resolver = Resolver(equipment, source.name, findings)
    skipped = {branch for event in content.skipped for branch in resolver.branches("", event)}
    if skipped:
        count = f"{len(content.skipped):,} branch" + "es" * (len(content.skipped) > 1)
        findings.unchecked.append(f"the outages of {count} that {path.name} skips")
    return Expansion(source, subsystems, equipment, skipped).outages(content.rules, listed)


def read_listed_branches(source: StatementFile, first: int) -> list[Event]:
    """The lines of a block that names branches, up to its END."""
    events: list[Event] = []
    for number, line in source:
        if END.fullmatch(line):
            return events
        if event := listed_branch(source, number, line):
            events.append(event)
        check_counts(source.name, branches=len(events))
    source.refuse(first, "The file ends within this list of branches", "Add END")
    return events


def listed_branch(source: StatementFile, number: int, line: str) -> Event | None:
    """One line of such a block. None, with a fault, if it names no branch."""
    if match := _LISTED_BRANCH.fullmatch(line):
        return _branch_event("branch", match.groups(), number)
    if match := _BARE_BRANCH.fullmatch(line):
        return _branch_event("branch", (match[1], match[2], None, match[3]), number)
    source.refuse(number, f"{line[:80]!r} names no branch", "Write 'i TO j CIRCUIT c', or END")
    return None


@dataclass
class _Content:
    source: StatementFile
    outages: OutageList
    rules: list[Rule] = field(default_factory=list)
    skipped: list[Event] = field(default_factory=list)
    _current: ListedOutage | None = None
    _weighted: ListedOutage | None = None
    _closed: int | None = None
    """The line of an END outside any outage, until another statement follows."""
    _losses: dict[str, Event] = field(default_factory=dict)
    """By their text. A list of double outages repeats each many times."""

    def read(self) -> None:
        source = self.source
        for number, line in source:
            if self._closed and not END.fullmatch(line):
                message = "What follows the list's closing END is studied too, though PSS/E stops there"
                source.findings.warn(
                    source.name, message, f"line {number}, after the END on line {self._closed}"
                )
                self._closed = None
            if known := self._losses.get(line):
                self._add(Event(known.kind, known.buses, known.id, number))
            elif line == "END" or END.fullmatch(line):
                self._closed = None if self._current else self._closed or number
                self._end()
            elif heading := _HEADING.fullmatch(line):
                self._begin(unquote(heading[1] or ""), number)
            elif event := _read_event(line, number):
                self._add(event)
                if "DISPATCH" in line.upper() and _WITH_DISPATCH.fullmatch(line):
                    self._skip_dispatch(number)
                elif event.amount is None:
                    self._losses[line] = event
            elif weight := _WEIGHT.fullmatch(line):
                self._weigh(weight[1], line, number)
            elif not self._current and (rule := Rule.read(line, number)):
                self.rules.append(rule)
                check_counts(source.name, rules=len(self.rules))
            elif not self._current and _SKIP.fullmatch(line):
                self.skipped += read_listed_branches(source, number)
            elif _DEFAULT_DISPATCH.fullmatch(line):
                self._skip_dispatch(number)
            else:
                subject = f"Outage {self._current.label!r}: " if self._current else ""
                source.refuse(number, f"{subject}{line[:80]!r} is not an event that can be modelled", _EVENTS)
        if self._current:
            cause = f"The file ends within outage {self._current.label!r}, so it seems to be truncated"
            source.refuse(self._current.line, cause, "Copy it again; if it is complete, add END")
        self._end()

    def _end(self) -> None:
        if self._current:
            self.outages.add(self._current)
        self._current = None

    def _begin(self, label: str, number: int) -> None:
        if self._current:
            self.source.refuse(
                number, f"Outage {self._current.label!r} has no END", "Add one before this line"
            )
            self._end()
        self._current = ListedOutage(label, number)
        if (count := len(self.outages) + 1) > limits.OUTAGES:
            check_counts(self.source.name, outages=count)
        if not label:
            self.source.refuse(number, "An outage has no label", "Write 'CONTINGENCY label'")

    def _add(self, event: Event) -> None:
        if self._current is None:
            self.source.refuse(
                event.line, "This event belongs to no outage", "Put 'CONTINGENCY label' before it"
            )
        elif len(self._current.events) >= MOST_EVENTS:
            self.source.refuse(event.line, f"The outage has more than {MOST_EVENTS:,} events", "Split it")
        else:
            self._current.events.append(event)

    def _weigh(self, text: str, line: str, number: int) -> None:
        current, refuse = self._current, self.source.refuse
        if current is None:
            refuse(number, "This weight belongs to no outage", "Put it between CONTINGENCY and END")
        elif current is self._weighted:
            refuse(number, f"Outage {current.label!r} has two weights", "Remove one")
        else:
            current.weight, self._weighted = _read_weight(text), current
            if not SMALLEST_POSITIVE <= current.weight <= LARGEST_NUMBER:
                cause = f"Outage {current.label!r}: {line[:80]!r} gives no positive number"
                refuse(number, cause, f"Write one of at least {SMALLEST_POSITIVE:g}, as in 'WEIGHT 0.5'")

    def _skip_dispatch(self, first: int) -> None:
        message = "DISPATCH blocks are not used: the units answer by the study's own response rule"
        self.source.findings.warn(self.source.name, message, f"line {first}")
        for number, line in self.source:
            if END.fullmatch(line):
                return
            if not _SHARE.match(line):
                self.source.refuse(
                    number, f"The DISPATCH block of line {first} has no END", "Add one before this line"
                )
                return


def _read_weight(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _branch_event(kind: Kind, groups: tuple[str | None, ...], line: int) -> Event:
    return Event(kind, tuple(int(bus) for bus in groups[:3] if bus), identifier(groups[3] or ""), line)


def _read_event(line: str, number: int) -> Event | None:
    if match := _BRANCH_EVENT.fullmatch(line):
        if match[5] and (match[1].upper(), match[2].upper()) == ("THREEWINDING", "AT"):
            return _branch_event("winding", match.groups()[2:], number)
        return _branch_event(_BRANCH_KINDS.get(match[1].upper(), "branch"), match.groups()[2:], number)
    if match := _DEVICE_EVENT.fullmatch(line):
        kind = _KINDS.get(match[1].upper(), "unit")
        name = identifier(match[2] or "") if match[2] or kind == "unit" else None
        return Event(kind, (int(match[3]),), name, number)
    if match := _BUS_EVENT.fullmatch(line):
        return Event("bus", (int(match[1]),), None, number)
    if match := _MOVE.fullmatch(line):
        return Event(
            "load",
            (int(match[3]), int(match[4])),
            None,
            number,
            Amount(-float(match[1]), _unit(match[2]), False),
        )
    if not (match := _CHANGE.fullmatch(line)):
        return None
    verb, kind, is_absolute = match[1].upper(), _KINDS[match[3].upper()], match[4].upper() == "TO"
    if (verb == "SET" and not is_absolute) or (kind, _unit(match[6])) == ("generation", "MVAR"):
        return None
    sign = -1 if verb in ("DECREASE", "REDUCE") and not is_absolute else 1
    return Event(
        kind, (int(match[2]),), None, number, Amount(sign * float(match[5]), _unit(match[6]), is_absolute)
    )


def _unit(text: str) -> str:
    return "PERCENT" if text == "%" else text.upper()

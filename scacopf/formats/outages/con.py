"""Outage lists in the PSS/E contingency language (.con)."""

import math
import re
from pathlib import Path

from scacopf.errors import Fault
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.outages.events import Event, Kind, ListedOutage
from scacopf.formats.psse.records import LARGEST_NUMBER, SMALLEST_POSITIVE, identifier, unquote
from scacopf.formats.text import read_lines

_COMMENT_LINE = re.compile(r"/|@!|#|!|COM\b|$", re.IGNORECASE)
_COMMENT = r"\s*(?:(?:/|@!|#|!).*)?"
_ID = r"""('[^']*'|"[^"]*"|[^\s/'"]+)"""
_ACTION = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BUS = r"(?:BUS\s+)?-?(\d{1,15})"
_HEADING = re.compile(r"""CONTINGENCY(?:\s+('.*?'|".*?"|\S++.*?))?(?:\s++(?:/|@!).*)?""", re.IGNORECASE)
_END = re.compile(f"END{_COMMENT}", re.IGNORECASE)
_WEIGHT = re.compile(r"WEIGHT\b\s*+(.*?)(?:(?<=\s)(?:/|@!|#|!).*)?", re.IGNORECASE)
_BRANCH_KINDS: dict[str, Kind] = {"LINE": "line", "TRANSFORMER": "transformer"}
_BRANCH_EVENT = re.compile(
    rf"{_ACTION}\s+(BRANCH|LINE|TRANSFORMER|THREEWINDING)\s+(?:FROM|AT)\s+{_BUS}\s+TO\s+{_BUS}"
    rf"(?:\s+TO\s+{_BUS})?(?:\s+(?:CIRCUIT|CIRCUT|CKT)\s+{_ID})?{_COMMENT}",
    re.IGNORECASE,
)
_DEVICE_EVENT = re.compile(
    rf"{_ACTION}\s+(UNIT|MACHINE|GENERATOR|LOAD)\s+{_ID}\s+(?:FROM|AT)\s+{_BUS}{_COMMENT}", re.IGNORECASE
)
_EVENTS = (
    "Write 'OPEN BRANCH FROM BUS i TO BUS j CIRCUIT c', 'REMOVE UNIT id FROM BUS i' "
    "or 'REMOVE LOAD id FROM BUS i', between 'CONTINGENCY label' and 'END'"
)


def read_con(path: Path, findings: Findings) -> list[ListedOutage]:
    outages: list[ListedOutage] = []
    current: ListedOutage | None = None
    weighted: ListedOutage | None = None

    def refuse(line: int, cause: str, remedy: str) -> None:
        findings.faults.append(Fault(cause, remedy, str(path), line))

    for number, line in enumerate(read_lines(path, findings), start=1):
        line = line.strip()
        if line == "END" or _END.fullmatch(line):
            current = None
        elif heading := _HEADING.fullmatch(line):
            if current:
                refuse(number, f"Outage {current.label!r} has no END", "Add one before this line")
            current = ListedOutage(unquote(heading[1] or ""), number)
            outages.append(current)
            check_counts(path, outages=len(outages))
            if not current.label:
                refuse(number, "An outage has no label", "Write 'CONTINGENCY label'")
        elif event := _read_event(line, number):
            if current:
                current.events.append(event)
            else:
                refuse(number, "This event belongs to no outage", "Put 'CONTINGENCY label' before it")
        elif weight := _WEIGHT.fullmatch(line):
            if current is None:
                refuse(number, "This weight belongs to no outage", "Put it between CONTINGENCY and END")
            elif current is weighted:
                refuse(number, f"Outage {current.label!r} has two weights", "Remove one")
            else:
                current.weight, weighted = _read_weight(weight[1]), current
                if not SMALLEST_POSITIVE <= current.weight <= LARGEST_NUMBER:
                    cause = f"Outage {current.label!r}: {line[:80]!r} gives no positive number"
                    refuse(number, cause, f"Write one of at least {SMALLEST_POSITIVE:g}, as in 'WEIGHT 0.5'")
        elif not _COMMENT_LINE.match(line):
            subject = f"Outage {current.label!r}: " if current else ""
            refuse(number, f"{subject}{line[:80]!r} is not an event that can be modelled", _EVENTS)
    if current:
        cause = f"The file ends within outage {current.label!r}, so it seems to be truncated"
        refuse(current.line, cause, "Copy it again; if it is complete, add END")
    return outages


def _read_weight(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _read_event(line: str, number: int) -> Event | None:
    if match := _BRANCH_EVENT.fullmatch(line):
        buses = tuple(int(bus) for bus in match.group(2, 3, 4) if bus)
        return Event(_BRANCH_KINDS.get(match[1].upper(), "branch"), buses, identifier(match[5] or ""), number)
    if match := _DEVICE_EVENT.fullmatch(line):
        kind: Kind = "load" if match[1].upper() == "LOAD" else "unit"
        return Event(kind, (int(match[3]),), identifier(match[2]), number)
    return None

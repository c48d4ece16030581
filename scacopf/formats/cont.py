"""ExaGO outage lists (.cont): number, type, bus, from, to, ID, status, probability."""

from pathlib import Path

from scacopf.formats.findings import Findings
from scacopf.formats.outages import Event, Kind, ListedOutage
from scacopf.formats.records import RecordFile

_KINDS: dict[int, Kind] = {1: "unit", 2: "line", 3: "transformer", 4: "load"}


def read_cont(path: Path, findings: Findings) -> list[ListedOutage]:
    """Rows with the same number are one outage, whose label is that number."""
    source = RecordFile(path, findings)
    outages: dict[int, ListedOutage] = {}
    probabilities = set()
    while record := source.next_record("outage"):
        if record.is_empty():
            continue
        number = record.integer(0, "its number")
        record.identify(f"outage {number}")
        kind = _KINDS[record.code(1, "the type", range(1, 5), None)]
        buses: tuple[int, ...]
        if kind in ("unit", "load"):
            buses = (record.integer(2, "the bus"),)
        else:
            buses = record.integer(3, "the from bus"), record.integer(4, "the to bus")
        event = Event(kind, buses, record.identifier(5), record.line)
        if record.integer(6, "the status") != 0:
            record.refuse("an element cannot be put into service", "Write the status 0, or remove the row")
        if record.text(7):
            probabilities.add(record.number(7, "the probability"))
        if not record.failed:
            outages.setdefault(number, ListedOutage(str(number), record.line)).events.append(event)
    if len(probabilities) > 1:
        spread = f"from {min(probabilities):g} to {max(probabilities):g}"
        findings.warn(source.name, f"The probabilities, {spread}, are ignored: all outages weigh the same")
    return list(outages.values())

"""ExaGO outage lists (.cont): number, type, bus, from, to, ID, status, probability."""

from pathlib import Path

from scacopf.errors import Fault
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.outages.events import Event, Kind, ListedOutage
from scacopf.formats.psse.records import SMALLEST_POSITIVE, RecordFile

_KINDS: dict[int, Kind] = {1: "unit", 2: "line", 3: "transformer", 4: "load"}


def read_cont(path: Path, findings: Findings) -> list[ListedOutage]:
    """Rows with the same number are one outage. That number is its label, and the probability its weight."""
    source = RecordFile(path, findings)
    outages: dict[int, ListedOutage] = {}
    probabilities: dict[int, float] = {}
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
            probability = record.number(7, "the probability")
            if probability < 0:
                record.refuse(f"the probability is {probability:g}", "Write a positive number")
            elif probabilities.setdefault(number, probability) != probability:
                record.warn("Where the rows of an outage differ in probability, the first counts")
        if not record.failed:
            outages.setdefault(number, ListedOutage(str(number), record.line)).events.append(event)
            check_counts(source.name, outages=len(outages))
    # Only the ratios of weights count, so a list of equal probabilities is one without weights.
    if len({probabilities.get(number) for number in outages}) > 1:
        for number, outage in outages.items():
            outage.weight = probabilities.get(number, 0.0)
            if outage.weight < SMALLEST_POSITIVE:
                cause = f"Outage {number} has no positive probability, though others have"
                findings.faults.append(Fault(cause, "Give it one, or remove it", source.name, outage.line))
    return list(outages.values())

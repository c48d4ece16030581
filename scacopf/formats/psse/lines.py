"""Lines and switching devices, and the checks that every branch passes."""

import math

from scacopf.formats.conventions import REACTANCE_FLOOR, ZERO_IMPEDANCE
from scacopf.formats.elements import BranchKey
from scacopf.formats.psse.draft import BranchRow, Draft
from scacopf.formats.psse.records import Record


def read_line(draft: Draft, record: Record) -> None:
    key = _read_key(draft, record, "line")
    # Revision 34 adds a name and nine more ratings.
    first_rating, shunts = (7, 19) if draft.revision >= 34 else (6, 9)
    impedance = complex(record.number(3, "R", 0.0), record.number(4, "X"))
    charging = record.number(5, "B", 0.0)
    shunt_from = complex(record.number(shunts, "GI", 0.0), record.number(shunts + 1, "BI", 0.0))
    shunt_to = complex(record.number(shunts + 2, "GJ", 0.0), record.number(shunts + 3, "BJ", 0.0))
    ratings = draft.ratings(record, first_rating)
    if line := _add_line(draft, record, key, record.status(shunts + 4, "ST"), impedance, ratings):
        line.charging, line.shunt_from, line.shunt_to = charging, shunt_from, shunt_to
        if draft.revision >= 34:
            line.name = record.text(6)


def read_switching_device(draft: Draft, record: Record) -> None:
    key = _read_key(draft, record, "switching device")
    impedance = complex(0.0, record.number(3, "X", REACTANCE_FLOOR))
    # Status 2 is a breaker that is stuck closed.
    closed = record.code(16, "STAT", range(3)) != 0
    if device := _add_line(draft, record, key, closed, impedance, draft.ratings(record, 4)):
        device.name = record.text(20)


def find_ends(draft: Draft, record: Record, numbers: tuple[int, ...], in_service: bool) -> list[int]:
    """The positions of a branch's buses. Empty if the branch is refused or left out."""
    if not draft.is_new(record):
        return []
    if len(set(numbers)) < len(numbers):
        record.refuse("it joins a bus to itself", "Correct the bus numbers or remove it")
        return []
    if not in_service and any(number not in draft.bus_positions for number in numbers):
        record.warn("Branches out of service that end at a missing bus are left out")
        return []
    try:
        return [draft.bus_positions[number] for number in numbers]
    except KeyError:
        for number in numbers:
            draft.find_bus(record, number)
        return []


def add_branch(draft: Draft, record: Record, branch: BranchRow, floor: float = REACTANCE_FLOOR) -> int:
    """Add a branch, as far as it can be modelled, and return its position."""
    branch.in_service = branch.in_service and draft.is_energised(record, branch.from_bus, branch.to_bus)
    if math.hypot(branch.r, branch.x) < ZERO_IMPEDANCE:
        branch.x = floor
        if branch.in_service:
            record.warn(f"Branches of zero impedance are given a reactance of {floor:g} p.u.")
    draft.branches.append(branch)
    return len(draft.branches) - 1


def _read_key(draft: Draft, record: Record, kind: str) -> BranchKey:
    # A minus sign marks the metered end.
    key = (abs(record.integer(0, "I")), abs(record.integer(1, "J"))), record.identifier(2)
    return draft.name_branch(record, kind, key)


def _add_line(
    draft: Draft,
    record: Record,
    key: BranchKey,
    in_service: bool,
    impedance: complex,
    ratings: tuple[float, float],
) -> BranchRow | None:
    positions = draft.elements.lines.setdefault(key, ())
    ends = find_ends(draft, record, key[0], in_service)
    if not ends:
        return None
    line = BranchRow(ends[0], ends[1], key[1], in_service, False, impedance.real, impedance.imag, *ratings)
    draft.elements.lines[key] = (*positions, add_branch(draft, record, line))
    return line

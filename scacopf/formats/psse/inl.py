"""Participation factors from PSS/E governor response data (.inl): I, ID, H, PMAX, PMIN, R, D."""

from pathlib import Path

import numpy as np

from scacopf.arrays import Floats
from scacopf.formats.elements import Elements, device_name, find_unit, generators, link_terminals
from scacopf.formats.findings import Findings
from scacopf.formats.psse.records import RecordFile
from scacopf.grid import Grid

FIELDS = 7
_LAST_LINES = ("0", "0.0")
"""A spreadsheet or a data frame may give the closing 0 a decimal point."""


def read_inl(path: Path, grid: Grid, elements: Elements, findings: Findings) -> Floats | None:
    """Each unit's R as written, which the competition takes as α. None if the file has no records."""
    source = RecordFile(path, findings)
    participation = np.zeros(len(grid.units))
    first_lines: dict[int, int] = {}
    last = None
    while (record := source.next_record("unit")) and record.text(0) not in _LAST_LINES:
        if record.is_empty():
            continue
        last = record
        key = record.integer(0, "I"), record.identifier(1)
        record.identify(device_name("unit", key))
        factor = record.number(5, "R")
        if any(extra.strip() for extra in record.fields[FIELDS:]):
            record.refuse(
                "it has more than seven fields", "Write I, ID, H, PMAX, PMIN, R, D with decimal points"
            )
        elif (unit := find_unit(record, key, elements)) is None:
            continue
        elif first_lines.setdefault(unit, record.line) != record.line:
            record.refuse(f"it is already listed on line {first_lines[unit]}", "Remove one of the two")
        elif factor < 0:
            record.refuse(f"R is {factor:g}", "Write a participation factor of 0 or more")
        else:
            participation[unit] = factor
    if last is None:
        return None
    generating = generators(grid)
    unlisted = [key for key, unit in elements.units.items() if generating[unit] and unit not in first_lines]
    if record is None and not source.closed and (unlisted or len(last.fields) < FIELDS):
        last.refuse(
            "the file ends here, with units or fields to come and no closing 0, so it seems to be truncated",
            "Copy it again; if it is complete, add a last line 0",
        )
    for key in unlisted:
        findings.warn(
            source.name, "Units that are not listed do not respond to outages", device_name("unit", key)
        )
    return np.where(link_terminals(grid), 0.0, participation)

"""Reads the solution files of any solver. Lines within a section, and blocks, may come in any order."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.formats.solution.numbers import state_from_columns
from scacopf.formats.solution.sections import Section, read_sections, repair_latin1
from scacopf.formats.solution.tables import (
    TableReader,
    bus_reader,
    finite_number,
    first_few,
    normal_name,
    tap_reader,
    unit_reader,
)
from scacopf.grid import Grid, Outage, State

_KINDS = ("contingency", "bus", "generator", "delta")
_SAME_OUTAGES = "Use the list of outages that the solution was made for"


def read_solution1(path: str | os.PathLike[str], grid: Grid) -> State:
    """The base case in a `solution1.txt`."""
    sections = read_sections(path)
    first = next(sections, None)
    if first is None:
        raise InputError(Fault("The file is empty", "Write the solution again", os.fspath(path)))
    buses = bus_reader(grid).read(_expect(first, "bus"))
    units = unit_reader(grid).read(_section_after(first, sections, "generator"))
    taps = None
    for extra in sections:
        if taps is not None or not _has_taps(extra):
            raise InputError(extra.fault(f"Found {extra.title!r} after the last section", "Remove it"))
        taps = _read_taps(extra, grid, tap_reader(grid))
    return state_from_columns(grid, buses, units, taps=taps)


def read_solution2(
    path: str | os.PathLike[str], grid: Grid, outages: Sequence[Outage]
) -> Iterator[tuple[int, State]]:
    """Yield (position in `outages`, response) for each block of a `solution2.txt`, in the file's order.

    `State.p` is the file's column, which the competition ignores. A fault is raised when reading gets to it,
    so one about a missing block comes last.
    """
    buses, units = bus_reader(grid), unit_reader(grid)
    exact = {outage.label: position for position, outage in enumerate(outages)}
    loose = {normal_name(label): position for label, position in exact.items()}
    line_of: dict[int, int] = {}
    sections = read_sections(path)
    taps, head = tap_reader(grid), next(sections, None)
    while head is not None:
        line, label = _only_row(_expect(head, "contingency"), "label")
        position = exact.get(label, loose.get(normal_name(label)))
        if position is None:
            raise InputError(head.fault(f"The case has no outage {label!r}", _SAME_OUTAGES, line))
        if position in line_of:
            cause = f"Outage {label!r} already has a block, at line {line_of[position]}"
            raise InputError(head.fault(cause, "Keep one of the two blocks", line))
        line_of[position] = line

        bus_section = _section_after(head, sections, "bus")
        bus_columns = buses.read(bus_section)
        unit_section = _section_after(bus_section, sections, "generator")
        unit_columns = units.read(unit_section)
        delta_mw = _read_delta(_section_after(unit_section, sections, "delta"))
        head, positions = next(sections, None), None
        if head is not None and _has_taps(head):
            positions, head = _read_taps(head, grid, taps), next(sections, None)
        yield position, state_from_columns(grid, bus_columns, unit_columns, delta_mw, positions)

    if missing := [repr(outage.label) for position, outage in enumerate(outages) if position not in line_of]:
        remedy = f"{_SAME_OUTAGES}, or check whether the file is cut short"
        raise InputError(Fault(f"There is no block for outage {first_few(missing)}", remedy, os.fspath(path)))


def _has_taps(section: Section) -> bool:
    return "tap" in section.title.lower()


def _read_taps(section: Section, grid: Grid, reader: TableReader) -> Floats:
    if (taps := grid.taps) is None:
        remedy = "Give the case that the solution is for, with --rules file"
        raise InputError(section.fault("The case has no tap changers", remedy))
    positions = reader.read(section)[0]
    beyond = np.maximum(taps.low - positions, positions - taps.high) > 1e-6
    for device in np.flatnonzero(beyond & (np.abs(positions - taps.position) > 1e-6)).tolist():
        remedy = f"Give a position from {taps.low[device]:g} to {taps.high[device]:g}"
        raise InputError(section.fault(f"Tap changer {device + 1} is at {positions[device]:g}", remedy))
    return positions


def _section_after(previous: Section, sections: Iterator[Section], kind: str) -> Section:
    section = next(sections, None)
    if section is None:
        cause = f"The file ends before the {kind} section"
        raise InputError(previous.fault(cause, "It is cut short: write it again", previous.last_line))
    return _expect(section, kind)


def _expect(section: Section, kind: str) -> Section:
    """The competition goes by position alone, so a title is only refused if it names another section."""
    named = [other for other in _KINDS if other in section.title.lower()]
    if named and kind not in named:
        raise InputError(
            section.fault(
                f"Found {section.title!r} in place of the {kind} section",
                "solution1.txt has a bus and a generator section, and each block of solution2.txt has a "
                "contingency, a bus, a generator and a delta section, in these orders",
            )
        )
    return section


def _only_row(section: Section, content: str) -> tuple[int, str]:
    rows = section.numbered_rows()
    if len(rows) != 1:
        cause = f"This section has {len(rows)} lines below its header"
        raise InputError(section.fault(cause, f"Write one, with the {content}; the file may be cut short"))
    line, row = rows[0]
    return line, repair_latin1(row.strip())


def _read_delta(section: Section) -> float:
    line, text = _only_row(section, "value of delta")
    delta = finite_number(text)
    if delta is None:
        raise InputError(section.fault(f"Delta is {text!r}", "Write a finite number", line))
    return delta

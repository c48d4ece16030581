"""Generation costs from PSS/E optimal power flow data (.rop).

A unit's dispatch record names a dispatch table, which names a polynomial or a piecewise-linear cost table.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from scacopf.errors import Fault
from scacopf.formats.conventions import CONVEXITY_TOLERANCE
from scacopf.formats.elements import Elements, device_name, find_unit, generators
from scacopf.formats.findings import Findings
from scacopf.formats.psse.records import Record, RecordFile
from scacopf.grid import Costs, Grid

POLYNOMIAL, PIECEWISE_LINEAR = 1, 2
SECTIONS = (
    "modification code",
    "bus voltage constraint",
    "adjustable bus shunt",
    "bus load",
    "adjustable bus load table",
    "generator dispatch",
    "dispatch table",
    "generation reserve",
    "reactive capability",
    "adjustable branch reactance",
    "piecewise-linear cost table",
    "piecewise-quadratic cost table",
    "polynomial cost table",
    "period reserve",
    "branch flow constraint",
    "interface flow",
    "linear constraint",
    "DC line constraint",
)

_Entry = TypeVar("_Entry")


@dataclass
class _Curve:
    """A cost in $/h, of the output in MW."""

    coefficients: tuple[float, float, float] = (0.0, 0.0, 0.0)
    points: list[tuple[float, float]] = field(default_factory=list)


@dataclass
class _Tables:
    dispatch: list[Record] = field(default_factory=list)
    dispatch_tables: dict[int, Record] = field(default_factory=dict)
    curves: dict[int, dict[int, _Curve]] = field(
        default_factory=lambda: {POLYNOMIAL: {}, PIECEWISE_LINEAR: {}}
    )


def read_rop(path: Path, grid: Grid, elements: Elements, findings: Findings) -> Costs | None:
    """The costs of the units, or None if the file is empty."""
    source = RecordFile(path, findings)
    if not any(line.strip() for line in source.lines):
        findings.warn(source.name, "The file is empty, so the units have no costs")
        return None
    tables = _read_tables(source)
    polynomial = np.zeros((len(grid.units), 3))
    points = [np.empty((0, 2))] * len(grid.units)
    first_lines: dict[int, int] = {}
    for record in tables.dispatch:
        key = record.integer(0, "BUS"), record.identifier(1)
        record.identify(device_name("unit", key))
        unit = find_unit(record, key, elements)
        if unit is None:
            continue
        if first_lines.setdefault(unit, record.line) != record.line:
            record.refuse(f"it already has a cost on line {first_lines[unit]}", "Remove one of the two")
        elif curve := _find_curve(record, tables, grid.units.in_service[unit]):
            polynomial[unit] = curve.coefficients
            if curve.points:
                points[unit] = np.array(curve.points) / (grid.base_mva, 1.0)
            if grid.units.in_service[unit] and not _is_convex(curve):
                record.warn("Costs that are not convex may lead to a dispatch that is not the cheapest")
    generating = generators(grid)
    for key, unit in elements.units.items():
        if generating[unit] and unit not in first_lines:
            cause = f"There is no cost for {device_name('unit', key)}"
            findings.faults.append(Fault(cause, "Add a generator dispatch record for it", source.name))
    return Costs(polynomial * grid.base_mva ** np.arange(3), tuple(points))


def _read_tables(source: RecordFile) -> _Tables:
    tables = _Tables()
    for index, element in enumerate(SECTIONS):
        for record in source.section(
            element, required=index <= SECTIONS.index("piecewise-linear cost table")
        ):
            if element == "generator dispatch":
                tables.dispatch.append(record)
            elif element == "dispatch table":
                _add(tables.dispatch_tables, _read_number(record), record, record)
            elif element == "piecewise-linear cost table":
                _add(tables.curves[PIECEWISE_LINEAR], _read_number(record), _read_points(record), record)
            elif element == "polynomial cost table":
                _add(tables.curves[POLYNOMIAL], _read_number(record), _read_polynomial(record), record)
            elif element == "piecewise-quadratic cost table":
                for _ in range(record.integer(3, "NPAIRS", 0)):
                    source.continuation(record)
            else:
                record.warn("Data other than costs are ignored")
    return tables


def _read_number(record: Record) -> int:
    number = record.integer(0, "its number")
    record.identify(f"{record.element} {number}")
    return number


def _add(table: dict[int, _Entry], number: int, entry: _Entry, record: Record) -> None:
    if table.setdefault(number, entry) is not entry:
        record.refuse("an earlier table has the same number", "Renumber one of the two")


def _read_points(record: Record) -> _Curve:
    # NPAIRS comes last, after a label that may hold blanks and have no quotes.
    filled = (position for position in range(len(record.fields) - 1, 2, -1) if record.text(position))
    count = record.integer(next(filled, 2), "NPAIRS")
    if count < 1:
        record.refuse("it has no points", "Give it at least one")
    points: list[tuple[float, float]] = []
    for _ in range(count):
        point = record.source.continuation(record)
        power, cost = point.number(0, "the output"), point.number(1, "the cost")
        if "".join(point.fields[2:]).strip():
            point.refuse("a point has more than two fields", "Write 'MW, $/h', and check NPAIRS")
        elif points and power < points[-1][0]:
            point.refuse(f"{power:g} MW follows {points[-1][0]:g} MW", "Sort the points, and check NPAIRS")
        elif not points or power > points[-1][0]:
            points.append((power, cost))
    if len(points) == 1:
        return _Curve(coefficients=(points[0][1], 0.0, 0.0))
    return _Curve(points=points)


def _read_polynomial(record: Record) -> _Curve:
    if record.number(5, "COSTEXP", 0.0):
        record.refuse("an exponential term cannot be modelled", "Give the cost as a piecewise-linear table")
    coefficients = (
        record.number(2, "COST", 0.0),
        record.number(3, "COSTLIN", 0.0),
        record.number(4, "COSTQUAD", 0.0),
    )
    return _Curve(coefficients)


def _find_curve(record: Record, tables: _Tables, in_service: bool) -> _Curve | None:
    number = record.integer(3, "DSPTBL")
    table = tables.dispatch_tables.get(number)
    if table is None:
        record.refuse(f"dispatch table {number} does not exist", "Add the table or correct DSPTBL")
        return None
    kind, number = table.integer(4, "CTYP", POLYNOMIAL), table.integer(6, "CTBL")
    if kind not in tables.curves:
        table.refuse(f"CTYP {kind} cannot be modelled", "Give a polynomial (1) or piecewise-linear (2) cost")
        return None
    if number not in tables.curves[kind]:
        name = "polynomial" if kind == POLYNOMIAL else "piecewise-linear"
        table.refuse(f"{name} cost table {number} does not exist", "Add the table, or correct CTYP or CTBL")
        return None
    if (scale := table.number(3, "FUELCOST", 1.0)) != 1 and in_service:
        table.warn("Costs are taken as $/h and not multiplied by FUELCOST", f"FUELCOST = {scale:g}")
    return tables.curves[kind][number]


def _is_convex(curve: _Curve) -> bool:
    slopes = [(right[1] - left[1]) / (right[0] - left[0]) for left, right in pairwise(curve.points)]
    falls = any(
        after < before - CONVEXITY_TOLERANCE * max(1, abs(before)) for before, after in pairwise(slopes)
    )
    return not falls and curve.coefficients[2] >= 0

"""Impedance correction tables: a factor on a winding's impedance, by its ratio or its phase shift."""

from itertools import pairwise

import numpy as np

from scacopf.arrays import Complexes, Floats
from scacopf.formats.conventions import ZERO_IMPEDANCE
from scacopf.formats.psse.draft import Draft
from scacopf.formats.psse.records import Record

_FULL_LINE = 18
RATIOS = (0.5, 1.5)
"""A table that reaches beyond these is one of angles."""


def read_table(draft: Draft, record: Record) -> None:
    lines = [record]
    # From revision 34 the factors are complex, and a table runs on up to a point of three zeros.
    while draft.revision >= 34 and len(lines[-1].fields) >= _FULL_LINE and not _ends_in_zeros(lines[-1]):
        lines.append(record.source.continuation(lines[-1]))
    if not draft.corrections:
        return
    number = record.integer(0, "I")
    if all(correction.table != number for correction in draft.corrections):
        return
    record.identify(f"impedance correction table {number}")
    width = 3 if draft.revision >= 34 else 2
    points = [
        (line.number(position, "T", 0.0), factor)
        for line in lines
        for position in range(line is record, len(line.fields), width)
        if (factor := complex(*(line.number(position + part, "F", 0.0) for part in range(1, width))))
    ]
    if not points or any(left[0] >= right[0] for left, right in pairwise(points)):
        record.refuse("it needs points with rising T", "Sort the points, and give each its factor")
    elif draft.is_new(record):
        draft.correction_tables[number] = points


def apply_tables(draft: Draft) -> None:
    for correction in draft.corrections:
        branch, points = correction.branch, draft.correction_tables.get(correction.table)
        if points is None:
            message = "Impedance correction tables that the file does not hold are not applied"
            correction.record.warn(message, f"table {correction.table}")
            continue
        factor = factors_at(
            points, correction.shifts_phase, np.array(correction.ratio), np.array(branch.shift)
        )
        impedance = complex(branch.r, branch.x) * complex(factor)
        if abs(impedance) < ZERO_IMPEDANCE:
            correction.record.refuse(
                f"table {correction.table} leaves it no impedance", "Correct the factors"
            )
        branch.r, branch.x = impedance.real, impedance.imag


def factors_at(
    points: list[tuple[float, complex]], shifts_phase: bool, ratio: Floats, shift: Floats
) -> Complexes:
    """Interpolate linearly. Beyond the ends of a table its first or last factor holds."""
    places, factors = zip(*points, strict=True)
    by_angle = shifts_phase or places[0] < RATIOS[0] or places[-1] > RATIOS[1]
    return np.asarray(np.interp(np.degrees(shift) if by_angle else ratio, places, factors), dtype=complex)


def _ends_in_zeros(record: Record) -> bool:
    return not any(record.number(len(record.fields) - back, "a factor", 0.0) for back in (1, 2, 3))

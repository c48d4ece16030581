"""Values over time, and their means over the periods of a schedule."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from scacopf.arrays import Floats, Ints
from scacopf.errors import InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.numbers import looks_numeric, read_numbers
from scacopf.formats.profiles.sheet import Row, Sheet, SheetSource, is_row_of_units, key_of, read_sheet
from scacopf.formats.profiles.time_columns import TimeColumns, find_time_columns, is_time, is_time_heading
from scacopf.formats.profiles.times import Times

_TIME_HEADING = re.compile("time|date|hour|minute|period|step|snapshot|zeit|datum|year|scenario")
_DATE = re.compile("date|datum|year|month|day")
_SCENARIO = re.compile("(scenario|member|ensemble)(_?(nr|no|id|name|number))?")


class Numbers(NamedTuple):
    """A profile that needs no parsing, but for its times."""

    file: str
    index: Any
    values: Floats


@dataclass(frozen=True, eq=False)
class ProfileDraft:
    """A profile whose times are found, but not yet read."""

    sheet: Sheet
    clock: TimeColumns
    places: list[int]
    """Of the sheet's columns of values."""
    values: Floats


@dataclass(frozen=True, eq=False)
class Profile:
    sheet: Sheet
    times: Times
    places: list[int]
    values: Floats
    """With a row per row of the sheet, and a column per place."""

    def span(self, usual_step: int) -> tuple[int, int]:
        """`usual_step` is for a single row."""
        instants = self.times.instants
        return int(instants.min()), int(instants.max()) + (self.times.step or usual_step)

    def averaging(self, edges: Ints) -> Any:
        """The matrix that turns values of its rows into their means between each two `edges`."""
        order = np.argsort(self.times.instants)
        begins = self.times.instants[order]
        cuts = np.union1d(edges, begins[(begins > edges[0]) & (begins < edges[-1])])
        period, row = (np.searchsorted(each, cuts[:-1], "right") - 1 for each in (edges, begins))
        shares = np.diff(cuts) / np.diff(edges)[period]
        return coo_array((shares, (period, order[row])), (len(edges) - 1, len(order)))


def read_draft(
    source: SheetSource | Numbers, name: str, decimal: str | None, findings: Findings
) -> ProfileDraft:
    if isinstance(source, Numbers):
        rows = [[str(label)] for label in source.index]
        sheet = Sheet(source.file, [""], None, rows, list(range(1, len(rows) + 1)))
        return ProfileDraft(sheet, find_time_columns(sheet, findings), [], source.values)
    sheet = _times_first(read_sheet(source, name, findings, _header_above_times, with_units=True))
    if sheet.index is not None and not _has_times(sheet):
        rows = [[label, *row] for label, row in zip(sheet.index, sheet.rows, strict=True)]
        sheet = replace(sheet, header=["", *sheet.header], rows=rows)
    sheet = _of_one_scenario(sheet)
    clock = find_time_columns(sheet, findings)
    if not (places := [at for at in range(len(sheet.header)) if at not in clock.places]):
        raise InputError(
            sheet.fault(None, "There is only a time column", "Add a column for each bus or unit")
        )
    return ProfileDraft(sheet, clock, places, read_numbers(sheet, places, decimal=decimal, findings=findings))


def _times_first(sheet: Sheet) -> Sheet:
    """If values come before them. The date then goes before the time of day."""
    if _has_times(sheet):
        return sheet
    keys = [key_of(heading) for heading in sheet.header]
    ranks = [0 if _DATE.fullmatch(key) else 1 if key and is_time_heading(key) else 2 for key in keys]
    order = sorted(range(len(keys)), key=ranks.__getitem__)
    header, *rows = ([row[at] for at in order] for row in [sheet.header, *sheet.rows])
    return replace(sheet, header=header, rows=rows)


def _of_one_scenario(sheet: Sheet) -> Sheet:
    at = next((at for at, heading in enumerate(sheet.header) if _SCENARIO.fullmatch(key_of(heading))), None)
    if at is None or len(sheet.header) == 1:
        return sheet
    names = sheet.column(at)
    if len(distinct := list(dict.fromkeys(names))) > 1:
        cause = f"The file holds several scenarios, {len(distinct)} by its column {sheet.header[at]!r}"
        remedy = "Keep the rows of one for a schedule, or give those of one time to solve --scenarios"
        raise InputError(sheet.fault(names.index(distinct[1]), cause, remedy))
    weights = [k for k, heading in enumerate(sheet.header) if key_of(heading) in ("weight", "probability")]
    return sheet.without([at, *weights])


def _header_above_times(rows: Sequence[Row]) -> tuple[int, int] | None:
    """The header is the last row above the first with a time and values, but for a row of units."""
    for first, row in enumerate(rows):
        filled = list(filter(None, row))
        # A header without a heading for its times may begin with a bus's number.
        is_header = not row[0] and first + 1 < len(rows) and rows[first + 1][0]
        named = first and rows[first - 1] and _SCENARIO.fullmatch(key_of(rows[first - 1][0]))
        if (
            len(filled) > 1
            and not is_header
            and (named or is_time(filled[0]))
            and any(map(looks_numeric, filled[1:]))
        ):
            has_units = (
                first > 1
                and is_row_of_units(rows[first - 1])
                and _is_header(rows[first - 2], rows[first - 1])
            )
            return (first - 1 - has_units, first) if first else None
    return None


def _is_header(row: Row, units: Row) -> bool:
    """A title above a header such as "time,MW" has no cell over each unit."""
    return all(at < len(row) and row[at] for at, unit in enumerate(units) if at and unit)


def _has_times(sheet: Sheet) -> bool:
    heading, cell = sheet.header[0], sheet.rows[0][0]
    is_named = is_time_heading(heading) or _TIME_HEADING.search(key_of(heading))
    return bool(is_named) or not looks_numeric(cell.replace(".", "x", cell.count(".") > 1))

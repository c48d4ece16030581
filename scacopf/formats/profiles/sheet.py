"""A table as people save it: with any delimiter, a title above its header, and empty rows."""

import csv
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.profiles import workbooks
from scacopf.formats.profiles.measures import is_measure
from scacopf.formats.text import read_text

SheetSource = str | os.PathLike[str] | Any
"""A path, a DataFrame or a Series."""
Row = list[str]
HeaderFinder = Callable[[Sequence[Row]], tuple[int, int] | None]
"""Given the first rows: the place of the header, and that of the first row of data."""
DELIMITERS = "\t;|,"
HEAD_ROWS = 200
_REMARKS = re.compile("(remark|note|comment|description)s?")
_USUAL_UNIT = re.compile(r"[(\[]?(mwh?|mvar|p\.?u\.?|min|-)?[)\]]?", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"\[\D+\]|\(\D+\)|h|hh:mm(:ss)?|[kM]VA", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Every row is as long as the header. The lines of a DataFrame are its rows, counted from 1."""

    file: str
    header: Row
    header_line: int | None
    rows: list[Row]
    lines: list[int]
    delimiter: str = ""
    title: str = ""
    """Whatever stands above the header."""
    index: Row | None = None
    """A DataFrame's, if it only numbers the rows and so is no column."""

    def fault(self, row: int | None, cause: str, remedy: str) -> Fault:
        """Without a `row`, it is in the header."""
        return Fault(cause, remedy, self.file, self.header_line if row is None else self.lines[row])

    def column(self, at: int) -> list[str]:
        return [row[at] for row in self.rows]

    def without(self, places: Sequence[int]) -> "Sheet":
        kept = sorted(set(range(len(self.header))).difference(places))
        header, *rows = ([row[at] for at in kept] for row in [self.header, *self.rows])
        return replace(self, header=header, rows=rows)


def key_of(heading: str) -> str:
    """In lower case, with one underscore for whatever lies between its words."""
    return "_".join(re.findall(r"[^\W_]+", heading.casefold().replace("%", " percent")))


def fullest_row(rows: Sequence[Row]) -> tuple[int, int] | None:
    """A title fills fewer cells than a header."""
    filled = [sum(map(bool, row)) for row in rows]
    at = filled.index(max(filled))
    return at, at + 1 + (at + 1 < len(rows) and is_row_of_units(rows[at + 1]))


def is_row_of_units(row: Row) -> bool:
    return any(row[1:]) and all(
        _USUAL_UNIT.fullmatch(cell) or _OTHER_UNIT.fullmatch(cell) or is_measure(cell) for cell in row[1:]
    )


def read_sheet(
    source: SheetSource,
    name: str,
    findings: Findings,
    find: HeaderFinder = fullest_row,
    with_units: bool = False,
) -> Sheet:
    """`name` is what messages call a DataFrame.

    A row of units goes into the headings; but unless `with_units`, only the unusual ones do.
    """
    if not isinstance(source, str | os.PathLike):
        return _of_frame(source, name, f"the DataFrame of {name}")
    file, path, delimiter = str(source), Path(source), ""
    if (suffix := path.suffix.lower()) in workbooks.PARQUET:
        return _of_frame(workbooks.parquet_frame(path), name, file)
    if suffix in workbooks.OTHER_WORKBOOKS:
        raise InputError(Fault("This kind of workbook is not read", "Save it as .xlsx or as CSV", file))
    if suffix in workbooks.WORKBOOKS:
        lines = list(enumerate(([*map(_text, row)] for row in workbooks.workbook_rows(path, findings)), 1))
    else:
        lines, delimiter = _csv_lines(path, findings)
    lines = [
        (at, row)
        for at, row in lines
        if any(row) and not (row[0].startswith(("#", "```")) and not any(row[1:]))
    ]
    numbers, rows = [at for at, _ in lines], [row for _, row in lines]
    places = find(rows[:HEAD_ROWS]) if rows else None
    if places is None or places[1] >= len(rows):
        remedy = "Give a header with the columns' names, and then a row for each entry"
        raise InputError(
            Fault("The file has no table with a header and rows", remedy, file, (numbers or [1])[0])
        )
    at, first = places
    header, title = list(rows[at]), " ".join(cell for row in rows[:at] for cell in row)
    for place, unit in enumerate(rows[at + 1][: len(header)] if first > at + 1 else ()):
        is_said = f"_{key_of(header[place])}".endswith(f"_{key_of(unit)}") or not key_of(unit)
        is_label = not place and not (
            _OTHER_UNIT.fullmatch(unit) or _USUAL_UNIT.fullmatch(unit) or is_measure(unit)
        )
        if not (is_said or is_label) and (with_units or not _USUAL_UNIT.fullmatch(unit)):
            header[place] = f"{header[place]} [{unit.strip('[]()')}]".strip()
    return _squared(Sheet(file, header, numbers[at], rows[first:], numbers[first:], delimiter, title))


def _csv_lines(path: Path, findings: Findings) -> tuple[list[tuple[int, Row]], str]:
    text = read_text(path, findings)
    check_counts(path, cells=sum(map(text.count, DELIMITERS + "\n")))
    lines = text.split("\n")
    delimiter = _delimiter([line for line in lines[:HEAD_ROWS] if line.strip() and line[0] != "#"])
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [*map(_plain, row)]) for row in reader if row], delimiter
    except csv.Error as error:
        fault = Fault(f"This is not CSV ({error})", "Check its quotes", str(path), reader.line_num)
        raise InputError(fault) from None


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return "" if cell is None else _plain(str(cell))


def _plain(cell: str) -> str:
    return " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell)).split())


def _delimiter(lines: list[str]) -> str:
    """Commas come last, as they may be decimal. A title does not count: the table is below it."""
    last = lines[-3:]
    return next((each for each in DELIMITERS if 2 * sum(each in line for line in last) > len(last)), ",")


def _squared(sheet: Sheet) -> Sheet:
    """Without empty columns and those of remarks, and with short rows filled up."""
    width = max(map(len, [sheet.header, *sheet.rows]))
    header, *rows = (row + [""] * (width - len(row)) for row in [sheet.header, *sheet.rows])
    named = max((at for at, heading in enumerate(header) if heading), default=0)
    for number, row in enumerate(rows):
        if key_of(row[0]) in ("total", "sum"):
            raise InputError(sheet.fault(number, "This is a row of totals", "Remove it"))
        if any(row[named + 1 :]):
            remedy = "Name every column. With decimal commas, part the cells by semicolons"
            raise InputError(sheet.fault(number, "The row has more cells than the header", remedy))
    kept = [at for at in range(named + 1) if header[at] or any(row[at] for row in rows)]
    kept = [at for at in kept if not _REMARKS.fullmatch(key_of(header[at]))] or kept
    header, *rows = ([row[at] for at in kept] for row in [header, *rows])
    return replace(sheet, header=header, rows=rows)


def _of_frame(source: Any, name: str, file: str) -> Sheet:
    """An index other than the rows' numbers becomes the first column."""
    import pandas as pd

    if type(source).__name__ == "DFData":
        source = source.df
    if isinstance(source, pd.Series):
        source = source.to_frame("factor" if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame):
        raise InputError(Fault(f"{name} is a {type(source).__name__}", "Give a path or a DataFrame"))
    if source.empty:
        raise InputError(Fault("It is empty", "Give it columns and rows", file))
    check_counts(file, cells=source.size)

    def text(cell: object) -> str:
        return "" if pd.isna(cell) is True else _text(cell)

    header = [text(heading) for heading in source.columns]
    rows = [list(map(text, row)) for row in source.astype(object).itertuples(index=False)]
    index, lines = source.index, list(range(1, len(rows) + 1))
    if index.name is None and pd.api.types.is_integer_dtype(index):
        return Sheet(file, header, None, rows, lines, index=list(map(str, index)))
    labels = index.to_frame().astype(object).itertuples(index=False)
    rows = [[*map(text, label), *row] for label, row in zip(labels, rows, strict=True)]
    return Sheet(file, [*map(text, index.names), *header], None, rows, lines)

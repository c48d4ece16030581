"""The numbers of a sheet, with decimal points or commas, and with or without marks between thousands."""

import re
from collections.abc import Sequence

import numpy as np

from scacopf.arrays import Floats
from scacopf.errors import InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.sheet import Sheet

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")
}
_PLAIN = str.maketrans({" ": None, "\u00a0": None, "\u202f": None, "'": None, "’": None, "−": "-"})
_MARKS = {"point": ".", "comma": ","}
LEAP = 30
"""1.094 beside a whole number that is so many times greater may well be 1094."""


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(re.sub("[.,%]", "", cell.translate(_PLAIN))))


def read_numbers(
    sheet: Sheet,
    columns: Sequence[int],
    optional: bool = False,
    decimal: str | None = None,
    findings: Findings | None = None,
) -> Floats:
    """With a row per row. A cell such as 90% is a share. An empty one is NaN, if cells are `optional`."""
    cells = [[row[at].translate(_PLAIN) for at in columns] for row in sheet.rows]
    decimal = _MARKS[decimal] if decimal and sheet.delimiter else _decimal_mark(sheet, cells, findings)
    values, faults = np.full((len(cells), len(columns)), np.nan), []
    for row, own in enumerate(cells):
        for place, cell in enumerate(own):
            values[row, place] = value = _number(cell, decimal)
            if not np.isfinite(value) and (cell or not optional):
                heading, given = sheet.header[columns[place]], sheet.rows[row][columns[place]]
                if cell:
                    mark = "comma" if decimal == "," else "point"
                    fault = (
                        f"{given!r} in the column {heading!r} is no number",
                        f"Write one, with a decimal {mark}",
                    )
                else:
                    fault = f"There is a gap in the column {heading!r}", "Fill in the value"
                faults.append(sheet.fault(row, *fault))
        if len(faults) > InputError.SHOWN:
            break
    if faults:
        raise InputError(faults)
    return values


def _number(cell: str, decimal: str) -> float:
    text, thousands = cell.removesuffix("%"), "." if decimal == "," else ","
    if thousands in text:
        if not _GROUPED[thousands].fullmatch(text):
            return np.nan
        text = text.replace(thousands, "")
    text = text.replace(",", ".")
    return float(text) / (100 if cell.endswith("%") else 1) if _NUMBER.fullmatch(text) else np.nan


def _decimal_mark(sheet: Sheet, cells: list[list[str]], findings: Findings | None) -> str:
    """The first cell that can be read in only one way decides for all. `findings` come with a flag."""
    doubtful = []
    for row, own in enumerate(cells):
        for place, cell in enumerate(own):
            if "," in cell or "." in cell:
                readings = [mark for mark in ".," if np.isfinite(_number(cell, mark))]
                if len(readings) == 1:
                    return readings[0]
                if readings:
                    doubtful.append((row, place, cell))
    if not doubtful:
        return "."
    row, _, cell = next((each for each in doubtful if "," in each[2]), doubtful[0])
    mark, name = (",", "comma") if "," in cell else (".", "point")
    if mark == "." and sheet.delimiter in ("", ","):
        return mark
    small, large = _number(cell, mark), _number(cell, "." if mark == "," else ",")
    cause = f"The {name} in {cell!r} may be decimal, or may mark thousands: {small:g} or {large:g}"
    remedy = "Give --decimal point or comma" if findings else "Write it with another number of decimals"
    whole = [
        max((float(each) for each in column if each.isdecimal()), default=0)
        for column in zip(*cells, strict=True)
    ]
    leaps = any(whole[place] > LEAP * abs(_number(each, mark)) for _, place, each in doubtful)
    is_mixed = any(mark not in each for _, _, each in doubtful)
    if leaps or is_mixed or (mark == "," and sheet.delimiter != ";"):
        raise InputError(sheet.fault(row, cause, remedy))
    if findings and mark == "." and sheet.delimiter == ";":
        findings.warn(sheet.file, f"{cause}. It is read as decimal. {remedy}")
    return mark

"""Free-format records, as PSS/E writes them: fields between commas or blanks, in sections that end at a 0."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.text import read_lines

# Bounds that keep the products and quotients of a few fields finite, and integers within 64 bits.
LARGEST_NUMBER = 1e30
_LEAST_NUMBER = -LARGEST_NUMBER
SMALLEST_POSITIVE = 1e-12
_SAFE_DIGITS = 15
LARGEST_INTEGER = 10.0**_SAFE_DIGITS
REMEMBERED_IDS = 1024
_STATUSES = range(2)

# Two quick tests for a line that splits at its commas: one without padding, and one with.
_COMPACT_LINE = re.compile(r"[-+,.0-9Ee]*+(?:(?<![^,])'[^',]*+'(?![^,])[-+,.0-9Ee]*+)*+")
_PLAIN_FIELD = r""" *+(?:'[^',]*+'|[^\s,'"/@]*+) *+"""
_PLAIN_LINE = re.compile(rf"{_PLAIN_FIELD}(?:,{_PLAIN_FIELD})*+")
_FIELD = re.compile(
    r"""\s*+(
        '[^']*+'[^',/]*+'(?=\s*+,)     # a name with an apostrophe, and perhaps a blank after that
      | '.*?'(?=[\s,/]|@!|$)
      | ".*?"(?=[\s,/]|@!|$)
      | (?:(?!@!)[^\s,/])*+
    )\s*+(,?)""",
    re.VERBOSE,
)
_FORTRAN_SPELLING = str.maketrans("Dd\N{MINUS SIGN}", "ee-")


def split_fields(line: str) -> list[str]:
    """The fields of a line, quotes and padding included, up to any comment. A blank line has none."""
    if "," in line and (_COMPACT_LINE.fullmatch(line) or _PLAIN_LINE.fullmatch(line)):
        return line.split(",")
    fields = []
    for match in _FIELD.finditer(line):
        if not any(match.groups()):
            break
        fields.append(match[1])
    return fields


def unquote(field: str) -> str:
    """A text field without its quotes and padding."""
    field = field.strip()
    if len(field) > 1 and field[0] == field[-1] and field[0] in "'\"":
        return field[1:-1].strip()
    return field


@lru_cache(REMEMBERED_IDS)
def identifier(field: str) -> str:
    """An ID as it is compared: without quotes and blanks, and 1 if there is none."""
    # A spreadsheet puts its own quotes around those that the field has.
    return "".join(unquote(unquote(field)).split()) or "1"


@lru_cache(REMEMBERED_IDS)
def _has_open_quote(field: str) -> bool:
    field = field.strip()
    return field.startswith(("'", '"')) and unquote(field) == field


class Record:
    """One line. A field that cannot be read adds a fault and gives NaN or 0, so that reading goes on."""

    __slots__ = ("element", "failed", "fields", "line", "source")

    def __init__(self, source: "RecordFile", line: int, fields: list[str], element: str) -> None:
        self.source = source
        self.line = line
        self.fields = fields
        self.element = element
        """What messages call the subject of this record."""
        self.failed = False

    def identify(self, element: str) -> None:
        """Name the subject in full, unless the fields that name it could not be read."""
        if not self.failed:
            self.element = element

    def lenient(self) -> "Record":
        """The same line, for fields that may be bad without refusing the file."""
        return LenientRecord(self.source, self.line, self.fields, self.element)

    def is_empty(self) -> bool:
        return not any(unquote(field) for field in self.fields)

    def refuse(self, cause: str, remedy: str) -> None:
        """Add a fault, unless it may only follow from a field that could not be read."""
        if not self.failed:
            self.source.findings.faults.append(self.fault(cause, remedy))

    def fault(self, cause: str, remedy: str) -> Fault:
        subject = self.element[:1].upper() + self.element[1:]
        return Fault(f"{subject}: {cause}", remedy, self.source.name, self.line)

    def warn(self, message: str, detail: str = "") -> None:
        place = f"line {self.line}, {detail}" if detail else f"line {self.line}"
        self.source.findings.warn(self.source.name, message, f"{self.element} ({place})")

    def text(self, position: int) -> str:
        return unquote(self.fields[position]) if position < len(self.fields) else ""

    def identifier(self, position: int) -> str:
        field = self.fields[position] if position < len(self.fields) else ""
        if _has_open_quote(field):
            self._unreadable(f"the quote of the ID {field.strip()} is not closed", "Close it")
        return identifier(field)

    def number(self, position: int, name: str, default: float | None = None) -> float:
        """The field's value. Without a default, the field is required."""
        try:
            value = float(self.fields[position])
        except (ValueError, IndexError):
            field = self.text(position)
            if not field and default is not None:
                return default
            if not field:
                self.refuse(f"{name} is missing", f"Give it as field {position + 1}")
                self.failed = True
                return math.nan
            if ";" in field:
                return self._unreadable(
                    "it holds a semicolon", "Separate fields by commas, and write 1.5, not 1,5"
                )
            try:
                value = float(field.translate(_FORTRAN_SPELLING))
            except ValueError:
                return self._unreadable(
                    f"{name} is {field[:40]!r}", f"Write a number in field {position + 1}"
                )
        if _LEAST_NUMBER <= value <= LARGEST_NUMBER:
            return value
        return self._unreadable(f"{name} is {self.text(position)[:40]}", "Write a finite number")

    def positive(self, position: int, name: str, default: float | None = None) -> float:
        value = self.number(position, name, default)
        if value < SMALLEST_POSITIVE:
            return self._unreadable(f"{name} is {value:g}", "Write a positive number")
        return value

    def integer(self, position: int, name: str, default: int | None = None) -> int:
        try:
            field = self.fields[position]
            if len(field) < _SAFE_DIGITS:
                return int(field)
        except (ValueError, IndexError):
            pass
        value = float(self.number(position, name, default))
        if value.is_integer() and abs(value) < LARGEST_INTEGER:
            return int(value)
        if not math.isnan(value):
            self._unreadable(f"{name} is {value:g}", f"Write a whole number in field {position + 1}")
        return 0

    def code(self, position: int, name: str, allowed: range, default: int | None = 1) -> int:
        value = self.integer(position, name, default)
        if value in allowed:
            return value
        self.refuse(f"{name} is {value}", f"Write a code from {allowed[0]} to {allowed[-1]}")
        self.failed = True
        return allowed[0]

    def status(self, position: int, name: str) -> bool:
        return self.code(position, name, _STATUSES) == 1

    def _unreadable(self, cause: str, remedy: str) -> float:
        self.source.findings.faults.append(self.fault(cause, remedy))
        self.failed = True
        return math.nan


class LenientRecord(Record):
    """A record whose fields are only looked at, so that one that cannot be read is no fault."""

    __slots__ = ()

    def refuse(self, cause: str, remedy: str) -> None:
        self.failed = True

    def _unreadable(self, cause: str, remedy: str) -> float:
        self.failed = True
        return math.nan


class RecordFile:
    """A file that is read record by record."""

    def __init__(self, path: Path, findings: Findings) -> None:
        self.name = str(path)
        self.findings = findings
        self.lines = read_lines(path, findings)
        self.position = 0
        """The number of lines read."""
        self.closed = False
        """Whether the record Q, which ends the data, was met."""

    def next_record(self, element: str) -> Record | None:
        """The next line that holds data, or None at the end of the data."""
        while not self.closed and self.position < len(self.lines):
            line = self.lines[self.position]
            self.position += 1
            fields = split_fields(line)
            if not fields or ("#" in line and fields[0].lstrip().startswith("#")):
                continue
            if len(fields) > 1 or fields[0] not in ("Q", "q"):
                return Record(self, self.position, fields, element)
            self.closed = True
        return None

    def continuation(self, first: Record) -> Record:
        """A further line of a record that has several."""
        record = self.next_record(first.element)
        if record is None:
            raise InputError(first.fault("the file ends within this record", "Copy or export the file again"))
        return record

    def section(self, element: str, required: bool = True) -> Iterator[Record]:
        """The records up to the next 0. A section that is not required may be missing, but not unfinished."""
        while (record := self.next_record(element)) is not None:
            if record.fields[0].strip() == "0":
                return
            required = True
            yield record
        if required and not self.closed:
            raise InputError(
                Fault(
                    f"The file ends before the end of its {element} data, so it seems to be truncated",
                    "Copy or export it again; if it is complete, add a last line Q",
                    self.name,
                    max(1, len(self.lines) - (not self.lines[-1])),
                )
            )

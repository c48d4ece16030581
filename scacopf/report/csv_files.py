"""Tables as CSV, in which no text can be taken for a spreadsheet's formula."""

import codecs
import csv
import io
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

from scacopf.errors import Fault, InputError
from scacopf.report.columns import LATER_COLUMNS, Cell, Table, row_count

GUARD = "'"
_GUARDED = frozenset("=+-@＝＋－＠" + GUARD)
_SPOOLED_BYTES = 2**24
_TRUTHS = {"true": True, "false": False}


def format_csv(table: Table) -> bytes:
    content = _encoded(table, with_header=True)
    return content if content.isascii() else codecs.BOM_UTF8 + content


def format_rows(table: Table) -> bytes:
    return _encoded(table, with_header=False)


def write_csv(stream: BinaryIO, parts: Iterable[Table], folder: Path) -> None:
    """Excel needs a byte order mark to see UTF-8. Plain ASCII goes without, as it trips simple readers.

    Until that is known, a long text waits in the `folder`.
    """
    is_ascii = True
    with SpooledTemporaryFile(_SPOOLED_BYTES, dir=str(folder)) as spool:
        for number, part in enumerate(parts):
            spool.write(content := _encoded(part, with_header=not number))
            is_ascii &= content.isascii()
        stream.write(b"" if is_ascii else codecs.BOM_UTF8)
        spool.seek(0)
        shutil.copyfileobj(spool, stream)


def _encoded(table: Table, with_header: bool) -> bytes:
    text = io.StringIO()
    columns = [[_guarded(c) if c and type(c) is str else c for c in cells] for cells in table.values()]
    # Only with this terminator does the writer quote both kinds of line break.
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerows([list(table)] * with_header)
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue().encode("utf-8", "backslashreplace")


def _guarded(text: str) -> str:
    return GUARD + text if text[:1] in _GUARDED or text[:1].isspace() else text


def read_csv(path: Path, types: Mapping[str, type], remedy: str) -> Table:
    """The columns named in `types`. Any others are ignored."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as stream:
            return _read_rows(stream, path, types, remedy)
    except OSError as error:
        raise InputError(Fault(f"The table cannot be read ({error.strerror})", remedy, str(path))) from None


@dataclass(frozen=True)
class StoredTable:
    """A table that is too long to keep, or to send to every rank."""

    path: Path
    excerpt: Table
    """What is needed of it without reading it."""

    def read(self, types: Mapping[str, type]) -> Table:
        return read_csv(self.path, types, "Give the run's command again with --resume")


def _read_rows(lines: Iterable[str], path: Path, types: Mapping[str, type], remedy: str) -> Table:
    rows = csv.reader(lines)
    table: Table = {name: [] for name in types}
    try:
        header = next(rows, [])
        if missing := [name for name in types if name not in header and name not in LATER_COLUMNS]:
            raise ValueError(f"The column {missing[0]} is missing")
        columns = [(name, header.index(name), kind) for name, kind in types.items() if name in header]
        for row in filter(None, rows):
            if len(row) != len(header):
                raise ValueError(f"The row has {len(row)} cells, and the header has {len(header)}")
            for name, place, kind in columns:
                table[name].append(_parsed(row[place], kind, name))
    except UnicodeError:
        raise InputError(Fault("The table is not UTF-8 text", remedy, str(path))) from None
    except (ValueError, csv.Error) as error:
        raise InputError(Fault(str(error), remedy, str(path), max(rows.line_num, 1))) from None
    return {
        name: cells or ["" if types[name] is str else None] * row_count(table)
        for name, cells in table.items()
    }


def _parsed(text: str, kind: type, column: str) -> Cell:
    if kind is str:
        return text.removeprefix(GUARD)
    if not text:
        return None
    try:
        return _TRUTHS[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        raise ValueError(f"{text!r} does not fit the column {column}") from None

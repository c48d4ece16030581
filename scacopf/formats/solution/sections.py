"""Cuts a solution file into its sections, and never holds more than one of them."""

import codecs
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

from scacopf.errors import Fault, InputError
from scacopf.formats.text import read_error

CHUNK_CHARACTERS = 1 << 20


@dataclass(frozen=True)
class Section:
    """A title line that starts with `--`, a header line, and rows."""

    file: str
    line: int
    """The number of the title's line."""
    title: str
    rows: list[str]

    def numbered_rows(self) -> list[tuple[int, str]]:
        """The rows that are not blank, each after the number of its line."""
        return [(line, row) for line, row in enumerate(self.rows, self.line + 2) if row.strip()]

    @property
    def last_line(self) -> int:
        return self.line + 1 + len(self.rows)

    def fault(self, cause: str, remedy: str, line: int | None = None) -> Fault:
        return Fault(cause, remedy, self.file, line or self.line)


def read_sections(path: str | os.PathLike[str]) -> Iterator[Section]:
    file = os.fspath(path)
    try:
        with _open_text(file) as stream:
            line = 1
            for lines in _split_at_titles(stream):
                if lines[0].lstrip().startswith("--"):
                    yield Section(file, line, lines[0].strip(), lines[2:])
                elif any(text.strip() for text in lines):
                    cause = "The file does not start with a section title, such as '--bus section'"
                    raise InputError(Fault(cause, "Give a solution in the competition's format", file, line))
                line += len(lines)
    except OSError as error:
        raise read_error(file, error) from error
    except UnicodeError as error:
        raise InputError(Fault("The file is not valid UTF-16 text", "Write the file again", file)) from error


def repair_latin1(text: str) -> str:
    """Read as Latin-1 a piece of a row that was not valid UTF-8."""
    raw = text.encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _open_text(file: str) -> TextIO:
    with open(file, "rb") as stream:
        is_utf16 = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    return open(file, encoding="utf-16" if is_utf16 else "utf-8-sig", errors="surrogateescape")


def _split_at_titles(stream: TextIO) -> Iterator[list[str]]:
    """The lines from each title up to the next one, after those that precede the first title."""
    lines: list[str] = []
    while chunk := stream.read(CHUNK_CHARACTERS):
        chunk += stream.readline()
        continued, *started = ("\n" + chunk.removesuffix("\n")).split("\n--")
        lines += continued.split("\n")[1:]
        for text in started:
            if lines:
                yield lines
            lines = ("--" + text).split("\n")
    if lines:
        yield lines

"""Reads the assignments of a MATPOWER .m file. Nothing is executed, so only literal values are understood."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.matpower.tables import COLUMNS, COST_FIELDS, NAME_FIELDS, SAVECASE, Contents, Matrix
from scacopf.formats.text import read_lines

_CONTINUED = "\v"
"""Stands for the end of a continued line: a blank that still counts as a line."""
_STRING_OR_COMMENT = re.compile(r"""(?<![\w\])}.'])'(?:[^']|'')*+'|"(?:[^"]|"")*+"|[%#].*|\.\.\..*""")
_STRING = re.compile(r"§(\d+)§")
_GAP = re.compile(r"[\s;,]*")
_FUNCTION = re.compile(r"function\b[ \t]*+(?:\[?[ \t]*+(\w++)[ \t]*+\]?[ \t]*+=)?[^\n;]*")
_END = r"[^\S\n]*+(?=[;,\n]|\Z)"
_STOP = re.compile(rf"(?:return|end|endfunction){_END}")
_HARMLESS = re.compile(rf"(?:define_constants|clc|clear(?: all)?|\[[\w\s,~]*+\]\s*+=\s*+idx_\w+){_END}")
_ASSIGNMENT = re.compile(
    r"([A-Za-z][\w.]*+)\s*+=[^\S\n]*+(\[[^\[\]=]*+\]|\{[^{}=]*+\}|§\d+§|[-+]?[\d.]++(?:[eEdD][-+]?\d++)?)"
    + _END
)
_OPENED = re.compile(r"([A-Za-z][\w.]*+)\s*+=\s*+(?:\[[^\]=]*+|\{[^}=]*+)(?:=|\Z)")
_STATEMENT = re.compile(r"(?:\[[^\]]*+\]?|[^\n;\[])*+")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD]")
_SHOWN_CHARACTERS = 60
_MOST_PADDING = 50
"""How many times its size a matrix of costs may grow when its short rows are filled."""


def read_script(path: Path, findings: Findings) -> Contents:
    """The fields that a file assigns. Any statement that might compute something is a fault."""
    return _Script(read_lines(path, findings), str(path), findings).read()


class _Script:
    def __init__(self, lines: list[str], file: str, findings: Findings) -> None:
        self.lines, self.file, self.findings = lines, file, findings
        self.strings: list[str] = []
        self.contents = Contents()
        self.struct: str | None = None
        self.assigned: dict[str, int] = {}

    def read(self) -> Contents:
        code = self._code()
        position, line = 0, 1
        while gap := _GAP.match(code, position):
            start = gap.end()
            line += _line_ends(gap[0])
            if start == len(code) or _STOP.match(code, start):
                break
            position = self._statement(code, start, line)
            line += _line_ends(code[start:position])
        return self.contents

    def _code(self) -> str:
        """The text without comments, and with a numbered mark in place of each string."""
        parts, depth = [], 0
        for line in self.lines:
            text = line.strip().replace(_CONTINUED, " ")
            if text in ("%{", "#{"):
                depth += 1
            elif depth:
                depth -= text in ("%}", "#}")
                text = ""
            if "..." in text or any(mark in text for mark in "%#'\"§"):
                text = _STRING_OR_COMMENT.sub(self._replace, text.replace("§", "?"))
            parts.append(text if text.endswith(_CONTINUED) else text + "\n")
        return "".join(parts)

    def _replace(self, match: re.Match[str]) -> str:
        first = match[0][0]
        if first in "'\"":
            self.strings.append(match[0][1:-1].replace(first * 2, first))
            return f"§{len(self.strings) - 1}§"
        return _CONTINUED if first == "." else ""

    def _statement(self, code: str, start: int, line: int) -> int:
        """Take in one statement, and return where it ends."""
        if match := _FUNCTION.match(code, start):
            self.struct = self.struct or match[1]
        elif match := _ASSIGNMENT.match(code, start):
            self._assign(match[1], match[2], line + _line_ends(code[start : match.start(2)]))
        elif match := _OPENED.match(code, start):
            cause = f"{match[1]} has no closing bracket"
            raise InputError(
                Fault(cause, "Close it, or copy the file again if it is cut short", self.file, line)
            )
        elif not (match := _HARMLESS.match(code, start)):
            match = _STATEMENT.match(code, start)
            assert match
            text = self.lines[line - 1][:_SHOWN_CHARACTERS].strip()
            self._refuse(f"{text!r} is not a plain value, and MATLAB statements are not run", SAVECASE, line)
        return match.end()

    def _assign(self, target: str, value: str, line: int) -> None:
        owner, _, name = target.partition(".")
        if name:
            self.struct = self.struct or owner
            if owner != self.struct:
                self.findings.warn(self.file, f"Only the fields of {self.struct} are read", target)
                return
        elif self.struct:
            return
        # Version 1 of the format has plain variables in place of a struct.
        name = name or owner
        if name in COLUMNS or name == "baseMVA":
            if name in self.assigned:
                cause = f"{target} is already assigned on line {self.assigned[name]}"
                self._refuse(cause, "Remove one of the two", line)
            self.assigned[name] = line
            self.contents.matrices[name] = self._matrix(name, value.strip("[]"), line)
        elif name in NAME_FIELDS:
            rows = filter(None, map(_STRING.findall, re.split("[;\n]", value)))
            self.contents.names[name] = [[self.strings[int(number)] for number in row] for row in rows]
        elif value[1:-1].strip():
            self.contents.others.append(name.partition(".")[0])

    def _matrix(self, name: str, text: str, line: int) -> Matrix:
        rows, lines = [], []
        for text_line in text.split("\n"):
            for row in text_line.split(";"):
                if fields := row.replace(",", " ").split():
                    lines.append(line + row[: len(row) - len(row.lstrip())].count(_CONTINUED))
                    rows.append(self._numbers(name, fields, lines[-1]))
                line += row.count(_CONTINUED)
            line += 1
        if not rows:
            return Matrix(np.zeros((0, 0)))
        widths = np.array([len(row) for row in rows])
        width = int(np.bincount(widths).argmax())
        if name in COST_FIELDS and widths.max() * len(rows) <= _MOST_PADDING * widths.sum():
            # Each row says how long it is. One that is shorter than it says runs into the NaN.
            width = int(widths.max())
        else:
            for odd in np.flatnonzero(widths != width):
                cause = f"{name} row {odd + 1} has {widths[odd]} values, and other rows have {width}"
                self._refuse(cause, "Give all rows the same columns, with a point for decimals", lines[odd])
                rows[odd] = []
            lines = [line for line, row in zip(lines, rows, strict=True) if row]
        return Matrix(np.array([row + [np.nan] * (width - len(row)) for row in rows if row]), lines)

    def _numbers(self, name: str, fields: list[str], line: int) -> list[float]:
        # Python alone takes 1_0 for a number.
        if "_" not in "".join(fields):
            with suppress(ValueError):
                return list(map(float, fields))
        return [self._number(name, text, line) for text in fields]

    def _number(self, name: str, text: str, line: int) -> float:
        try:
            return float(_FORTRAN_EXPONENT.sub("e", text).replace("_", "?"))
        except ValueError:
            shown = _STRING.sub(lambda mark: f"'{self.strings[int(mark[1])]}'", text)[:_SHOWN_CHARACTERS]
            remedy = f"Write a plain number. If it is a formula: {SAVECASE[0].lower()}{SAVECASE[1:]}"
            self._refuse(f"{name}: {shown!r} is not a number", remedy, line)
            return 0.0

    def _refuse(self, cause: str, remedy: str, line: int) -> None:
        self.findings.faults.append(Fault(cause, remedy, self.file, line))


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)

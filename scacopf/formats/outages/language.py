"""What PSS/E's .con, .sub and .mon files have in common: comments, names, numbers and directives."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.psse.records import unquote
from scacopf.formats.text import each_line, read_text
from scacopf.grid import Buses

COMMENT = r"\s*(?:(?:/|@!|#|!).*)?"
ID = r"""('[^']*'|"[^"]*"|[^\s/'"]+)"""
BUS = r"(?:BUS\s+)?-?(\d{1,15})"
NUMBER = r"([-+]?(?:\d{1,15}(?:\.\d{0,30})?|\.\d{1,30})(?:E[-+]?\d)?)"
CIRCUIT = rf"(?:\s+(?:CIRCUIT|CIRCUT|CKT)\s+{ID})?"
LONGEST_LINE = 10_000
MOST_FAULTS = 1000


def statement(pattern: str) -> re.Pattern[str]:
    """For a whole line. A blank in the pattern stands for any white space."""
    return re.compile(pattern.replace(" ", r"\s+") + COMMENT, re.IGNORECASE)


END = statement("END")
_SKIPPED = re.compile(r"/|@!|#|!|(?:COM|ECHO|TRACE|NOTRACE)\b|$", re.IGNORECASE)
"""Comments, and directives without effect."""
_BUS_MODE = statement("BUS(NAMES|NUMBERS)")
_NAMED_BUS = re.compile(r"""(?:^|(?<=BUS\s)|(?<=FROM\s)|(?<=TO\s))\s*('[^']*'|"[^"]*")""", re.IGNORECASE)
_BASE_KV = re.compile(r"\s*(\d+\.?\d*)")
NAME_LENGTH = 12


class StatementFile:
    """Its statements, with buses by number also where the file says BUSNAMES."""

    def __init__(self, path: Path, buses: Buses, findings: Findings) -> None:
        self.name, self.findings, self._buses = str(path), findings, buses
        self._lines = enumerate(each_line(read_text(path, findings)), start=1)
        self._by_name, self._faults = False, 0

    def __iter__(self) -> Iterator[tuple[int, str]]:
        """A loop inside another goes on with the same lines."""
        for number, line in self._lines:
            line = line.strip()
            if _SKIPPED.match(line):
                continue
            if len(line) > LONGEST_LINE:
                self.refuse(number, f"The line has more than {LONGEST_LINE:,} characters", "Shorten it")
            elif line[0] in "Bb" and (mode := _BUS_MODE.fullmatch(line)):
                self._by_name = mode[1].upper() == "NAMES"
            elif not self._by_name or line[:11].upper() == "CONTINGENCY":
                yield number, line
            elif numbered := self._numbered(number, line):
                yield number, numbered

    def refuse(self, line: int, cause: str, remedy: str) -> None:
        fault, self._faults = Fault(cause, remedy, self.name, line), self._faults + 1
        if self._faults >= MOST_FAULTS:
            raise InputError(fault)
        self.findings.faults.append(fault)

    def _numbered(self, number: int, line: str) -> str | None:
        for match in reversed(list(_NAMED_BUS.finditer(line))):
            if len(found := self._named(unquote(match[1]))) != 1:
                cause = f"{len(found) or 'No'} buses are named {match[1]}"
                self.refuse(number, cause, "Write the name and the base voltage, or use BUSNUMBERS")
                return None
            line = f"{line[: match.start(1)]}{found[0]}{line[match.end(1) :]}"
        return line

    def _named(self, text: str) -> list[int]:
        """An extended name has twelve characters, and then the base voltage."""
        if text.strip().upper() in self._numbers:
            return [number for number, _ in self._numbers[text.strip().upper()]]
        for name, rest in ((text[:NAME_LENGTH], text[NAME_LENGTH:]), text.rpartition(" ")[::2]):
            if (kv := _BASE_KV.fullmatch(rest)) and (buses := self._numbers.get(name.strip().upper())):
                return [number for number, own in buses if abs(own - float(kv[1])) < 0.05]
        return []

    @cached_property
    def _numbers(self) -> dict[str, list[tuple[int, float]]]:
        found: dict[str, list[tuple[int, float]]] = {}
        buses = self._buses
        for name, number, kv in zip(buses.name, buses.number.tolist(), buses.base_kv.tolist(), strict=True):
            found.setdefault(name.strip().upper(), []).append((number, kv))
        return found

"""Reads the bus and generator sections of solution files into the grid's order.

NumPy parses a whole section at once. Only a section that it refuses is gone through line by line, to say
what is wrong with it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scacopf.arrays import Floats, Ints
from scacopf.errors import Fault, InputError
from scacopf.formats.solution.sections import Section, repair_latin1
from scacopf.grid import Grid

Key = tuple[float] | tuple[float, str]
"""A bus number, and for a generator its ID."""

AS_GOOD_AS_INFINITE = 1e100
"""Larger values would overflow in the score."""
NAMES_SHOWN = 5
OTHER_CASE = "Check that the solution belongs to this case"

_WITHOUT_QUOTES_AND_BLANKS = str.maketrans("", "", "'\" \t")


class TableReader:
    """Reads sections that have one row for each of `keys`: the key's fields, then numbers."""

    def __init__(self, element: str, keys: Sequence[Key], key_fields: list[str], value_fields: list[str]):
        self._element = element
        self._keys = [_normal_key(*key) for key in keys]
        self._position = {key: position for position, key in enumerate(self._keys)}
        self._key_fields = key_fields
        self._value_fields = value_fields
        self._row_type = np.dtype(
            [(field, object if field == "id" else float) for field in key_fields + value_fields]
        )
        self._known_keys: list[NDArray[Any]] = []
        self._known_order: Ints = np.empty(0, dtype=np.int64)

    def read(self, section: Section) -> Floats:
        """The section's numbers: a row for each value field, a column for each element."""
        table = self._parse(section)
        values = np.array([table[field] for field in self._value_fields])
        if not (np.abs(values) < AS_GOOD_AS_INFINITE).all():
            raise InputError(self._malformed_rows(section))
        keys = [table[field] for field in self._key_fields]
        # The blocks of a file nearly always list the elements in one order, so it is looked up once.
        if not self._known_keys or not all(map(np.array_equal, keys, self._known_keys)):
            self._known_order = self._find_order(section, keys)
            self._known_keys = keys
        return values.take(self._known_order, axis=1)

    def _parse(self, section: Section) -> NDArray[Any]:
        if not any(row.strip() for row in section.rows):
            return np.empty(0, self._row_type)
        with suppress(ValueError):
            return self._parse_rows(section.rows)
        try:
            return self._parse_rows([row for _, row in section.numbered_rows()])
        except ValueError:
            raise InputError(self._malformed_rows(section)) from None

    def _parse_rows(self, rows: list[str]) -> NDArray[Any]:
        return np.loadtxt(rows, self._row_type, delimiter=",", comments=None, ndmin=1)

    def _malformed_rows(self, section: Section) -> Iterator[Fault]:
        fields = self._key_fields + self._value_fields
        for line, row in section.numbered_rows():
            texts = row.split(",")
            if len(texts) != len(fields):
                cause = f"A {self._element} line needs {len(fields)} fields, and this one has {len(texts)}"
                yield section.fault(cause, f"Write '{', '.join(fields)}'; the file may be cut short", line)
                continue
            for field, text in zip(fields, texts, strict=True):
                if field != "id" and finite_number(text) is None:
                    yield section.fault(f"Field {field} is {text.strip()!r}", "Write a finite number", line)

    def _find_order(self, section: Section, keys: list[NDArray[Any]]) -> Ints:
        """For each element, the row that holds it."""
        lines = [line for line, _ in section.numbered_rows()]
        order = np.full(len(self._keys), -1, dtype=np.int64)
        faults = []
        for row, key in enumerate(map(_normal_key, *(column.tolist() for column in keys))):
            position = self._position.get(key)
            if position is None:
                faults.append(section.fault(f"The case has no {self._name(key)}", OTHER_CASE, lines[row]))
            elif order[position] >= 0:
                cause = f"Line {lines[order[position]]} already gives {self._name(key)}"
                faults.append(section.fault(cause, "Keep one of the two lines", lines[row]))
            else:
                order[position] = row
        if missing := [self._name(self._keys[position]) for position in np.flatnonzero(order < 0)]:
            remedy = f"Give every {self._element} a line, in service or not; the file may be cut short"
            faults.insert(0, section.fault(f"This section has no line for {first_few(missing)}", remedy))
        if faults:
            raise InputError(faults)
        return order

    def _name(self, key: Key) -> str:
        bus = f"bus {key[0]:.15g}"
        if len(key) == 2 and self._element != "generator":
            return f"{self._element} {key[0]:.15g} on branch {key[1]}"
        return f"generator {key[1]!r} at {bus}" if len(key) == 2 else bus


def bus_reader(grid: Grid) -> TableReader:
    return TableReader(
        "bus", [(number,) for number in grid.buses.number.tolist()], ["i"], ["v", "theta", "b"]
    )


def unit_reader(grid: Grid) -> TableReader:
    keys = list(zip(grid.buses.number[grid.units.bus].tolist(), grid.units.id, strict=True))
    return TableReader("generator", keys, ["i", "id"], ["p", "q"])


def tap_keys(grid: Grid) -> list[tuple[int, str]]:
    """Each device's number, and the buses of its branch."""
    if grid.taps is None:
        return []
    first, second = grid.buses.number[
        np.array([grid.branches.from_bus, grid.branches.to_bus])[:, grid.taps.branch]
    ]
    return [(at + 1, f"{first[at]}-{second[at]}") for at in range(len(first))]


def tap_reader(grid: Grid) -> TableReader:
    return TableReader("tap changer", tap_keys(grid), ["number", "id"], ["position"])


def finite_number(text: str) -> float | None:
    """The value of a field, if it is a plain, finite number."""
    text = text.strip()
    try:
        value = float(text)
    except ValueError:
        return None
    return value if abs(value) < AS_GOOD_AS_INFINITE and text.isascii() and "_" not in text else None


def normal_name(text: str) -> str:
    """An ID or a label in the form in which it is compared: without quotes and blanks."""
    return repair_latin1(text).translate(_WITHOUT_QUOTES_AND_BLANKS)


def first_few(names: Sequence[str]) -> str:
    rest = len(names) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")


def _normal_key(number: float, name: str | None = None) -> Key:
    return (number,) if name is None else (number, normal_name(name))

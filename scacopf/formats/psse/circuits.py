"""New IDs for branches whose buses and circuit an earlier record has already."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import count

from scacopf.formats.psse.records import RecordFile, identifier, split_fields


class SpareCircuits:
    """Numbers that no line of the file has for the same buses, so that later records keep their own."""

    def __init__(self, source: RecordFile) -> None:
        self._taken: dict[frozenset[int], set[str]] = defaultdict(set)
        self._numbers: dict[frozenset[int], Iterator[int]] = defaultdict(lambda: count(2))
        for fields in map(split_fields, source.lines):
            with suppress(ValueError, IndexError, OverflowError):
                self._note(fields[:2], fields[2])  # A line.
                self._note(fields[:3], fields[3])  # A transformer, whose third bus may be 0.

    def _note(self, buses: list[str], circuit: str) -> None:
        numbers = frozenset(abs(int(float(bus.strip() or 0))) for bus in buses) - {0}
        self._taken[numbers].add(identifier(circuit))

    def take(self, buses: tuple[int, ...]) -> str:
        key = frozenset(buses)
        return next(name for name in map(str, self._numbers[key]) if name not in self._taken[key])

"""The findings of all outages, in a few arrays, so that a million of them take little room and time."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.physics.violations import LEAST_LISTED, MOST_LISTED, NO_ROWS, ROW, Finding

MOST_ROWS = 200_000
"""Of all outages together. To keep to it, a list of violations may be cut even below LEAST_LISTED."""
NEAR_ROWS = 1_000_000
"""Of the N-1 table, which a spreadsheet must be able to open."""
FIGURES = np.dtype([(name, float) for name in ("penalty", "delta", "imbalance", "unserved")])
_PLACE = np.dtype([("count", np.int32), ("length", np.int32), ("start", np.int64)])


def most_near_limits(outages: int) -> int:
    """Rows per outage that a worker finds for the N-1 table."""
    return max(NEAR_ROWS // max(outages, 1), 50)


def common_length(counts: Ints, rows: int) -> int:
    """The longest that lists may stay for all to fit in so many rows, but at least 1."""
    if counts.sum() <= rows:
        return rows
    lengths = np.sort(counts)
    room = (rows - np.cumsum(lengths) + lengths) // np.arange(len(lengths), 0, -1)
    return max(int(room[np.argmax(room < lengths)]), 1)


def longest_violations(counts: Ints) -> int:
    return max(common_length(counts, MOST_LISTED), min(LEAST_LISTED, common_length(counts, MOST_ROWS)))


def longest_near_limits(counts: Ints) -> int:
    return common_length(counts, NEAR_ROWS)


def _grown(array: np.ndarray, size: int, filling: object) -> np.ndarray:
    grown = np.empty(max(size, len(array) + len(array) // 16), array.dtype)
    grown[: len(array)], grown[len(array) :] = array, filling
    return grown


class PackedRows(NamedTuple):
    """Some outages' lists of type ROW, one after the other."""

    outages: Ints
    rows: np.ndarray
    ends: Ints
    counts: Ints
    """They include any rows that are left out."""

    @classmethod
    def of(cls, lists: Mapping[int, tuple[np.ndarray, int]]) -> "PackedRows":
        """From each outage's rows and their full count."""
        parts = [rows for rows, _ in lists.values()]
        return cls(
            np.array(list(lists), dtype=np.int64),
            np.concatenate([NO_ROWS, *filter(len, parts)]),
            np.cumsum(list(map(len, parts)), dtype=np.int64),
            np.array([count for _, count in lists.values()], dtype=np.int64),
        )


class PackedFindings(NamedTuple):
    lists: PackedRows
    figures: np.ndarray
    """Of type FIGURES."""

    @classmethod
    def of(cls, findings: Mapping[int, Finding]) -> "PackedFindings":
        figures = [(each.penalty, each.delta, each.imbalance, each.unserved) for each in findings.values()]
        lists = {outage: (each.worst, each.count) for outage, each in findings.items()}
        return cls(PackedRows.of(lists), np.array(figures, FIGURES))


class RowLists:
    """By outage, rows of type ROW, worst first. The longest lists are cut to one length.

    That length only falls as lists are added, so the order of their arrival does not matter.
    """

    def __init__(self, longest: Callable[[Ints], int] = longest_near_limits) -> None:
        """`longest` gives that length, for the lists' full counts."""
        self._longest, self._places = longest, np.empty(0, _PLACE)
        self._rows, self._used, self._is_cut = NO_ROWS, 0, True

    def put(self, packed: PackedRows) -> None:
        outages, rows, ends, counts = packed
        self._cover(int(outages.max(initial=-1)) + 1)
        if self._used + len(rows) > len(self._rows):
            self._cut(room=len(rows) + self._used + len(self._places) // 8)
        lengths = np.diff(ends, prepend=0)
        for name, column in (("count", counts), ("length", lengths), ("start", self._used + ends - lengths)):
            self._places[name][outages] = column
        if len(rows):
            self._rows[self._used : self._used + len(rows)] = rows
            self._used, self._is_cut = self._used + len(rows), False

    def packed(self) -> PackedRows:
        self._cut()
        outages = np.flatnonzero(self._places["count"] >= 0)
        ends = np.cumsum(self._places["length"][outages], dtype=np.int64)
        return PackedRows(outages, self._rows[: self._used], ends, self._places["count"][outages])

    def counts(self, outages: int = 0) -> Ints:
        """Of so many outages, or of all that it knows of. It is −1 for one without a list."""
        self._cover(outages)
        return self._places["count"][: outages or None]

    def count(self, outage: int) -> int:
        return int(self._places[outage].item()[0]) if 0 <= outage < len(self._places) else -1

    def __getitem__(self, outage: int) -> np.ndarray:
        if not self._is_cut:
            self._cut()
        _, length, start = self._places[outage].item()
        return self._rows[start : start + length] if length else NO_ROWS

    def _cover(self, outages: int) -> None:
        if outages > len(self._places):
            self._places = _grown(self._places, outages, (-1, 0, 0))

    def _cut(self, room: int = 0) -> None:
        places = self._places
        listed = np.flatnonzero(places["count"] > 0)
        lengths = places["length"][listed].clip(max=self._longest(places["count"][listed].astype(np.int64)))
        starts, self._used = np.cumsum(lengths) - lengths, int(lengths.sum())
        rows = np.empty(self._used + room, ROW)
        sources = np.repeat(places["start"][listed] - starts, lengths) + np.arange(self._used)
        rows[: self._used] = self._rows[sources]
        places["length"][listed], places["start"][listed] = lengths, starts
        self._rows, self._is_cut = rows, True


class OutageFindings(Mapping[int, Finding]):
    def __init__(self, findings: Mapping[int, Finding] | None = None) -> None:
        self.lists, self._figures = RowLists(longest_violations), np.empty(0, FIGURES)
        if findings:
            self.put(PackedFindings.of(findings))

    def put(self, packed: PackedFindings) -> None:
        self._cover(int(packed.lists.outages.max(initial=-1)) + 1)
        self._figures[packed.lists.outages] = packed.figures
        self.lists.put(packed.lists)

    def column(self, name: str, outages: int = 0) -> Floats:
        """One of the FIGURES of so many outages, in place. It is NaN where there is no finding."""
        self._cover(outages)
        return self._figures[name][: outages or None]

    def violated(self) -> list[int]:
        return np.flatnonzero(self.lists.counts() > 0).tolist()

    def _cover(self, outages: int) -> None:
        if outages > len(self._figures):
            self._figures = _grown(self._figures, outages, np.nan)

    def __getitem__(self, outage: int) -> Finding:
        if (count := self.lists.count(outage)) < 0:
            raise KeyError(outage)
        penalty, delta, imbalance, unserved = self._figures[outage].item()
        return Finding(penalty, delta, imbalance, count, self.lists[outage], unserved)

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self.lists.counts() >= 0).tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(self.lists.counts() >= 0))

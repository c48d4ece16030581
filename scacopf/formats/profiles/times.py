"""A time column as a whole: which way its dates are meant, its time zone, and its step."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.dates import DATE_ORDERS, DAY, Moment, offset_in, read_moment, spelt
from scacopf.formats.profiles.sheet import Sheet
from scacopf.formats.profiles.time_columns import COUNTED, TimeColumns

ZONES_WITH_SUMMER_TIME = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
"""One for each common rule of when the clocks change."""
HOUR = 3600


@dataclass(frozen=True)
class Timeline:
    """What a user has said about the times."""

    order: str | None = None
    zone: tzinfo | None = None
    """For times without an offset."""
    marks: str | None = None
    row_seconds: int | None = None
    """Of rows that are only numbered."""


@dataclass(frozen=True, eq=False)
class Times:
    """In seconds, with an entry per row. A row holds until the next one, and the last for one more step."""

    instants: Ints
    offsets: Ints
    dated: bool
    zoned: bool
    """Whether the offsets are known. If not, instants can be compared only with those of the same clock."""
    guessed_zone: tzinfo | None = None
    """One whose changes of the clocks explain a jump."""
    ending: bool = False
    """Whether the file gives the rows' ends. `instants` are their starts all the same."""
    length: int | None = None
    """Of a row, if the file tells it."""

    @property
    def step(self) -> int | None:
        """The most common one; for a single row, its `length`."""
        steps = Counter(step for step in np.abs(np.diff(self.instants)).tolist() if step)
        return min(steps, key=lambda step: (-steps[step], step), default=self.length)

    @property
    def irregular(self) -> Ints:
        """The rows that do not follow the one before by a step. A column may run backwards."""
        sign = -1 if self.instants[-1] < self.instants[0] else 1
        return 1 + np.flatnonzero(np.diff(self.instants) != sign * (self.step or 1))

    def spelt(self, instant: int) -> str:
        """By the clock of the last row that has begun by then."""
        begun = self.instants <= instant
        row = (
            np.where(begun, self.instants, self.instants.min()).argmax()
            if begun.any()
            else self.instants.argmin()
        )
        offset = int(self.offsets[row])
        return spelt(Moment(instant + offset, offset if self.zoned else None, self.dated))


def is_numbered(columns: TimeColumns) -> bool:
    """Whether the rows have numbers in place of times, within a date or not."""
    cells = columns.cells
    return columns.counts is not None or (
        all(map(COUNTED.fullmatch, cells)) and read_moment(cells[0], None) is None
    )


def read_times(sheet: Sheet, columns: TimeColumns, clock: Timeline, findings: Findings) -> Times:
    marks, order, cells = columns.marks or clock.marks, clock.order or columns.order, columns.cells
    if is_numbered(columns):
        seconds, length, ending = _counted(sheet, columns, marks, clock.row_seconds, findings)
        days = (
            [[Moment(0, dated=False)] * len(cells)]
            if columns.counts is None
            else _readings(sheet, cells, order)
        )
        starts = [
            [day._replace(wall=day.wall + own) for day, own in zip(each, seconds.tolist(), strict=True)]
            for each in days
        ]
        readings = [
            replace(_in_zone(sheet, each, clock.zone), length=length, ending=ending) for each in starts
        ]
    elif marks == "end":
        readings = [_from_ends(sheet, each, clock.zone) for each in _readings(sheet, cells, order)]
    else:
        readings = [
            replace(_in_zone(sheet, each, clock.zone), length=columns.length)
            for each in _readings(sheet, cells, order)
        ]
    regular = [times for times in readings if not len(times.irregular)]
    if len(regular) > 1:
        row = int(np.argmax(regular[0].instants != regular[1].instants))
        one, other = (times.spelt(int(times.instants[row]))[:10] for times in regular)
        remedy = "Give --date-order dmy or mdy, or write dates such as 2017-07-31"
        raise InputError(
            sheet.fault(row, f"The date in {cells[row]!r} is ambiguous: {one} or {other}", remedy)
        )
    if not regular:
        times = min(readings, key=lambda each: (len(each.irregular), np.ptp(each.instants)))
        raise InputError(
            _irregularity(sheet, times, row) for row in times.irregular[: InputError.SHOWN].tolist()
        )
    if regular[0].guessed_zone is not None:
        findings.warn(sheet.file, "The times jump where the clocks change, and are read as local time")
    if not is_numbered(columns):
        _check_marks(sheet, columns, regular[0], marks, findings)
    return regular[0]


def _check_marks(
    sheet: Sheet, columns: TimeColumns, times: Times, marks: str | None, findings: Findings
) -> None:
    step = times.step or HOUR
    if columns.length and (step - columns.length) % DAY:
        cause = f"The intervals last {columns.length / 60:g} minutes, but begin every {step / 60:g}"
        raise InputError(sheet.fault(0, cause, "Let each begin where the one before ends"))
    first, last = ((times.instants + times.offsets)[[0, -1]] % DAY).tolist()
    if marks is None and step < DAY and len(times.instants) > 1 and (first, last) == (step, 0):
        cause = (
            "The times run from one step after midnight to midnight, so they may be the rows' starts or ends"
        )
        if "24:00" in columns.cells[-1]:
            raise InputError(sheet.fault(len(sheet.rows) - 1, cause, "Give --time-marks start or end"))
        findings.warn(sheet.file, f"{cause}. They are read as starts. Give --time-marks start or end")


def _from_ends(sheet: Sheet, ends: list[Moment], zone: tzinfo | None) -> Times:
    """Where the clocks change, some files give an end by the clock of its start, and others by its own."""
    walls = np.array([end.wall for end in ends], dtype=np.int64)
    step = Times(walls, 0 * walls, True, False).step or HOUR
    if not ends[0].dated and ends[0].wall < step:
        ends = [end._replace(wall=end.wall + DAY) for end in ends]
    with suppress(InputError):
        times = _in_zone(sheet, [end._replace(wall=end.wall - step) for end in ends], zone)
        if not len(times.irregular):
            return replace(times, ending=True, length=step)
    times = _in_zone(sheet, ends, zone)
    offsets = np.concatenate([times.offsets[:1], times.offsets[:-1]])
    return replace(times, instants=times.instants - step, offsets=offsets, ending=True, length=step)


def _counted(
    sheet: Sheet, columns: TimeColumns, marks: str | None, row_seconds: int | None, findings: Findings
) -> tuple[Ints, int | None, bool]:
    """Each row's start in seconds, its length if that is known, and whether the numbers are ends."""
    cells, is_dated = columns.counts or columns.cells, columns.counts is not None
    if (
        row := next((row for row, cell in enumerate(cells) if not COUNTED.fullmatch(cell)), None)
    ) is not None:
        raise InputError(sheet.fault(row, f"{cells[row]!r} is no number of an hour or a period", "Write one"))
    numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    unit = columns.unit or row_seconds or _unit_of_numbers(sheet, columns, numbers, findings)
    gaps = np.abs(np.diff(numbers))
    gap = float(gaps[gaps > 0].min()) if gaps.any() else 1.0
    if marks is None and is_dated and columns.unit and numbers.min() > 1 and numbers.max() * unit < DAY:
        cause = f"The number {cells[0]} may be that of the time at which its row starts, or ends"
        raise InputError(sheet.fault(0, cause, "Give --time-marks start or end"))
    counts_on = numbers[0] == 1 and bool((np.diff(numbers) == 1).all())
    from_one = numbers.min() > 0 if is_dated else counts_on
    ending = marks == "end" or (marks is None and from_one) or (from_one and not columns.unit)
    if ending and numbers.min() < gap:
        raise InputError(sheet.fault(int(numbers.argmin()), "No row can end at 0", "Number the rows from 1"))
    seconds = np.rint((numbers - gap * ending) * unit).astype(np.int64)
    is_known = columns.unit or row_seconds or is_dated
    return seconds, round(gap * unit) if is_known else None, bool(ending and columns.unit)


def _unit_of_numbers(sheet: Sheet, columns: TimeColumns, numbers: Floats, findings: Findings) -> int:
    """The periods of a whole day show their length."""
    if columns.counts is not None:
        most = max(Counter(columns.cells).most_common(1)[0][1], int(numbers.max()))
        most = next(
            (usual for usual in (24, 48, 96, 144, 288, 1440) if most in (usual, usual * 25 / 24)), most
        )
        if most >= 24 or len(set(columns.cells)) > 1:
            if DAY % (60 * most) or (most not in (24, 48, 96, 144, 288) and len(set(columns.cells)) == 1):
                cause = f"The periods run up to {most}, which does not show their length"
                raise InputError(sheet.fault(0, cause, "Give it as --row-minutes"))
            return DAY // most
    message = (
        "The times are plain numbers, and are read as hours. If they count other steps, give --row-minutes"
    )
    findings.warn(sheet.file, message)
    return HOUR


def _readings(sheet: Sheet, cells: list[str], order: str | None) -> list[list[Moment]]:
    """One; or two, if day and month can change places."""
    attempts = [[read_moment(cell, order) for cell in cells]]
    if order is None and None in attempts[0]:
        attempts = [[read_moment(cell, each) for cell in cells] for each in DATE_ORDERS]
    whole = [[moment for moment in attempt if moment] for attempt in attempts if None not in attempt]
    if not whole:
        row = max(attempt.index(None) for attempt in attempts)
        cause = f"{cells[row]!r} is no time" if cells[row] else "The row has no time"
        raise InputError(sheet.fault(row, cause, "Write one such as 2017-07-31 13:00, or remove the row"))
    return whole[:1] if whole[0] == whole[-1] else whole


def _in_zone(sheet: Sheet, moments: list[Moment], zone: tzinfo | None) -> Times:
    kinds = [(moment.dated, moment.offset is not None) for moment in moments]
    if (row := next((row for row, kind in enumerate(kinds) if kind != kinds[0]), None)) is not None:
        part = "a date" if kinds[row][0] != kinds[0][0] else "a UTC offset"
        raise InputError(sheet.fault(row, f"Only some of the times have {part}", "Write all in the same way"))
    (dated, zoned), wall = kinds[0], np.array([moment.wall for moment in moments], dtype=np.int64)
    if not dated:
        wall += DAY * np.cumsum(np.diff(wall, prepend=wall[0]) < -DAY / 2)
    if not dated and len({moment.offset for moment in moments}) > 1:
        raise InputError(sheet.fault(0, "The times have no date, but several UTC offsets", "Add the dates"))
    offsets = np.array([moment.offset or 0 for moment in moments], dtype=np.int64)
    as_given = Times(wall - offsets, offsets, dated, zoned and dated)
    if zoned or not dated:
        return as_given
    if zone is not None:
        found = _offsets(wall, zone)
        if None in found:
            cause = f"The clocks in {zone} skip {spelt(moments[(row := found.index(None))])}"
            raise InputError(
                sheet.fault(row, cause, "If the file has no summer time, give its offset as --timezone")
            )
        return Times(wall - np.array(found), np.array(found), True, True)
    for name in ZONES_WITH_SUMMER_TIME if len(as_given.irregular) else ():
        if None not in (found := _offsets(wall, ZoneInfo(name))):
            local = replace(as_given, instants=wall - np.array(found), offsets=np.array(found))
            if len(local.irregular) < len(as_given.irregular):
                return replace(local, guessed_zone=ZoneInfo(name))
    return as_given


def _offsets(wall: Ints, zone: tzinfo) -> list[int | None]:
    """A time that is no later than one above it has come again."""
    times, backwards = wall.tolist(), wall[-1] < wall[0]
    times = times[::-1] if backwards else times
    latest = accumulate(times, max, initial=times[0] - 1)
    offsets = [offset_in(zone, time, time <= before) for time, before in zip(times, latest, strict=False)]
    return offsets[::-1] if backwards else offsets


def _irregularity(sheet: Sheet, times: Times, row: int) -> Fault:
    before, now = times.instants[row - 1 : row + 1].tolist()
    step, here = times.step or 0, times.spelt(now)
    if now == before:
        return sheet.fault(
            row, f"The time {here} comes twice", "Remove one row. If the clocks changed, give --timezone"
        )
    if (now < before) != (times.instants[-1] < times.instants[0]):
        return sheet.fault(row, f"The time {here} is out of order", "Sort the rows by time")
    between = f"between {times.spelt(before)} and {here}"
    if abs(now - before) > step:
        return sheet.fault(row, f"There is a gap {between}", f"Add the rows, one every {step / 60:g} minutes")
    return sheet.fault(row, f"The step {between} is shorter than the others", "Give all rows the same step")

"""Which columns of a profile hold its times, and what their headings say about them."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from scacopf.errors import InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.dates import DATE_ORDERS, DAY, HEADING_ZONES, read_moment
from scacopf.formats.profiles.numbers import looks_numeric
from scacopf.formats.profiles.sheet import Sheet, key_of

COUNTED = re.compile(r"\d{1,5}([.,]\d+)?")
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "he", "hb", "stunde"], 3600),
    **dict.fromkeys(["day", "days"], DAY),
}
_COUNTERS = {"period", "step", "timestep", "interval", "slot", "snapshot"}
_ENDS = {"end", "ending", "ended", "he", "to", "until", "bis", "ende"}
_STARTS = {"start", "starting", "begin", "beginning", "hb", "from", "von", "beginn"}
_PLAIN = {
    *("t", "time", "times", "date", "datetime", "timestamp", "stamp", "sim", "local", "of", "in", "index"),
    *("zeit", "uhrzeit", "datum", "zeitstempel", "zeitpunkt", "mtu", "delivery", "settlement", "trading"),
    *("operating", "unnamed", "0", "no", "nr", "number", "yyyy", "yy", "mm", "dd", "hh", "ss", "snapshots"),
}
_KNOWN = {*_SECONDS, *_COUNTERS, *_ENDS, *_STARTS, *_PLAIN, *HEADING_ZONES}
_DATE_PARTS = (("year", "jahr"), ("month", "monat"), ("day", "tag"))
_INTERVAL = re.compile(r"(.*?\d:\d\d(?: ?[AP]M)?)( ?[-–—] ?| to | bis )(.*\d:\d\d.*)", re.IGNORECASE)
_OFFSET_IN_HEADING = re.compile(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", re.IGNORECASE)
_WRITTEN_ORDERS = {"dmy": "dd_mm_yy", "mdy": "mm_dd_yy"}


@dataclass(frozen=True)
class TimeColumns:
    places: list[int]
    cells: list[str]
    """Per row: its time, its number, or the date that `counts` are within."""
    counts: list[str] | None = None
    unit: int | None = None
    """The seconds that the numbers count, if a heading says so."""
    marks: str | None = None
    """Whether the times are the rows' "start" or their "end", if a heading says so."""
    zone: str | None = None
    order: str | None = None
    length: int | None = None
    """Of a row, if it is written as an interval."""


def is_time(cell: str) -> bool:
    return bool(COUNTED.fullmatch(cell)) or any(read_moment(cell, order) for order in DATE_ORDERS)


def is_time_heading(heading: str) -> bool:
    words = _words(heading)
    return _KNOWN.issuperset(words) and words != ["0"]


def _words(heading: str) -> list[str]:
    spaced = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", _OFFSET_IN_HEADING.sub(" ", heading))
    return key_of(spaced).split("_") if key_of(spaced) else []


def find_time_columns(sheet: Sheet, findings: Findings) -> TimeColumns:
    found = _in_parts(sheet) or _spelt(sheet)
    headings = [sheet.header[at] for at in found.places]
    words = [word for heading in headings for word in _words(heading)]
    if unknown := [
        word for word in words if word not in _KNOWN and not any(word in each for each in _DATE_PARTS)
    ]:
        message = (
            "Give --time-marks and --timezone if they matter, as words in the times' heading are unknown"
        )
        findings.warn(sheet.file, message, " ".join(unknown))
    zones = _OFFSET_IN_HEADING.findall(" ".join(headings)) or [
        word for word in words if word in HEADING_ZONES
    ]
    starts, ends = bool(_STARTS.intersection(words)), bool(_ENDS.intersection(words))
    marks = "start" if starts or found.length else "end" if ends else found.marks
    order = next((name for name, form in _WRITTEN_ORDERS.items() if form in "_".join(words)), None)
    return replace(found, marks=marks, zone=zones[-1].replace(" ", "") if zones else None, order=order)


def _unit(heading: str) -> int | None:
    return next((_SECONDS[word] for word in _words(heading) if word in _SECONDS), None)


def _in_parts(sheet: Sheet) -> TimeColumns | None:
    """Such as Year, Month, Day and Period."""
    keys = [key_of(heading) for heading in sheet.header]
    parts = [next((at for at, key in enumerate(keys) if key in names), None) for names in _DATE_PARTS]
    places = [at for at in parts if at is not None]
    if len(places) < 2:
        return None
    if len(places) < 3:
        raise InputError(sheet.fault(None, "The date lacks a part", "Give the columns Year, Month and Day"))
    parted = ([_whole(row[at]) for at in places] for row in sheet.rows)
    dates = [f"{y}-{m}-{d}" if m.isdecimal() else f"{d} {m} {y}" for y, m, d in parted]
    numbered = [0] * (min(places) == 1 and is_time_heading(sheet.header[0]) and not _unit(sheet.header[0]))
    return _with_time_of_day(sheet, TimeColumns(numbered + places, dates))


def _whole(cell: str) -> str:
    return re.sub(r"[.,]0+$", "", cell)


def _is_spelt(sheet: Sheet, at: int) -> bool:
    cells = sheet.rows[0]
    return (
        at < len(cells)
        and not looks_numeric(cells[at].replace(".", "x", cells[at].count(".") > 1))
        and is_time(cells[at])
    )


def _spelt(sheet: Sheet) -> TimeColumns:
    """The rows' own numbers may come before, and a column of the rows' ends after."""
    head = sheet.rows[0][0]
    first = int(head.isdigit() and len(head) < 5 and _is_spelt(sheet, 1))
    found = TimeColumns([first], sheet.column(first), unit=_unit(sheet.header[first]))
    moment = read_moment(found.cells[0], "dmy") or read_moment(found.cells[0], "mdy")
    if moment and moment.dated and all(":" not in cell or cell.endswith(" 00:00:00") for cell in found.cells):
        days = [cell.removesuffix(" 00:00:00") for cell in found.cells]
        found = _with_time_of_day(sheet, replace(found, cells=days))
    last = found.places[-1] + 1
    if _is_spelt(sheet, last) and found.counts is None:
        if not _ENDS.intersection(_words(sheet.header[last])):
            cause = f"The column {sheet.header[last]!r} is a second one of times"
            raise InputError(sheet.fault(None, cause, "Keep one, or call them start and end"))
        cells = [f"{start} - {end}" for start, end in zip(found.cells, sheet.column(last), strict=True)]
        found = replace(found, places=[*found.places, last], cells=cells)
    return _without_ends(sheet, replace(found, places=[0] * first + found.places))


def _with_time_of_day(sheet: Sheet, dates: TimeColumns) -> TimeColumns:
    at = max(dates.places) + 1
    if at >= len(sheet.header):
        return dates
    heading, cells, places = sheet.header[at], sheet.column(at), [*dates.places, at]
    if _is_spelt(sheet, at):
        if (clock := read_moment(cells[0], None)) is None or clock.dated:
            return dates
        days = [_iso(day) for day in dates.cells]
        return _without_ends(sheet, TimeColumns(places, list(map(" ".join, zip(days, cells, strict=True)))))
    if not (_words(heading) and is_time_heading(heading)):
        return dates
    if _unit(heading) == 3600 and at + 1 < len(sheet.header) and _unit(sheet.header[at + 1]) == 60:
        clocks = zip(dates.cells, cells, sheet.column(at + 1), strict=True)
        stamps = [f"{_iso(day)} {_whole(hour)}:{_whole(minute):0>2}" for day, hour, minute in clocks]
        return TimeColumns([*places, at + 1], stamps)
    return TimeColumns(places, dates.cells, cells, _unit(heading))


def _iso(day: str) -> str:
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", day)


def _without_ends(sheet: Sheet, found: TimeColumns) -> TimeColumns:
    """In 13:00-14:00 the end moves with the start, while a UTC offset stays."""
    parts = [each for cell in found.cells if (each := _INTERVAL.fullmatch(cell))]
    if len(parts) < len(found.cells):
        return found
    lengths = [_length(each[1], each[3]) for each in parts]
    if all(each[2] == "-" and re.fullmatch(r"\d\d?:\d\d", each[3]) for each in parts):
        is_dated, ends = not re.fullmatch(r"[\d:]+", parts[0][1]), {each[3] for each in parts}
        if len(parts) == 1 and is_dated:
            if 0 < (lengths[0] or 0) <= 3600 and not re.search(r"T|:\d\d:", parts[0][1]):
                cause = f"{found.cells[0]!r} may be an interval, or a time with a UTC offset"
                raise InputError(sheet.fault(0, cause, "Put spaces around the dash, or add the seconds"))
            return found
        if len(ends) <= 2 and len(set(lengths)) > 1:
            return found
        if len(ends) == 1 < len(parts):
            return found
    if None in lengths:
        row = lengths.index(None)
        raise InputError(
            sheet.fault(row, f"{found.cells[row]!r} is no interval", "Write one such as 13:00-14:00")
        )
    length = Counter(lengths).most_common(1)[0][0] or DAY
    for row, own in enumerate(lengths):
        # The clocks may change within an interval.
        if (own or DAY) != length and ((own or 0) - length) % DAY not in (3600, DAY - 3600) * (
            row < len(lengths) - 1
        ):
            cause = f"The interval {found.cells[row]!r} is not as long as the others"
            raise InputError(sheet.fault(row, cause, "Give all rows the same step"))
    return replace(found, cells=[each[1] for each in parts], length=length, marks="start")


def _length(start: str, end: str) -> int | None:
    """Within a day. 00:00-00:59 is an hour."""
    one, other = (read_moment(each, "dmy") or read_moment(each, "mdy") for each in (start, end))
    if one is None or other is None:
        return None
    seconds = -(-(other.wall - one.wall) // 60) * 60 % DAY
    return (seconds + 60 * (seconds % 300 == 240 and seconds > 240)) % DAY

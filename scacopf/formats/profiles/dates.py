"""One cell of a time column, in any of the spellings that people use."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dateutil import parser

from scacopf.errors import Fault, InputError

DAY = 86_400
DATE_ORDERS = ("dmy", "mdy")
_EPOCH = datetime(1970, 1, 1)
_ZONES = {
    **dict.fromkeys(["Z", "UTC", "GMT", "WET"], 0),
    **{"WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
"""In hours east of Greenwich."""
HEADING_ZONES = {
    **{name.lower(): f"UTC{hours:+d}" for name, hours in _ZONES.items() if name != "Z"},
    **{"mez": "UTC+1", "west": "Europe/Lisbon", "eest": "Europe/Athens"},
    **dict.fromkeys(["cest", "mesz"], "Europe/Berlin"),
    **dict.fromkeys(["edt", "ept"], "America/New_York"),
    **dict.fromkeys(["cdt", "cpt"], "America/Chicago"),
    **dict.fromkeys(["mdt", "mpt"], "America/Denver"),
    **dict.fromkeys(["pdt", "ppt"], "America/Los_Angeles"),
}
"""By the last such word of a heading, as in "CET/CEST"."""
FIRST_SHORT_YEAR = 1969
"""A year of two digits is one of the hundred from here, as in POSIX."""
_OFFSET = r"(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?"
_MOMENT = re.compile(
    r"(?:(?P<date>.{6,40}?)(?:T|[\s,_]+))?"
    r"(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?=\s?[AP]\.?M))"
    rf"\s?(?:(?P<half>[AP])\.?M\.?)?\s?\(?(?:(?P<name>{'|'.join(_ZONES)})|{_OFFSET})?\)?",
    re.IGNORECASE,
)
_FIGURES = re.compile(r"(\d{1,4})([-./])(\d\d?)\2(\d{1,4})\.?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?(Z|[-+]\d{2,4})?)?")
_SERIAL_DAYS, _SERIAL_EPOCH = (20_000, 80_000), 25_569
"""A spreadsheet's number for a day between 1954 and 2119, and that for 1970-01-01."""


class Moment(NamedTuple):
    wall: int
    """Seconds on the wall clock since 1970, or without a date since midnight."""
    offset: int | None = None
    """Seconds east of Greenwich."""
    dated: bool = True


def read_moment(text: str, order: str | None) -> Moment | None:
    """None if it is none. Without an `order`, only dates that cannot be mistaken are read."""
    text = " ".join(re.split(" - |[–—]| to | bis ", text)[0].split())[:80]  # An interval goes by its start.
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = (part or "" for part in compact.groups())
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone}"
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        days = float(text.replace(",", "."))
        # It is saved with few digits, so the nearest minute is meant.
        return (
            Moment(60 * round((days - _SERIAL_EPOCH) * 1440))
            if _SERIAL_DAYS[0] < days < _SERIAL_DAYS[1]
            else None
        )
    if re.fullmatch(r"1\d{9}(000)?", text):
        return Moment(int(text[:10]), 0)
    if (found := _MOMENT.fullmatch(text)) is None:
        return None if (midnight := _midnight(text, order)) is None else Moment(midnight)
    midnight = _midnight(found["date"], order) if found["date"] else 0
    hours, half = int(found["hour"]), (found["half"] or "").upper()
    if midnight is None or (found["date"] and hours > 24) or (half and not 1 <= hours <= 12):
        return None
    hours = hours % 12 + 12 * (half == "P") if half else hours
    seconds = (
        3600 * hours
        + 60 * int(found["minute"] or 0)
        + round(float((found["second"] or "0").replace(",", ".")))
    )
    offset = 3600 * _ZONES[found["name"].upper()] if found["name"] else _offset(found)
    return Moment(midnight + seconds, offset, bool(found["date"]))


def _offset(found: re.Match[str]) -> int | None:
    if not found["sign"]:
        return None
    return int(f"{found['sign']}1") * (3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0))


@lru_cache(1024)
def _midnight(text: str, order: str | None) -> int | None:
    with suppress(ValueError, OverflowError):
        if (day := _date(re.sub(r"^[A-Za-z]{2,9}\.?,? (?=\d+[-./]\d)", "", text), order)) is not None:
            return (day - _EPOCH.date()).days * DAY if 1900 <= day.year < 2200 else None
    return None


def _date(text: str, order: str | None) -> date | None:
    if figures := _FIGURES.fullmatch(text):
        first, mark, second, third = figures.groups()
        if len(first) == 4:
            return date(int(first), int(second), int(third))
        order = order or ("dmy" if mark == "." else None)
        if order is None or len(third) not in (2, 4):
            return None
        day, month = (first, second) if order == "dmy" else (second, first)
        year = int(third) if len(third) == 4 else FIRST_SHORT_YEAR + (int(third) - FIRST_SHORT_YEAR) % 100
        return date(year, int(month), int(day))
    if not re.search("[A-Za-z]{3}", text) or len(re.findall(r"\d+", text)) != 2:
        return None
    # Whatever the text leaves open comes from the default, and so differs between the two.
    one, other = (
        parser.parse(text, default=datetime(year, month, month), ignoretz=True)
        for year, month in ((2000, 1), (2004, 3))
    )
    return one.date() if one == other else None


def read_zone(name: str) -> tzinfo:
    found = re.fullmatch(_OFFSET, str(name), re.IGNORECASE)
    with suppress(ValueError, LookupError, OSError, TypeError):
        if found:
            return timezone(timedelta(seconds=_offset(found) or 0))
        return UTC if str(name).upper() == "UTC" else ZoneInfo(name)
    remedy = "Give a name such as Europe/Berlin or UTC, or an offset such as UTC-05:00"
    raise InputError(Fault(f"The time zone {name!r} is not known", remedy))


def offset_in(zone: tzinfo, wall: int, again: bool) -> int | None:
    """None if the clocks skip that time. With `again`, a time that they show twice is the later one."""
    local = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone, fold=int(again))
    if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != local.replace(tzinfo=None):
        return None
    return round((local.utcoffset() or timedelta()).total_seconds())


def spelt(moment: Moment) -> str:
    """Such as 2017-07-01 05:00+00:00, or without a date 05:00."""
    seconds = f":{moment.wall % 60:02d}" if moment.wall % 60 else ""
    if not moment.dated:
        return f"{moment.wall // 3600:02d}:{moment.wall // 60 % 60:02d}{seconds}"
    text = f"{_EPOCH + timedelta(seconds=moment.wall):%Y-%m-%d %H:%M}{seconds}"
    if (offset := moment.offset) is None:
        return text
    return f"{text}{'-' if offset < 0 else '+'}{abs(offset) // 3600:02d}:{abs(offset) // 60 % 60:02d}"

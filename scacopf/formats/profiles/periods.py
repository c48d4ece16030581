"""The periods of a schedule: the time that all its profiles cover, cut into equal steps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Ints
from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.choices import Choices
from scacopf.formats.profiles.dates import DATE_ORDERS, DAY, HEADING_ZONES, read_moment, read_zone
from scacopf.formats.profiles.profile import Profile, ProfileDraft, read_draft
from scacopf.formats.profiles.sheet import SheetSource
from scacopf.formats.profiles.times import HOUR, Timeline, Times, is_numbered, read_times

USUAL_STEP = 3600
"""Of a profile with one row."""


@dataclass(frozen=True)
class Timing:
    """What a user may choose about the periods."""

    periods: int | None = None
    step: float | None = None
    """In minutes."""
    timezone: str | None = None
    date_order: str | None = None
    start: object = None
    """A time, as text or as a datetime."""
    row_minutes: float | None = None

    def __post_init__(self) -> None:
        faults = []
        if self.periods is not None and not (
            isinstance(self.periods, int | np.integer) and self.periods >= 1
        ):
            faults.append(Fault(f"periods is {self.periods!r}", "Give a whole number, 1 or more"))
        for name, minutes in (("step", self.step), ("row_minutes", self.row_minutes)):
            if minutes is not None and not (
                isinstance(minutes, int | float | np.number) and 0 < minutes < 1e7
            ):
                faults.append(Fault(f"{name} is {minutes!r}", "Give a positive number of minutes"))
        if self.date_order not in (None, *DATE_ORDERS):
            faults.append(Fault(f"date_order is {self.date_order!r}", f"Give {' or '.join(DATE_ORDERS)}"))
        if faults:
            raise InputError(faults)


def _seconds(minutes: float | None) -> int | None:
    return None if minutes is None else max(round(60 * minutes), 1)


def read_profiles(
    sources: Mapping[str, SheetSource], timing: Timing, choices: Choices, findings: Findings
) -> dict[str, Profile]:
    """All on one clock, which is that of the first."""
    zone = None if timing.timezone is None else read_zone(timing.timezone)
    drafts, profiles = {}, {}
    for name, source in sources.items():
        with findings.collecting():
            drafts[name] = read_draft(source, name, choices.decimal, findings)
    row, step = _seconds(timing.row_minutes), _seconds(timing.step)
    # Hours cannot be cut into shorter periods, so such a step is that of the numbered rows.
    if (
        step
        and step <= HOUR
        and all(is_numbered(each.clock) and not each.clock.unit for each in drafts.values())
    ):
        row = row or (step if all(map(_leaves_length_open, drafts.values())) else None)
    clock = Timeline(timing.date_order, zone, choices.time_marks, row)
    stated = next((each.clock.zone for each in drafts.values() if each.clock.zone), None)
    for name, draft in drafts.items():
        with findings.collecting():
            own = draft.clock.zone or (stated if zone is None else None)
            in_zone = replace(clock, zone=read_zone(HEADING_ZONES.get(own, own))) if own else clock
            profiles[name] = _profile(
                draft, in_zone if draft.clock.zone is None else _stated(draft, clock, in_zone), findings
            )
            if own and not draft.clock.zone and profiles[name].times.dated:
                message = f"Times without an offset are in {own.upper()}, as another file's heading says"
                findings.warn(draft.sheet.file, f"{message}. --timezone gives another")
    if findings.faults:
        raise findings.error()
    dated = {name: profile for name, profile in profiles.items() if profile.times.dated}
    zoned = [profile for profile in dated.values() if profile.times.zoned]
    guessed = next((each.times.guessed_zone for each in dated.values() if each.times.guessed_zone), None)
    for name, profile in dated.items():
        if zoned and not profile.times.zoned:
            cause = (
                f"The times are ambiguous: they have no UTC offset, while those of {zoned[0].sheet.file} have"
            )
            raise InputError(profile.sheet.fault(0, cause, "Give their time zone as --timezone, such as UTC"))
        if guessed is not None and profile.times.guessed_zone != guessed:
            local = _profile(drafts[name], replace(clock, zone=guessed), Findings())
            profiles[name] = replace(local, times=replace(local.times, zoned=False))
    first = next(iter(profiles.values()))
    return {name: _on_the_day_of(first, profile) for name, profile in profiles.items()}


def _leaves_length_open(draft: ProfileDraft) -> bool:
    """The periods of a whole day show their length."""
    return draft.clock.counts is None or len(draft.clock.counts) < 24


def _stated(draft: ProfileDraft, chosen: Timeline, in_heading: Timeline) -> Timeline:
    """A heading such as CET is often meant with its summer time, which --timezone can say."""
    if str(draft.clock.zone).lower().startswith(("utc", "gmt")) or chosen.zone is None:
        return in_heading
    return chosen


def _profile(draft: ProfileDraft, clock: Timeline, findings: Findings) -> Profile:
    return Profile(
        draft.sheet, read_times(draft.sheet, draft.clock, clock, findings), draft.places, draft.values
    )


def _instant(start: object, times: Times, order: str | None) -> int:
    """Without an offset, it is by the clock of `times`."""
    moment = read_moment(str(start), order)
    if (
        moment is None
        or (moment.dated and not times.dated)
        or (moment.offset is not None and not times.zoned)
    ):
        remedy = f"Give a time such as {times.spelt(int(times.instants.min()))}"
        raise InputError(Fault(f"start is {start!r}", remedy))
    walls = times.instants + times.offsets
    wall = moment.wall + (int(walls.min()) // DAY * DAY if times.dated and not moment.dated else 0)
    return wall - (
        int(times.offsets[np.abs(walls - wall).argmin()]) if moment.offset is None else moment.offset
    )


def _on_the_day_of(first: Profile, profile: Profile) -> Profile:
    """Times without a date are on the first day of the loads."""
    if profile.times.dated == first.times.dated:
        return profile
    if profile.times.dated:
        cause = f"The times have no date, while those of {profile.sheet.file} have"
        raise InputError(first.sheet.fault(0, cause, "Add the dates"))
    row = first.times.instants.argmin()
    offset = first.times.offsets[row]
    midnight = (first.times.instants[row] + offset) // DAY * DAY - offset
    return replace(profile, times=replace(profile.times, instants=profile.times.instants + midnight))


def period_edges(profiles: list[Profile], timing: Timing, findings: Findings) -> Ints:
    """When each period begins, and when the last one ends. The first profile gives the step."""
    loads, spelt = profiles[0], profiles[0].times.spelt
    asked = _seconds(timing.step)
    own = loads.times.step or asked or USUAL_STEP
    if (step := asked or own) < min(profile.times.step or step for profile in profiles):
        cause = f"The rows are {own / 60:g} minutes apart, and no profile has the step of {step / 60:g}"
        raise InputError(Fault(cause, "Give a longer --step, or none", loads.sheet.file))
    spans = [profile.span(own) for profile in profiles]
    start = spans[0][0] + own * -((spans[0][0] - max(begin for begin, _ in spans)) // own)
    end = min(end for _, end in spans)
    if timing.start is not None:
        first, start = start, _instant(timing.start, loads.times, timing.date_order)
        if not first <= start < end:
            cause = f"start is {spelt(start)}, but the profiles cover {spelt(first)} to {spelt(end)}"
            raise InputError(Fault(cause, "Give a time between these"))
    covered = "; ".join(
        f"{profile.sheet.file} covers {spelt(begin)} to {spelt(stop)}"
        for profile, (begin, stop) in zip(profiles, spans, strict=True)
    )
    differ = len(set(spans)) > 1
    if (count := (end - start) // step) < (timing.periods or 1):
        held = f"only {count:,} period{'s' * (count != 1)}" if count > 0 else "no period"
        cause = f"The profiles hold {held} of {step / 60:g} minutes{' in common' * differ}: {covered}"
        remedy = (
            "Give fewer --periods, or longer profiles"
            if count > 0
            else "Check their dates and UTC offsets, and --step"
        )
        raise InputError(Fault(cause, remedy))
    edges = start + step * np.arange((timing.periods or count) + 1, dtype=np.int64)
    used = f"The schedule runs from {spelt(start)} to {spelt(int(edges[-1]))}"
    if differ and (timing.periods is None or len({begin for begin, _ in spans}) > 1):
        findings.warn(loads.sheet.file, f"The profiles do not cover the same time: {covered}. {used}")
    elif timing.periods is None and edges[-1] < end:
        findings.warn(loads.sheet.file, f"The last rows do not fill a period, and are left out. {used}")
    return edges

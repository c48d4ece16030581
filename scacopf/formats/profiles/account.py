"""Says how the profiles were read."""

from collections import Counter
from dataclasses import dataclass, field

from scacopf.formats.profiles.meanings import Column
from scacopf.formats.profiles.profile import Profile
from scacopf.formats.profiles.targets import Targets

COLUMNS_SHOWN = 4
_ROLES = {"real": "load", "reactive": "reactive load", "available": "available power", "cost": "cost"}


@dataclass
class Account:
    """`files` and `schedule` are as `info --json` shows them."""

    files: list[dict] = field(default_factory=list)
    schedule: dict = field(default_factory=dict)

    def add(self, name: str, profile: Profile, columns: list[Column], targets: Targets, step: int) -> None:
        times = profile.times
        begin, end = profile.span(step)
        self.files.append(
            {
                "profile": name,
                "file": profile.sheet.file,
                "rows": len(times.instants),
                "minutes": (times.step or step) / 60,
                "start": times.spelt(begin),
                "end": times.spelt(end),
                "time_marks": "end" if times.ending else "start",
                "columns": [
                    {
                        "heading": each.heading,
                        "element": targets.describe(each.target),
                        "quantity": _quantity(each),
                        "unit": each.measure.name,
                    }
                    for each in columns
                ],
            }
        )

    def text(self, in_full: bool = False) -> str:
        lines = []
        for file in self.files:
            columns = file["columns"]
            ends = ", whose times mark their ends" * (file["time_marks"] == "end")
            span = f"from {file['start']} to {file['end']}"
            lines += [
                f"{file['profile']}: {file['file']}",
                f"  {_counted(file['rows'], 'row')} of {file['minutes']:g} minutes{ends}, {span}",
            ]
            shown = columns if in_full or len(columns) <= COLUMNS_SHOWN + 1 else columns[:COLUMNS_SHOWN]
            lines += ["  {heading!r} -> {element}: {quantity} [{unit}]".format(**each) for each in shown]
            if rest := Counter("{quantity} [{unit}]".format(**each) for each in columns[len(shown) :]):
                lines.append(
                    "  and " + ", ".join(f"{count:,} more of {what}" for what, count in rest.items())
                )
        own = self.schedule
        return "\n".join(
            [
                *lines,
                f"schedule: {_counted(own['periods'], 'period')} of {own['minutes']:g} minutes, "
                f"from {own['start']} to {own['end']}",
                f"peak load: {own['peak_load_mw']:,.6g} MW at {own['peak_time']}; "
                f"the case has {own['case_load_mw']:,.6g} MW",
            ]
        )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _quantity(column: Column) -> str:
    element = column.target.element
    if element and element.table != "load" and column.role in ("real", "reactive"):
        return f"fixed {column.role} power"
    return _ROLES[column.role]

"""What each column of a table means: every word of its heading is understood, or the table is refused."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.choices import Choices
from scacopf.formats.profiles.columns import repeated
from scacopf.formats.profiles.measures import FACTOR, MVAR, MW, PERCENT, Measure, split_measure
from scacopf.formats.profiles.sheet import Sheet, key_of
from scacopf.formats.profiles.targets import Target, Targets

LARGEST_FACTOR = 10.0
Role = Literal["real", "reactive", "available", "cost"]
_ROLES: dict[str, Role] = {"reactive_loads": "reactive", "availability": "available", "costs": "cost"}
_STATED: dict[Role, str] = {
    "real": "pd|p",
    "reactive": "qd|q",
    "available": "p_max|pmax|max_p|available|availability|p",
    "cost": "price|cost|costs",
}
_AROUND = {
    role: re.compile(rf"(?:{words})(?:_|(?=\d)|$)(.*)|(.+)_(?:{words})|(bus|load)_?(?:{words})_?(\d+)")
    for role, words in _STATED.items()
}
_OTHER_UNITS = re.compile(r"\b([kG](W|var)h?|MWh)\b")


@dataclass(frozen=True)
class Column:
    heading: str
    at: int
    """Its place among the table's values."""
    target: Target
    role: Role
    measure: Measure
    gain: float = 1.0
    """What a value is multiplied by, beside the measure's scale."""

    @property
    def is_share(self) -> bool:
        return self.measure.quantity == "share"

    @property
    def unit(self) -> int | None:
        element = self.target.element
        return element.unit if element else self.target.at if self.target.kind == "unit" else None

    def of(self, values: Floats) -> Floats:
        """In MW, in Mvar, as a share or per MWh."""
        return values[:, self.at] * (self.measure.scale * self.gain)


@dataclass(frozen=True, eq=False)
class Subject:
    """The columns of numbers of a profile, or of the scenarios."""

    name: str
    sheet: Sheet
    places: list[int]
    values: Floats
    hours: float | None
    """Of a row."""


def read_columns(table: Subject, targets: Targets, choices: Choices, findings: Findings) -> list[Column]:
    sheet, role = table.sheet, _ROLES.get(table.name, "real")
    headings, of_units = [sheet.header[at] for at in table.places], role in ("available", "cost")
    parts = [_split(heading, targets) for heading in headings]
    numbers = choices.columns if choices.columns in ("bus", "element", *["area"] * (not of_units)) else None
    numbers = numbers or targets.kind_of_numbers(sheet, [key for key, _ in parts], of_units, findings)
    columns: list[Column] = []
    faults: list[Fault] = []
    for at, (heading, (key, measure)) in enumerate(zip(headings, parts, strict=True)):
        found = _named(key, role, numbers, table.name == "scenarios", targets)
        if len(headings) == 1 and not of_units and table.name != "scenarios":
            found = _alone(table, key, measure, found, targets, choices, findings)
        try:
            if found is None or (not heading and len(headings) > 1):
                is_either = table.name == "scenarios"
                raise InputError(targets.unknown(sheet, heading, key, not of_units, of_units or is_either))
            target, stated = found
            column = Column(heading, at, target, stated or role, MW)
            columns.append(_measured(column, measure, stated, table, targets, choices))
            if target.kind == "unit" and targets.headings.has_unchecked_kind(key):
                message = "The bus has several units of no stated kind, so the last word is taken as the ID"
                findings.warn(sheet.file, message, heading)
        except InputError as error:
            faults += error.faults
            if len(faults) >= InputError.SHOWN:
                break
    named = [(each.role, each.target if each.unit is None else each.unit) for each in columns]
    if faults := faults + repeated(sheet, [each.heading for each in columns], named):
        raise InputError(faults)
    if (stated_above := _OTHER_UNITS.search(sheet.title)) and not any(measure for _, measure in parts):
        cause = f"The title speaks of {stated_above[0]}, but a heading without a unit is in MW"
        findings.warn(sheet.file, f"{cause}. Put the unit into the headings, or into a row below them")
    return columns


def _split(heading: str, targets: Targets) -> tuple[str, Measure | None]:
    """A name may end like a unit of measurement."""
    key, measure = split_measure(heading)
    is_name = measure and "[" not in heading and targets.headings.is_name(heading)
    return (key_of(heading), None) if is_name else (key, measure)


def _named(
    key: str, role: Role, numbers: str, either: bool, targets: Targets
) -> tuple[Target, Role | None] | None:
    """With the role, if the heading states one. In the scenarios a column may be for `either` kind."""
    of_units = role in ("available", "cost")
    readings: list[tuple[str, Role | None]] = [(key, None)]
    roles: list[Role] = [role] if of_units else ["real", "reactive"]
    for each in roles:
        if found := _AROUND[each].fullmatch(key):
            readings.append(("_".join(filter(None, found.groups())), each))
    for rest, stated in readings:
        if of_units and rest in ("", "all") and role == "cost":
            return Target("system"), stated
        if either and (target := targets.unit(rest, None)) and target.kind == "unit":
            return target, "available"
        # In a net, p_3 is for a bus, as load_3 is for an element.
        if target := targets.unit(rest, numbers) if of_units else targets.load(rest, numbers):
            return target, stated
    return None


def _alone(
    table: Subject,
    key: str,
    measure: Measure | None,
    found: tuple[Target, Role | None] | None,
    targets: Targets,
    choices: Choices,
    findings: Findings,
) -> tuple[Target, Role | None] | None:
    """The only column may have a name of its own, unless that looks like a faulty one of a bus."""
    if choices.columns == "system":
        return Target("system"), found[1] if found else None
    words = key.split("_")
    if found or (measure and measure.quantity not in ("share", "per unit")):
        return found
    if re.search(r"(^|_|bus|load|area|zone)\d+(_|$)", key) or {"kva", "mva", "a", "ka", "kv"} & {words[-1]}:
        return None
    if targets.headings.nearest(key, True, True, likeness=0.8):
        return None
    cause = f"The only column, {table.sheet.header[table.places[0]]!r}, names no bus, so it scales all loads"
    findings.warn(table.sheet.file, f"{cause}. Call it factor, or give --columns system; or name the bus")
    return Target("system"), None


def _measured(
    column: Column,
    measure: Measure | None,
    stated: Role | None,
    table: Subject,
    targets: Targets,
    choices: Choices,
) -> Column:
    sheet, role, target = table.sheet, column.role, column.target

    def refusal(cause: str, remedy: str, row: int | None = None) -> InputError:
        return InputError(sheet.fault(row, f"The column {column.heading!r} {cause}", remedy))

    if (element := target.element) and role != "cost":
        if element.unit is not None and element.table != "load":
            role = "available"
        elif role == "available":
            role = "real"
        if element.table == "load" and table.name == "availability":
            raise refusal("is for a load", "Move it to the loads")
    marked = [cell.endswith("%") for cell in sheet.column(table.places[column.at])]
    if any(marked):
        is_factor = measure is FACTOR or (measure is None and target.kind == "system")
        plain = np.flatnonzero(~np.array(marked) & (table.values[:, column.at] != 0))
        if measure and measure.quantity not in ("share", "per unit"):
            raise refusal("holds a percentage", f"Write it in {measure.name}", marked.index(True))
        if plain.size and not is_factor:
            raise refusal("mixes percentages and plain numbers", "Write all in one way", int(plain[0]))
        measure = PERCENT._replace(scale=1.0)
    if measure is None and role == "cost":
        raise refusal("may be a price, or a factor on the cost", "End its heading in [$/MWh] or [factor]")
    is_reactive = "reactive" in (role, _ROLES.get(table.name))
    measure = measure or (FACTOR if target.kind == "system" else MVAR if is_reactive else MW)
    if measure.quantity == "per unit":
        if target.kind == "system" or role == "cost":
            base = choices.per_unit == "base" and role != "cost"
        elif choices.per_unit is None:
            both = (
                f"may be a share of the element's own power, or of the base of {targets.grid.base_mva:g} MVA"
            )
            flag = "Give --per-unit own or base, or write" if table.hours else "Write"
            raise refusal(both, f"{flag} [factor] or [MW] in its heading")
        else:
            base = choices.per_unit == "base"
        on_base = (MVAR if is_reactive else MW)._replace(name="p.u. of the base", scale=targets.grid.base_mva)
        measure = on_base if base else measure._replace(quantity="share")
    if measure.quantity == "reactive" and role == "real" and stated is None:
        role = "reactive"
    allowed = {"real": "real", "reactive": "reactive", "available": "real", "cost": "price"}[role]
    if measure.quantity not in (allowed, "share") or (is_reactive and role != "reactive"):
        wanted = "Mvar" if is_reactive else "$/MWh" if role == "cost" else "MW"
        raise refusal(f"is not one of {wanted}", f"Give {wanted}, % or a factor; or move it to its own file")
    if role == "cost" and (column.unit is None and (target.kind != "system" or measure.quantity == "price")):
        raise refusal("names no unit that is dispatched", "Name one, or remove the column")
    column = replace(column, role=role, measure=measure)
    if measure.is_energy:
        if table.hours is None:
            raise refusal("holds energy, but a scenario has no length", "Give MW")
        column = replace(column, gain=1 / table.hours)
    if fault := _out_of_range(column, table):
        raise InputError(fault)
    return column


def _out_of_range(column: Column, table: Subject) -> Fault | None:
    values, heading, element = column.of(table.values), column.heading, column.target.element
    if column.role == "available" and (wrong := np.flatnonzero(values < 0)).size:
        return table.sheet.fault(
            int(wrong[0]), f"The power available to {heading!r} is negative", "Write 0 or more"
        )
    may_turn = (element and element.table == "storage") or (
        column.role == "reactive" and column.target.kind != "system"
    )
    least = -LARGEST_FACTOR if may_turn else 0.0
    most = np.inf if column.role == "cost" else LARGEST_FACTOR
    if column.is_share and (wrong := np.flatnonzero((values < least) | (values > most))).size:
        cause = f"The column {heading!r} is one of factors, but it holds {values[wrong[0]]:g}"
        remedy = "Give factors such as 0.95, or end the heading in its unit, such as [MW] or [%]"
        return table.sheet.fault(int(wrong[0]), cause, remedy)
    return None

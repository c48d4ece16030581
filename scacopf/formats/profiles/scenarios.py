"""Weighted scenarios of load and available power, as second-stage events of a case."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from scacopf.arrays import Complexes, Floats
from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.profiles.available import available_power
from scacopf.formats.profiles.choices import NO_CHOICES
from scacopf.formats.profiles.columns import repeated
from scacopf.formats.profiles.demand import Series, flexible_loads, read_demand, warn_if_far_off
from scacopf.formats.profiles.meanings import Subject, read_columns
from scacopf.formats.profiles.measures import PERCENT, split_measure
from scacopf.formats.profiles.net_elements import NetElements
from scacopf.formats.profiles.numbers import read_numbers
from scacopf.formats.profiles.sheet import Sheet, SheetSource, key_of, read_sheet
from scacopf.formats.profiles.targets import Targets
from scacopf.formats.profiles.time_columns import is_time_heading
from scacopf.grid import Case, Outage
from scacopf.grid.horizon import outage_under

_NAME = re.compile("scenarios?(_?(nr|no|id|name|number|label|index))?|name|nr|id|")
_WEIGHT = re.compile("(scenario_)?(weight|probability)")
SUM_TOLERANCE = 0.005


def with_scenarios(case: Case, source: SheetSource | None, origin: object = None) -> Case:
    """Each scenario becomes one event with the network intact, and one with each outage.

    The events share their scenario's probability as the outages' weights say, and the intact network counts
    like an outage of mean weight. `origin` is what the case was read from.
    """
    if source is None:
        return case
    if any(outage.scenario for outage in case.outages):
        raise InputError(Fault("The case has its scenarios already", "Leave out --scenarios"))
    findings, grid = Findings(), case.grid
    sheet = read_sheet(source, "scenarios", findings, with_units=True)
    check_counts(sheet.file, outages=len(sheet.rows) * (len(case.outages) + 1))
    names, weights, places = _names_and_weights(sheet, findings)
    table = Subject("scenarios", sheet, places, read_numbers(sheet, places), None)
    demand, supply, lows, highs = _powers(table, Targets(grid, NetElements(case, origin)), findings)
    mean = float(np.mean([outage.weight for outage in case.outages] or [1.0]))
    events = []
    for name, weight, own, more, p_min, p_max in zip(
        names, weights.tolist(), demand, supply, lows, highs, strict=True
    ):
        if not weight:
            findings.warn(sheet.file, "Scenarios of weight 0 are left out", name)
            continue
        label, less = _label(name), grid.buses.demand - own + more
        loads = tuple(
            (bus, float(less[bus].real), float(less[bus].imag)) for bus in np.flatnonzero(less).tolist()
        )
        limits = tuple(
            (unit, float(min(p_min[unit], p_max[unit])), float(p_max[unit]))
            for unit in np.flatnonzero((p_max < grid.units.p_max) | (p_min > grid.units.p_min)).tolist()
        )
        events.append(Outage(label, loads=loads, weight=weight * mean, limits=limits, scenario=name))
        for outage in (outage_under(each, grid, own, p_max, p_min) for each in case.outages):
            confined = {unit for unit, *_ in outage.limits}
            both = (
                (*(each for each in limits if each[0] not in confined), *outage.limits)
                if confined
                else limits
            )
            changes: dict[str, Any] = {
                "loads": loads + outage.loads if outage.loads else loads,
                "limits": both,
            }
            events.append(
                replace(
                    outage,
                    label=f"{label}/{outage.label}",
                    weight=weight * outage.weight,
                    scenario=name,
                    **changes,
                )
            )
    return replace(case, outages=tuple(events), warnings=case.warnings + findings.warnings)


def without_scenarios(case: Case) -> Case:
    """The outages as they are in the first scenario, without that scenario's own changes."""
    intact, *events = (each for each in case.outages if each.scenario == case.outages[0].scenario)
    outages = (
        replace(
            event,
            label=event.label.partition("/")[2],
            loads=event.loads[len(intact.loads) :],
            limits=tuple(limit for limit in event.limits if limit not in intact.limits),
            weight=round(event.weight / intact.weight, 12),
            scenario="",
        )
        for event in events
    )
    return replace(case, outages=tuple(outages))


def _label(name: str) -> str:
    return "SCENARIO-" + re.sub(r"[^\w.+-]+", "_", name)


def _names_and_weights(sheet: Sheet, findings: Findings) -> tuple[list[str], Floats, list[int]]:
    """Also the places of the other columns."""
    named = next((at for at, title in enumerate(sheet.header) if _NAME.fullmatch(key_of(title))), None)
    given = [""] * len(sheet.rows) if named is None else sheet.column(named)
    names = [name or str(number) for number, name in enumerate(given, 1)]
    weighted = [at for at, title in enumerate(sheet.header) if _is_weight(title)]
    places = [at for at in range(len(sheet.header)) if at not in (named, *weighted)]
    for title in (sheet.header[at] for at in places):
        if key_of(title) and is_time_heading(title):
            remedy = "Keep the rows of one time and remove the column, or give one scenario to schedule"
            raise InputError(
                sheet.fault(None, f"The column {title!r} holds times, but solve has one", remedy)
            )
    seen: dict[str, int] = {}
    faults = [
        sheet.fault(row, f"The scenario {name!r} comes twice", "Give each its own name")
        for row, name in enumerate(names)
        if seen.setdefault(_label(name).upper(), row) != row
    ]
    if faults := faults + repeated(sheet, [sheet.header[at] for at in weighted], [0] * len(weighted)):
        raise InputError(faults)
    weights = read_numbers(sheet, weighted).prod(axis=1)
    if (weights < 0).any() or not weights.any():
        cause = "A weight is negative" if weights.any() else "All weights are 0"
        raise InputError(sheet.fault(int(np.argmin(weights)), cause, "Give each scenario a positive weight"))
    for at in weighted:
        key, measure = split_measure(sheet.header[at])
        total = weights.sum() / (100 if measure is PERCENT and "%" not in sheet.rows[0][at] else 1)
        if (key.endswith("probability") or measure or (weights < 1).all()) and abs(total - 1) > SUM_TOLERANCE:
            cause = f"The column {sheet.header[at]!r} adds up to {total:.4g}, and is scaled to add up to 1"
            findings.warn(sheet.file, f"{cause}. If a scenario is missing, such as the usual one, add it")
    return names, weights / weights.sum(), places


def _is_weight(heading: str) -> bool:
    key, measure = split_measure(heading)
    return bool(_WEIGHT.fullmatch(key)) and (measure is None or measure.quantity in ("share", "per unit"))


def _powers(
    table: Subject, targets: Targets, findings: Findings
) -> tuple[Complexes, Complexes, Floats, Floats]:
    """Per scenario: each bus's demand and its gain of fixed supply; each unit's least and greatest output."""
    grid, sheet, values, rows = targets.grid, table.sheet, table.values, len(table.values)
    columns = read_columns(table, targets, NO_CHOICES, findings)
    warn_if_far_off(grid, sheet, columns, values, findings)
    p_min, p_max = (np.tile(limit, (rows, 1)) for limit in (grid.units.p_min, grid.units.p_max))
    for column in (each for each in columns if each.role == "available"):
        if (power := available_power(grid, sheet, column, values, findings)) is not None:
            p_max[:, column.unit] = power
    series = [Series(sheet, each, each.of(values)) for each in columns if each.role != "available"]
    demand = read_demand(grid, flexible_loads(grid, targets.elements.is_net), series, rows, findings)
    fixed, flexible = demand.fixed, demand.flexible
    if (demand.factors > 1).any():
        findings.warn(sheet.file, "What a scenario adds to a dispatchable load is taken as a fixed load")
        np.add.at(fixed.T, grid.units.bus[flexible], ((1 - demand.factors.clip(1)) * p_min[:, flexible]).T)
    for limit in (p_min, p_max):
        limit[:, flexible] *= demand.factors.clip(max=1)
    usual = 0.0 if grid.buses.fixed_supply is None else grid.buses.fixed_supply
    return fixed, 0 * fixed if demand.supply is None else demand.supply - usual, p_min, p_max

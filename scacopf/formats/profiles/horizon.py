"""Puts a case, its profiles and its stores together as the periods of a schedule."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scacopf.arrays import Flags, Floats
from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.profiles.account import Account
from scacopf.formats.profiles.available import available_power
from scacopf.formats.profiles.choices import NO_CHOICES, Choices
from scacopf.formats.profiles.demand import (
    Demand,
    Series,
    flexible_loads,
    read_demand,
    usual_load,
    warn_if_far_off,
)
from scacopf.formats.profiles.meanings import Column, Subject, read_columns
from scacopf.formats.profiles.net_elements import NetElements
from scacopf.formats.profiles.periods import Timing, period_edges, read_profiles
from scacopf.formats.profiles.sheet import SheetSource
from scacopf.formats.profiles.simbench import OWN_PROFILES, by_element
from scacopf.formats.profiles.stores import Store, with_stores
from scacopf.formats.profiles.targets import Targets
from scacopf.grid import Case, Grid
from scacopf.grid.horizon import Horizon


def read_horizon(
    case: Case,
    sources: dict[str, SheetSource | None],
    stores: list[Store],
    timing: Timing,
    ramp_rate: float | None,
    findings: Findings,
    choices: Choices = NO_CHOICES,
    origin: object = None,
    account: Account | None = None,
) -> Horizon:
    """`sources` has "loads" first, and then any of "reactive_loads", "availability" and "costs".

    `origin` is what the case was read from, and `account` is filled in.
    """
    if (loads := sources["loads"]) is None:
        raise InputError(Fault("A schedule needs a profile of its loads", "Give a path or a DataFrame"))
    given = {name: source for name, source in sources.items() if source is not None}
    targets, account = Targets(case.grid, NetElements(case, origin)), account or Account()
    columns: dict[str, list[Column]] = {}
    if isinstance(loads, Mapping) or (
        isinstance(loads, str) and loads == OWN_PROFILES and not os.path.isfile(loads)
    ):
        given["loads"], columns["loads"] = by_element(loads, targets.elements)
    profiles = read_profiles(given, timing, choices, findings)
    first, edges = profiles["loads"], period_edges(list(profiles.values()), timing, findings)
    count, step = len(edges) - 1, int(edges[1] - edges[0])
    check_counts(first.sheet.file, periods=count, period_buses=count * len(case.grid.buses))
    flexible, hours = flexible_loads(case.grid, targets.elements.is_net), step / 3600
    case, stored = with_stores(case, stores, count * hours)
    grid, series, row_step = case.grid, [], first.times.step or step
    for name, profile in profiles.items():
        with findings.collecting():
            sheet, values, mean = profile.sheet, profile.values, profile.averaging(edges)
            if name not in columns:
                table = Subject(name, sheet, profile.places, values, (profile.times.step or row_step) / 3600)
                columns[name] = read_columns(table, targets, choices, findings)
                warn_if_far_off(grid, sheet, columns[name], values, findings)
            account.add(name, profile, columns[name], targets, row_step)
            for column in columns[name]:
                if column.unit is not None and column.unit in stored.unit:
                    raise InputError(
                        sheet.fault(None, f"The column {column.heading!r} is for a store", "Remove it")
                    )
                is_limit = column.role == "available"
                own = (
                    available_power(grid, sheet, column, values, findings) if is_limit else column.of(values)
                )
                if own is not None:
                    series.append(Series(sheet, column, np.reshape(mean @ own, -1)))
    if findings.faults:
        raise findings.error()
    powers = [each for each in series if each.column.role in ("real", "reactive")]
    demand = read_demand(grid, flexible, powers, count, findings)
    p_max, curtailable = _available(grid, series, count)
    free = curtailable | np.isin(np.arange(len(curtailable)), stored.unit)
    grid = _with_ramp_rates(grid, ramp_rate, free, count > 1, findings, case.source)
    case = replace(case, grid=grid, warnings=case.warnings + findings.warnings)
    *times, end = map(first.times.spelt, edges.tolist())
    total = grid.base_mva * demand.total(grid)
    account.schedule = {
        "periods": count,
        "minutes": step / 60,
        "start": times[0],
        "end": end,
        "peak_load_mw": round(float(total.max()), 9),
        "peak_time": times[total.argmax()],
        "case_load_mw": round(grid.base_mva * usual_load(grid, flexible), 9),
    }
    supply = grid.buses.fixed_supply if demand.supply is None else demand.supply
    load = demand.fixed - (0.0 if supply is None else supply)
    horizon = Horizon(case, tuple(times), hours, load, p_max, curtailable, stored, supply=demand.supply)
    return _with_costs(_with_flexible_loads(horizon, demand), series)


def _available(grid: Grid, series: list[Series], count: int) -> tuple[Floats, Flags]:
    p_max, curtailable = np.tile(grid.units.p_max, (count, 1)), np.zeros(len(grid.units), dtype=bool)
    for each in series:
        if each.column.role == "available":
            if curtailable[unit := each.column.unit]:
                cause = f"The unit of the column {each.column.heading!r} has one among the loads too"
                raise InputError(each.sheet.fault(None, cause, "Keep one"))
            p_max[:, unit], curtailable[unit] = each.values, True
    return p_max, curtailable


def _with_flexible_loads(horizon: Horizon, demand: Demand) -> Horizon:
    if (demand.factors == 1).all():
        return horizon
    units, factors = horizon.case.grid.units, np.ones(horizon.p_max.shape)
    factors[:, demand.flexible] = demand.factors
    q_limits = np.array([factors * units.q_min, factors * units.q_max])
    return replace(horizon, p_max=factors * horizon.p_max, own_p_min=factors * units.p_min, q_limits=q_limits)


def _with_costs(horizon: Horizon, series: list[Series]) -> Horizon:
    """A factor for the whole system is on the units without a column."""
    costs = [each for each in series if each.column.role == "cost"]
    factor, price = np.ones(horizon.p_max.shape), np.full(horizon.p_max.shape, np.nan)
    for each in sorted(costs, key=lambda each: each.column.unit is not None):
        if (unit := each.column.unit) is None:
            factor[:] = each.values[:, None]
        elif each.column.is_share:
            factor[:, unit] = each.values
        else:
            factor[:, unit], price[:, unit] = 1.0, horizon.case.grid.base_mva * each.values
    return replace(
        horizon,
        cost_factor=None if (factor == 1).all() else factor,
        price=None if np.isnan(price).all() else price,
    )


def _with_ramp_rates(
    grid: Grid, share: float | None, free: Flags, matters: bool, findings: Findings, file: str
) -> Grid:
    """A `share` of its capacity per hour replaces each unit's own rate, and leaves the `free` ones none."""
    units = grid.units
    if share is None:
        if matters and (units.ramp_rate is None or np.isnan(units.ramp_rate[units.in_service]).all()):
            findings.warn(file, "The units have no ramp limits between periods. --ramp-rate gives them one")
        return grid
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share < np.inf:
        raise InputError(
            Fault(f"ramp_rate is {share!r}", "Give a share of each unit's capacity per hour, such as 0.3")
        )
    rate = np.where(free, np.nan, share * (units.p_max.clip(0.0) - units.p_min.clip(max=0.0)))
    if grid.links is not None:
        rate[grid.links.sending] = rate[grid.links.receiving] = np.nan
    return replace(grid, units=replace(units, ramp_rate=rate))

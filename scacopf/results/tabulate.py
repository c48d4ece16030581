"""A run's tables, from its arrays in per unit."""

from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import Grid
from scacopf.physics.outage_findings import MOST_ROWS, OutageFindings
from scacopf.physics.rules import Rules
from scacopf.physics.score import (
    BASE_WEIGHT,
    price,
    unit_costs,
)
from scacopf.physics.violations import GRAVEST, KIND_NUMBERS, KINDS, PRICED, Extremes, Finding, as_power
from scacopf.recourse.effort import Method
from scacopf.report.columns import COLUMNS, LEAST_COST, ROWS_PER_PART, Cell, Table, Tables, from_rows, joined
from scacopf.results.actions import action_columns
from scacopf.results.controls import control_columns
from scacopf.results.solved import Solved
from scacopf.results.violations import Names, branch_kind, element_buses, listed, worst_of

DECIMALS = 6
MOST_UNSHARED = 0.01
"""The share of the cost of security that the outages' costs may leave unexplained."""
Columns = Mapping[str, Any]
"""Arrays or lists. A column that is left out is not known."""


def tabulate(solved: Solved, has_costs: bool, warn: Callable[[str], None]) -> Tables:
    """Of a period. `has_costs` is `costs_add_up` of the whole schedule."""
    tables = tables_but_outages(solved, warn, True) | {"outages": joined(outage_parts(solved, has_costs))}
    return {name: tables[name] for name in COLUMNS}


def tables_but_outages(solved: Solved, warn: Callable[[str], None], is_period: bool = False) -> Tables:
    columns = {
        "dispatch": _dispatch(solved),
        "buses": _buses(solved),
        "branches": _branches(solved),
        "violations": _violations(solved, solved.responses.findings, solved.base_finding),
        "violations_before": _violations(solved, _before(solved), None),
        "controls": control_columns(solved),
        "actions": action_columns(solved, warn, is_period),
    }
    return {name: typed_table(own, COLUMNS[name]) for name, own in columns.items()}


def _before(solved: Solved) -> OutageFindings:
    return solved.baseline.findings if solved.baseline else OutageFindings()


def typed_table(columns: Columns, types: Mapping[str, type]) -> Table:
    rows = len(columns[next(iter(types))])
    return {name: _cells(columns.get(name, [None] * rows), kind) for name, kind in types.items()}


def _cells(values: Any, kind: type) -> list[Cell]:
    if kind is float:
        numbers = np.array(values, dtype=float)
        return np.where(np.isfinite(numbers), numbers.round(DECIMALS) + 0.0, np.array(None)).tolist()
    cells = values.tolist() if isinstance(values, np.ndarray) else values
    return [cell or "" for cell in cells] if kind is str else list(cells)


def _dispatch(solved: Solved) -> Columns:
    grid, base = solved.case.grid, solved.base
    units, mva = grid.units, grid.base_mva
    columns = {
        "bus": grid.buses.number[units.bus],
        "bus_name": [grid.buses.name[bus] for bus in units.bus],
        "unit": units.id,
        "name": units.name or [""] * len(units),
        "in_service": units.in_service,
        **{"p_mw": mva * base.p, "p_min_mw": mva * units.p_min, "p_max_mw": mva * units.p_max},
        **{"q_mvar": mva * base.q, "q_min_mvar": mva * units.q_min, "q_max_mvar": mva * units.q_max},
        "v_pu": base.v[units.bus],
    }
    if grid.costs is not None:
        columns["cost_per_h"] = unit_costs(grid, base.p)
    if solved.baseline is not None:
        cheapest = solved.baseline.dispatch.state
        columns["p_without_outages_mw"], columns["q_without_outages_mvar"] = (
            mva * cheapest.p,
            mva * cheapest.q,
        )
        columns["v_without_outages_pu"] = cheapest.v[units.bus]
        columns["cost_without_outages_per_h"] = unit_costs(grid, cheapest.p)
        columns["redispatch_mw"] = mva * (base.p - cheapest.p)
    return columns


def _extremes(solved: Solved) -> list[Extremes]:
    """Empty unless some outage has a power flow."""
    if solved.responses.extremes is None:
        return []
    loadings, highest, lowest = solved.responses.extremes.split(solved.case.grid)
    return [loadings, highest, lowest] if np.isfinite(highest.value).any() else []


def _buses(solved: Solved) -> Columns:
    grid, base = solved.case.grid, solved.base
    buses, mva, load = grid.buses, grid.base_mva, solved.intact.load_at(base.v)
    columns = {
        **{"bus": buses.number, "name": buses.name, "area": buses.area, "base_kv": buses.base_kv},
        **{"load_mw": mva * load.real, "load_mvar": mva * load.imag},
        **{"switched_shunt_mvar": mva * base.b, "v_pu": base.v, "angle_deg": np.degrees(base.theta)},
        **{"v_min_pu": buses.v_min, "v_max_pu": buses.v_max},
        **{"emergency_v_min_pu": buses.v_min_emergency, "emergency_v_max_pu": buses.v_max_emergency},
    }
    if solved.prices is not None:
        columns["price_per_mwh"], columns["price_per_mvarh"] = solved.prices.load / mva
    if solved.baseline is not None:
        columns["price_without_outages_per_mwh"] = solved.baseline.dispatch.load_prices[0] / mva
    if extremes := _extremes(solved):
        _, *voltages = extremes
        for name, extreme in zip(("highest_v", "lowest_v"), voltages, strict=True):
            columns[f"{name}_pu"] = extreme.value
            columns[f"{name}_outage"] = [solved.case.outages[k].label for k in extreme.outage]
    return columns


def _branches(solved: Solved) -> Columns:
    grid, soft = solved.case.grid, solved.base_soft
    buses, branches, mva = grid.buses, grid.branches, grid.base_mva
    rated = branches.in_service & np.isfinite(branches.rating)
    columns = {
        "circuit": branches.circuit,
        "name": branches.name or [""] * len(branches),
        "kind": [branch_kind(grid, branch) for branch in range(len(branches))],
        "in_service": branches.in_service,
        "rating_mva": mva * branches.rating,
        "emergency_rating_mva": mva * branches.rating_emergency,
        "loading_percent": np.where(rated, 100 * solved.base_flow.loading, np.nan),
    }
    ends = {"from": branches.from_bus, "to": branches.to_bus}
    for (end, at), flow in zip(ends.items(), mva * soft.flows.reshape(2, -1), strict=True):
        columns[f"{end}_bus"], columns[f"{end}_name"] = buses.number[at], [buses.name[bus] for bus in at]
        columns[f"p_{end}_mw"], columns[f"q_{end}_mvar"] = flow.real, flow.imag
    if extremes := _extremes(solved):
        worst = extremes[0]
        rated = branches.in_service & np.isfinite(branches.rating_emergency)
        columns["worst_loading_percent"] = np.where(rated, 100 * worst.value, np.nan)
        labels = (solved.case.outages[k].label for k in worst.outage)
        columns["worst_outage"] = [label if known else "" for label, known in zip(labels, rated, strict=True)]
    return columns


def outage_parts(solved: Solved, has_costs: bool) -> Iterator[Table]:
    """The table of outages, in at least one part."""
    grid, responses, count = solved.case.grid, solved.responses, len(solved.case.outages)
    findings, before, names = responses.findings, _before(solved), Names(grid)
    penalties, caused = solved.weights * responses.penalty, _redispatch_costs(solved)
    costs = {"cost_per_h": penalties + np.nan_to_num(caused), "redispatch_cost_per_h": caused}
    mw_per_delta = Rules.of(grid).response.delta_mw(grid, 1.0) or np.nan
    whole = {
        "penalty_per_h": penalties,
        **(costs if has_costs else {}),
        "penalty_before_per_h": solved.weights * before.column("penalty", count)[:count],
        "violations": findings.lists.counts(count)[:count],
        "delta_mw": mw_per_delta * findings.column("delta", count)[:count],
        "imbalance_mw": grid.base_mva * findings.column("imbalance", count)[:count],
    }
    methods = [method.name.lower() for method in Method]
    for start in range(0, max(count, 1), ROWS_PER_PART):
        part = slice(start, min(start + ROWS_PER_PART, count))
        outages, counts = solved.case.outages[part], whole["violations"][part].tolist()
        worst = [worst_of(grid, findings[k]) if own else None for k, own in enumerate(counts, start)]
        lost = list(map(names.lost, outages))
        columns = {
            **{name: column[part] for name, column in whole.items()},
            "outage": [outage.label for outage in outages],
            **{name: [each[at] for each in lost] for at, name in enumerate(("lost", "bus", "other_bus"))},
            "weight": [outage.weight for outage in outages],
            "violations_before": [n if n >= 0 else None for n in before.lists.counts(count)[part].tolist()],
            **{
                f"worst_{key}": [v and getattr(v, key) for v in worst]
                for key in ("kind", "element", "size", "unit")
            },
            "cut_off_mw": solved.cut_off_mw[part],
            "method": [methods[method] for method in responses.method[part].tolist()],
            "scenario": [outage.scenario for outage in outages],
        }
        yield typed_table(columns, COLUMNS["outages"])


def costs_add_up(solved: Solved) -> bool:
    """Whether the outages' costs account for the cost of security. If not, they would name false drivers."""
    if solved.redispatch_cost is None:
        return True
    unshared = solved.redispatch_cost - float(np.nansum(_redispatch_costs(solved)))
    whole = solved.redispatch_cost + solved.score - solved.base_score
    return unshared <= max(MOST_UNSHARED * whole, LEAST_COST * solved.case.grid.periods)


def _redispatch_costs(solved: Solved) -> Floats:
    if solved.prices is None or solved.prices.shares is None or solved.redispatch_cost is None:
        return np.full(len(solved.weights), np.nan)
    return solved.prices.shares * solved.redispatch_cost


def _shares_of_penalty(grid: Grid, finding: Finding) -> Floats:
    """Each violation's price. Where the response hides them more cheaply, they share what that costs."""
    rows = finding.worst
    priced = ~rows["hard"] | np.isin(rows["kind"], [KIND_NUMBERS[kind] for kind in PRICED])
    prices = price(grid, as_power(rows)) * priced
    return prices * min(finding.penalty / (prices.sum() or 1.0), 1.0)


def _violations(solved: Solved, findings: OutageFindings, base: Finding | None) -> Columns:
    grid, outages = solved.case.grid, solved.case.outages
    rows: list[dict[str, Any]] = []
    violated = np.array(findings.violated(), dtype=np.int64)
    costs = solved.weights[violated] * findings.column("penalty")[violated]
    costliest = np.sort(violated[np.argsort(-costs, kind="stable")[:MOST_ROWS]]).tolist()
    states = ((outages[k].label, outages[k].scenario, solved.weights[k], findings[k]) for k in costliest)
    for label, scenario, weight, finding in chain([("", "", BASE_WEIGHT, base)] if base else [], states):
        penalties = weight * _shares_of_penalty(grid, finding)
        for violation, row, penalty in zip(
            listed(grid, finding, label), finding.worst, penalties, strict=True
        ):
            first, second = element_buses(grid, KINDS[violation.kind][0], row["element"])
            place = {"bus": first, "other_bus": second, "hard": bool(row["hard"])}
            rows.append(vars(violation) | place | {"scenario": scenario, "penalty_per_h": penalty})
    rows.sort(key=lambda row: (not row["hard"], row["kind"] not in GRAVEST, -row["penalty_per_h"]))
    return from_rows(rows, COLUMNS["violations"])

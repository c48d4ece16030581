"""A run's tables, from its arrays in per unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import Grid
from scacopf.physics.rules import Rules
from scacopf.physics.score import (
    BASE_WEIGHT,
    price,
    unit_costs,
)
from scacopf.physics.violations import GRAVEST, KIND_NUMBERS, KINDS, PRICED, Extremes, Finding, as_power
from scacopf.recourse.tasks import Method
from scacopf.report.columns import COLUMNS, LEAST_COST, Cell, Table, Tables, from_rows
from scacopf.results.solved import Solved
from scacopf.results.violations import branch_kind, element_buses, listed, lost_elements, lost_text, worst_of

DECIMALS = 6
MOST_UNSHARED = 0.01
"""The share of the cost of security that the outages' costs may leave unexplained."""
Columns = Mapping[str, Any]
"""Arrays or lists. A column that is left out is not known."""


def tabulate(solved: Solved, has_costs: bool | None = None) -> Tables:
    """For a period, `has_costs` is `costs_add_up` of the whole schedule."""
    before = solved.baseline.findings if solved.baseline else {}
    columns = {
        "dispatch": _dispatch(solved),
        "buses": _buses(solved),
        "branches": _branches(solved),
        "outages": _outages(solved, before, costs_add_up(solved) if has_costs is None else has_costs),
        "violations": _violations(solved, solved.responses.findings, solved.base_finding),
        "violations_before": _violations(solved, before, None),
    }
    return {name: typed_table(columns[name], types) for name, types in COLUMNS.items()}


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
    buses, mva = grid.buses, grid.base_mva
    columns = {
        **{"bus": buses.number, "name": buses.name, "area": buses.area, "base_kv": buses.base_kv},
        **{"load_mw": mva * buses.p_load, "load_mvar": mva * buses.q_load},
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


def _outages(solved: Solved, before: Mapping[int, Finding], has_costs: bool) -> Columns:
    grid, outages, responses = solved.case.grid, solved.case.outages, solved.responses
    findings = [responses.findings[k] for k in range(len(outages))]
    earlier = [before.get(k) for k in range(len(outages))]
    worst = [worst_of(grid, finding) if finding.count else None for finding in findings]
    places = [element_buses(grid, *lost[0]) if lost else (None, None) for lost in map(lost_elements, outages)]
    penalties, caused = solved.weights * responses.penalty, _redispatch_costs(solved)
    costs = {"cost_per_h": penalties + np.nan_to_num(caused), "redispatch_cost_per_h": caused}
    return {
        "outage": [outage.label for outage in outages],
        "lost": [lost_text(grid, outage) for outage in outages],
        "bus": [first for first, _ in places],
        "other_bus": [second for _, second in places],
        "weight": [outage.weight for outage in outages],
        "penalty_per_h": penalties,
        **(costs if has_costs else {}),
        "penalty_before_per_h": solved.weights * [f.penalty if f else np.nan for f in earlier],
        "violations": [finding.count for finding in findings],
        "violations_before": [finding and finding.count for finding in earlier],
        **{
            f"worst_{key}": [v and getattr(v, key) for v in worst]
            for key in ("kind", "element", "size", "unit")
        },
        "delta_mw": [Rules.of(grid).response.delta_mw(grid, finding.delta) for finding in findings],
        "imbalance_mw": [grid.base_mva * finding.imbalance for finding in findings],
        "cut_off_mw": solved.cut_off_mw,
        "method": [Method(method).name.lower() for method in responses.method],
        "scenario": [outage.scenario for outage in outages],
    }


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


def _violations(solved: Solved, findings: Mapping[int, Finding], base: Finding | None) -> Columns:
    grid, outages = solved.case.grid, solved.case.outages
    rows: list[dict[str, Any]] = []
    scenarios = {outage.label: outage.scenario for outage in outages}
    states = [
        (outages[k].label, solved.weights[k], findings[k]) for k in sorted(findings) if findings[k].count
    ]
    for label, weight, finding in [("", BASE_WEIGHT, base), *states] if base else states:
        penalties = weight * _shares_of_penalty(grid, finding)
        for violation, row, penalty in zip(
            listed(grid, finding, label), finding.worst, penalties, strict=True
        ):
            first, second = element_buses(grid, KINDS[violation.kind][0], row["element"])
            place = {"bus": first, "other_bus": second, "hard": bool(row["hard"])}
            rows.append(
                vars(violation) | place | {"scenario": scenarios.get(label), "penalty_per_h": penalty}
            )
    rows.sort(key=lambda row: (not row["hard"], row["kind"] not in GRAVEST, -row["penalty_per_h"]))
    return from_rows(rows, COLUMNS["violations"])

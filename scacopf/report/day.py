"""What the page shows of a schedule: the course of its periods, and one of them in full."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scacopf.arrays import Floats
from scacopf.report.columns import LEAST_COST, Table, Tables, row_count
from scacopf.report.course import Course, by_period
from scacopf.report.payload import pack, payload, rounded

UNITS_DRAWN, STORES_DRAWN, OUTAGES_DRAWN = 9, 8, 15
LEAST_MW = 0.01


def most_stressed(course: Course) -> int:
    """The place of that period."""
    periods, costs = course.by_period, np.nansum(course.series["cost_per_h"], axis=1)
    rank = [
        (
            not periods["feasible"][t],
            periods["secure"][t] is False,
            round(costs[t], 2),
            periods["load_mw"][t] or 0,
        )
        for t in range(len(costs))
    ]
    return rank.index(max(rank))


def schedule_payload(
    summary: Mapping[str, Any], course: Course, t: int, tables: Tables, history: Table
) -> dict[str, Any]:
    """All sections but the day's, the convergence and the time show the `tables`, of period `t`."""
    periods = course.by_period
    costs, violated = (np.nan_to_num(course.series[name]) for name in ("cost_per_h", "violations"))
    suffix = f" at {periods['time'][t]}"
    least = (summary.get("unsecurable") or {}).items()
    own = {
        **{name: periods[name][t] for name in ("feasible", "secure")},
        "folder": f"{summary.get('folder') or 'DIR'}/periods/{t + 1:03d}",
        "unsecurable": {label.removesuffix(suffix): text for label, text in least if label.endswith(suffix)},
    }
    data = payload({**summary, **own}, tables, history)
    data["tables"]["by_period"] = pack(periods, "by_period", data["texts"])
    binding = np.argsort(-(costs.sum(axis=0) + 1e12 * (violated > 0).any(axis=0)), kind="stable")
    binding = binding[((costs >= LEAST_COST) | (violated > 0))[:, binding].any(axis=0)]
    day = {
        **{"hours": summary["hours"], "shown": t, "binding": len(binding)},
        **_dispatch(tables["dispatch"], course.series),
        "stores": _stores(course.state_of_charge, row_count(periods)),
        "outages": [
            {
                "name": tables["outages"]["outage"][k],
                "lost": tables["outages"]["lost"][k],
                "costs": rounded(costs[:, k], 3),
                "violated": (violated[:, k] > 0).tolist(),
            }
            for k in binding[:OUTAGES_DRAWN].tolist()
        ],
    }
    return data | {"day": day}


def _unit_name(table: Table, row: int) -> str:
    return str(table["name"][row] or f"unit {table['unit'][row]} at bus {table['bus'][row]}")


def _dispatch(table: Table, series: Mapping[str, Floats]) -> dict[str, Any]:
    p, curtailed, is_store = (np.nan_to_num(series[name]) for name in ("p_mw", "curtailed_mw", "is_store"))
    p = p * (1 - is_store)
    has_profile = not np.isnan(series["curtailed_mw"]).all()
    return {
        "units": _series(table, p, np.ptp(p, axis=0) + 0.05 * np.abs(p).mean(axis=0)),
        "curtailed": _series(table, curtailed, curtailed.max(axis=0)) if has_profile else None,
    }


def _series(table: Table, megawatts: Floats, interest: Floats) -> list[dict[str, Any]]:
    """The units of most interest, the largest first, after one series for all others."""
    running = np.flatnonzero(np.abs(megawatts).max(axis=0) >= LEAST_MW)
    drawn, others = np.split(running[np.argsort(-interest[running], kind="stable")], [UNITS_DRAWN])
    series = [
        {"name": _unit_name(table, unit), "mw": rounded(megawatts[:, unit], 2)}
        for unit in sorted(drawn.tolist(), key=lambda unit: -megawatts[:, unit].min())
    ]
    rest = {"others": len(others), "mw": rounded(megawatts[:, others].sum(axis=1), 2)}
    return [rest] * bool(len(others)) + series


def _stores(table: Table, count: int) -> list[dict[str, Any]]:
    """Each with its energy at every edge of a period."""
    before, after, capacity = (
        np.nan_to_num(by_period(table, name, count))
        for name in ("energy_before_mwh", "energy_mwh", "capacity_mwh")
    )
    return [
        {
            "name": _unit_name(table, at),
            "capacity": capacity[0, at],
            "mwh": rounded(np.append(before[0, at], after[:, at]), 3),
        }
        for at in np.argsort(-capacity[0], kind="stable")[:STORES_DRAWN].tolist()
    ]

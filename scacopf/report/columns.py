"""The tables of a run, and the type of each column. `docs/results.md` says what they mean."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Cell = str | int | float | bool | None
"""None is a value that is not known, or does not apply. A text is never None, but may be empty."""
Table = dict[str, list[Cell]]
"""Columns of equal length, by name."""
Tables = dict[str, Table]
ROWS_PER_PART = 20_000
"""A table with a row per outage is made and written in parts of about this size."""


def from_rows(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> Table:
    return {name: [row.get(name) for row in rows] for name in names}


def joined(parts: Iterable[Table]) -> Table:
    """The rows of each in turn."""
    whole: Table = {}
    for part in parts:
        for name, cells in part.items():
            whole.setdefault(name, []).extend(cells)
    return whole


def row_count(table: Table) -> int:
    return len(next(iter(table.values()), []))


def finite(value: float | None) -> float | None:
    """NaN and infinity count as not known."""
    return float(value) if value is not None and math.isfinite(value) else None


def _numbers(names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), float)


_VIOLATIONS = {
    **{"outage": str, "kind": str, "element": str, "bus": int, "other_bus": int},
    **{"size": float, "unit": str, "hard": bool, "penalty_per_h": float, "scenario": str},
}

COLUMNS: dict[str, dict[str, type]] = {
    "dispatch": {
        **{"bus": int, "bus_name": str, "unit": str, "name": str, "in_service": bool},
        **_numbers("p_mw p_without_outages_mw redispatch_mw p_min_mw p_max_mw"),
        **_numbers("q_mvar q_without_outages_mvar q_min_mvar q_max_mvar v_pu v_without_outages_pu"),
        **_numbers("cost_per_h cost_without_outages_per_h"),
    },
    "buses": {
        **{"bus": int, "name": str, "area": int},
        **_numbers("base_kv load_mw load_mvar switched_shunt_mvar v_pu angle_deg v_min_pu v_max_pu"),
        **_numbers("price_per_mwh price_without_outages_per_mwh price_per_mvarh"),
        **{"lowest_v_pu": float, "lowest_v_outage": str, "highest_v_pu": float, "highest_v_outage": str},
        **_numbers("emergency_v_min_pu emergency_v_max_pu"),
    },
    "branches": {
        **{"from_bus": int, "from_name": str, "to_bus": int, "to_name": str, "circuit": str, "name": str},
        **{"kind": str, "in_service": bool},
        **_numbers("p_from_mw q_from_mvar p_to_mw q_to_mvar rating_mva loading_percent"),
        **{"emergency_rating_mva": float, "worst_loading_percent": float, "worst_outage": str},
    },
    "outages": {
        **{"outage": str, "lost": str, "bus": int, "other_bus": int},
        **_numbers("weight cost_per_h penalty_per_h redispatch_cost_per_h penalty_before_per_h"),
        **{"violations": int, "violations_before": int},
        **{"worst_kind": str, "worst_element": str, "worst_size": float, "worst_unit": str},
        **{"delta_mw": float, "imbalance_mw": float, "cut_off_mw": float, "method": str, "scenario": str},
    },
    "violations": _VIOLATIONS,
    "violations_before": _VIOLATIONS,
    "controls": {
        **{"kind": str, "element": str, "bus": int, "other_bus": int},
        **{"is_control": bool, "is_discrete": bool, "moved": bool},
        **_numbers("file_position position lowest_position highest_position steps file_value value"),
        "unit": str,
    },
    "actions": {
        **{"outage": str, "kind": str, "element": str, "bus": int, "other_bus": int},
        **{"base": float, "after": float, "unit": str},
    },
}
LATER_TABLES = ("controls", "actions")
"""The runs of earlier releases lack them."""

N_MINUS_1: dict[str, type] = {
    **{"outage": str, "quantity": str, "element": str, "bus": int, "other_bus": int},
    **_numbers("value base_value limit"),
    **{"unit": str, "violated": bool},
}
"""Only `assess` writes it."""

BY_SCENARIO: dict[str, type] = {
    **{"scenario": str, "probability": float, "events": int, "violated_events": int, "violated_intact": bool},
    **_numbers(
        "violation_probability expected_unserved_mw unserved_intact_mw most_unserved_mw penalty_per_h"
    ),
    "worst_event": str,
}
OPTIONAL_COLUMNS = {"n_minus_1": N_MINUS_1, "by_scenario": BY_SCENARIO}

_WHEN: dict[str, type] = {"time": str, "period": int}
SCHEDULE_COLUMNS: dict[str, dict[str, type]] = {
    **{name: _WHEN | types for name, types in COLUMNS.items()},
    "dispatch": _WHEN | COLUMNS["dispatch"] | {"curtailed_mw": float, "is_store": bool},
    "by_period": {
        **_WHEN,
        **_numbers("load_mw generation_mw storage_mw curtailed_mw cost penalty score score_without_outages"),
        **_numbers("lowest_price_per_mwh mean_price_per_mwh highest_price_per_mwh"),
        **{"feasible": bool, "secure": bool, "violated_outages": int, "binding_outages": int, "cause": str},
    },
    "state_of_charge": {
        **{**_WHEN, "name": str, "bus": int, "unit": str},
        **_numbers("charge_mw discharge_mw energy_before_mwh energy_mwh state_of_charge"),
        **_numbers("capacity_mwh least_mwh most_mwh"),
    },
}
LEAST_COST = 0.005
"""In $/h. An outage that costs less does not count as binding."""

HISTORY: dict[str, type] = {
    **{"iteration": int, "phase": str, "seconds": float, "objective": float, "outages": int},
    **_numbers("violation step_norm step_length predicted_decrease theta rho"),
    "event": str,
    "mu": float,
}
LATER_COLUMNS = {"mu", "scenario"}
"""The files of earlier releases lack them."""

"""A schedule's tables: those of its periods one below the other, and two of its own."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from scacopf.grid import State
from scacopf.grid.horizon import Horizon
from scacopf.physics.ties import first_energy, stored_energy
from scacopf.report.columns import COLUMNS, LEAST_COST, SCHEDULE_COLUMNS, Table, Tables, row_count
from scacopf.results.period import PeriodOutcome
from scacopf.results.tabulate import Columns, typed_table


def schedule_tables(
    horizon: Horizon,
    base: State,
    outcomes: Sequence[PeriodOutcome],
    parts: Sequence[Tables],
    causes: Mapping[int, str],
) -> Tables:
    tables = {name: _stacked(horizon, [part[name] for part in parts]) for name in COLUMNS}
    mva, p = horizon.case.grid.base_mva, horizon.ties.by_period(base.p)
    curtailed = np.where(horizon.curtailable, mva * (horizon.p_max - p).clip(0.0), np.nan)
    is_store = np.isin(np.arange(p.shape[1]), horizon.stores.unit)
    added = {"curtailed_mw": curtailed.ravel(), "is_store": np.tile(is_store, len(horizon))}
    tables["dispatch"] |= typed_table(added, {"curtailed_mw": float, "is_store": bool})
    load = mva * horizon.load.real.sum(axis=1)
    if horizon.case.grid.buses.load_shares is not None:
        load = np.array([part["buses"]["load_mw"] for part in parts], dtype=float).sum(axis=1)
    by_period = {
        **_when(horizon, [1] * len(horizon)),
        "load_mw": load,
        **{"generation_mw": mva * p @ ~is_store, "storage_mw": mva * p @ is_store},
        "curtailed_mw": np.nansum(curtailed, axis=1),
        **_figures(horizon, outcomes, parts),
        "cause": [causes.get(t, "") for t in range(len(horizon))],
    }
    own = {"by_period": by_period, "state_of_charge": _stores(horizon, base)}
    return tables | {name: typed_table(columns, SCHEDULE_COLUMNS[name]) for name, columns in own.items()}


def _when(horizon: Horizon, rows: Sequence[int]) -> Table:
    periods = np.repeat(np.arange(len(horizon)), rows).tolist()
    return {"time": [horizon.times[t] for t in periods], "period": [horizon.numbers[t] for t in periods]}


def _stacked(horizon: Horizon, parts: list[Table]) -> Table:
    columns = {name: list(chain.from_iterable(part[name] for part in parts)) for name in parts[0]}
    return _when(horizon, list(map(row_count, parts))) | columns


def _figures(horizon: Horizon, outcomes: Sequence[PeriodOutcome], parts: Sequence[Tables]) -> Columns:
    def of_all(table: str, column: str) -> np.ndarray:
        return np.array([part[table][column] for part in parts], dtype=float)

    columns: dict[str, Any] = {
        name: [outcome.figures[name] for outcome in outcomes]
        for name in (
            "feasible",
            "secure",
            "violated_outages",
            "cost",
            "penalty",
            "score",
            "score_without_outages",
        )
    }
    for name in ("cost", "penalty", "score", "score_without_outages"):
        columns[name] = horizon.hours * np.array(columns[name], dtype=float)
    prices, load = of_all("buses", "price_per_mwh"), horizon.load.real.clip(1e-12)
    costs = of_all("outages", "cost_per_h")
    return columns | {
        **{"lowest_price_per_mwh": prices.min(axis=1), "highest_price_per_mwh": prices.max(axis=1)},
        "mean_price_per_mwh": (prices * load).sum(axis=1) / load.sum(axis=1),
        "binding_outages": [None if np.isnan(own).any() else int((own >= LEAST_COST).sum()) for own in costs],
    }


def _stores(horizon: Horizon, base: State) -> Columns:
    grid, stores, count = horizon.case.grid, horizon.stores, len(horizon)
    units, mva = grid.units, grid.base_mva
    output, after = (
        mva * horizon.ties.by_period(base.p)[:, stores.unit],
        mva * stored_energy(horizon.ties, base.p),
    )
    capacity = np.tile(mva * stores.capacity, count)
    return {
        **_when(horizon, [len(stores)] * count),
        "name": [units.name[unit] if units.name else "" for unit in stores.unit] * count,
        "bus": np.tile(grid.buses.number[units.bus[stores.unit]], count),
        "unit": [units.id[unit] for unit in stores.unit] * count,
        **{"charge_mw": (-output).clip(0.0).ravel(), "discharge_mw": output.clip(0.0).ravel()},
        "energy_before_mwh": np.vstack([mva * first_energy(horizon.ties, base.p), after[:-1]]).ravel(),
        **{"energy_mwh": after.ravel(), "capacity_mwh": capacity},
        "state_of_charge": after.ravel() / np.where(capacity > 0, capacity, np.nan),
        **{"least_mwh": np.tile(mva * stores.least, count), "most_mwh": np.tile(mva * stores.most, count)},
    }

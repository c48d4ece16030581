"""The data that the page's scripts read: the run's tables, rounded and cut to a size that opens promptly."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scacopf.arrays import Complexes, Floats
from scacopf.report.columns import (
    COLUMNS,
    HISTORY,
    OPTIONAL_COLUMNS,
    SCHEDULE_COLUMNS,
    Table,
    Tables,
    finite,
    joined,
    row_count,
)
from scacopf.report.layout import place_buses
from scacopf.report.moves import move_phrases
from scacopf.report.remarks import has_true_flows, money_unit

MOST_OUTAGES = 15_000
MOST_VIOLATIONS = 3_000
MOST_ACTIONS = 5_000
LONGEST_TEXT = 120
LABELS = {"outage", "worst_outage", "lowest_v_outage", "highest_v_outage"}
"""They are never shortened, because they go into commands."""
UNUSED = {
    "dispatch": "q_without_outages_mvar q_min_mvar q_max_mvar v_pu v_without_outages_pu",
    "buses": "load_mvar switched_shunt_mvar angle_deg price_per_mvarh",
    "branches": "from_name to_name q_from_mvar p_to_mw q_to_mvar",
    "outages": "weight delta_mw scenario",
    "violations": "scenario",
    "violations_before": "scenario",
    "controls": "other_bus is_control file_value",
    "actions": "bus other_bus",
    "history": "step_norm theta rho",
}
TYPES = SCHEDULE_COLUMNS | OPTIONAL_COLUMNS | COLUMNS | {"history": HISTORY}


class OutageDigest:
    """What the page needs of the table of outages, which it may be given in parts."""

    def __init__(self) -> None:
        self.shown: Table = {}
        self.total = self.fallbacks = 0
        self.tallies = {name: Counter[str]() for name in ("violations_before", "violations")}

    def add(self, part: Table) -> Table:
        self.shown = _worst_outages(joined([self.shown, part]))
        self.total += row_count(part)
        self.fallbacks += part["method"].count("fallback")
        for name, tally in self.tallies.items():
            tally.update(_tally(part[name]))
        return part


def payload(
    summary: Mapping[str, Any], tables: Tables, history: Table, outages: OutageDigest | None = None
) -> dict[str, Any]:
    """Plain JSON values. A text cell is an index into `texts`. With a digest, that table is not needed."""
    texts: list[str] = []
    if outages is None:
        (outages := OutageDigest()).add(tables["outages"])
    tables = tables | {"outages": outages.shown}
    shown = {
        "violations": _take(tables["violations"], range(MOST_VIOLATIONS)),
        "violations_before": _take(tables["violations_before"], range(MOST_VIOLATIONS)),
        "actions": _first_actions(tables["actions"]),
    }
    packed: dict[str, dict[str, Any]] = {
        name: pack(shown.get(name, tables[name]), name, texts) | {"total": row_count(tables[name])}
        for name in COLUMNS
    }
    packed["outages"]["total"] = outages.total
    packed["history"] = pack(history, "history", texts) | {"total": row_count(history)}
    if "by_scenario" in tables:
        packed["by_scenario"] = pack(tables["by_scenario"], "by_scenario", texts)
    places = _places(tables["buses"], tables["branches"])
    packed["buses"]["numbers"] |= {"x": rounded(places.real, 2), "y": rounded(places.imag, 2)}
    return {
        "tables": packed,
        "texts": texts,
        "folder": str(summary.get("folder") or "DIR"),
        **{key: finite(summary.get(key)) for key in ("seconds", "score_without_outages")},
        **{key: str(summary.get(key) or "") for key in ("status", "message")},
        **{key: bool(summary.get(key)) for key in ("feasible", "secure", "not_checked")},
        "moves": list(move_phrases(summary, money_unit(summary)).items()),
        "true_flows": has_true_flows(summary),
        "violation_price": finite((summary.get("options") or {}).get("violation_price", 1)),
        "unsecurable": list((summary.get("unsecurable") or {}).items()),
        "fallbacks": outages.fallbacks,
        "base_kinds": _in_base_case(tables["violations"]),
        "before": dict(outages.tallies["violations_before"]),
        "after": dict(outages.tallies["violations"]),
        "kinds": {name: _kinds(tables[name]) for name in ("violations", "violations_before")},
        "phase_seconds": _seconds(summary.get("phase_seconds") or {}),
        "worker_seconds": [[name, _seconds(s)] for name, s in (summary.get("worker_seconds") or {}).items()],
    }


def _floats(column: Sequence[Any]) -> Floats:
    return np.array(column, dtype=np.float64)


def _seconds(by_phase: Mapping[str, float]) -> list[tuple[str, float]]:
    return [(phase, round(finite(seconds) or 0.0, 3)) for phase, seconds in by_phase.items()]


def _take(table: Table, rows: Sequence[int]) -> Table:
    if len(rows) >= row_count(table):
        return table
    return {name: list(map(column.__getitem__, rows)) for name, column in table.items()}


def _worst_outages(outages: Table) -> Table:
    keys = [
        -np.nan_to_num(_floats(outages[name]))
        for name in ("penalty_before_per_h", "penalty_per_h", "cost_per_h")
    ]
    return _take(outages, np.sort(np.lexsort(keys)[:MOST_OUTAGES]).tolist())


def _first_actions(actions: Table) -> Table:
    """The largest of each outage, then the second largest, and so on."""
    labels = np.array(actions["outage"], dtype=object)
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    rank = np.arange(len(labels)) - np.repeat(starts, np.diff(starts, append=len(labels)))
    return _take(actions, np.sort(np.argsort(rank, kind="stable")[:MOST_ACTIONS]).tolist())


def pack(table: Table, title: str, texts: list[str]) -> dict[str, Any]:
    """New texts are added to `texts`."""
    packed: dict[str, Any] = {"numbers": {}, "texts": {}}
    places = {text: at for at, text in enumerate(texts)}
    for name, kind in TYPES[title].items():
        if name in UNUSED.get(title, "").split():
            continue
        column = table.get(name, [None] * row_count(table))
        if kind is str:
            cells = [str(cell or "") for cell in column]
            if name not in LABELS:
                cells = [c if len(c) <= LONGEST_TEXT else c[: LONGEST_TEXT - 1] + "…" for c in cells]
            packed["texts"][name] = [places.setdefault(cell, len(places)) for cell in cells]
        elif name in ("violation", "predicted_decrease"):
            packed["numbers"][name] = [finite(cell) for cell in _floats(column).tolist()]
        else:
            packed["numbers"][name] = rounded(_floats(column), 4)
    texts[:] = places
    return packed


def rounded(values: Floats, decimals: int) -> list[float | None]:
    """Whole numbers lose their ".0", and what is not finite is None."""
    with np.errstate(over="ignore"):
        values = np.round(values, decimals)
    cells = values.astype(object)
    whole = (values == np.trunc(values)) & (np.abs(values) < 2**53)
    cells[whole] = values[whole].astype(np.int64)
    cells[~np.isfinite(values)] = None
    return cells.tolist()


def _places(buses: Table, branches: Table) -> Complexes:
    """Transformers are drawn short, and lines the longer the higher their voltage, as on a map."""
    position = {number: k for k, number in enumerate(buses["bus"])}
    from_bus, to_bus = (
        np.array([position[n] for n in branches[end]], dtype=np.int64) for end in ("from_bus", "to_bus")
    )
    is_line = np.array([kind != "transformer" for kind in branches["kind"]], dtype=bool)
    kv = _floats(buses["base_kv"])[from_bus]
    rated = is_line & np.isfinite(kv) & (kv > 0)
    length = np.where(is_line, 1.0, 0.7)
    if rated.any():
        length[rated] = np.clip((kv[rated] / np.median(kv[rated])) ** 0.8, 0.7, 3.0)
    return place_buses(len(buses["bus"]), from_bus, to_bus, length)


def _tally(violations_per_outage: Sequence[Any]) -> dict[str, int]:
    counts = _floats(violations_per_outage)
    counts = counts[np.isfinite(counts)]
    return {"solved": len(counts), "outages": int((counts > 0).sum()), "violations": int(counts.sum())}


def _in_base_case(violations: Table) -> list[tuple[Any, int]]:
    """The number of each kind."""
    rows = zip(violations["outage"], violations["kind"], strict=True)
    return list(Counter(kind for outage, kind in rows if not outage).items())


def _kinds(violations: Table) -> list[dict[str, Any]]:
    """Per kind, over all rows, also those that the page leaves out."""
    sizes: dict[tuple[Any, Any], list[Any]] = defaultdict(list)
    for kind, unit, size in zip(violations["kind"], violations["unit"], violations["size"], strict=True):
        sizes[kind, unit].append(size)
    return [
        {
            "kind": kind,
            "unit": unit,
            "count": len(values),
            "largest": finite(np.fmax.reduce(_floats(values))),
        }
        for (kind, unit), values in sizes.items()
    ]

"""The plain N-1 table of `assess`: each outage with each element that is near or beyond a limit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scacopf.physics.outage_findings import most_near_limits
from scacopf.physics.violations import COLLAPSES, GRAVEST, KIND_NUMBERS, Finding
from scacopf.report.columns import N_MINUS_1, ROWS_PER_PART, Table, from_rows
from scacopf.results.solved import Solved
from scacopf.results.violations import Names, listed

WITHOUT_VALUE = (*GRAVEST, "generation shortage", "generation surplus", "interface overload")


def n_minus_1_parts(solved: Solved) -> Iterator[Table]:
    """The base case comes first, and then the outages in the order of their list."""
    responses, outages, names = solved.responses, solved.case.outages, Names(solved.case.grid)
    assert responses.near is not None
    in_base_case = solved.base_flow.near_limits(*responses.near, most_near_limits(len(outages)))
    rows = [
        *_by_size(solved, "", solved.base_finding),
        *_rows(solved, names, "", in_base_case, solved.base_finding),
    ]
    counts = [each.counts(len(outages)) for each in (responses.findings.lists, responses.near_limits)]
    for k in np.flatnonzero(counts[0] + counts[1]).tolist():
        label, finding = outages[k].label, responses.findings[k]
        rows += _by_size(solved, label, finding)
        rows += _rows(solved, names, label, responses.near_limits[k], finding)
        if len(rows) >= ROWS_PER_PART:
            yield from_rows(rows, N_MINUS_1)
            rows = []
    yield from_rows(rows, N_MINUS_1)


def _by_size(solved: Solved, label: str, finding: Finding) -> Iterator[dict[str, Any]]:
    for violation in listed(solved.case.grid, finding, label):
        if violation.kind in WITHOUT_VALUE:
            named = {"outage": label, "quantity": violation.kind, "element": violation.element}
            if violation.kind in COLLAPSES and violation.kind != "voltage collapse":
                # One filter finds every collapse. Its value is load to shed, of which none is known.
                yield named | {"quantity": "voltage collapse", "violated": True}
            yield named | {"value": round(violation.size, 6), "unit": violation.unit, "violated": True}


def _rows(
    solved: Solved, names: Names, label: str, near: np.ndarray, finding: Finding
) -> Iterator[dict[str, Any]]:
    buses = solved.case.grid.buses
    low, high = (buses.v_min_emergency, buses.v_max_emergency) if label else (buses.v_min, buses.v_max)
    violations = {row[:2] for row in finding.worst.tolist()}
    shortened = len(finding.worst) < finding.count
    for kind, at, value, _ in sorted(near.tolist(), key=lambda row: row[0]):
        if kind == KIND_NUMBERS["overload"]:
            element, quantity, unit = "branch", "loading", "%"
            is_lower = False
            value, base, limit = 100 * value, 100 * solved.base_flow.loading[at], 100.0
        else:
            element, quantity, unit, base = "bus", "voltage", "p.u.", solved.base.v[at]
            is_lower = kind == KIND_NUMBERS["undervoltage"]
            limit = (low if is_lower else high)[at]
            if kind == KIND_NUMBERS["voltage change"] and buses.v_change is not None:
                floor, ceiling = base - buses.v_change[0, at], base + buses.v_change[1, at]
                quantity, is_lower = "voltage change", value - floor < ceiling - value
                limit = floor if is_lower else ceiling
        beyond = bool(value < limit if is_lower else value > limit)
        first, second = names.buses(element, at)
        yield {
            **{"outage": label, "quantity": quantity, "element": names.name(element, at)},
            **{
                "bus": first,
                "other_bus": second,
                "value": round(value, 6),
                "base_value": round(float(base), 6),
            },
            **{
                "limit": round(float(limit), 6),
                "unit": unit,
                "violated": (kind, at) in violations or (shortened and beyond),
            },
        }

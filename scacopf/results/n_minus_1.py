"""The plain N-1 table of `assess`: each outage with each element that is near or beyond a limit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scacopf.physics.violations import COLLAPSES, GRAVEST, KIND_NUMBERS, Finding, most_near_limits
from scacopf.report.columns import N_MINUS_1, Table, from_rows
from scacopf.results.solved import Solved
from scacopf.results.violations import element_buses, element_name, listed

WITHOUT_VALUE = (*GRAVEST, "generation shortage", "generation surplus")


def n_minus_1_table(solved: Solved) -> Table:
    """The base case comes first, and then the outages in the order of their list."""
    responses, outages = solved.responses, solved.case.outages
    assert responses.near is not None
    in_base_case = solved.base_flow.near_limits(*responses.near, most_near_limits(len(outages)))
    rows = list(_rows(solved, "", in_base_case, solved.base_finding))
    for k, outage in enumerate(outages):
        for violation in listed(solved.case.grid, responses.findings[k], outage.label):
            if violation.kind in WITHOUT_VALUE:
                named = {"outage": outage.label, "quantity": violation.kind, "element": violation.element}
                if violation.kind in COLLAPSES and violation.kind != "voltage collapse":
                    # One filter finds every collapse. Its value is load to shed, of which none is known.
                    rows.append(named | {"quantity": "voltage collapse", "violated": True})
                rows.append(
                    named | {"value": round(violation.size, 6), "unit": violation.unit, "violated": True}
                )
        rows += _rows(solved, outage.label, responses.near_limits[k], responses.findings[k])
    return from_rows(rows, N_MINUS_1)


def _rows(solved: Solved, label: str, near: np.ndarray, finding: Finding) -> Iterator[dict[str, Any]]:
    grid, buses = solved.case.grid, solved.case.grid.buses
    low, high = (buses.v_min_emergency, buses.v_max_emergency) if label else (buses.v_min, buses.v_max)
    violations = set(finding.worst[["kind", "element"]].tolist())
    shortened = len(finding.worst) < finding.count
    for kind, at, value, _ in sorted(near.tolist(), key=lambda row: row[0]):
        if kind == KIND_NUMBERS["overload"]:
            element, quantity, unit = "branch", "loading", "%"
            value, base, limit = 100 * value, 100 * solved.base_flow.loading[at], 100.0
        else:
            element, quantity, unit, base = "bus", "voltage", "p.u.", solved.base.v[at]
            limit = (low if kind == KIND_NUMBERS["undervoltage"] else high)[at]
        beyond = bool(value < limit if kind == KIND_NUMBERS["undervoltage"] else value > limit)
        first, second = element_buses(grid, element, at)
        yield {
            **{"outage": label, "quantity": quantity, "element": element_name(grid, element, at)},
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

"""The tables `poly_cost` and `pwl_cost`."""

import numpy as np

from scacopf.arrays import Floats
from scacopf.errors import Fault
from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.document import Net
from scacopf.grid import Costs

CONSUMERS = ("load", "storage", "dcline")
"""Their power counts as drawn from the grid, that of a DC line at its from end."""
_REACTIVE = "Costs of reactive power are left out"


def read_costs(net: Net, units: list[tuple[str, int]], file: str, findings: Findings) -> Costs:
    """`units` holds each unit's table and index. A cost is a function of the element's own `p_mw`."""
    base = float(net.sn_mva)
    polynomial = np.zeros((len(units), 3))
    tables = [np.empty((0, 2)) for _ in units]
    if net.poly_cost.empty and net.pwl_cost.empty:
        findings.warn(file, "The net has no costs, so generation is minimised, at 1 per MWh")
        polynomial[[table != "dcline" for table, _ in units], 1] = base
    # Of the two ends of a DC line, the from end is the later.
    position = {unit: index for index, unit in enumerate(units)}
    priced = set()
    for row in [*net.poly_cost.to_dict("records"), *net.pwl_cost.to_dict("records")]:
        name, unit = f"{row['et']} {row['element']}", position.get((row["et"], row["element"]))
        if row.get("power_type") == "q" or any(
            row.get(term) for term in ("cq1_eur_per_mvar", "cq2_eur_per_mvar2")
        ):
            findings.warn(file, _REACTIVE, name)
        if row.get("power_type") == "q":
            continue
        if unit is None:
            findings.warn(file, "Costs are left out where the element is off or not controllable", name)
            continue
        if unit in priced:
            findings.faults.append(Fault(f"{name} has two costs", "Keep one of them", file))
        priced.add(unit)
        megawatts = -base if row["et"] in CONSUMERS else base
        if "points" in row:
            table = _corners(np.array(row["points"], dtype=float)) / [megawatts, 1]
            tables[unit] = table[np.argsort(table[:, 0])]
        else:
            terms = np.array([row["cp0_eur"], row["cp1_eur_per_mw"], row["cp2_eur_per_mw2"]])
            polynomial[unit] = terms * megawatts ** np.arange(3)
        if not (np.isfinite(polynomial[unit]).all() and np.isfinite(tables[unit]).all()):
            remedy = "Give finite numbers, in segments that rise and adjoin"
            findings.faults.append(Fault(f"The cost of {name} is malformed", remedy, file))
    return Costs(polynomial, tuple(tables))


def _corners(segments: Floats) -> Floats:
    """Rows (MW, cost) of rows (from, to, slope); the first points at the origin. NaN if malformed."""
    lower, upper, slope = segments.T
    if np.any(lower[1:] != upper[:-1]) or np.any(upper <= lower):
        return np.full((2, 2), np.nan)
    return np.column_stack([[lower[0], *upper], np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])])

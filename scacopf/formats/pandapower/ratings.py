"""The limits of buses and branches, in the base case and after an outage."""

from dataclasses import replace

import numpy as np
from pandapower.pypower import idx_bus, idx_gen

from scacopf.arrays import Floats
from scacopf.errors import Fault
from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.conversion import RATED_TABLES, Conversion
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.tables import numbers
from scacopf.grid import Branches, Buses

ANY_VOLTAGE = (0.0, 2.0)
STAR_POINT_MARGIN = 2.0
_EMERGENCY_LOADING = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
"""pandapower's contingency analysis reads both spellings."""


def with_voltage_limits(
    net: Net, conversion: Conversion, buses: Buses, file: str, findings: Findings
) -> Buses:
    """A set point binds its bus in the base case alone. After an outage the bus's own limits apply."""
    v_min, v_max = buses.v_min.copy(), buses.v_max.copy()
    for (table, _), row in zip(conversion.units, conversion.gen, strict=True):
        if table == "xward":
            inner = int(row[idx_gen.GEN_BUS])
            v_min[inner] = v_max[inner] = row[idx_gen.VG]
    least, greatest = _tightest(net, conversion, ("min_vm_pu",), ("max_vm_pu",))
    for number in buses.number[(v_min == v_max) & ((v_min < least) | (v_max > greatest))]:
        findings.warn(file, "A fixed vm_pu lies outside the limits of its bus", f"bus {number}")
    low, high = _tightest(
        net, conversion, ("min_vm_nminus1_pu", "min_vm_pu"), ("max_vm_nminus1_pu", "max_vm_pu")
    )
    for number in buses.number[(low > high) & (v_min <= v_max)]:
        cause = f"bus {number} has a least voltage above its greatest after an outage"
        findings.faults.append(Fault(cause, "Correct the limits", file))
    return replace(buses, v_min=v_min, v_max=v_max, v_min_emergency=low, v_max_emergency=high)


def _tightest(
    net: Net, conversion: Conversion, lower: tuple[str, ...], upper: tuple[str, ...]
) -> tuple[Floats, Floats]:
    """Per bus of the grid, the tightest limits of the net's buses that it joins."""
    low, high = (np.full(len(conversion.bus), limit) for limit in ANY_VOLTAGE)
    live = conversion.energised(net.bus.index)
    rows = conversion.position[net.bus.index[live]]
    np.fmax.at(low, rows, numbers(net.bus, *lower)[live])
    np.fmin.at(high, rows, numbers(net.bus, *upper)[live])
    return low, high


def with_ratings(
    net: Net, conversion: Conversion, branches: Branches, file: str, findings: Findings
) -> Branches:
    """The branches come rated at a loading of 100%. A limit of 0% is none, as in `runopp`."""
    by_power = net.user_pf_options.get("trafo_loading") == "power"
    percent = np.full((2, len(branches)), 100.0)
    given = {table: numbers(net[table], "max_loading_percent") for table in RATED_TABLES}
    normal = {table: np.where(np.isnan(given[table]), 100.0, given[table]) for table in RATED_TABLES}
    emergency = {
        table: numbers(net[table], *_EMERGENCY_LOADING, default=normal[table]) for table in RATED_TABLES
    }
    limits_current = ~(by_power & branches.is_transformer)
    rated = branches.rating * np.where(limits_current, _rated_currents(net, conversion, branches), 1.0)
    notes = {}
    for branch, (table, row) in enumerate(conversion.branches):
        if table in RATED_TABLES:
            percent[:, branch] = normal[table][row], emergency[table][row]
            name = f"{table} {net[table].index[row]}"
            if np.isinf(rated[branch]) or percent[:, branch].min() <= 0:
                notes[name] = "Branches without a rating, or with a greatest loading of 0, have no limit"
            elif np.isnan(given[table][row]):
                notes[name] = "Branches without max_loading_percent may be loaded to 100%"
    for name, message in notes.items():
        findings.warn(file, message, name)
    rating, rating_emergency = rated * np.where(percent > 0, percent / 100, np.inf)
    return replace(branches, rating=rating, rating_emergency=rating_emergency, limits_current=limits_current)


def with_rated_currents(
    net: Net, conversion: Conversion, branches: Branches, file: str, findings: Findings
) -> Branches:
    """Under the competition's rules, the branches come rated at any `max_loading_percent`."""
    if any(
        table in RATED_TABLES and np.isinf(rating)
        for (table, _), rating in zip(conversion.branches, branches.rating, strict=True)
    ):
        findings.warn(file, "Lines and transformers without max_loading_percent have no limit")
    factors = _rated_currents(net, conversion, branches)
    # Stored runs know a case by the very digits of its ratings, which rounding must not change.
    rating = branches.rating * np.where(np.abs(factors - 1) < 1e-12, 1.0, factors)
    return replace(branches, rating=rating, rating_emergency=rating)


def winding_factors(net: Net, conversion: Conversion, branches: Branches) -> Floats:
    """Of shape (2, branches): what turns a transformer's rating into the limit of each end, at any tap.

    A star point has no limit, and gets one that the winding's own always comes before.
    """
    factors, rated = np.ones((2, len(branches))), _rated_currents(net, conversion, branches)
    base_kv = conversion.bus[:, idx_bus.BASE_KV][[branches.from_bus, branches.to_bus]]
    for branch in np.flatnonzero(branches.is_transformer):
        (table, row), sides, tap = conversion.branches[branch], conversion.sides[branch], branches.tap[branch]
        for side in sides if branches.limits_current[branch] else ():
            end = int(side != "hv")
            factors[end, branch] = base_kv[end, branch] / net[table][f"vn_{side}_kv"].iat[row] / rated[branch]
        if len(sides) == 1:
            end = int(sides[0] != "hv")
            factors[1 - end, branch] = factors[end, branch] * STAR_POINT_MARGIN * max(tap, 1 / tap)
    return factors


def _rated_currents(net: Net, conversion: Conversion, branches: Branches) -> Floats:
    """What turns a branch's rated power into a limit on the greater of its two currents in per unit.

    pandapower compares each terminal's current with that winding's rated current, whose voltage need not be
    that of the bus. Apart from the magnetising current, the from end carries that of the to end over `tap`.
    A line comes rated at the voltage of its from bus, but carries more kA at a to bus of a lower voltage.
    """
    factors = np.ones(len(branches))
    base_kv = conversion.bus[:, idx_bus.BASE_KV]
    lines = np.array([table == "line" for table, _ in conversion.branches], dtype=bool)
    factors[lines] = np.minimum(base_kv[branches.to_bus] / base_kv[branches.from_bus], 1.0)[lines]
    for branch, (table, row) in enumerate(conversion.branches):
        if not branches.is_transformer[branch]:
            continue
        tap, loadings = branches.tap[branch], []
        for side in conversion.sides[branch]:
            bus, current = (branches.from_bus, 1 / tap) if side == "hv" else (branches.to_bus, 1.0)
            loadings.append(current * net[table][f"vn_{side}_kv"].iat[row] / base_kv[bus[branch]])
        factors[branch] = max(1 / tap, 1.0) / max(loadings)
    return factors

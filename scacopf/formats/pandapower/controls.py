"""What the units of a net do under the file's rules: hold a voltage, pick up a loss, or form a DC link."""

from dataclasses import replace

import numpy as np
from pandapower.pypower import idx_gen

from scacopf.arrays import Flags, Floats, Ints
from scacopf.errors import Fault
from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.conversion import Conversion
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.tables import curve_limits, numbers
from scacopf.grid import Grid, Links, State, Units
from scacopf.physics.situation import Situation

AT_FIXED_Q = ("sgen", "load", "storage")
UNWEIGHTED_SHARE = 1e-6
"""The participation of a unit without a slack weight, per capacity. It is too small to change a flow while a
weighted unit can move, and makes the unit take over once none can."""


def with_controls(net: Net, conversion: Conversion, grid: Grid, file: str, findings: Findings) -> Grid:
    tables = np.array([table for table, _ in conversion.keys])
    units = replace(grid.units, fixed_q=np.isin(tables, AT_FIXED_Q), external=_slacks(net, conversion))
    units, links = _with_links(net, conversion, units, file, findings)
    island = Situation.intact(grid).island[units.bus]
    capacity = np.where((units.p_min < units.p_max) & (tables != "dcline"), np.maximum(units.p_max, 0), 0)
    weights = _weights(net, conversion, units, island)
    scale = np.maximum(np.bincount(island, capacity), 1.0) / np.bincount(island, weights)
    participation = np.where(weights > 0, weights * scale[island], UNWEIGHTED_SHARE * capacity)
    units = replace(units, participation=participation)
    _warn(net, conversion, units, island, file, findings)
    return replace(grid, units=units, links=links)


def set_points(net: Net, conversion: Conversion, grid: Grid) -> tuple[State, bool]:
    """The file's set points within their power flow, and True; or, if it fails, in an estimate, and False."""
    units, island = grid.units, Situation.intact(grid).island[grid.units.bus]
    slacks, weighted = _slacks(net, conversion), _weights(net, conversion, units, island) > 0
    shared = np.isin(island, island[(weighted != slacks) | _several(slacks, island)])
    shared &= ~_angles_differ(net, conversion, island)
    solved = False
    if shared.any():
        state, solved = conversion.operating_point(enforce_q_lims=True, distributed_slack=True)
    if not solved:
        # pandapower distributes no slack over several islands. Their flows then begin at the given outputs.
        state, solved = conversion.operating_point(enforce_q_lims=True)
        state = replace(state, p=np.where(shared, conversion.gen[:, idx_gen.PG] / grid.base_mva, state.p))
    v = state.v.copy()
    buses, voltages = _held_voltages(conversion, units)
    v[buses] = voltages
    return replace(state, v=v), solved


def _slacks(net: Net, conversion: Conversion) -> Flags:
    """The units whose limits `runpp` does not enforce."""
    gens = set(net.gen.index[numbers(net.gen, "slack") == 1])
    return np.array([table == "ext_grid" or (table == "gen" and at in gens) for table, at in conversion.keys])


def _several(chosen: Flags, island: Ints) -> Flags:
    """The chosen units that share their island with another."""
    return chosen & (np.bincount(island, chosen)[island] > 1)


def _angles_differ(net: Net, conversion: Conversion, island: Ints) -> Flags:
    """Per unit, whether its island has slacks at different angles, which then decide their outputs."""
    angles: dict[int, set[float]] = {}
    for unit in np.flatnonzero(_slacks(net, conversion)):
        table, row = conversion.units[unit]
        angle = net.ext_grid.va_degree.iat[row] if table == "ext_grid" else 0.0
        angles.setdefault(island[unit], set()).add(angle)
    return np.isin(island, [label for label, own in angles.items() if len(own) > 1])


def _weights(net: Net, conversion: Conversion, units: Units, island: Ints) -> Floats:
    """The slack weights that count. In an island without any, the slacks weigh the same."""
    given, slacks = conversion.gen[:, idx_gen.SL_FAC], _slacks(net, conversion)
    weights = np.where((slacks | (units.p_min < units.p_max)) & (given > 0) & np.isfinite(given), given, 0.0)
    return np.where(np.bincount(island, weights)[island] > 0, weights, slacks)


def _held_voltages(conversion: Conversion, units: Units) -> tuple[Ints, Floats]:
    """The buses with a regulating unit, and the set point of the first such unit on each."""
    buses, first = np.unique(units.bus[units.regulating], return_index=True)
    return buses, conversion.gen[units.regulating, idx_gen.VG][first]


def _with_links(
    net: Net, conversion: Conversion, units: Units, file: str, findings: Findings
) -> tuple[Units, Links | None]:
    """The ends of the DC lines come fixed at their set power. The direction and the loss are `runpp`'s."""
    ends: dict[int, list[int]] = {}
    for unit, (table, index) in enumerate(conversion.keys):
        if table == "dcline":
            ends.setdefault(index, []).append(unit)
    p_min, p_max, links = units.p_min.copy(), units.p_max.copy(), []
    for index, pair in ends.items():
        line, name = net.dcline.loc[index], f"dcline {index}"
        if len(pair) < 2:
            findings.warn(file, "A DC line with one dead end keeps its set power at the other", name)
            continue
        receiving, sending = pair if line.p_mw > 0 else pair[::-1]
        efficiency, loss = 1 - line.loss_percent / 100, line.loss_mw / net.sn_mva
        if not (np.isfinite(line.p_mw + loss) and 0 < efficiency < np.inf):
            remedy = "Give finite numbers, and a loss_percent below 100"
            findings.faults.append(Fault(f"The power or the loss of {name} is malformed", remedy, file))
        links.append((sending, receiving, efficiency, loss))
        greatest = float(line.max_p_mw) / net.sn_mva
        if not np.isfinite(greatest):
            findings.warn(file, "DC lines without max_p_mw keep their set real power", name)
            continue
        if line.p_mw == 0:
            message = "A DC line with a p_mw of 0 is dispatched from to_bus to from_bus, as in runopp"
            findings.warn(file, message, name)
        p_min[sending], p_max[sending] = -greatest, 0.0
        p_min[receiving], p_max[receiving] = -loss, efficiency * greatest - loss
    columns = map(np.array, zip(*links, strict=True))
    return replace(units, p_min=p_min, p_max=p_max), Links(*columns) if links else None


def _warn(
    net: Net, conversion: Conversion, units: Units, island: Ints, file: str, findings: Findings
) -> None:
    held = dict(zip(*_held_voltages(conversion, units), strict=True))
    at_bus = np.array([held.get(bus, np.nan) for bus in units.bus])
    on_curve = {
        (table, index)
        for table in ("gen", "sgen")
        for index in net[table].index[np.isfinite(curve_limits(net, table)).any(axis=0)]
    }
    weights = conversion.gen[:, idx_gen.SL_FAC]
    concerned = {
        "Units at one bus have different voltage set points, and the first one's is held": (
            units.regulating & ~np.isclose(conversion.gen[:, idx_gen.VG], at_bus)
        ),
        "Several slacks in one island hold no angles, but share its imbalance by slack_weight": (
            _several(_slacks(net, conversion), island)
        ),
        "A slack_weight is left out where it is negative or the real output is fixed": (
            (np.nan_to_num(weights) != 0) & (_weights(net, conversion, units, island) == 0)
        ),
        "Capability curves give the reactive limits at the file's p_mw, whatever the output becomes": (
            np.array([key in on_curve for key in conversion.keys]) & (units.p_min < units.p_max)
        ),
    }
    for message, chosen in concerned.items():
        for table, index in dict.fromkeys(conversion.keys[unit] for unit in np.flatnonzero(chosen)):
            findings.warn(file, message, f"{table} {index}")

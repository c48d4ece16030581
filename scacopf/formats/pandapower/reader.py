"""Reads a pandapower net as a grid."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from scacopf.arrays import Complexes
from scacopf.errors import Fault, InputError
from scacopf.formats.elements import Elements, own_names
from scacopf.formats.findings import Findings
from scacopf.formats.locate import NET_IN_MEMORY
from scacopf.formats.pandapower.catalogue import printable
from scacopf.formats.pandapower.checks import TERMINALS, check_net, raise_faults
from scacopf.formats.pandapower.controls import set_points, with_controls
from scacopf.formats.pandapower.conversion import Conversion, quietly
from scacopf.formats.pandapower.costs import read_costs
from scacopf.formats.pandapower.devices import NetDevices, read_devices
from scacopf.formats.pandapower.document import MALFORMED, Net, load_net
from scacopf.formats.pandapower.loads import load_shares
from scacopf.formats.pandapower.ratings import with_rated_currents, with_ratings, with_voltage_limits
from scacopf.formats.pandapower.tables import demand_mw, numbers
from scacopf.grid import Branches, Buses, Grid, State, Units

NO_LIMIT_MW = 1e9
"""What pandapower puts in the place of a missing limit."""
HEADROOM = 10.0
"""A missing limit becomes this many times the power that the net holds."""
_UNIT_LETTERS = {"ext_grid": "E", "gen": "G", "sgen": "S", "load": "L", "storage": "B", "xward": "X"}
_BRANCH_LETTERS = {"line": "L", "trafo": "T", "trafo3w": "W", "impedance": "Z", "xward": "X", "switch": "S"}


def read_pandapower(
    source: str | PathLike[str] | Net, findings: Findings, rules: str
) -> tuple[Grid, State, Elements]:
    """Read a JSON file, or a net in memory, which is left as it is. Faults raise `InputError`."""
    net, file = open_net(source, findings)
    conversion, grid = convert(net, file, findings, rules)
    with quietly():
        start, solved = set_points(net, conversion, grid) if rules == "file" else conversion.operating_point()
    if not solved:
        findings.warn(file, "The set points have no power flow, so the operating point is an estimate")
    return grid, start, _elements(net, conversion, grid)


def open_net(source: str | PathLike[str] | Net, findings: Findings) -> tuple[Net, str]:
    """The net, and what messages call its file."""
    if not isinstance(source, str | PathLike):
        return source, NET_IN_MEMORY
    with quietly():
        net, undecoded = load_net(Path(source), findings)
    if undecoded:
        names = "; ".join(map(printable, undecoded))
        findings.warn(str(source), "Python objects in the file are neither loaded nor run", names)
    return net, str(source)


def convert(net: Net, file: str, findings: Findings, rules: str) -> tuple[Conversion, Grid]:
    return convert_with_devices(net, file, findings, rules)[:2]


def convert_with_devices(
    net: Net, file: str, findings: Findings, rules: str
) -> tuple[Conversion, Grid, NetDevices]:
    try:
        with quietly():
            check_net(net, file, findings, rules)
            conversion = Conversion(net, rules)
            if not len(conversion.gen):
                raise InputError(
                    Fault("The net has no slack", "Add an ext_grid, or a gen with slack=True", file)
                )
            buses = _buses(net, conversion, file, findings)
            units = _units(net, conversion, file, findings)
            branches = _branches(net, conversion, file, findings)
            costs = read_costs(net, conversion.keys, file, findings)
            grid = Grid(float(net.sn_mva), buses, units, branches, costs, hard_limits=True)
            if rules == "file":
                buses = with_voltage_limits(net, conversion, buses, file, findings)
                buses = replace(buses, load_shares=load_shares(net, conversion, buses, file, findings))
                branches = with_ratings(net, conversion, branches, file, findings)
                grid = replace(grid, buses=buses, branches=branches)
                grid = with_controls(net, conversion, grid, file, findings)
            else:
                grid = replace(grid, branches=with_rated_currents(net, conversion, branches, file, findings))
            devices = read_devices(net, conversion, grid, file, findings)
            findings.unsupplied_mw += _unsupplied_mw(net, conversion)
    except InputError:
        raise
    except (*MALFORMED, NotImplementedError) as error:
        cause = f"pandapower cannot convert the net ({type(error).__name__}: {error})"
        raise InputError(Fault(cause, "Look for the cause with pandapower's diagnostic", file)) from error
    raise_faults(findings)
    return conversion, devices.added_to(grid), devices


def _unsupplied_mw(net: Net, conversion: Conversion) -> float:
    """What the consumers in service would draw at the buses that are left out."""
    total = 0.0
    for table, megawatts in demand_mw(net).items():
        dropped = net[table].in_service.to_numpy(dtype=bool) & ~conversion.energised(net[table].bus)
        total += float(megawatts[dropped & (megawatts > 0)].sum())
    return total


def _unit_id(conversion: Conversion, unit: int) -> str:
    table, index = conversion.keys[unit]
    if table == "dcline" and (terminal := conversion.terminal(*conversion.units[unit])):
        return f"D{index}{terminal[1][0].upper()}"
    return f"{_UNIT_LETTERS[table]}{index}"


def element_name(net: Net, table: str, row: int) -> str:
    """What the `name` column holds, as text. Both ends of a DC line have the line's name."""
    if table == "gen" and row >= len(net.gen):
        table, row = "dcline", (row - len(net.gen)) // 2
    name = net[table]["name"].iat[row] if "name" in net[table] else None
    # JSON can spell half a surrogate pair, which no output could encode.
    return "" if pd.isna(name) is True else str(name).encode(errors="replace").decode().strip()


def _buses(net: Net, conversion: Conversion, file: str, findings: Findings) -> Buses:
    """Joined buses take the least of their indices; inner buses are numbered on from the net's greatest."""
    rows, count = conversion.bus, len(conversion.bus)
    v_min, v_max = rows[:, idx_bus.VMIN].copy(), rows[:, idx_bus.VMAX].copy()
    held = v_min == v_max
    number, names = np.full(count, -1), [""] * count
    for index, bus in sorted(net.bus.to_dict("index").items(), reverse=True):
        row = conversion.position[index]
        if not bus["in_service"]:
            continue
        if not 0 <= row < count:
            findings.warn(
                file, "Buses without a path to a slack are left out, with all on them", f"bus {index}"
            )
            continue
        number[row], names[row] = index, element_name(net, "bus", net.bus.index.get_loc(index))
        if not held[row]:
            v_min[row] = np.fmax(v_min[row], bus.get("min_vm_pu", np.nan))
            v_max[row] = np.fmin(v_max[row], bus.get("max_vm_pu", np.nan))
    if np.any((number >= 0) & (v_min == 0)):
        findings.warn(file, "Buses without min_vm_pu and max_vm_pu may take any voltage from 0 to 2 p.u")
    inner = number < 0
    # An open end or a star point has no limits of its own.
    v_min[inner & ~held], v_max[inner & ~held] = 0.0, 2.0
    number[inner] = net.bus.index.max() + 1 + np.arange(inner.sum())
    for index in number[v_min > v_max]:
        findings.faults.append(
            Fault(f"bus {index} has min_vm_pu above max_vm_pu", "Correct the limits", file)
        )
    powers = rows[:, [idx_bus.PD, idx_bus.QD, idx_bus.GS, idx_bus.BS]].T / net.sn_mva
    for index in number[~np.isfinite(powers).all(axis=0)]:
        findings.faults.append(Fault(f"The demand at bus {index} is not finite", "Give it a number", file))
    p_load, q_load, g_shunt, b_shunt = np.ascontiguousarray(powers)
    return Buses(
        *(number, tuple(names), rows[:, idx_bus.BASE_KV].copy(), np.ones(count, dtype=np.int64)),
        v_min=v_min,
        v_max=v_max,
        v_min_emergency=v_min,
        v_max_emergency=v_max,
        p_load=p_load,
        q_load=q_load,
        g_shunt=g_shunt,
        b_shunt=b_shunt,
        b_min=np.zeros(count),
        b_max=np.zeros(count),
        fixed_supply=_fixed_supply(conversion),
    )


def _fixed_supply(conversion: Conversion) -> Complexes | None:
    """Of the static generators and the storage that are no units."""
    net, supply, dispatched = (
        conversion.net,
        np.zeros(len(conversion.bus), dtype=complex),
        set(conversion.units),
    )
    for name, sign in (("sgen", 1), ("storage", -1)):
        table = net[name][
            np.array([(name, row) not in dispatched for row in range(len(net[name]))], dtype=bool)
        ]
        table = table[table.in_service.to_numpy(dtype=bool) & conversion.energised(table.bus)]
        power = (numbers(table, "p_mw") + 1j * numbers(table, "q_mvar")) * numbers(table, "scaling")
        np.add.at(supply, conversion.position[table.bus.to_numpy(dtype=np.int64)], sign * power / net.sn_mva)
    return supply if supply.any() else None


def _units(net: Net, conversion: Conversion, file: str, findings: Findings) -> Units:
    rows = conversion.gen
    limits = rows[:, [idx_gen.PMIN, idx_gen.PMAX, idx_gen.QMIN, idx_gen.QMAX]]
    for unit, (table, row) in enumerate(conversion.units):
        if conversion.terminal(table, row):
            limits[unit, :2] = conversion.net.gen.p_mw.iloc[row]
    missing = np.abs(limits) >= NO_LIMIT_MW
    demand = np.abs(conversion.bus[:, [idx_bus.PD, idx_bus.QD, idx_bus.GS, idx_bus.BS]]).sum()
    charging = np.abs(conversion.branch[:, idx_brch.BR_B]).sum() * net.sn_mva
    ample = HEADROOM * max(demand + charging, np.abs(limits[~missing]).max(initial=0), 1.0)
    limits[missing] = np.sign(limits[missing]) * ample
    for (table, index), gaps, own in zip(conversion.keys, missing, limits, strict=True):
        if gaps.any():
            findings.warn(
                file, f"Missing limits of power are taken as ±{ample:.4g} MW or Mvar", f"{table} {index}"
            )
        if own[0] > own[1] or own[2] > own[3]:
            cause = f"{table} {index} has a least power above its greatest"
            findings.faults.append(Fault(cause, "Correct the limits", file))
    p_min, p_max, q_min, q_max = np.ascontiguousarray(limits.T / net.sn_mva)
    return Units(
        bus=rows[:, idx_gen.GEN_BUS].astype(np.int64),
        id=tuple(_unit_id(conversion, unit) for unit in range(len(rows))),
        in_service=np.ones(len(rows), dtype=bool),
        p_min=p_min,
        p_max=p_max,
        q_min=q_min,
        q_max=q_max,
        participation=np.where(p_min < p_max, np.maximum(p_max, 0), 0),
        name=own_names(element_name(net, *origin) for origin in conversion.units),
    )


def _branches(net: Net, conversion: Conversion, file: str, findings: Findings) -> Branches:
    column = np.ascontiguousarray(conversion.branch.T)
    tables = np.array([table for table, _ in conversion.branches], dtype=str)
    keys = [(table, net[table].index[row]) for table, row in conversion.branches]
    r, x, g, b = column[[idx_brch.BR_R, idx_brch.BR_X, idx_brch.BR_G, idx_brch.BR_B]]
    tap = np.where(column[idx_brch.TAP] == 0, 1.0, column[idx_brch.TAP])
    shift = np.radians(column[idx_brch.SHIFT])
    for faulty, cause in (
        (column[[idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=0), "differs in its two directions"),
        (~np.isfinite(r + x + g + b + tap + shift) | (np.hypot(r, x) == 0), "is zero or not finite"),
    ):
        for table, index in (keys[branch] for branch in np.flatnonzero(faulty)):
            remedy = "Give it one finite impedance other than zero"
            findings.faults.append(Fault(f"The impedance of {table} {index} {cause}", remedy, file))
    limited = (column[idx_brch.RATE_A] > 0) & ~np.isin(tables, ["xward", "switch"])
    rating = np.where(limited, column[idx_brch.RATE_A] / net.sn_mva, np.inf)
    return Branches(
        from_bus=column[idx_brch.F_BUS].astype(np.int64),
        to_bus=column[idx_brch.T_BUS].astype(np.int64),
        circuit=tuple(f"{_BRANCH_LETTERS[table]}{index}" for table, index in keys),
        in_service=np.ones(len(keys), dtype=bool),
        is_transformer=np.isin(tables, ["trafo", "trafo3w"]),
        r=r,
        x=x,
        charging=b,
        tap=tap,
        shift=shift,
        shunt_from=g / 2 / tap**2 + 0j,
        shunt_to=(g + column[idx_brch.BR_G_ASYM] + 1j * column[idx_brch.BR_B_ASYM]) / 2,
        rating=rating,
        rating_emergency=rating,
        limits_current=np.ones(len(keys), dtype=bool),
        name=own_names(element_name(net, *origin) for origin in conversion.branches),
    )


def _elements(net: Net, conversion: Conversion, grid: Grid) -> Elements:
    """An element answers to the buses of the grid, and to those in its own row where they differ."""
    elements, number, branches = Elements(), grid.buses.number.tolist(), grid.branches
    for unit, (table, row) in enumerate(conversion.units):
        for bus in (number[grid.units.bus[unit]], int(conversion.net[table].bus.iloc[row])):
            elements.units[bus, grid.units.id[unit]] = unit
    for branch, (table, row) in enumerate(conversion.branches):
        named = elements.transformers if branches.is_transformer[branch] else elements.lines
        ends = {(number[branches.from_bus[branch]], number[branches.to_bus[branch]])}
        own = tuple(int(net[table][column].iat[row]) for column in TERMINALS[table])
        for buses in ends | {own} if len(own) > 1 else ends:
            key = buses, branches.circuit[branch]
            named[key] = (*named.get(key, ()), branch)
    dispatched = set(conversion.units)
    for row, load in enumerate(net.load.itertuples()):
        bus = int(conversion.position[load.bus])
        if 0 <= bus < len(number) and ("load", row) not in dispatched:
            scale = load.scaling / grid.base_mva
            p, q = (load.p_mw * scale, load.q_mvar * scale) if load.in_service else (0.0, 0.0)
            elements.loads[int(load.bus), f"L{load.Index}"] = (bus, p, q)
    return elements

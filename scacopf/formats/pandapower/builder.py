"""Makes a pandapower net of a grid that came from another format."""

import math
from itertools import zip_longest

import numpy as np
import pandapower

from scacopf.arrays import Flags, Floats
from scacopf.formats.fitting import sampled_cost
from scacopf.formats.pandapower.conversion import quietly
from scacopf.formats.pandapower.document import Net
from scacopf.grid import Costs, Grid, State
from scacopf.physics.situation import Situation


def build_net(grid: Grid, state: State) -> tuple[Net, list[str]]:
    """The net with `state` as its set points and their power flow, and what it cannot hold."""
    buses, branches, base = grid.buses, grid.branches, grid.base_mva
    net = pandapower.create_empty_network(sn_mva=base)
    kv, number = np.where(buses.base_kv > 0, buses.base_kv, 1.0), buses.number
    plain = (branches.tap == 1) & (branches.shift == 0) & (kv[branches.from_bus] == kv[branches.to_bus])
    is_line = plain & ~branches.is_transformer
    half = np.where(is_line, 0, 0.5j * branches.charging)
    at_ends = np.zeros(len(buses), dtype=complex)
    np.add.at(
        at_ends, branches.from_bus, branches.in_service * (branches.shunt_from + half / branches.tap**2)
    )
    np.add.at(at_ends, branches.to_bus, branches.in_service * (branches.shunt_to + half))
    shunt = base * (buses.g_shunt + 1j * (buses.b_shunt + state.b) + at_ends)
    loaded = (buses.p_load != 0) | (buses.q_load != 0)
    with quietly():
        limits = {"min_vm_pu": buses.v_min, "max_vm_pu": buses.v_max}
        pandapower.create_buses(net, len(buses), kv, index=number, name=buses.name, zone=buses.area, **limits)
        pandapower.create_loads(net, number[loaded], buses.p_load[loaded] * base, buses.q_load[loaded] * base)
        for bus in np.flatnonzero(shunt):
            pandapower.create_shunt(net, number[bus], q_mvar=-shunt[bus].imag, p_mw=shunt[bus].real)
        _add_branches(net, grid, kv, is_line)
        theta = _add_units(net, grid, state)
        notes = [] if grid.costs is None else _add_costs(net, grid, grid.costs)
        try:
            pandapower.runpp(net, numba=False, init_vm_pu=state.v, init_va_degree=np.degrees(theta))
        except pandapower.LoadflowNotConverged:
            notes.append("The set points have no power flow, so the res_* tables are empty.")
    limited = np.isfinite(branches.rating)
    losses = {
        "Buses without a base voltage are given 1 kV.": np.any(buses.base_kv <= 0),
        "Shunts at the ends of branches became bus shunts, which stay when the branch trips.": at_ends.any(),
        "Switched shunts are fixed at their solved values.": np.any(buses.b_min < buses.b_max),
        "Limits of apparent power became limits of current.": np.any(limited & ~branches.limits_current),
        "Angle-difference limits are left out.": branches.angle_limits is not None,
        "Emergency limits, participation factors and ramps are left out.": True,
    }
    return net, notes + [note for note, applies in losses.items() if applies]


def _names(own: tuple[str, ...], ids: tuple[str, ...]) -> list[str]:
    """An element without a name of its own goes by its ID or circuit."""
    return [name or fallback for name, fallback in zip_longest(own, ids, fillvalue="")]


def _add_branches(net: Net, grid: Grid, kv: Floats, is_line: Flags) -> None:
    branches, base, number = grid.branches, grid.base_mva, grid.buses.number
    limited = np.isfinite(branches.rating)
    size = np.where(limited, branches.rating, 1.0)
    start, end = kv[branches.from_bus], kv[branches.to_bus]
    ohms = start**2 / base
    shared = {
        "name": np.array(_names(branches.name, branches.circuit), dtype=object),
        "in_service": branches.in_service,
        "max_loading_percent": np.where(limited, 100.0, 0.0),
    }
    lines = {
        "from_buses": number[branches.from_bus],
        "to_buses": number[branches.to_bus],
        "length_km": np.ones(len(branches)),
        "r_ohm_per_km": branches.r * ohms,
        "x_ohm_per_km": branches.x * ohms,
        "c_nf_per_km": 1e9 * branches.charging / ohms / (math.tau * net.f_hz),
        "max_i_ka": size * base / (math.sqrt(3) * start),
    }
    transformers = {
        "hv_buses": number[branches.from_bus],
        "lv_buses": number[branches.to_bus],
        "sn_mva": size * base,
        "vn_hv_kv": start * branches.tap,
        "vn_lv_kv": end,
        "vkr_percent": 100 * size * branches.r,
        "vk_percent": 100 * size * np.copysign(np.hypot(branches.r, branches.x), branches.x),
        "pfe_kw": np.zeros(len(branches)),
        "i0_percent": np.zeros(len(branches)),
        "shift_degree": np.degrees(branches.shift),
    }
    for create, columns, rows in (
        (pandapower.create_lines_from_parameters, lines, is_line),
        (pandapower.create_transformers_from_parameters, transformers, ~is_line),
    ):
        if rows.any():
            create(net, **{name: values[rows] for name, values in (columns | shared).items()})


def _add_units(net: Net, grid: Grid, state: State) -> Floats:
    """The largest unit of each island is its slack. Returns the angles from the slacks."""
    units, base, island = grid.units, grid.base_mva, Situation.intact(grid).island
    slacks = {island[units.bus[unit]]: unit for unit in np.argsort(units.p_max) if units.in_service[unit]}
    pandapower.create_gens(
        net,
        grid.buses.number[units.bus],
        p_mw=state.p * base,
        vm_pu=state.v[units.bus],
        name=_names(units.name, units.id),
        min_p_mw=units.p_min * base,
        max_p_mw=units.p_max * base,
        min_q_mvar=units.q_min * base,
        max_q_mvar=units.q_max * base,
        in_service=units.in_service,
        slack=np.isin(np.arange(len(units)), list(slacks.values())),
        controllable=True,
    )
    angles = {label: state.theta[units.bus[unit]] for label, unit in slacks.items()}
    return state.theta - np.array([angles.get(label, 0.0) for label in island])


def _add_costs(net: Net, grid: Grid, costs: Costs) -> list[str]:
    base, offset, error = grid.base_mva, 0.0, 0.0
    for unit, (polynomial, table) in enumerate(zip(costs.polynomial, costs.tables, strict=True)):
        if not len(table) and not polynomial[3:].any():
            constant, linear, quadratic = [*polynomial, 0.0, 0.0, 0.0][:3]
            terms = {"cp0_eur": constant, "cp2_eur_per_mw2": quadratic / base**2}
            pandapower.create_poly_cost(net, unit, "gen", linear / base, check=False, **terms)
            continue
        corners, gap = sampled_cost(grid.units, costs, unit)
        megawatts, money = corners[:, 0] * base, corners[:, 1]
        slopes = np.diff(money) / np.diff(megawatts)
        segments = np.column_stack([megawatts[:-1], megawatts[1:], slopes])
        pandapower.create_pwl_cost(net, unit, "gen", segments.tolist(), check=False)
        offset += grid.units.in_service[unit] * (money[0] - megawatts[0] * slopes[0])
        error += gap
    notes = [f"Piecewise-linear costs lose their constant terms, {offset:.6g} $/h in all."] if offset else []
    return notes + (
        [f"Polynomial costs are sampled, with an error of up to {error:.3g} $/h."] if error else []
    )

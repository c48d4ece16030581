"""Makes a pandapower net of a grid that came from another format."""

import math
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandapower
import pandas as pd

from scacopf.arrays import Flags, Floats
from scacopf.formats.fitting import sampled_cost
from scacopf.formats.pandapower.changer_columns import changer_columns
from scacopf.formats.pandapower.conversion import quietly
from scacopf.formats.pandapower.costs import CONSUMERS
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.filling import LEAST_TRANSFER_MW
from scacopf.formats.pandapower.replay import NO_FLOW, allow_iterations, dead_buses, energised_buses
from scacopf.formats.pandapower.tables import FRACTION_COLUMNS, termwise, voltage_terms
from scacopf.grid import Costs, Grid, State
from scacopf.physics.response import reactive_range
from scacopf.physics.score import HARD_TOLERANCE
from scacopf.physics.situation import Situation
from scacopf.physics.taps import grid_at

Element = tuple[str, int] | None
"""The table and index that carry a unit's cost. The receiving end of a DC line has none."""


def build_net(grid: Grid, state: State) -> tuple[Net, list[str]]:
    """The net with `state` as its set points and their power flow, and what it cannot hold."""
    grid = _with_whole_links(grid_at(grid, state.taps))
    live = energised_buses(Situation.intact(grid), state)
    state = replace(state, v=np.where(live, state.v, 1.0), theta=np.where(live, state.theta, 0.0))
    buses, units, branches, base = grid.buses, grid.units, grid.branches, grid.base_mva
    net = pandapower.create_empty_network(sn_mva=base)
    kv, number = np.where(buses.base_kv > 0, buses.base_kv, 1.0), buses.number
    plain = (branches.tap == 1) & (branches.shift == 0) & (kv[branches.from_bus] == kv[branches.to_bus])
    is_line = plain & ~branches.is_transformer
    if grid.taps is not None:
        is_line[grid.taps.branch] = False
    half = np.where(is_line, 0, 0.5j * branches.charging)
    at_ends = np.zeros(len(buses), dtype=complex)
    np.add.at(
        at_ends, branches.from_bus, branches.in_service * (branches.shunt_from + half / branches.tap**2)
    )
    np.add.at(at_ends, branches.to_bus, branches.in_service * (branches.shunt_to + half))
    shunt = base * (buses.g_shunt + 1j * (buses.b_shunt + state.b) + at_ends)
    with quietly():
        limits = {"min_vm_pu": buses.v_min, "max_vm_pu": buses.v_max}
        if np.any((buses.v_min_emergency != buses.v_min) | (buses.v_max_emergency != buses.v_max)):
            limits |= {"min_vm_nminus1_pu": buses.v_min_emergency, "max_vm_nminus1_pu": buses.v_max_emergency}
        pandapower.create_buses(net, len(buses), kv, index=number, name=buses.name, zone=buses.area, **limits)
        notes = _add_loads(net, grid, state) + dead_buses(live)
        for bus in np.flatnonzero(shunt):
            pandapower.create_shunt(net, number[bus], q_mvar=-shunt[bus].imag, p_mw=shunt[bus].real)
        _add_branches(net, grid, kv, is_line)
        notes += _add_changers(net, grid, is_line)
        elements, theta = _add_units(net, grid, state, live)
        allow_iterations(net)
        notes += [] if grid.costs is None else _add_costs(net, grid, grid.costs, elements)
        try:
            pandapower.runpp(net, numba=False, init_vm_pu=state.v, init_va_degree=np.degrees(theta))
        except (pandapower.LoadflowNotConverged, UserWarning):
            notes.append(NO_FLOW)
    limited = np.isfinite(branches.rating)
    losses = {
        "Buses without a base voltage are given 1 kV.": np.any(buses.base_kv <= 0),
        "Shunts at the ends of branches became bus shunts, which stay when the branch trips.": at_ends.any(),
        "Switched shunts are fixed at their solved values.": np.any(buses.b_min < buses.b_max)
        or state.b.any(),
        "The controllers of tap changers are left out.": grid.taps is not None and grid.taps.regulates.any(),
        "Units that regulate another bus hold the solved voltage of their own.": (
            units.regulated_bus is not None and np.any((units.regulated_bus != units.bus) & units.in_service)
        ),
        "Limits on interfaces are left out.": grid.interfaces is not None,
        "Limits on the change of a voltage are left out.": buses.v_change is not None,
        "An island that only DC links feed got an ext_grid as its slack.": len(net.ext_grid) > 0,
        "Limits of apparent power became limits of current.": np.any(limited & ~branches.limits_current),
        "Angle-difference limits are left out.": branches.angle_limits is not None,
        "Ramps are left out.": units.ramp is not None,
        "Units that hold no voltage became sgens, which have no slack_weight.": np.any(
            ~units.regulating & (units.participation > 0)
        ),
        "One gen of each island is its slack, whose limits a power flow does not enforce.": True,
        **_link_losses(grid, state),
    }
    return net, notes + [note for note, applies in losses.items() if applies]


def _with_whole_links(grid: Grid) -> Grid:
    """The two ends of a DC link trip together."""
    if grid.links is None:
        return grid
    ends, in_service = np.array([grid.links.sending, grid.links.receiving]), grid.units.in_service.copy()
    in_service[ends] = in_service[ends].all(axis=0)
    return replace(grid, units=replace(grid.units, in_service=in_service))


def _add_loads(net: Net, grid: Grid, state: State) -> list[str]:
    """`runpp` scales a bus's sgens with its load, and misstates the output of its gens, so the load at a
    unit's bus is the constant power that it draws. So is one whose percentages exceed 100."""
    buses = grid.buses
    power, percent = buses.p_load + 1j * buses.q_load, np.zeros((4, len(buses)))
    constant = np.zeros(len(buses), dtype=bool)
    if buses.load_shares is not None:
        parts = termwise(buses.load_shares, buses.demand)
        with np.errstate(divide="ignore", invalid="ignore"):
            percent = 100 * np.concatenate([parts.real / power.real, parts.imag / power.imag])
            percent = np.where(np.isnan(percent), 0.0, percent.round(10))
            constant = ~np.isfinite(percent).all(axis=0) | np.any(percent[::2] + percent[1::2] > 100, axis=0)
        constant[grid.units.bus[grid.units.in_service]] = True
        constant &= parts.any(axis=0)
        power = power + constant * (parts * voltage_terms(state.v)).sum(axis=0)
        percent[:, constant] = 0.0
    loaded, power = power != 0, power * grid.base_mva
    columns = dict(zip(FRACTION_COLUMNS, percent[:, loaded], strict=True))
    pandapower.create_loads(net, buses.number[loaded], power.real[loaded], power.imag[loaded], **columns)
    note = f"At {constant.sum()} of the buses, voltage-dependent load became constant at its solved power."
    return [note] if constant.any() else []


def _add_changers(net: Net, grid: Grid, is_line: Flags) -> list[str]:
    columns, fixed = changer_columns(grid)
    rows = np.cumsum(~is_line) - 1
    for name, values in pd.DataFrame(columns.values(), index=rows[list(columns)]).items():
        net.trafo[name] = values.reindex(net.trafo.index)
    note = f"{fixed} of the tap changers have no even steps of ratio or angle, and are fixed where they are."
    return [note] if fixed else []


def _names(own: tuple[str, ...], ids: tuple[str, ...]) -> list[str]:
    """An element without a name of its own goes by its ID or circuit."""
    return [name or fallback for name, fallback in zip_longest(own, ids, fillvalue="")]


def _add_branches(net: Net, grid: Grid, kv: Floats, is_line: Flags) -> None:
    branches, base, number = grid.branches, grid.base_mva, grid.buses.number
    limited = np.isfinite(branches.rating)
    full = np.where(limited, branches.rating, 1.0)
    # The tap goes into the rated voltage, so the loading is that of the current at the to end.
    size = full * np.where(branches.limits_current, np.minimum(branches.tap, 1.0), 1.0)
    start, end = kv[branches.from_bus], kv[branches.to_bus]
    ohms = start**2 / base
    shared = {
        "name": np.array(_names(branches.name, branches.circuit), dtype=object),
        "in_service": branches.in_service,
        "max_loading_percent": np.where(limited, 100.0, 0.0),
    }
    if np.any(branches.rating_emergency != branches.rating):
        percent = 100 * branches.rating_emergency / full
        shared["max_loading_percent_nminus1"] = np.where(np.isfinite(percent), percent, 0.0)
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


def _add_units(net: Net, grid: Grid, state: State, live: Flags) -> tuple[dict[int, Element], Floats]:
    """Returns each unit's element, and the angles from the slacks.

    The slack of an energised island is its external grid, or else its largest unit that holds a voltage.
    """
    units, base, island = grid.units, grid.base_mva, Situation.intact(grid).island
    elements, fixed = _add_dc_lines(net, grid, state)
    own = ~np.isin(np.arange(len(units)), list(elements))
    external = np.zeros(len(units), dtype=bool) if units.external is None else units.external
    ranked = np.lexsort((units.p_max, units.regulating, external, ~fixed))
    running = units.in_service & live[units.bus]
    slacks = {island[units.bus[unit]]: unit for unit in ranked if running[unit] and own[unit]}
    slack = np.isin(np.arange(len(units)), list(slacks.values()))
    for unit in np.flatnonzero(running & ~own):
        if slacks.setdefault(island[bus := units.bus[unit]], unit) == unit:
            pandapower.create_ext_grid(net, grid.buses.number[bus], state.v[bus], name="reference")
    shared = {
        "buses": grid.buses.number[units.bus],
        "p_mw": state.p * base,
        "name": np.array(_names(units.name, units.id), dtype=object),
        "min_p_mw": np.where(fixed, state.p, units.p_min) * base,
        "max_p_mw": np.where(fixed, state.p, units.p_max) * base,
        "min_q_mvar": units.q_min * base,
        "max_q_mvar": units.q_max * base,
        "in_service": units.in_service,
    }
    weights = units.participation * (units.p_min < units.p_max)
    gens = {"vm_pu": state.v[units.bus], "slack": slack, "slack_weight": weights}
    is_gen = units.regulating | slack
    for table, create, columns, rows in (
        ("gen", pandapower.create_gens, gens, own & is_gen),
        ("sgen", pandapower.create_sgens, {"q_mvar": state.q * base}, own & ~is_gen),
    ):
        if rows.any():
            chosen = {name: values[rows] for name, values in (columns | shared).items()}
            indices = create(net, controllable=True, **chosen)
            elements |= {
                int(unit): (table, at) for unit, at in zip(np.flatnonzero(rows), indices, strict=True)
            }
    angles = {label: state.theta[units.bus[unit]] for label, unit in slacks.items()}
    return elements, state.theta - np.array([angles.get(label, 0.0) for label in island])


def _add_dc_lines(net: Net, grid: Grid, state: State) -> tuple[dict[int, Element], Flags]:
    """Returns the element of each link's units, and marks those of the links that no `dcline` can hold.

    These run against their direction, in which a `dcline` has another loss.
    """
    units, base, links = grid.units, grid.base_mva, grid.links
    elements: dict[int, Element] = {}
    fixed = np.zeros(len(units), dtype=bool)
    if links is None:
        return elements, fixed
    q_min, q_max = reactive_range(units, state.q)
    names = _names(units.name, units.id)
    for link, (sending, receiving) in enumerate(zip(links.sending, links.receiving, strict=True)):
        if state.p[sending] > HARD_TOLERANCE:
            fixed[[sending, receiving]] = True
            continue
        ends: dict[str, float] = {}
        for end, unit in (("from", sending), ("to", receiving)):
            ends |= {
                f"{end}_bus": grid.buses.number[units.bus[unit]],
                f"vm_{end}_pu": state.v[units.bus[unit]],
                f"min_q_{end}_mvar": q_min[unit] * base,
                f"max_q_{end}_mvar": q_max[unit] * base,
            }
        index = pandapower.create_dcline(
            net,
            p_mw=max(-state.p[sending] * base, LEAST_TRANSFER_MW),
            loss_percent=100 * (1 - links.efficiency[link]),
            loss_mw=links.fixed_loss[link] * base,
            max_p_mw=-units.p_min[sending] * base if units.p_min[sending] < units.p_max[sending] else np.nan,
            name=names[sending],
            in_service=bool(units.in_service[sending]),
            **ends,
        )
        elements |= {sending: ("dcline", index), receiving: None}
    return elements, fixed


def _link_losses(grid: Grid, state: State) -> dict[str, bool]:
    if grid.links is None:
        return {}
    low, high, p = (values[grid.links.sending] for values in (grid.units.p_min, grid.units.p_max, state.p))
    backwards = p > HARD_TOLERANCE
    return {
        "A DC link that runs against its direction became two units of fixed output.": bool(backwards.any()),
        "DC lines may carry anything from 0 to their greatest transfer, in one direction.": bool(
            np.any(~backwards & (low < high) & (high != 0))
        ),
    }


def _add_costs(net: Net, grid: Grid, costs: Costs, elements: dict[int, Element]) -> list[str]:
    base, offset, error = grid.base_mva, 0.0, 0.0
    for unit, (polynomial, table) in enumerate(zip(costs.polynomial, costs.tables, strict=True)):
        if (element := elements[unit]) is None:
            continue
        kind, index = element
        scale = -base if kind in CONSUMERS else base
        if not len(table) and not polynomial[3:].any():
            constant, linear, quadratic = [*polynomial, 0.0, 0.0, 0.0][:3]
            terms = {"cp0_eur": constant, "cp2_eur_per_mw2": quadratic / base**2}
            pandapower.create_poly_cost(net, index, kind, linear / scale, check=False, **terms)
            continue
        corners, gap = sampled_cost(grid.units, costs, unit)
        megawatts, money = (corners[:: 1 if scale > 0 else -1] * [scale, 1]).T
        slopes = np.diff(money) / np.diff(megawatts)
        segments = np.column_stack([megawatts[:-1], megawatts[1:], slopes])
        pandapower.create_pwl_cost(net, index, kind, segments.tolist(), check=False)
        offset += grid.units.in_service[unit] * (money[0] - megawatts[0] * slopes[0])
        error += gap
    notes = [f"Piecewise-linear costs lose their constant terms, {offset:.6g} $/h in all."] if offset else []
    return notes + (
        [f"Polynomial costs are sampled, with an error of up to {error:.3g} $/h."] if error else []
    )

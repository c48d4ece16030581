"""Turns a grid and its operating point into MATPOWER's matrices."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.formats.conventions import ISOLATED_BUS
from scacopf.formats.elements import generators, link_terminals
from scacopf.formats.fitting import sampled_cost, with_q_held
from scacopf.formats.matpower import tables
from scacopf.formats.matpower.controls import dispatchable_loads
from scacopf.formats.matpower.costs import mirrored
from scacopf.formats.matpower.tap_tables import taps_matrix
from scacopf.grid import Costs, Grid, Links, State
from scacopf.physics.flows import add_by_bus, ends_of
from scacopf.physics.situation import Situation


def case_matrices(grid: Grid, state: State) -> tuple[dict[str, Floats], list[str]]:
    """The matrices by name, and a sentence on each thing that had to be changed."""
    notes: list[str] = []
    types = _bus_types(grid, state, notes)
    terminals, units = link_terminals(grid), grid.units
    # Only the type of its bus, or the limits of a dispatchable load, keep a unit from regulating.
    would_regulate = terminals | ((types[units.bus] != tables.LOAD_BUS) & ~dispatchable_loads(units))
    grid = replace(grid, units=with_q_held(units, would_regulate & ~units.regulating, state, notes))
    matrices = {
        "bus": _buses(grid, state, types, notes),
        "gen": _units(grid, state)[~terminals],
        "branch": _branches(grid, state),
    }
    if grid.costs is not None:
        matrices["gencost"] = _costs(grid, grid.costs, np.flatnonzero(~terminals), notes)
    if (taps := taps_matrix(grid, notes)).size:
        matrices["taps"] = taps
    if grid.links is not None:
        matrices["dcline"] = _dc_lines(grid, grid.links, state)
        notes.append("MATPOWER uses the DC links in dcline only after toggle_dcline.")
        if grid.costs is not None:
            matrices["dclinecost"] = _link_costs(grid, grid.links, grid.costs, notes)
    return matrices, notes


def _matrix(name: str, rows: int, **columns: ArrayLike) -> Floats:
    matrix = np.zeros((rows, len(tables.COLUMNS[name])))
    for column, values in columns.items():
        matrix[:, tables.COLUMNS[name].index(column)] = values
    return matrix


def _buses(grid: Grid, state: State, types: Ints, notes: list[str]) -> Floats:
    buses, branches = grid.buses, grid.branches
    if (buses.b_min < buses.b_max).any() or grid.banks is not None:
        notes.append("MATPOWER has no switched shunts, so they are fixed at their solved values, in BS.")
    ends = np.concatenate([branches.from_bus, branches.to_bus])
    at_ends = np.concatenate([branches.shunt_from, branches.shunt_to]) * np.tile(branches.in_service, 2)
    if at_ends.any():
        notes.append(
            "Magnetising and line-end shunts move to GS and BS, and no longer trip with their branch."
        )
    shunt = buses.g_shunt + 1j * (buses.b_shunt + state.b) + add_by_bus(ends, at_ends, len(buses))
    load = _drawn(grid, state, notes)
    return _matrix(
        "bus",
        len(buses),
        BUS_I=buses.number,
        BUS_TYPE=types,
        PD=load.real * grid.base_mva,
        QD=load.imag * grid.base_mva,
        GS=shunt.real * grid.base_mva,
        BS=shunt.imag * grid.base_mva,
        BUS_AREA=buses.area,
        VM=state.v,
        VA=np.degrees(state.theta),
        BASE_KV=buses.base_kv,
        ZONE=1,
        VMAX=buses.v_max,
        VMIN=buses.v_min,
    )


def _drawn(grid: Grid, state: State, notes: list[str]) -> Complexes:
    buses = grid.buses
    load = buses.p_load + 1j * buses.q_load
    if buses.load_shares is None:
        return load
    notes.append("Loads that depend on the voltage become constant, at what they draw in the solved state.")
    change = buses.load_shares[0] * (state.v - 1) + buses.load_shares[1] * (state.v**2 - 1)
    return load + buses.demand.real * change.real + 1j * buses.demand.imag * change.imag


def _bus_types(grid: Grid, state: State, notes: list[str]) -> Ints:
    """Each island's reference is the bus of its largest unit, among those that regulate if there are any."""
    buses, units, island = grid.buses, grid.units, Situation.intact(grid).island
    has_demand = np.any([buses.p_load, buses.q_load, buses.g_shunt, buses.b_shunt + state.b], axis=0)
    has_demand[units.bus[link_terminals(grid)]] = True
    live = np.flatnonzero(generators(grid))
    holds_voltage = units.regulating & (units.q_min < units.q_max)
    by_size = units.bus[live[np.lexsort((-units.p_max[live], ~holds_voltage[live]))]]
    supplied, largest = np.unique(island[by_size], return_index=True)
    types = np.where((np.bincount(island)[island] == 1) & ~has_demand, ISOLATED_BUS, tables.LOAD_BUS)
    types[units.bus[live[units.regulating[live]]]] = tables.VOLTAGE_BUS
    types[by_size[largest]] = tables.REFERENCE_BUS
    if (stranded := ~np.isin(island, supplied) & (types != ISOLATED_BUS)).any():
        notes.append(f"Islands without a unit have no reference bus. Buses in them: {stranded.sum()}.")
    return types


def _units(grid: Grid, state: State) -> Floats:
    units, base = grid.units, grid.base_mva
    by_capacity = np.array_equal(units.participation, np.maximum(units.p_max, 0.0) * ~link_terminals(grid))
    ramp, per_hour = (
        np.zeros(len(units)) if each is None else np.where(np.isnan(each), 0.0, each) * base
        for each in (units.ramp, units.ramp_rate)
    )
    return _matrix(
        "gen",
        len(units),
        GEN_BUS=grid.buses.number[units.bus],
        PG=state.p * base,
        QG=state.q * base,
        QMAX=units.q_max * base,
        QMIN=units.q_min * base,
        VG=state.v[units.bus],
        MBASE=base,
        GEN_STATUS=units.in_service,
        PMAX=units.p_max * base,
        PMIN=units.p_min * base,
        RAMP_AGC=per_hour / 60,
        RAMP_10=ramp,
        # Alone, it would be read as a corrective limit too.
        RAMP_30=np.where(ramp > 0, per_hour / 2, 0.0),
        APF=0.0 if by_capacity else units.participation,
    )


def _branches(grid: Grid, state: State) -> Floats:
    branches, base = grid.branches, grid.base_mva
    bare = replace(branches, shunt_from=0 * branches.shunt_from, shunt_to=0 * branches.shunt_to)
    flows = ends_of(bare).power(state.v, state.theta).reshape(2, -1) * branches.in_service * base
    unlimited = np.isinf(branches.rating)
    # A zero would fall back to RATE_A, so no limit after an outage stays infinite where there is one before.
    emergency = np.where(unlimited & np.isinf(branches.rating_emergency), 0.0, branches.rating_emergency)
    angles = np.array([-np.inf, np.inf]) if branches.angle_limits is None else branches.angle_limits
    least, most = np.degrees(angles).clip(-tables.NO_ANGLE_LIMIT, tables.NO_ANGLE_LIMIT)
    return _matrix(
        "branch",
        len(branches),
        F_BUS=grid.buses.number[branches.from_bus],
        T_BUS=grid.buses.number[branches.to_bus],
        BR_R=branches.r,
        BR_X=branches.x,
        BR_B=branches.charging,
        RATE_A=np.where(unlimited, 0.0, branches.rating) * base,
        RATE_B=emergency * base,
        RATE_C=emergency * base,
        TAP=np.where(branches.is_transformer | (branches.tap != 1), branches.tap, 0.0),
        SHIFT=np.degrees(branches.shift),
        BR_STATUS=branches.in_service,
        ANGMIN=least,
        ANGMAX=most,
        PF=flows[0].real,
        QF=flows[0].imag,
        PT=flows[1].real,
        QT=flows[1].imag,
    )


def _dc_lines(grid: Grid, links: Links, state: State) -> Floats:
    units, base, sending, receiving = grid.units, grid.base_mva, links.sending, links.receiving
    at_sender = np.array([-units.p_max[sending], -units.p_min[sending]])
    at_receiver = (
        np.array([units.p_min[receiving], units.p_max[receiving]]) + links.fixed_loss
    ) / links.efficiency
    flows = at_sender.clip(*at_receiver)
    # MATPOWER takes a negative limit at the to end.
    least, most = np.where(flows < 0, links.efficiency * flows - links.fixed_loss, flows) * base
    return _matrix(
        "dcline",
        len(sending),
        F_BUS=grid.buses.number[units.bus[sending]],
        T_BUS=grid.buses.number[units.bus[receiving]],
        BR_STATUS=1,
        PF=-state.p[sending] * base,
        PT=state.p[receiving] * base,
        QF=state.q[sending] * base,
        QT=state.q[receiving] * base,
        VF=state.v[units.bus[sending]],
        VT=state.v[units.bus[receiving]],
        PMIN=least,
        PMAX=most,
        QMINF=units.q_min[sending] * base,
        QMAXF=units.q_max[sending] * base,
        QMINT=units.q_min[receiving] * base,
        QMAXT=units.q_max[receiving] * base,
        LOSS0=links.fixed_loss * base,
        LOSS1=1 - links.efficiency,
    )


def _link_costs(grid: Grid, links: Links, costs: Costs, notes: list[str]) -> Floats:
    if any(costs.polynomial[unit].any() or len(costs.tables[unit]) for unit in links.receiving):
        notes.append("Costs at the receiving ends of DC links are left out.")
    flows = replace(grid.units, p_min=-grid.units.p_max, p_max=-grid.units.p_min)
    return _costs(replace(grid, units=flows), mirrored(costs), links.sending, notes)


def _costs(grid: Grid, costs: Costs, units: Ints, notes: list[str]) -> Floats:
    rows, sampled = [], 0
    for unit in units.tolist():
        terms, table = costs.polynomial[unit], costs.tables[unit]
        if not len(table):
            per_mw = terms / grid.base_mva ** np.arange(len(terms))
            rows.append([tables.POLYNOMIAL, 0, 0, len(terms), *per_mw[::-1]])
            continue
        sampled += terms[2:].any()
        points = sampled_cost(grid.units, costs, unit)[0] * (grid.base_mva, 1.0)
        rows.append([tables.PIECEWISE, 0, 0, len(points), *points.ravel()])
    if sampled:
        notes.append(
            f"A cost that adds a curve to a table is sampled into a table. Units with one: {sampled}."
        )
    matrix = np.zeros((len(rows), max(map(len, rows), default=0)))
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix

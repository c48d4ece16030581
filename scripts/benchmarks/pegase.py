"""pandapower's networks as cases, with the loss of each branch that does not split them."""

import warnings
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from scacopf.grid import Branches, Buses, Case, Grid, Outage, State, Units
from scacopf.physics.score import demand
from scacopf.physics.situation import Situation
from scacopf.recourse.screen import Screen

UNLIMITED = 1e4
"""In per unit: a limit that no unit reaches."""
WIDE_VOLTAGES = (0.1, 2.0)


def solved_network(name: str) -> pandapower.pandapowerNet:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        network = getattr(pandapower.networks, name)()
        pandapower.runpp(network, tolerance_mva=1e-10, lightsim2grid=False, numba=False)
    return network


def plain_case(network: pandapower.pandapowerNet) -> Case:
    """With a plain power flow's controls: one slack unit, and no limits on outputs or voltages.

    Branches keep pandapower's order: lines, then transformers.
    """
    tables, base_mva = network._ppc, float(network.sn_mva)
    bus, unit = tables["bus"].real.T, tables["gen"].real.T
    grid = Grid(base_mva, _buses(bus, base_mva), _units(bus, unit), _branches(network), None)
    intact = Situation.intact(grid)
    v, theta, b = bus[idx_bus.VM].copy(), np.radians(bus[idx_bus.VA]), np.zeros(len(grid.buses))
    at = grid.units.bus
    output = demand(intact, v, b, intact.flows(v, theta))[at] / np.bincount(at)[at]
    meshed = np.flatnonzero(grid.branches.in_service & ~intact.bridges).tolist()
    outages = tuple(Outage(f"BRANCH-{branch}", (branch,)) for branch in meshed)
    return Case(grid, outages, State(v, theta, b, output.real.copy(), output.imag.copy()))


def ruled_case(network: pandapower.pandapowerNet) -> Case:
    """With the network's own limits and droop by capacity, from a base case that keeps the reactive limits.

    Voltage and real limits are widened where the power flow is outside them.
    """
    plain = plain_case(network)
    grid, start = plain.grid, plain.start
    columns = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
    limits = np.vstack([network.ext_grid[columns], network.gen[columns]]).astype(float) / grid.base_mva
    p_min, p_max, q_min, q_max = np.clip(limits, -UNLIMITED, UNLIMITED).T.copy()

    grid = replace(grid, units=replace(grid.units, q_min=q_min, q_max=q_max))
    screen = Screen(Situation.intact(grid))
    screen.move_to(start)
    flow = screen.solve(screen.equations(Outage("", loads=((0, 0.0, 0.0),))))
    if flow is None:
        raise SystemExit("The network has no power flow within its reactive limits.")
    base = replace(flow.state(), delta=0.0)

    v_min = np.minimum(network.bus.min_vm_pu.to_numpy(), base.v)
    v_max = np.maximum(network.bus.max_vm_pu.to_numpy(), base.v)
    buses = replace(grid.buses, v_min=v_min, v_max=v_max, v_min_emergency=v_min, v_max_emergency=v_max)
    p_min, p_max = np.minimum(p_min, base.p), np.maximum(p_max, base.p)
    units = replace(grid.units, p_min=p_min, p_max=p_max, participation=np.maximum(p_max, 0.0))
    return Case(replace(grid, buses=buses, units=units), plain.outages, base)


def _buses(table: np.ndarray, base_mva: float) -> Buses:
    count = table.shape[1]
    low, high = (np.full(count, limit) for limit in WIDE_VOLTAGES)
    return Buses(
        number=np.arange(1, count + 1),
        name=("",) * count,
        base_kv=table[idx_bus.BASE_KV].copy(),
        area=np.ones(count, dtype=np.int64),
        v_min=low,
        v_max=high,
        v_min_emergency=low,
        v_max_emergency=high,
        p_load=table[idx_bus.PD] / base_mva,
        q_load=table[idx_bus.QD] / base_mva,
        g_shunt=table[idx_bus.GS] / base_mva,
        b_shunt=table[idx_bus.BS] / base_mva,
        b_min=np.zeros(count),
        b_max=np.zeros(count),
    )


def _units(bus_table: np.ndarray, table: np.ndarray) -> Units:
    bus = table[idx_gen.GEN_BUS].astype(np.int64)
    most = np.full(len(bus), UNLIMITED)
    return Units(
        bus=bus,
        id=("1",) * len(bus),
        in_service=table[idx_gen.GEN_STATUS] > 0,
        p_min=-most,
        p_max=most,
        q_min=-most,
        q_max=most,
        participation=(bus_table[idx_bus.BUS_TYPE, bus] == idx_bus.REF).astype(float),
    )


def _branches(network: pandapower.pandapowerNet) -> Branches:
    table = network._ppc["branch"].real.T.copy()
    count, tap = table.shape[1], table[idx_brch.TAP]
    half_conductance = table[idx_brch.BR_G].astype(complex) / 2
    is_transformer = np.arange(count) >= len(network.line)
    return Branches(
        from_bus=table[idx_brch.F_BUS].astype(np.int64),
        to_bus=table[idx_brch.T_BUS].astype(np.int64),
        circuit=tuple(map(str, range(count))),
        in_service=table[idx_brch.BR_STATUS] > 0,
        is_transformer=is_transformer,
        r=table[idx_brch.BR_R],
        x=table[idx_brch.BR_X],
        charging=table[idx_brch.BR_B],
        tap=tap,
        shift=np.radians(table[idx_brch.SHIFT]),
        shunt_from=half_conductance / tap**2,
        shunt_to=half_conductance,
        rating=np.full(count, np.inf),
        rating_emergency=np.full(count, np.inf),
        limits_current=~is_transformer,
    )

"""Puts a solution into the net that it was found for."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scacopf.arrays import Complexes
from scacopf.formats.findings import Findings
from scacopf.formats.locate import NET_IN_MEMORY
from scacopf.formats.pandapower.banks import read_banks, write_steps
from scacopf.formats.pandapower.conversion import Conversion, quietly
from scacopf.formats.pandapower.costs import CONSUMERS
from scacopf.formats.pandapower.devices import NetDevices
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.loads import differs_in_runpp
from scacopf.formats.pandapower.reader import convert_with_devices
from scacopf.formats.pandapower.tables import numbers
from scacopf.formats.pandapower.taps import write_positions
from scacopf.formats.solution import read_solution1
from scacopf.grid import Grid, State
from scacopf.physics.situation import Situation

BALANCED_PER_UNIT = 1e-4
LEAST_STEP_PER_UNIT = 1e-6
LEAST_TRANSFER_MW = 1e-9
"""The sign of a DC line's `p_mw` is its direction, which a zero would lose."""


def fill_net(net: Net, solution: Path, cost: float, rules: str = "file") -> list[str]:
    """Fill set points and `res_*` tables from a `solution1.txt`. Returns what the user should know."""
    conversion, grid, devices = convert_with_devices(net, NET_IN_MEMORY, Findings(), rules)
    return _fill(net, conversion, grid, devices, read_solution1(solution, grid), cost)


def fill_net_with(net: Net, state: State, cost: float, rules: str = "file") -> list[str]:
    """As `fill_net`, from a base case of the grid that is read from this net by these rules."""
    return _fill(net, *convert_with_devices(net, NET_IN_MEMORY, Findings(), rules), state, cost)


def _fill(
    net: Net, conversion: Conversion, grid: Grid, devices: NetDevices, state: State, cost: float
) -> list[str]:
    state = _turned_to_slacks(net, conversion, grid, state)
    unlike = differs_in_runpp(net, conversion, grid.buses) & (conversion.rules == "file")
    with quietly():
        results, lacking = _move_devices(net, conversion, devices, state, cost)
    imbalance = float(np.abs(lacking).max())
    for unit in range(len(grid.units)):
        write_set_point(net, conversion, grid, state, unit)
    net.update(results)
    net["converged"] = False
    net["OPF_converged"] = imbalance <= BALANCED_PER_UNIT * grid.base_mva
    notes = []
    if not net["OPF_converged"]:
        notes.append(
            f"The solution leaves {imbalance:.3g} MVA unbalanced at a bus of this net, so runpp will differ."
        )
    if unlike.any():
        notes.append(
            f"runpp will differ, because at {unlike.sum()} of the buses it applies the mean of the loads' "
            "const_z and const_i percentages to all that the bus draws."
        )
    weighted = numbers(net.gen, "slack_weight")[net.gen.in_service.astype(bool)] > 0
    if weighted.any() and net.res_ext_grid.p_mw.abs().max() > BALANCED_PER_UNIT * grid.base_mva:
        notes.append(
            "An ext_grid has no set point of real power, so a flow that follows slack_weight will share its "
            "output with the weighted gens. Plain runpp gives this solution."
        )
    return notes


def _move_devices(
    net: Net, conversion: Conversion, devices: NetDevices, state: State, cost: float
) -> tuple[dict[str, Any], Complexes]:
    """Write the positions, and return the results of the moved net.

    `State.b` counts from the steps that were solved from, which an earlier fill has overwritten. So a bank
    moves on if another of its settings balances its bus.
    """
    moved = state.taps is not None and write_positions(net, devices.changers, state.taps)
    moved |= write_steps(net, devices.banks, [bank.nearest(state.b[bank.bus]) for bank in devices.banks])
    conversion = Conversion(net, conversion.rules) if moved else conversion
    results, lacking = conversion.results(state, cost)
    if not devices.banks or np.abs(lacking.imag).max() <= LEAST_STEP_PER_UNIT * net.sn_mva:
        return results, lacking
    banks, wanted = (
        read_banks(net, conversion, {}, NET_IN_MEMORY, Findings()),
        lacking.imag / net.sn_mva / state.v**2,
    )
    gaps = [(bank.nearest(wanted[bank.bus]), wanted[bank.bus]) for bank in banks]
    if write_steps(
        net, banks, [setting if abs(setting - b) <= BALANCED_PER_UNIT else 0.0 for setting, b in gaps]
    ):
        return Conversion(net, conversion.rules).results(state, cost)
    return results, lacking


def _turned_to_slacks(net: Net, conversion: Conversion, grid: Grid, state: State) -> State:
    """The first slack of each island keeps its angle, unless a slack gen, which is always at 0, is there."""
    island = Situation.intact(grid).island
    turns: dict[int, float] = {}
    for bus, (table, row) in zip(grid.units.bus, conversion.units, strict=True):
        if table == "ext_grid":
            turns.setdefault(island[bus], np.radians(net.ext_grid.va_degree.iat[row]) - state.theta[bus])
        elif table == "gen" and conversion.net.gen.slack.iat[row]:
            turns[island[bus]] = -state.theta[bus]
    return replace(state, theta=state.theta + np.array([turns.get(label, 0.0) for label in island]))


def write_set_point(net: Net, conversion: Conversion, grid: Grid, state: State, unit: int) -> None:
    bus, (table, row) = grid.units.bus[unit], conversion.units[unit]
    if table == "ext_grid":
        values = {"vm_pu": state.v[bus], "va_degree": np.degrees(state.theta[bus])}
    elif table == "xward":
        values = {"vm_pu": state.v[bus]}
    elif terminal := conversion.terminal(table, row):
        table, (row, end) = "dcline", terminal
        values = {f"vm_{end}_pu": state.v[bus]}
        if grid.links is not None and unit in grid.links.sending:
            drawn = max(-state.p[unit] * grid.base_mva, LEAST_TRANSFER_MW)
            values["p_mw"] = drawn if end == "from" else -drawn
    else:
        scaling = net[table].scaling.iat[row] or 1.0
        scale = grid.base_mva / scaling * (-1 if table in CONSUMERS else 1)
        second = {"vm_pu": state.v[bus]} if table == "gen" else {"q_mvar": state.q[unit] * scale}
        values = {"p_mw": state.p[unit] * scale, "scaling": scaling, **second}
    for column, value in values.items():
        net[table].at[net[table].index[row], column] = value

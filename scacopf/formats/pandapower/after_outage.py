"""Turns a net into what an outage and the response to it leave of it."""

from dataclasses import replace

import numpy as np
import pandapower

from scacopf.arrays import Complexes, Flags
from scacopf.formats.findings import Findings
from scacopf.formats.locate import NET_IN_MEMORY
from scacopf.formats.pandapower.banks import write_steps
from scacopf.formats.pandapower.conversion import Conversion, quietly
from scacopf.formats.pandapower.costs import CONSUMERS
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.filling import write_set_point
from scacopf.formats.pandapower.loads import NO_POWER, differs_in_runpp
from scacopf.formats.pandapower.reader import convert_with_devices
from scacopf.formats.pandapower.replay import energised_buses, replay
from scacopf.formats.pandapower.tables import (
    FRACTION_COLUMNS,
    load_fractions,
    numbers,
    termwise,
    voltage_terms,
)
from scacopf.formats.pandapower.taps import write_positions
from scacopf.grid import Grid, Outage, State
from scacopf.physics.situation import Situation

SAME_SETTING = 1e-7
"""In per unit."""


def apply_outage(net: Net, rules: str, outage: Outage, state: State) -> list[str]:
    """Change the net, so that a plain `runpp` gives the flows of `state`, and fill its `res_*` tables.

    `outage` and `state` refer to the grid that is read from this net by these rules, so the net must not
    have been filled. Returns what the user should know.
    """
    conversion, grid, devices = convert_with_devices(net, NET_IN_MEMORY, Findings(), rules)
    after = Situation.intact(grid).after(outage)
    live = energised_buses(after, state)
    state = replace(state, v=np.where(live, state.v, 1.0), theta=np.where(live, state.theta, 0.0))
    with quietly():
        notes = _change_loads(net, conversion, grid, outage, state)
        if state.taps is not None:
            write_positions(net, devices.changers, state.taps)
        change: Complexes = np.asarray(1j * state.b, dtype=complex)
        for bus, g, b, *_ in outage.shunts:
            change[bus] -= complex(g, b)
        settings = [bank.nearest(change[bank.bus].imag) for bank in devices.banks]
        write_steps(net, devices.banks, settings)
        change[[bank.bus for bank in devices.banks]] -= 1j * np.array(settings)
        notes += _add_shunts(net, grid, change)
        _confine_units(net, conversion, grid, outage)
        state, added = _choose_slacks(net, conversion, after, state, live)
        for unit in np.flatnonzero(after.live_units & live[grid.units.bus]).tolist():
            write_set_point(net, conversion, grid, state, unit)
        notes += (
            added + _remove_units(net, conversion, after, state) + _open_branches(net, conversion, outage)
        )
        for option in ("distributed_slack", "run_control"):
            if net.user_pf_options.pop(option, False):
                notes.append(
                    f"{option} is taken out of user_pf_options, as the set points hold the response."
                )
        own = conversion.energised(net.bus.index)
        indices = net.bus.index[own].to_numpy()
        return notes + replay(net, indices, conversion.position[indices], state, live)


def _own_buses(net: Net, grid: Grid, chosen: Flags) -> list[int]:
    """The chosen ones that are no inner buses."""
    return list(np.flatnonzero(chosen & np.isin(grid.buses.number, net.bus.index)).tolist())


def _change_loads(net: Net, conversion: Conversion, grid: Grid, outage: Outage, state: State) -> list[str]:
    """A change that is a whole load takes it out of service. Any other becomes a load of its own."""
    buses, base, loads = grid.buses, grid.base_mva, net.load
    at = np.where(
        conversion.energised(loads.bus), conversion.position[loads.bus.to_numpy(dtype=np.int64)], -1
    )
    nominal = (numbers(loads, "p_mw") + 1j * numbers(loads, "q_mvar")) * numbers(loads, "scaling") / base
    fixed = loads.in_service.to_numpy(dtype=bool) & (at >= 0)
    fixed[[row for table, row in conversion.units if table == "load"]] = False
    frozen = differs_in_runpp(net, conversion, buses) | (conversion.rules != "file")
    # runpp leaves the dependence on the voltage out of the output of a unit at the load's bus.
    frozen[grid.units.bus] = True
    lost, rest = np.zeros((2, len(buses)), dtype=complex)
    for bus, p, q in outage.loads:
        lost[bus] += complex(p, q)
        frozen[bus] = True
        if len(same := np.flatnonzero(fixed & (at == bus) & (np.abs(nominal - complex(p, q)) < NO_POWER))):
            fixed[same[0]] = False
            loads.at[loads.index[same[0]], "in_service"] = False
        else:
            rest[bus] -= complex(p, q)
    if buses.load_shares is not None:
        rest += termwise((buses.load_shares * voltage_terms(state.v)).sum(axis=0), buses.demand - lost)
    dependent = conversion.dependent_loads
    extra = dependent.beyond_nominal(state.v) * fixed[dependent.rows]
    np.subtract.at(rest, dependent.buses, extra / base)
    dependent.add_to(loads, extra * frozen[dependent.buses])
    constant = load_fractions(net).any(axis=0) & (at >= 0) & frozen[at]
    if constant.any() or not all(column in loads for column in FRACTION_COLUMNS):
        fractions = 100 * np.where(constant, 0, load_fractions(net))
        loads[list(FRACTION_COLUMNS)] = np.concatenate([fractions.real, fractions.imag]).T
    notes = []
    if constant.any():
        notes.append(
            f"{constant.sum()} voltage-dependent loads became the constant power that they draw here."
        )
    if changed := _own_buses(net, grid, np.abs(rest) > NO_POWER):
        power = rest[changed] * base
        pandapower.create_loads(net, buses.number[changed], power.real, power.imag, name="change of load")
        if "controllable" in net.load:
            net.load["controllable"] = net.load.controllable.eq(True)
        notes.append('Changes of load that are no whole load became loads named "change of load".')
    return notes


def _add_shunts(net: Net, grid: Grid, change: Complexes) -> list[str]:
    changed = _own_buses(net, grid, np.abs(change) > SAME_SETTING)
    for bus in changed:
        power = change[bus] * grid.base_mva
        pandapower.create_shunt(net, grid.buses.number[bus], -power.imag, power.real, name="change of shunt")
    return ['Changes of shunts that are no whole steps became shunts named "change of shunt".'] * bool(
        changed
    )


def _confine_units(net: Net, conversion: Conversion, grid: Grid, outage: Outage) -> None:
    for unit, low, high in outage.limits:
        table, row = conversion.units[unit]
        if table != "xward" and not conversion.terminal(table, row):
            limits = np.array([-high, -low] if table in CONSUMERS else [low, high]) * grid.base_mva
            for column, limit in zip(("min_p_mw", "max_p_mw"), limits, strict=True):
                net[table].loc[net[table].index[row], column] = limit


def _choose_slacks(
    net: Net, conversion: Conversion, after: Situation, state: State, live: Flags
) -> tuple[State, list[str]]:
    """An island keeps its ext_grids, or else has one slack gen. Returns the state at the slacks' angles."""
    units, notes, theta = after.grid.units, [], state.theta.copy()
    island, was_slack = after.island[units.bus], numbers(net.gen, "slack") == 1
    net.gen["slack"] = False
    for label in np.unique(after.island[_own_buses(net, after.grid, live)]):
        own = np.flatnonzero(after.live_units & (island == label)).tolist()
        external = [unit for unit in own if conversion.units[unit][0] == "ext_grid"]
        gens = {
            unit: row
            for unit, (table, row) in ((unit, conversion.units[unit]) for unit in own)
            if table == "gen" and not conversion.terminal(table, row)
        }
        if external:
            angle = np.radians(net.ext_grid.va_degree.iat[conversion.units[external[0]][1]])
            theta[after.island == label] += angle - state.theta[units.bus[external[0]]]
        elif gens:
            unit = max(gens, key=lambda unit: (was_slack[gens[unit]], units.p_max[unit]))
            net.gen.at[index := net.gen.index[gens[unit]], "slack"] = True
            if not was_slack[gens[unit]]:
                notes.append(f"gen {index} became the slack of its island.")
        else:
            table, row = conversion.units[own[0]]
            index = int(conversion.net[table].bus.iat[row])
            pandapower.create_ext_grid(net, index, state.v[conversion.position[index]], name="reference")
            notes.append(f"The island of bus {index} has no gen, so it got an ext_grid as its slack.")
    return replace(state, theta=theta), notes


def _remove_units(net: Net, conversion: Conversion, after: Situation, state: State) -> list[str]:
    notes, base = [], after.grid.base_mva
    for unit in np.flatnonzero(~after.live_units).tolist():
        table, row = conversion.units[unit]
        if table == "xward":
            notes += _reduce_to_ward(net, row)
            continue
        if terminal := conversion.terminal(table, row):
            for other in np.flatnonzero(after.live_units):
                if (end := conversion.terminal(*conversion.units[other])) and end[0] == terminal[0]:
                    bus = net.dcline[f"{end[1]}_bus"].iat[end[0]]
                    pandapower.create_sgen(net, bus, state.p[other] * base, state.q[other] * base)
                    notes.append(f"The end of dcline {net.dcline.index[end[0]]} that stays became an sgen.")
            table, row = "dcline", terminal[0]
        net[table].at[net[table].index[row], "in_service"] = False
    return notes


def _open_branches(net: Net, conversion: Conversion, outage: Outage) -> list[str]:
    notes = []
    for branch in outage.branches:
        table, row = origin = conversion.branches[branch]
        index = net[table].index[row]
        if table == "xward":
            notes += _reduce_to_ward(net, row)
        elif table == "switch":
            net.switch.at[index, "closed"] = False
        elif table == "trafo3w" and any(
            other == origin and leg not in outage.branches for leg, other in enumerate(conversion.branches)
        ):
            notes += _open_winding(net, index, conversion.sides[branch][0])
        else:
            net[table].at[index, "in_service"] = False
    return notes


def _open_winding(net: Net, index: int, side: str) -> list[str]:
    """Behind an open switch a winding stays magnetised, which a lost branch does not."""
    row, switches = net.trafo3w.loc[index], net.switch
    own = (switches.et == "t3") & (switches.element == index) & (switches.bus == row[f"{side}_bus"])
    if own.any():
        switches.loc[own, "closed"] = False
    else:
        pandapower.create_switch(net, row[f"{side}_bus"], index, "t3", closed=False)
    notes = [f"An open switch stands for the lost {side} winding of trafo3w {index}."]
    loss_side = row.get("loss_side", net.user_pf_options.get("trafo3w_losses", "hv").lower())
    if loss_side == side and (row.pfe_kw or row.i0_percent):
        net.trafo3w.loc[index, ["pfe_kw", "i0_percent"]] = 0.0
        notes.append(f"The iron losses of trafo3w {index} belong to that winding, and are set to zero.")
    return notes


def _reduce_to_ward(net: Net, row: int) -> list[str]:
    index, xward = net.xward.index[row], net.xward.iloc[row]
    if not xward.in_service:
        return []
    net.xward.at[index, "in_service"] = False
    pandapower.create_ward(
        net, xward.bus, xward.ps_mw, xward.qs_mvar, xward.pz_mw, xward.qz_mvar, xward["name"]
    )
    return [f"The load and the shunt of xward {index} stay, as a ward."]

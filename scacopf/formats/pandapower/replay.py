"""Runs pandapower's power flow on a net that was set to a state, and says where the two part."""

import numpy as np
import pandapower
from pandapower.results import reset_results

from scacopf.arrays import Flags, Floats, Ints
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.tables import load_fractions
from scacopf.grid import State
from scacopf.physics.situation import Situation

SAME_VOLTAGE = 1e-4
ITERATIONS = 100
"""`runpp` stops after 10, but converges only linearly where loads depend on the voltage."""
NO_FLOW = "The set points have no power flow, so the res_* tables are empty."


def energised_buses(situation: Situation, state: State) -> Flags:
    """Those of the islands that have a voltage, and a unit that holds it or gives power."""
    units, island = situation.grid.units, situation.island
    feeding = (units.regulating | (state.p != 0) | (state.q != 0)) & (state.v[units.bus] > 0)
    return np.asarray(np.bincount(island, situation.by_bus(feeding.astype(float)))[island] > 0)


def allow_iterations(net: Net) -> None:
    if load_fractions(net).any():
        net.user_pf_options.setdefault("max_iteration", ITERATIONS)


def replay(net: Net, indices: Ints, buses: Ints, state: State, live: Flags) -> list[str]:
    """Fill the `res_*` tables by a plain `runpp`. The net's buses `indices` are the state's `buses`."""
    allow_iterations(net)
    net["OPF_converged"] = False
    try:
        pandapower.runpp(net, numba=False)
    except (pandapower.LoadflowNotConverged, UserWarning):
        reset_results(net)
        net["converged"] = False
        return [NO_FLOW]
    return dead_buses(live[buses]) + _differences(net, indices[live[buses]], state.v[buses[live[buses]]])


def dead_buses(live: Flags) -> list[str]:
    return [] if live.all() else [f"No unit reaches {np.sum(~live)} of the buses, which have no results."]


def _differences(net: Net, indices: Ints, v: Floats) -> list[str]:
    gap = np.abs(np.nan_to_num(net.res_bus.vm_pu.loc[indices].to_numpy()) - v).max(initial=0.0)
    return [f"The voltages of runpp differ from the solved ones by up to {gap:.2g} p.u."] * int(
        gap > SAME_VOLTAGE
    )

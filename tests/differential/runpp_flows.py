"""pandapower's power flows, with gens that leave a reactive limit again when their voltage allows it."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

from .comparison import Reference

TABLES = {"E": "ext_grid", "G": "gen", "S": "sgen", "B": "storage", "D": "dcline"}
TABLES |= {"L": "line", "T": "trafo", "W": "trafo3w", "Z": "impedance"}
MOST_ROUNDS = 50


def runpp(net, **options):
    """Whether it converges. pandapower applies `tolerance_mva` to mismatches in per unit."""
    tolerance = 1e-8 / max(net.sn_mva, 1)
    try:
        pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=tolerance, max_iteration=30, **options)
    except pp.LoadflowNotConverged:
        return False
    return True


def column(table, name, default):
    return table.get(name, pd.Series(np.nan, table.index)).astype(float).fillna(default)


def wanted_sides(net, q, sides):
    """Per gen: 1 at its greatest reactive output, -1 at its least, and 0 where it holds its voltage."""
    gen = net.gen
    rise = net.res_bus.vm_pu[gen.bus].to_numpy() - gen.vm_pu
    low, high = column(gen, "min_q_mvar", -np.inf), column(gen, "max_q_mvar", np.inf)
    reached = (q > high + 1e-7).astype(int) - (q < low - 1e-7)
    return reached.where(sides == 0, sides.where((sides * rise < 1e-9) | (low == high), 0))


def runpp_at_limits(net, sides, **options):
    """The gens at a limit are sgens for this one flow. Returns every gen's reactive output, or None."""
    gen, sgen = net.gen, net.sgen
    q = column(gen, "max_q_mvar", np.inf).where(sides > 0, column(gen, "min_q_mvar", -np.inf))
    fixed = gen.loc[sides != 0, ["bus", "p_mw", "scaling", "in_service"]]
    fixed = fixed.assign(p_mw=fixed.p_mw * fixed.scaling, scaling=1.0, q_mvar=q[fixed.index])
    net.gen = gen.assign(in_service=gen.in_service & (sides == 0))
    net.sgen = pd.concat([sgen[fixed.columns], fixed], ignore_index=True)
    converged = runpp(net, **options)
    net.gen, net.sgen = gen, sgen
    return q.where(sides != 0, net.res_gen.q_mvar) if converged else None


def solve(net):
    """Whether there is a flow. It is that of `runpp(enforce_q_lims=True)`, unless that fails or leaves a gen
    at a limit on the wrong side of its set point."""
    gen = net.gen
    limited = gen.in_service & ~gen.slack
    low, high = column(gen, "min_q_mvar", -np.inf), column(gen, "max_q_mvar", np.inf)
    if not runpp(net, enforce_q_lims=True):
        return limited.any() and any(
            _settle(net, side * limited, limited) for side in (0, np.isfinite(high) * 1)
        )
    q = net.res_gen.q_mvar
    sides = ((q > high - 1e-7).astype(int) - (q < low + 1e-7)) * limited
    wanted = wanted_sides(net, q, sides) * limited
    return (wanted == sides).all() or _settle(net, wanted, limited)


def _settle(net, sides, limited):
    """Fixes or releases one gen at a time, releases first: one that wrongly absorbs can cause a collapse."""
    for _ in range(MOST_ROUNDS):
        if (q := runpp_at_limits(net, sides)) is None:
            return False
        wanted = wanted_sides(net, q, sides) * limited
        if (wanted == sides).all():
            return True
        first = (wanted.abs() - 0.5 * wanted)[wanted != sides].idxmin()
        sides[first] = wanted[first]
    return False


def references(net, case):
    """Of the base case and each outage of `case`, but for the loss of a slack, which `runpp` cannot solve."""
    net, grid = copy.deepcopy(net), case.grid
    numbers = net.bus.index.intersection(grid.buses.number)
    found = {"": _reference(net, numbers)}
    for outage in case.outages if found[""] else ():
        if not grid.units.external[list(outage.units)].any():
            name = (
                grid.units.id[outage.units[0]] if outage.units else grid.branches.circuit[outage.branches[0]]
            )
            if name[0] == "X":  # The net cannot lose a part of an xward.
                continue
            table, index = TABLES[name[0]], int(name[1:].rstrip("FT"))
            net[table].loc[index, "in_service"] = False
            found[outage.label] = _reference(net, numbers)
            net[table].loc[index, "in_service"] = True
    return found


def _reference(net, numbers):
    if not solve(net):
        return None
    limits = {"low": column(net.bus, "min_vm_pu", 0.0), "high": column(net.bus, "max_vm_pu", 2.0)}
    buses = pd.DataFrame({"value": net.res_bus.vm_pu, **limits}).loc[numbers].dropna()
    branches = []
    for letter in "LTW":
        table = net[TABLES[letter]]
        share = column(table, "max_loading_percent", 100.0) / 100
        value = net[f"res_{TABLES[letter]}"].loading_percent.fillna(0.0) / share
        # A transformer has one rating for both ends, which leaves out its magnetising current.
        error = 1e-3 + 1e-5 * value + 1.2 * column(table, "i0_percent", 0.0).abs() / share
        branches.append(
            pd.DataFrame({"value": value, "error": error}).rename(lambda at, a=letter: f"{a}{at}")
        )
    return Reference(buses, pd.concat([each for each in branches if len(each)]))

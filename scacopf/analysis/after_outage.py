"""The case that an outage and the response to it leave, in which a plain power flow is the true flow."""

from dataclasses import dataclass, replace

import numpy as np

from scacopf.analysis.replay import Replay
from scacopf.arrays import Complexes, Flags
from scacopf.grid import Case, Grid, Links, Outage, State
from scacopf.physics.situation import Situation
from scacopf.physics.violations import COLLAPSES, LEAST_MW, TrueFlow
from scacopf.recourse.effort import Method
from scacopf.results.violations import listed


@dataclass(frozen=True, eq=False)
class AfterOutage:
    case: Case
    """Without outages. Its start is the true flow, and no controller moves a device."""
    outage: Outage
    """With the load that is shed among its losses."""
    state: State
    """The true flow on the run's own grid."""
    notes: list[str]


def after_outage(replay: Replay, label: str) -> AfterOutage:
    k = replay.position(label)
    outage, found = replay.case.outages[k], replay.response(k)
    true, after, grid = found.true, replay.intact.after(outage), replay.case.grid
    has_flow = true.energised.any() and replay.responses.method[k] != Method.FALLBACK
    live = true.energised if has_flow else np.ones(len(grid.buses), dtype=bool)
    imbalance = true.soft.imbalance * live * has_flow
    if np.abs(imbalance).sum() <= LEAST_MW / grid.base_mva:
        imbalance = np.zeros_like(imbalance)
    state = replace(true.state, delta=0.0)
    fixed = replace(state, b=np.zeros_like(state.b), v=np.where(live, state.v, 1.0), theta=state.theta * live)
    case = Case(_grid(after, true, live, imbalance), (), fixed, source=replay.case.source)

    shed = (after.load - true.situation.load - imbalance) * live
    losses = tuple((bus, shed[bus].real, shed[bus].imag) for bus in np.flatnonzero(shed).tolist())
    notes = []
    if not found.is_as_written:
        notes.append(
            "The outage was solved again for this, to another response than that in the run's files."
        )
    if not has_flow:
        notes.append(
            "No power flow was found after the outage. The file holds the priced response, which is out of "
            "balance, so another program's power flow will differ or diverge."
        )
    notes += [
        f"The outage ends in a {each}. The file has that remedy in it."
        for each in listed(grid, found.finding, outage.label)
        if has_flow and each.kind in COLLAPSES
    ]
    if imbalance.any():
        notes.append(
            f"The units cannot balance the grid, so the loads are changed by "
            f"{grid.base_mva * imbalance.real.sum():+z,.2f} MW and "
            f"{grid.base_mva * imbalance.imag.sum():+z,.2f} Mvar, as in the true flow."
        )
    if not live.all():
        notes.append(
            f"The outage leaves {np.sum(~live):,} of the buses without a voltage, and "
            f"{grid.base_mva * after.load.real.clip(0.0) @ ~live:,.2f} MW of load without supply."
        )
    return AfterOutage(case, replace(outage, loads=outage.loads + losses), state, notes)


def _grid(after: Situation, true: TrueFlow, live: Flags, imbalance: Complexes) -> Grid:
    """Emergency limits are the limits. Each unit holds its own bus, and what has no voltage is out."""
    grid, load = after.grid, true.situation.load
    buses, units, branches, nothing = grid.buses, grid.units, grid.branches, np.zeros(len(load))
    served = np.divide(load, after.load, out=live.astype(complex), where=after.load != 0).real
    supply = served * (nothing if buses.fixed_supply is None else buses.fixed_supply) - imbalance
    buses = replace(
        buses,
        p_load=(load + imbalance).real,
        q_load=(load + imbalance).imag,
        fixed_supply=supply if supply.any() else None,
        g_shunt=buses.g_shunt * live,
        b_shunt=(buses.b_shunt + true.state.b) * live,
        b_min=nothing,
        b_max=nothing,
        shunt_band=None,
        set_point=None,
        v_min=buses.v_min_emergency,
        v_max=buses.v_max_emergency,
    )
    running, links = after.live_units & live[units.bus], grid.links
    if links is not None:
        whole = running[links.sending] & running[links.receiving]
        links = Links(**{name: each[whole] for name, each in vars(links).items()}) if whole.any() else None
    closed = after.live_branches & live[branches.from_bus]
    return replace(
        grid,
        buses=buses,
        units=replace(units, in_service=running, regulated_bus=None, reactive_share=None),
        branches=replace(branches, in_service=closed, rating=branches.rating_emergency, angle_limits=None),
        links=links,
        taps=grid.taps and replace(grid.taps, regulates=np.zeros_like(grid.taps.regulates)),
        banks=None,
        controls=None,
        after_outage=None,
    )

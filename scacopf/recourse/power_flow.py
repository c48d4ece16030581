"""Ordinary power flows: no voltage limit is enforced, and no slack stands in for what the grid lacks."""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats
from scacopf.grid import Grid, State
from scacopf.physics.situation import Situation
from scacopf.recourse.flow import Controls, Equations, Flow, Supplies
from scacopf.recourse.screen import Screen

ANY_VOLTAGE = (0.3, 3.0)
SLACK_NOISE = 1e-6
"""In per unit. A smaller imbalance is a solver's error."""
SHUNT_ROUNDS = 5


def power_flow(grid: Grid, set_points: State, near: State | None = None) -> State | None:
    """Of the intact network. Each island's units share its lack of real power, and keep their reactive
    limits."""
    screen = Screen(Situation.intact(replace(grid, pickup="island")))
    screen.prepare(set_points)
    equations = screen.start.equations
    flow = plain_flow(screen, equations, equations.situation, set_points, near or set_points)
    return None if flow is None else flow.state()


def with_room_for(grid: Grid, p: Floats) -> Grid:
    """In a power flow, a unit beyond a limit of real power moves no further out, and is not pulled back."""
    units = grid.units
    return replace(
        grid, units=replace(units, p_min=np.minimum(units.p_min, p), p_max=np.maximum(units.p_max, p))
    )


def without_dead_islands(equations: Equations, set_points: State) -> tuple[Situation, Flags]:
    """What a plain flow solves after an outage, and the buses that have a voltage in it."""
    whole, units, island = equations.situation, equations.situation.grid.units, equations.islands.of_bus
    energised = np.bincount(island, whole.formers)[island] > 0
    confined = np.isin(np.arange(len(units)), whole.confined)
    within = np.where(confined, np.clip(set_points.p, units.p_min, units.p_max), set_points.p)
    running = whole.live_units & energised[units.bus]
    situation = replace(
        whole.with_load_times(energised),
        grid=with_room_for(whole.grid, within),
        live_units=running,
        responding=whole.responding & running,
    )
    return situation, energised


def plain_flow(
    screen: Screen,
    network: Equations,
    situation: Situation,
    set_points: State,
    near: State,
    slack: Complexes | None = None,
    regulate: bool = False,
) -> Flow | None:
    """On the branches of `network`, with the loads and units of `situation`. None if none is found.

    The shunts stay at their set points. Those with a band switch once their voltage leaves it, and with
    `regulate` all do, to hold the screen's aims.
    """
    buses, count = situation.grid.buses, len(set_points.v)
    slack = np.zeros(count, dtype=complex) if slack is None else slack
    anywhere = replace(situation, v_min=np.full(count, ANY_VOLTAGE[0]), v_max=np.full(count, ANY_VOLTAGE[1]))

    def solve(b_min: Floats, b_max: Floats, aims: Floats, start: State) -> Flow | None:
        opened = replace(
            anywhere, grid=replace(situation.grid, buses=replace(buses, b_min=b_min, b_max=b_max))
        )
        if situation.groups:
            opened.share_islands(situation)
        supplies = Supplies(opened, set_points, aims)
        equations = Equations(opened, set_points, supplies, network.islands, network.y)
        flow = screen.solve(equations, Controls(set_points.b, slack), start, regulate=True)
        return flow if flow is not None and _needs_no_slack(flow, slack) else None

    if regulate:
        return solve(buses.b_min, buses.b_max, screen.aims, near)
    unswitched = solve(set_points.b, set_points.b, set_points.v, near)
    if buses.shunt_band is None:
        return unswitched
    low, high = buses.shunt_band

    def within_bands(runaway: float) -> Flow | None:
        """Without a flow, every shunt switches as it would at the voltage `runaway`."""
        b_min, b_max, aims, flow = set_points.b, set_points.b, set_points.v, unswitched
        for _ in range(SHUNT_ROUNDS):
            v = np.full(count, runaway) if flow is None else flow.v
            sunk, risen = (v < low) & (b_max < buses.b_max), (v > high) & (b_min > buses.b_min)
            if not (sunk.any() or risen.any()):
                break
            b_min = np.where(risen, buses.b_min, np.where(sunk, set_points.b, b_min))
            b_max = np.where(sunk, buses.b_max, np.where(risen, set_points.b, b_max))
            aims = np.where(sunk, low, np.where(risen, high, aims))
            flow = solve(b_min, b_max, aims, near if flow is None else flow.state())
        return flow

    # A flow can also fail for too much reactive power, once all units are at their least.
    return within_bands(0.0) or within_bands(np.inf)


def _needs_no_slack(flow: Flow, given: Complexes) -> bool:
    """But for an island in which no unit has a reactive range: nothing else could hold its voltage."""
    supplies, island = flow.equations.supplies, flow.equations.islands.of_bus
    ranges = supplies.q_high - supplies.q_low
    if groups := flow.equations.situation.groups:
        ranges[groups.buses] = 1.0
    regulated = np.bincount(island, ranges)[island] > 0
    return not (regulated & (np.abs(flow.controls.slack - given) > SLACK_NOISE)).any()

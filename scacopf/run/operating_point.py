"""The operating point in a case file, as the base case of an ordinary N-1 analysis."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.grid import Case, Grid, Outage, State
from scacopf.physics.dc import dc_angles
from scacopf.physics.situation import Situation
from scacopf.recourse.automatic import settled
from scacopf.recourse.power_flow import power_flow, with_room_for
from scacopf.recourse.screen import Screen

NOTABLE_MW = 0.5
NO_REACTIVE_LIMIT = 1e5
"""In per unit."""
PLAUSIBLE_ANGLE = np.radians(45)
"""Across the impedance of a branch."""


def operating_point(case: Case, warn: Callable[[str], None]) -> State:
    """The power flow at the file's outputs, voltage set points and shunts.

    Files round their voltages or hold none, and either would show as imbalances. Units keep their reactive
    limits, and share any lack of real power by their participation. No other limit is enforced.
    """
    units = case.grid.units
    start = replace(case.start, p=case.start.p * units.in_service)
    grid = with_room_for(case.grid, start.p)
    # Reactive limits come in only once there is a flow: a rough start would put units on the wrong ones.
    unlimited = _without_reactive_limits(grid, start)
    state = power_flow(grid, start, unlimited) or (unlimited and power_flow(grid, start))
    if state is None and unlimited is not None:
        warn("No power flow keeps the units' reactive limits, so the base case is the one without them.")
        state = unlimited
    if state is None:
        remedy = "Solve the case in your power-flow program first, or give a base case with --dispatch"
        raise InputError(Fault("The power flow at the file's operating point diverges", remedy, case.source))
    if grid.after_outage == "automatic":
        state = _settled(grid, start, state)
    shared = np.ones(len(units), dtype=bool) if units.external is None else ~units.external
    if abs(added := float((state.p - start.p) @ shared) * grid.base_mva) > NOTABLE_MW:
        warn(f"The file's outputs do not balance the grid, so the units share {added:+,.1f} MW.")
    return replace(state, delta=0.0)


def _settled(grid: Grid, set_points: State, state: State) -> State:
    """After the devices' own controllers have acted."""
    screen = Screen(Situation.intact(replace(grid, pickup="island")))
    if screen.intact.devices is None:
        return state
    screen.prepare(state)
    flow = settled(screen, Outage("", scenario="all units respond"), set_points)[1]
    return state if flow is None else flow.state()


def _angles_are_plausible(intact: Situation, start: State) -> bool:
    """Others, such as flat ones across a vector group, can lead to a flow at far too low a voltage."""
    branches = intact.grid.branches
    across = start.theta[branches.from_bus] - start.theta[branches.to_bus] - branches.shift
    return bool((np.cos(across[intact.live_branches]) > np.cos(PLAUSIBLE_ANGLE)).all())


def _without_reactive_limits(grid: Grid, start: State) -> State | None:
    """From the file's voltages, from a DC power flow, or from a flat start."""
    units, intact = grid.units, Situation.intact(grid)
    wider = NO_REACTIVE_LIMIT * (units.q_max > units.q_min)
    unlimited = replace(grid, units=replace(units, q_min=units.q_min - wider, q_max=units.q_max + wider))
    regulated = intact.by_bus(wider * units.regulating) > 0
    flat = np.where(regulated, start.v, start.v[regulated].mean() if regulated.any() else 1.0)
    injections = intact.by_bus(start.p) - intact.load.real
    first = None if _angles_are_plausible(intact, start) else injections
    for v, injected in ((start.v, first), (flat, injections), (flat, 0 * injections)):
        theta = start.theta if injected is None else dc_angles(intact, injected)
        if (state := power_flow(unlimited, start, replace(start, v=v, theta=theta))) is not None:
            return state
    return None

"""The operating point in a case file, as the base case of an ordinary N-1 analysis."""

from dataclasses import replace

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.grid import Case, State
from scacopf.physics.situation import Situation
from scacopf.recourse.screen import Screen
from scacopf.run.log import Journal

ANY_VOLTAGE = (0.3, 3.0)
NOTABLE_MW = 0.5


def operating_point(case: Case, journal: Journal) -> State:
    """The power flow at the file's outputs, voltage set points and shunts.

    Files round their voltages or hold none, and either would show as imbalances. Units keep their reactive
    limits, and share any lack of real power by their participation. No other limit is enforced.
    """
    grid, count = case.grid, len(case.grid.buses)
    start = replace(case.start, p=case.start.p * grid.units.in_service)
    low, high = (np.full(count, v) for v in ANY_VOLTAGE)
    buses = replace(grid.buses, v_min_emergency=low, v_max_emergency=high, b_min=start.b, b_max=start.b)
    p_min, p_max = np.minimum(grid.units.p_min, start.p), np.maximum(grid.units.p_max, start.p)
    screen = Screen(
        Situation.intact(replace(grid, buses=buses, units=replace(grid.units, p_min=p_min, p_max=p_max)))
    )
    screen.move_to(start)
    flow = screen.solve(screen.start.equations, near=screen.start)
    if flow is None:
        remedy = "Solve the case in your power-flow program first, or give a base case with --dispatch"
        raise InputError(Fault("The power flow at the file's operating point diverges", remedy, case.source))
    state = replace(flow.state(), delta=0.0)
    if abs(added := float((state.p - start.p).sum()) * grid.base_mva) > NOTABLE_MW:
        journal.warn(f"The file's outputs do not balance the grid, so the units share {added:+,.1f} MW.")
    return state

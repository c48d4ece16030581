"""An ordinary power flow of the intact network: no voltage limit is enforced, and the shunts stay."""

from dataclasses import replace

import numpy as np

from scacopf.grid import Grid, State
from scacopf.physics.situation import Situation
from scacopf.recourse.screen import Screen

ANY_VOLTAGE = (0.3, 3.0)


def power_flow(grid: Grid, set_points: State) -> State | None:
    """All units share any lack of real power, and keep their reactive limits. None if it diverges."""
    low, high = (np.full(len(grid.buses), v) for v in ANY_VOLTAGE)
    buses = replace(
        grid.buses, v_min_emergency=low, v_max_emergency=high, b_min=set_points.b, b_max=set_points.b
    )
    screen = Screen(Situation.intact(replace(grid, buses=buses)))
    screen.move_to(set_points)
    flow = screen.solve(screen.start.equations, near=screen.start)
    return None if flow is None else flow.state()

"""The voltages that switched shunts regulate to after an outage.

An optimal base case rests on its voltage limits, so with the shunts holding their base voltages nearly every
outage would push some bus beyond one, and need a repair. Aiming a little inwards spares most of those.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from scacopf.grid import State
from scacopf.recourse.flow import Controls
from scacopf.recourse.repair import NO_KEYS, repair
from scacopf.recourse.screen import Screen

INWARDS = 0.1
"""The share of the way from the base voltage to the middle of its range."""
NEGLIGIBLE_PENALTY = 1.0
RATING_MARGIN = 0.002
STEPS = 3


def centre(screen: Screen, base: State, counts: Counter[str]) -> None:
    """Move the screen to `base`. If aiming inwards breaks a limit of the intact network, mend that first."""
    buses = screen.intact.grid.buses
    middle = (buses.v_min_emergency + buses.v_max_emergency) / 2
    screen.move_to(base, base.v + INWARDS * (middle - base.v))
    start = screen.start
    if start.penalty < NEGLIGIBLE_PENALTY or not (buses.b_max > buses.b_min).any():
        return
    situation = start.equations.situation
    tighter = replace(situation, rating=situation.rating * (1 - RATING_MARGIN))
    flow = screen.solve(screen.equations_within(tighter))
    if flow is not None:
        b = repair(screen, flow, NO_KEYS, NEGLIGIBLE_PENALTY, STEPS, counts).flow.controls.b
        flow = screen.solve(start.equations, Controls(b, np.zeros(len(b), dtype=complex)), near=start)
    if flow is not None and flow.penalty < start.penalty:
        screen.move_to(base, flow.v)

"""The operating point in a case file, as the base case of an ordinary N-1 analysis."""

from dataclasses import replace

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.grid import Case, State
from scacopf.recourse.power_flow import power_flow
from scacopf.run.log import RunLog

NOTABLE_MW = 0.5


def operating_point(case: Case, log: RunLog) -> State:
    """The power flow at the file's outputs, voltage set points and shunts.

    Files round their voltages or hold none, and either would show as imbalances. Units keep their reactive
    limits, and share any lack of real power by their participation. No other limit is enforced.
    """
    grid = case.grid
    start = replace(case.start, p=case.start.p * grid.units.in_service)
    p_min, p_max = np.minimum(grid.units.p_min, start.p), np.maximum(grid.units.p_max, start.p)
    flow = power_flow(replace(grid, units=replace(grid.units, p_min=p_min, p_max=p_max)), start)
    if flow is None:
        remedy = "Solve the case in your power-flow program first, or give a base case with --dispatch"
        raise InputError(Fault("The power flow at the file's operating point diverges", remedy, case.source))
    state = replace(flow, delta=0.0)
    if abs(added := float((state.p - start.p).sum()) * grid.base_mva) > NOTABLE_MW:
        log.warn(f"The file's outputs do not balance the grid, so the units share {added:+,.1f} MW.")
    return state

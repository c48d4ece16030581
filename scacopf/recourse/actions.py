"""Real positions for the actions that a response with continuous devices has found."""

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import Outage
from scacopf.physics.devices import Devices
from scacopf.recourse.screen import Screen

MOST_TRIALS = 16
"""Of single devices at their other neighbouring position."""


def screened(screen: Screen, outage: Outage, settings: Floats | None) -> float:
    """The penalty of the bare power flow."""
    flow = screen.solve(screen.equations(outage, settings))
    return np.inf if flow is None else flow.penalty


def rounded(screen: Screen, devices: Devices, outage: Outage, wanted: Floats, tolerance: float) -> Floats:
    """The nearest positions, or those further on, since a continuous action ends just at the limit. Then the
    devices that have moved most try their other neighbour, one by one."""
    rest, (below, above) = devices.of(screen.base), devices.around(wanted)
    acts = devices.is_optimised & (np.abs(wanted - rest) > 0.01 * devices.step * devices.is_discrete)

    def penalty(settings: Floats) -> float:
        return screened(screen, outage, devices.released(settings, False))

    starts = (
        np.where(acts, each, rest)
        for each in (devices.nearest(wanted), np.where(wanted > rest, above, below))
    )
    least, best = min(((penalty(each), each) for each in starts), key=lambda pair: pair[0])
    moves = np.abs(wanted - rest) * devices.size * (acts & (above > below))
    for device in np.argsort(-moves, kind="stable")[: min(MOST_TRIALS, np.count_nonzero(moves))].tolist():
        if least <= tolerance:
            break
        trial = best.copy()
        trial[device] = above[device] if best[device] == below[device] else below[device]
        if (found := penalty(trial)) < least:
            least, best = found, trial
    return devices.released(best, False)

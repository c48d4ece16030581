"""The energy in the stores, and how far a schedule breaks the ties between its periods."""

import numpy as np

from scacopf.arrays import Flags, Floats
from scacopf.grid.ties import Ties
from scacopf.physics.score import outside


def stored_energy(ties: Ties, p: Floats) -> Floats:
    """After each period, of shape (periods, stores). It follows from the net outputs alone."""
    stores = ties.stores
    output = ties.by_period(p)[:, stores.unit]
    drawn = np.where(output > 0, output / stores.discharging, output * stores.charging)
    return stores.first - ties.hours * np.cumsum(drawn, axis=0)


def energy_limits(ties: Ties) -> tuple[Floats, Floats]:
    """After each period."""
    stores = ties.stores
    least, most = (np.tile(limit, (ties.periods, 1)) for limit in (stores.least, stores.most))
    least[-1] = most[-1] = stores.last
    return least, most


def output_changes(ties: Ties, p: Floats) -> Floats:
    """From the period before, of shape (periods, units)."""
    outputs = ties.by_period(p)
    return np.diff(outputs, axis=0, prepend=outputs[:1])


def ramps_that_can_bind(ties: Ties, low: Floats, high: Floats) -> Flags:
    """From the second period on: those that the units' limits, with a row per period, do not imply."""
    return (high[1:] - low[:-1] > ties.ramp_up[1:]) | (high[:-1] - low[1:] > ties.ramp_down[1:])


def tie_violations(ties: Ties, p: Floats) -> dict[str, Floats]:
    """Per unit of every period."""
    ramp = outside(output_changes(ties, p), -ties.ramp_down, ties.ramp_up)
    if ties.output_range is not None:
        # Twice, since the window beyond the seam may break its half of the limit by as much.
        ramp = np.maximum(ramp, 2 * outside(ties.by_period(p), *ties.output_range))
    energy = np.zeros(ramp.shape)
    energy[:, ties.stores.unit] = outside(stored_energy(ties, p), *energy_limits(ties))
    return {"ramp": ramp.ravel(), "state of charge": energy.ravel()}

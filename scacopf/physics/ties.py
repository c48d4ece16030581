"""The energy in the stores, and how far a schedule breaks the ties between its periods."""

import numpy as np

from scacopf.arrays import Flags, Floats
from scacopf.grid.ties import Ties
from scacopf.physics.score import outside


def stored_energy(ties: Ties, p: Floats) -> Floats:
    """After each period, of shape (periods, stores). It follows from the net outputs alone."""
    return first_energy(ties, p) * _kept(ties) + _added(ties, p)


def first_energy(ties: Ties, p: Floats) -> Floats:
    """Per store. No file holds that of a cyclic store: it is the one that suits the outputs best.

    Self-discharge leaves only one energy to which the outputs return. Without it, any does that keeps the
    store within its range, and the middle of those is taken.
    """
    stores = ties.stores
    if not stores.cyclic.any():
        return stores.first
    added, kept = _added(ties, p), _kept(ties)
    # Each division is used only where it cannot magnify the rounding of the outputs more than twice.
    lowest, highest = ((limit - added) / kept.clip(0.5) for limit in (stores.least, stores.most))
    lowest, highest = (
        np.maximum(lowest.max(axis=0), stores.least),
        np.minimum(highest.min(axis=0), stores.most),
    )
    middle, lost = (lowest + highest) / 2, 1 - kept[-1]
    returning = np.divide(added[-1], lost, out=middle.copy(), where=lost > 0)
    within = returning.clip(np.minimum(lowest, middle), np.maximum(highest, middle))
    chosen = np.where(lost > 0.5, returning, within).clip(stores.least, stores.most)
    return np.where(stores.cyclic, chosen, stores.first)


def _kept(ties: Ties) -> Floats:
    """The share of the first energy that is left after each period."""
    return ties.stores.kept(ties.hours * np.arange(1.0, ties.periods + 1)[:, None])


def _added(ties: Ties, p: Floats) -> Floats:
    """What the outputs have added to the energy after each period."""
    stores = ties.stores
    output = ties.by_period(p)[:, stores.unit]
    inflow = -np.where(output > 0, output / stores.discharging, output * stores.charging)
    kept = stores.kept(ties.hours)
    for t in range(1, ties.periods):
        inflow[t] += kept * inflow[t - 1]
    return stores.gained(ties.hours) * inflow


def energy_limits(ties: Ties) -> tuple[Floats, Floats]:
    """After each period."""
    stores = ties.stores
    least, most = (np.tile(limit, (ties.periods, 1)) for limit in (stores.least, stores.most))
    given = ~np.isnan(stores.last)
    least[-1, given] = most[-1, given] = stores.last[given]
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
    energy, cyclic = np.zeros(ramp.shape), ties.stores.cyclic
    least, most = energy_limits(ties)
    least[-1, cyclic] = most[-1, cyclic] = first_energy(ties, p)[cyclic]
    energy[:, ties.stores.unit] = outside(stored_energy(ties, p), least, most)
    return {"ramp": ramp.ravel(), "state of charge": energy.ravel()}

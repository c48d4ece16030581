"""Ramp limits and stores, as rows between the periods of a program.

A store has a variable for charging and one for discharging. Both at once would burn energy, which pays where
power is worth less than nothing. Wherever a solution does that, the store's direction is fixed for the next.
"""

from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import Grid
from scacopf.grid.ties import Ties
from scacopf.optimize.program import Builder
from scacopf.physics.ties import energy_limits, ramps_that_can_bind, stored_energy

CHARGING, FREE, DISCHARGING = -1, 0, 1
TURNING_PRICE_PER_MWH = 1e-3
"""On the direction that a store does not have at the start. Where power is free, it keeps the two apart."""
LEAST_WASTE = 1e-7
"""Energy that is burnt in one period. Less is a solver's error."""


@dataclass(frozen=True, eq=False)
class StoreFlows:
    """Where the stores' powers are in a program. Arrays have the shape (periods, stores)."""

    ties: Ties
    charge: Ints
    discharge: Ints
    fixed: Ints

    def directions(self, x: Floats) -> Ints:
        """Those that were fixed, and those that must be.

        A new one is that in which the energy moves, so the same energies can be reached without waste.
        """
        stores, charge, discharge = self.ties.stores, x[self.charge], x[self.discharge]
        waste = self.ties.hours * np.minimum(charge, discharge) * (1 / stores.discharging - stores.charging)
        falls = discharge / stores.discharging > charge * stores.charging
        return np.where(waste > LEAST_WASTE, np.where(falls, DISCHARGING, CHARGING), self.fixed)


def directions_of(ties: Ties, p: Floats, fixed: Ints | None) -> Ints:
    """One for every store and period: the `fixed` one, or else that of its output."""
    own = np.where(ties.by_period(p)[:, ties.stores.unit] > 0, DISCHARGING, CHARGING)
    return own if fixed is None else np.where(fixed == FREE, own, fixed)


def add_ties(builder: Builder, grid: Grid, p: Ints, start: Floats, fixed: Ints | None) -> StoreFlows:
    assert grid.ties is not None
    _add_ramps(builder, grid, grid.ties, grid.ties.by_period(p))
    return _add_stores(builder, grid, grid.ties, p, start, fixed)


def _add_ramps(builder: Builder, grid: Grid, ties: Ties, p: Ints) -> None:
    """Those that the units' own limits do not imply."""
    low, high = ties.by_period(grid.units.p_min), ties.by_period(grid.units.p_max)
    up, down = ties.ramp_up[1:], ties.ramp_down[1:]
    can_bind = ramps_that_can_bind(ties, low, high)
    rows = builder.rows(-down[can_bind], up[can_bind])
    builder.linear(rows, p[1:][can_bind], 1.0)
    builder.linear(rows, p[:-1][can_bind], -1.0)
    if ties.output_range is not None:
        least, most = ties.output_range
        can_bind = (least > low) | (most < high)
        builder.linear(builder.rows(least[can_bind], most[can_bind]), p[can_bind], 1.0)


def _add_stores(
    builder: Builder, grid: Grid, ties: Ties, p: Ints, start: Floats, fixed: Ints | None
) -> StoreFlows:
    stores, units = ties.stores, grid.units
    output, first, low, high = (
        ties.by_period(each)[:, stores.unit] for each in (p, start, units.p_min, units.p_max)
    )
    fixed = np.full(output.shape, FREE) if fixed is None else fixed
    price = TURNING_PRICE_PER_MWH * grid.base_mva
    charge = builder.variables(0.0, -low * (fixed != DISCHARGING), -first, price * (first > -LEAST_WASTE))
    discharge = builder.variables(0.0, high * (fixed != CHARGING), first, price * (first < LEAST_WASTE))
    net = builder.rows(np.zeros(output.shape), 0.0)
    builder.linear(net, [output, charge, discharge], np.reshape([1.0, 1.0, -1.0], (3, 1, 1)))

    energy = builder.variables(*energy_limits(ties), stored_energy(ties, start))
    before = np.zeros(output.shape)
    kept, gained, cyclic = stores.kept(ties.hours), stores.gained(ties.hours), stores.cyclic
    before[0] = np.where(cyclic, 0.0, kept * stores.first)
    balance = builder.rows(before, before)
    builder.linear(balance, energy, 1.0)
    builder.linear(balance[1:], energy[:-1], -kept)
    builder.linear(balance[0, cyclic], energy[-1, cyclic], -kept[cyclic])
    builder.linear(balance, charge, -gained * stores.charging)
    builder.linear(balance, discharge, gained / stores.discharging)
    return StoreFlows(ties, charge, discharge, fixed)

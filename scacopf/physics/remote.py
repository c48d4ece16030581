"""Units that hold the voltage of another bus, and share the reactive power that this takes.

A group has one level λ, and each member gives clip(origin + share·λ). The origin is the base case's output.
At the file's own operating point it is zero, so that the whole outputs are in proportion.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.grid import Grid, State

HELD_VOLTAGE = 1e-7
"""A regulated bus that is this near to its set point is at it."""
BISECTIONS = 52


@dataclass(frozen=True, eq=False)
class Groups:
    grid: Grid
    targets: Ints
    """Per group of the intact network, the bus that it regulates."""
    members: Ints
    """The units that take part."""
    group: Ints
    """Per member."""

    @classmethod
    def of(cls, grid: Grid, able: Flags) -> "Groups | None":
        """Of the `able` units. None if the grid has no remote regulation."""
        units = grid.units
        if units.regulated_bus is None:
            return None
        adjustable = units.in_service & units.regulating & (units.q_max > units.q_min)
        targets = np.unique(units.regulated_bus[adjustable & (units.regulated_bus != units.bus)])
        members = np.flatnonzero(adjustable & able & np.isin(units.regulated_bus, targets))
        group = np.searchsorted(targets, units.regulated_bus[members])
        return cls(grid, targets, members, group) if len(targets) else None

    def __len__(self) -> int:
        return len(self.targets)

    @cached_property
    def buses(self) -> Ints:
        return self.grid.units.bus[self.members]

    @cached_property
    def limits(self) -> Floats:
        return np.array([self.grid.units.q_min, self.grid.units.q_max])[:, self.members]

    @cached_property
    def shares(self) -> Floats:
        """They add up to one in each group."""
        given = self.grid.units.reactive_share
        shares = np.ones(len(self.members)) if given is None else given[self.members].clip(1e-9)
        return shares / self.added(shares)[self.group]

    @property
    def is_shared(self) -> Flags:
        """Per member: whether its group has others."""
        return np.bincount(self.group)[self.group] > 1

    @property
    def follows_base(self) -> bool:
        return self.grid.buses.set_point is None

    def origin(self, base: State) -> Floats:
        return base.q[self.members] * self.follows_base

    def added(self, per_member: Floats) -> Floats:
        return np.bincount(self.group, per_member, len(self)).astype(float, copy=False)

    def outputs(self, origin: Floats, levels: Floats) -> Floats:
        return np.minimum(
            np.maximum(origin + self.shares * levels[self.group], self.limits[0]), self.limits[1]
        )

    def level_range(self, origin: Floats) -> Floats:
        """Of shape (2, groups): where the last member reaches its lower limit, and its upper one."""
        corners, ends = (self.limits - origin) / self.shares, np.outer([np.inf, -np.inf], np.ones(len(self)))
        np.minimum.at(ends[0], self.group, corners[0])
        np.maximum.at(ends[1], self.group, corners[1])
        return np.where(np.isfinite(ends), ends, 0.0)

    def levels_for(self, origin: Floats, outputs: Floats) -> Floats:
        """At which each group gives as much as its members' `outputs` together, as far as it can."""
        (low, high), total = self.level_range(origin), self.added(outputs)
        total = np.clip(total, *map(self.added, self.limits))
        guess = np.clip(total - self.added(origin), low, high)  # Right unless some member is at a limit.
        if np.abs(self.added(self.outputs(origin, guess)) - total).max() < 1e-12:
            return guess
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            lacks = self.added(self.outputs(origin, middle)) < total
            low, high = np.where(lacks, middle, low), np.where(lacks, high, middle)
        return (low + high) / 2

    def shared(self, base: State, outputs: Floats) -> Floats:
        origin = self.origin(base)
        return self.outputs(origin, self.levels_for(origin, outputs))

    def legal(self, base: State, v: Floats, outputs: Floats) -> Floats:
        """A group whose bus is off its set point is at its limits."""
        rise, (low, high) = (v - base.v)[self.targets][self.group], self.limits
        return np.where(rise < -HELD_VOLTAGE, high, np.where(rise > HELD_VOLTAGE, low, outputs))

"""The shares of the units that hold one bus together, as rows of a program."""

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import State
from scacopf.optimize.program import Builder, Program
from scacopf.physics.remote import Groups

AT_LIMIT = 1e-7


class ShareRows:
    """Rows q − origin − share·λ, which miss only where q is at a limit. A unit that is alone has none."""

    def __init__(self, builder: Builder, groups: Groups, q: Ints, base_q: Ints, start: State) -> None:
        self._groups, self._own, self._start = groups, groups.is_shared, start
        self.units, shares = groups.members[self._own], groups.shares[self._own]
        self._q, self._limits = q[self.units], groups.limits[:, self._own]
        shared, place = np.unique(groups.group[self._own], return_inverse=True)
        width = np.ptp(self._limits, axis=0) + np.abs(self._limits).max(axis=0) * (not groups.follows_base)
        span = np.zeros(len(shared))
        np.maximum.at(span, place, width / shares)
        self.reach = 1 + width + shares * span[place]
        self.rows = builder.rows(np.zeros(len(self.units)), 0.0)
        builder.linear(self.rows, self._q, 1.0)
        builder.linear(self.rows, builder.variables(-span, span, 0.0)[place], -shares)
        if groups.follows_base:
            builder.linear(self.rows, base_q[self.units], -1.0)

    def beyond(self, base: State) -> Floats:
        """What each row misses by at the start, with the sign of a miss."""
        return self._groups.origin(base)[self._own] - self._start.q[self.units]

    def impose(self, program: Program, by_bus: Ints) -> None:
        """A unit that starts at a limit stays there, while another of its group can hold the voltage."""
        groups, q, (low, high) = self._groups, self._start.q[self._groups.members], self._groups.limits
        regime = (q > high - AT_LIMIT).astype(int) - (q < low + AT_LIMIT)
        regime *= groups.added(1.0 * (regime == 0))[groups.group] > 0
        whole = by_bus[groups.targets][groups.group]
        regime = np.where(whole != 0, whole, regime)[self._own]
        low, high = self._limits
        program.lower[self._q] = np.where(regime > 0, high, low)
        program.upper[self._q] = np.where(regime < 0, low, high)
        program.row_lower[self.rows] = np.where(regime > 0, -np.inf, 0.0)
        program.row_upper[self.rows] = np.where(regime < 0, np.inf, 0.0)

"""Remote voltage regulation within the screen's Newton steps.

The members of a group are injections of reactive power, at the level λ of `physics/remote.py`. Each step
first takes the change of λ that brings the regulated voltages to their set points. That borders the Jacobian,
and leaves its pattern as it is.
"""

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.grid import State
from scacopf.physics.remote import Groups
from scacopf.recourse.kernels import AT_V_MAX, AT_V_MIN, B_HIGH, B_LOW, Q_HIGH, Q_LOW, V_MAX, V_MIN

WEAKEST = 1e-7
"""The least effect of a group on its own bus. One that has none goes to a limit."""
VOLTAGE_WEIGHT = 100.0
"""Of a missed set point, among the errors of power."""


def free_members(groups: Groups, origin: Floats, levels: Floats, ends: Floats) -> Flags:
    """Those that a change of the level would move. At the `ends` of its range, that is inwards."""
    inside = np.minimum(np.maximum(levels, ends[0] + 1e-9), ends[1] - 1e-9)
    outputs = groups.outputs(origin, inside)
    return (outputs > groups.limits[0]) & (outputs < groups.limits[1])


def by_group(groups: Groups, per_member: Floats) -> Floats:
    """Columns of members, added up to columns of groups."""
    total = np.zeros((len(groups), len(per_member)))
    np.add.at(total, groups.group, per_member.T)
    return total.T


class Regulation:
    """Of one flow, while it is being solved."""

    def __init__(self, groups: Groups, base: State, curves: Floats, start: Floats | State) -> None:
        """It starts at some levels, or near the outputs of a state."""
        self._groups, self._curves, self._origin = groups, curves, groups.origin(base)
        self._range = groups.level_range(self._origin)
        levels = (
            groups.levels_for(self._origin, start.q[groups.members]) if isinstance(start, State) else start
        )
        self.levels: Floats = np.clip(levels, *self._range)
        self._aims = np.clip(base.v, curves[V_MIN], curves[V_MAX])[groups.targets]
        self._plants, first = np.unique(groups.buses, return_index=True)
        self._group_of_plant = groups.group[first]
        self.slack: np.ndarray = np.zeros(len(base.v))
        """What the regulated buses get in place of the plants that a voltage limit holds."""

    @property
    def outputs(self) -> Floats:
        return self._groups.outputs(self._origin, self.levels)

    def supply(self, need: Complexes) -> Complexes:
        """`need`, less what the groups give."""
        left = need.copy()
        np.subtract.at(left.imag, self._groups.buses, self.outputs)
        left.imag -= self.slack
        return left

    def pass_on(self, need: Complexes, v: Floats, regime: Ints) -> bool:
        """A plant at a voltage limit cannot place all its output. The rest goes to the regulated bus as a
        priced slack, so that the penalty grows from zero. Returns whether any of that has changed."""
        at, curves, groups = self._plants, self._curves, self._groups
        is_high, is_low = regime[at] == AT_V_MAX, regime[at] == AT_V_MIN
        if not (is_high.any() or is_low.any() or self.slack.any()):
            return False
        least, most = (
            curves[q, at] + curves[b, at] * v[at] ** 2 for q, b in ((Q_LOW, B_LOW), (Q_HIGH, B_HIGH))
        )
        left = is_high * (least - need.imag[at]).clip(0.0) - is_low * (need.imag[at] - most).clip(0.0)
        is_inside = (self.levels > self._range[0]) & (self.levels < self._range[1])
        targets = groups.targets[self._group_of_plant]
        self.slack = np.bincount(targets, left * is_inside[self._group_of_plant] * (targets != at), len(v))
        return True

    def error(self, v: Floats) -> float:
        lack = self._aims - v[self._groups.targets]
        can_move = np.where(lack > 0, self.levels < self._range[1], self.levels > self._range[0])
        return VOLTAGE_WEIGHT * float(np.abs(lack) @ can_move)

    def steer(self, effects: Floats, v: Floats, step: Floats, regime: Ints, errors: Floats) -> Floats:
        """The levels after a step, whose injections are taken off the `errors`.

        `effects` are those of reactive power at every bus on the regulated voltages, and `step` is the fall
        of each voltage if the levels stay.
        """
        groups = self._groups
        at_limit = (regime[groups.buses] == AT_V_MIN) | (regime[groups.buses] == AT_V_MAX)
        at = np.where(at_limit, groups.targets[groups.group], groups.buses)
        is_felt = regime[at] % 2 == 1
        slopes = groups.shares * free_members(groups, self._origin, self.levels, self._range) * is_felt
        matrix = by_group(groups, effects[:, at] * slopes) + WEAKEST * np.eye(len(groups))
        lack, levels = self._aims - (v - step)[groups.targets], self.levels.copy()
        moving = np.where(lack > 0, levels < self._range[1], levels > self._range[0])
        moving |= (levels > self._range[0]) & (levels < self._range[1])
        while moving.any():
            levels[moving] = self.levels[moving]
            left = (lack - matrix @ (levels - self.levels))[moving]
            levels[moving] += np.linalg.solve(matrix[np.ix_(moving, moving)], left)
            beyond = (levels < self._range[0]) | (levels > self._range[1])
            levels, moving = np.clip(levels, *self._range), moving & ~beyond
            if not beyond.any():
                break
        added = groups.outputs(self._origin, levels) - self.outputs
        errors[:, 1] -= np.bincount(at, added * is_felt, len(v))
        return levels

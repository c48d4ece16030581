"""The logarithmic barrier of a box and its duals, as compiled loops. A joint program has a million bounds."""

import math

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.compiled import kernel_of_large_grids

LEAST_DUAL = 0.3
"""Times μ/gap. With a floor of 0.1, the textbook grids take up to twice the iterations."""


class Box:
    """Bounds, which may be infinite, with a dual each. A fixed variable has none."""

    def __init__(self, lower: Floats, upper: Floats, part: Ints) -> None:
        self.moves = lower < upper
        self._bounds = np.where(self.moves, [lower, upper], [[-np.inf], [np.inf]])
        self._part = part
        self.count = int(np.isfinite(self._bounds).sum())
        self.duals = np.zeros_like(self._bounds)

    def centre_duals(self, v: Floats, mu: float) -> None:
        self.duals = mu / np.abs(v - self._bounds)

    def logarithms(self, v: Floats) -> float:
        """The sum over all gaps."""
        return _logarithms(self._bounds, v)

    def derivatives(self, v: Floats, mu: float) -> tuple[Floats, Floats]:
        """The barrier's push away from the bounds, and its primal-dual curvature."""
        push, curvature = np.empty(len(v)), np.empty(len(v))
        _derivatives(self._bounds, self.duals, v, mu, push, curvature)
        return push, curvature

    def longest_steps(self, v: Floats, dv: Floats) -> Floats:
        """Per part, the share of a step that leaves a hundredth of every gap."""
        worst = np.full(self._part.max() + 1, 0.99)
        _closing(self._bounds, self._part, v, dv, worst)
        return 0.99 / worst

    def follow(self, before: Floats, after: Floats, lengths: Floats, mu: float) -> None:
        """Each dual takes its Newton step as far as its part went, and none holds the others back."""
        _follow(self._bounds, self.duals, self._part, before, after, lengths, mu)

    def descent(self, v: Floats, gradient: Floats, reach: Floats) -> float:
        """The most that a linear function falls within the box, if no variable moves by more than `reach`."""
        room = np.where(gradient > 0, v - self._bounds[0], self._bounds[1] - v)
        return float(np.abs(gradient) @ np.minimum(room, reach))


@kernel_of_large_grids
def _logarithms(bounds: Floats, v: Floats) -> float:
    total, product = 0.0, 1.0
    for i in range(len(v)):
        for gap in (v[i] - bounds[0, i], bounds[1, i] - v[i]):
            if not gap > 0:
                return -np.inf
            if gap < np.inf:
                product *= gap
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel_of_large_grids
def _derivatives(
    bounds: Floats, duals: Floats, v: Floats, mu: float, push: Floats, curvature: Floats
) -> None:
    for i in range(len(v)):
        below, above = 1 / (v[i] - bounds[0, i]), 1 / (bounds[1, i] - v[i])
        push[i] = mu * (below - above)
        curvature[i] = duals[0, i] * below + duals[1, i] * above


@kernel_of_large_grids
def _closing(bounds: Floats, part: Ints, v: Floats, dv: Floats, worst: Floats) -> None:
    for i in range(len(v)):
        share = max(dv[i] / (bounds[0, i] - v[i]), dv[i] / (bounds[1, i] - v[i]))
        if share > worst[part[i]]:
            worst[part[i]] = share


@kernel_of_large_grids
def _follow(
    bounds: Floats, duals: Floats, part: Ints, before: Floats, after: Floats, lengths: Floats, mu: float
) -> None:
    for side in range(2):
        sign = 1.0 - 2 * side
        for i in range(len(before)):
            gap, dual = sign * (before[i] - bounds[side, i]), duals[side, i]
            if gap < np.inf:
                moved = sign * (after[i] - before[i])
                new = dual + (lengths[part[i]] * (mu - dual * gap) - dual * moved) / gap
                central = mu / (gap + moved)
                duals[side, i] = min(max(new, 0.01 * dual, LEAST_DUAL * central), 1e8 * central)

"""The power-flow equations of one outage, and a solution of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.grid import State
from scacopf.physics.response import droop, reactive_range
from scacopf.physics.score import excess, legal_response, penalty
from scacopf.physics.situation import Situation
from scacopf.recourse import kernels
from scacopf.recourse.jacobian import Islands
from scacopf.recourse.kernels import AT_V_MAX, AT_V_MIN


@dataclass(frozen=True, eq=False)
class Controls:
    """What a response is free to choose, per bus. The rest follows from the power flow."""

    b: Floats
    slack: Complexes
    """Power that appears at a bus from nowhere, and is paid for as an imbalance."""


class Supplies:
    """What the live units offer at each bus. All outages that lose no unit and no load share one."""

    def __init__(self, situation: Situation, base: State, shunt_aims: Floats) -> None:
        """`shunt_aims` are the voltages that the switched shunts regulate to, where no unit does."""
        units, buses = situation.grid.units, situation.grid.buses
        self.q_low, self.q_high = map(situation.by_bus, reactive_range(units, base.q))
        self.need = situation.load - situation.by_bus(base.p)
        aim = np.where(self.q_high > self.q_low, base.v, shunt_aims)
        v_set = np.minimum(np.maximum(aim, situation.v_min), situation.v_max)
        q_low = np.where(v_set < aim, self.q_high, self.q_low)
        q_high = np.where(v_set > aim, self.q_low, self.q_high)
        self._curves = np.array([situation.v_min, v_set, situation.v_max, q_low, q_high, v_set, v_set])
        self._regulating = self._with_shunts(buses.b_min, buses.b_max)

    def curves(self, b: Floats | None) -> Floats:
        """Each bus's reactive supply curve, with its shunts at `b`, or else regulating."""
        return self._regulating.copy() if b is None else self._with_shunts(b, b)

    def _with_shunts(self, b_low: Floats, b_high: Floats) -> Floats:
        curves = self._curves.copy()
        curves[kernels.B_LOW], curves[kernels.B_HIGH] = b_low, b_high
        curves[kernels.V_SET, (curves[kernels.Q_LOW] == curves[kernels.Q_HIGH]) & (b_low == b_high)] = np.nan
        return curves


class Equations:
    """The power-flow equations of one outage, for one base case."""

    def __init__(
        self, situation: Situation, base: State, supplies: Supplies, islands: Islands, y: Complexes
    ) -> None:
        self.situation, self.base, self.supplies, self.islands, self.y = situation, base, supplies, islands, y
        units = situation.grid.units
        # There is one Δ. It balances the island that responds most; the others live with it.
        (self.movers,) = np.nonzero(situation.responding & (units.participation > 0))
        self._buses = units.bus[self.movers]
        self._moving = self._rule(self.movers)
        self.main_island, self.balancing, self._droop = 0, self.movers, self._moving
        if len(islands) > 1:
            island = islands.of_bus[self._buses]
            self.main_island = int(np.bincount(island, units.participation[self.movers], 1).argmax())
            self.balancing = self.movers[island == self.main_island]
            self._droop = self._rule(self.balancing)

    def _rule(self, chosen: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        units = self.situation.grid.units
        return self.base.p[chosen], units.participation[chosen], units.p_min[chosen], units.p_max[chosen]

    def pick_up(self, sigma: Floats) -> tuple[float, Floats]:
        """Δ, and per island the part of σ that no unit supplies."""
        unsupplied = sigma.copy()
        delta, unsupplied[self.main_island] = kernels.pick_up(sigma[self.main_island], *self._droop)
        return delta, unsupplied

    def supply(self, sigma: Floats) -> Floats:
        """The real power that σ adds at each bus."""
        delta, unsupplied = self.pick_up(sigma)
        added = droop(*self._moving, delta) - self._moving[0]
        supply = np.bincount(self._buses, added, len(self.base.v)).astype(float, copy=False)
        return supply + self.islands.spread(unsupplied) if np.count_nonzero(unsupplied) else supply

    def unsaturated(self, sigma: Floats) -> Ints:
        """The units that would supply more of σ, in the direction it has moved."""
        delta, unsupplied = self.pick_up(sigma)
        if unsupplied[self.main_island] != 0:
            return self.balancing[:0]
        p_base, alpha, low, high = self._droop
        wanted = p_base + alpha * delta
        return self.balancing[wanted < high if sigma[self.main_island] >= 0 else wanted > low]

    def dragged(self, sigma: Floats) -> Floats | None:
        """∂supply/∂σ of the main island in the others, whose units follow the same Δ. None if it is zero."""
        if len(self.balancing) == len(self.movers) or not len(free := self.unsaturated(sigma)):
            return None
        p_base, alpha, low, high = self._moving
        wanted = p_base + alpha * self.pick_up(sigma)[0]
        follows = (self.islands.of_bus[self._buses] != self.main_island) & (low < wanted) & (wanted < high)
        total = self.situation.grid.units.participation[free].sum()
        return np.bincount(self._buses, follows * alpha / total, len(self.base.v)).astype(float, copy=False)

    def share(self, sigma: Floats) -> Floats:
        """∂supply/∂σ."""
        units, free, even = self.situation.grid.units, self.unsaturated(sigma), np.ones(len(sigma))
        if not len(free):
            return self.islands.spread(even)
        alpha, even[self.main_island] = units.participation[free], 0.0
        share = np.bincount(units.bus[free], alpha / alpha.sum(), len(self.base.v)).astype(float, copy=False)
        return share + self.islands.spread(even) if len(sigma) > 1 else share


@dataclass(frozen=True, eq=False)
class Flow:
    """A converged power flow."""

    equations: Equations
    v: Floats
    theta: Floats
    sigma: Floats
    """Per island, the real power picked up: by the units, and beyond their reach evenly by all buses."""
    regime: Ints
    controls: Controls
    """With the shunts and the reactive slack that the flow itself settled on."""

    @cached_property
    def pick_up(self) -> tuple[float, Floats]:
        return self.equations.pick_up(self.sigma)

    @cached_property
    def excess(self) -> Floats:
        situation = self.equations.situation
        return excess(situation, self.v, situation.flows(self.v, self.theta))

    @cached_property
    def penalty(self) -> float:
        slack = self.controls.slack
        real = slack.real + self.equations.islands.spread(self.pick_up[1])
        amounts = np.concatenate([np.abs(real), np.abs(slack.imag), np.maximum(*self.excess.reshape(2, -1))])
        return penalty(self.equations.situation.grid, amounts[amounts > 1e-9])

    def without_holding(self, controls: Controls) -> Controls:
        """Without the slack that holds a voltage at its limit: the next flow finds just what that takes."""
        slack = controls.slack.copy()
        slack.imag[(self.regime == AT_V_MIN) & (slack.imag > 0)] = 0.0
        slack.imag[(self.regime == AT_V_MAX) & (slack.imag < 0)] = 0.0
        return Controls(controls.b, slack)

    def state(self) -> State:
        equations = self.equations
        return legal_response(
            equations.situation, equations.base, self.v, self.theta, self.controls.b, self.pick_up[0]
        )

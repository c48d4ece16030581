"""The power-flow equations of one outage, and a solution of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.grid import State
from scacopf.physics.response import droop, droop_output, local_range
from scacopf.physics.score import excess, legal_response, overloads, penalty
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
        buses = situation.grid.buses
        self.q_low, self.q_high = map(situation.by_bus, local_range(situation, base))
        self.need = situation.load - situation.by_bus(droop_output(situation, base.p, 0.0))
        aim = np.where(self.q_high > self.q_low, base.v, shunt_aims)
        v_set = np.minimum(np.maximum(aim, situation.v_min), situation.v_max)
        q_low = np.where(v_set < aim, self.q_high, self.q_low)
        q_high = np.where(v_set > aim, self.q_low, self.q_high)
        self._curves = np.array([situation.v_min, v_set, situation.v_max, q_low, q_high, v_set, v_set])
        self.shunts = np.array([buses.b_min, base.b, buses.b_max])
        b_min, b_max = buses.b_min, buses.b_max
        if groups := situation.groups:  # A shunt would fight the units that hold its bus from afar.
            b_min, b_max, at = b_min.copy(), b_max.copy(), groups.targets
            b_min[at] = b_max[at] = np.clip(base.b, buses.b_min, buses.b_max)[at]
        self._regulating = self._with_shunts(b_min, b_max)

    def curves(self, b: Floats | None) -> Floats:
        """Each bus's reactive supply curve, with its shunts at `b`, or else regulating."""
        if b is None:
            return self._regulating.copy()
        b = np.minimum(np.maximum(b, self.shunts[0]), self.shunts[2])
        return self._with_shunts(b, b)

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
        (self.movers,) = np.nonzero(situation.responding & (units.participation > 0))
        self._buses = units.bus[self.movers]
        self._moving, self._added = self._rule(self.movers), np.empty(len(self.movers))
        self.main_island, self.balancing = 0, {0: self.movers}
        """Per island that has a Δ of its own, the units that balance it."""
        if len(islands) > 1:
            # Under the competition's rule there is one Δ. It balances the island that responds most.
            island = islands.of_bus[self._buses]
            self.main_island = int(np.bincount(island, units.participation[self.movers], 1).argmax())
            own = (
                {self.main_island, *island.tolist()} if situation.has_delta_per_island else {self.main_island}
            )
            self.balancing = {each: self.movers[island == each] for each in sorted(own)}
        self._droops = {
            each: self._moving if chosen is self.movers else self._rule(chosen)
            for each, chosen in self.balancing.items()
        }

    def _rule(self, chosen: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        units = self.situation.grid.units
        return self.base.p[chosen], units.participation[chosen], units.p_min[chosen], units.p_max[chosen]

    def pick_up(self, sigma: Floats) -> tuple[Floats, Floats]:
        """Each unit's Δ, and per island the part of σ that no unit supplies."""
        unsupplied, deltas = sigma.copy(), np.empty(len(self.base.p))
        deltas[:], unsupplied[self.main_island] = kernels.pick_up(
            sigma[self.main_island], *self._droops[self.main_island], self._added
        )
        for island in self.balancing.keys() - {self.main_island}:
            deltas[self.balancing[island]], unsupplied[island] = kernels.pick_up(
                sigma[island], *self._droops[island], self._added
            )
        return deltas, unsupplied

    def supply(self, sigma: Floats) -> tuple[Ints, Floats]:
        """The real power that σ adds: buses, which may repeat, and an amount for each."""
        if len(sigma) == 1 and kernels.pick_up(sigma[0], *self._moving, self._added)[1] == 0:
            return self._buses, self._added
        deltas, unsupplied = self.pick_up(sigma)
        added = droop(*self._moving, deltas[self.movers]) - droop(*self._moving, 0.0)
        if not np.count_nonzero(unsupplied):
            return self._buses, added
        return np.append(self._buses, np.arange(len(self.base.v))), np.append(
            added, self.islands.spread(unsupplied)
        )

    def unsaturated(self, sigma: Floats) -> dict[int, Ints]:
        """Per island that has any, the units that would supply more of σ, in the direction it has moved."""
        deltas, unsupplied = self.pick_up(sigma)
        free = {}
        for island, rule in self._droops.items():
            own = self.balancing[island]
            free[island] = own[_can_move(*rule, deltas[own], sigma[island] >= 0)]
        return {island: units for island, units in free.items() if len(units) and unsupplied[island] == 0}

    def dragged(self, sigma: Floats) -> Floats | None:
        """∂supply/∂σ of the main island in the others, whose units follow the same Δ. None if it is zero."""
        if sum(map(len, self.balancing.values())) == len(self.movers) or not (
            free := self.unsaturated(sigma)
        ):
            return None
        p_base, alpha, low, high = self._moving
        wanted = p_base + alpha * self.pick_up(sigma)[0][self.movers]
        follows = (self.islands.of_bus[self._buses] != self.main_island) & (low < wanted) & (wanted < high)
        total = self.situation.grid.units.participation[free[self.main_island]].sum()
        return np.bincount(self._buses, follows * alpha / total, len(self.base.v)).astype(float, copy=False)

    def share(self, sigma: Floats) -> Floats:
        """∂supply/∂σ."""
        if len(sigma) == 1:
            delta, left = kernels.pick_up(sigma[0], *self._moving, self._added)
            alpha = self._moving[1] * _can_move(*self._moving, delta, sigma[0] >= 0)
            if left == 0 and (total := alpha.sum()) > 0:
                return np.bincount(self._buses, alpha / total, len(self.base.v)).astype(float, copy=False)
        units, even, share = self.situation.grid.units, np.ones(len(sigma)), np.zeros(len(self.base.v))
        for island, free in self.unsaturated(sigma).items():
            alpha, even[island] = units.participation[free], 0.0
            share += np.bincount(units.bus[free], alpha / alpha.sum(), len(share))
        return share + self.islands.spread(even) if even.any() else share


def _can_move(
    p_base: Floats, alpha: Floats, low: Floats, high: Floats, delta: float | Floats, upwards: bool
) -> Flags:
    wanted = p_base + alpha * delta
    return (wanted < high) & (wanted >= low - 1e-9) if upwards else (wanted > low) & (wanted <= high + 1e-9)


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
    phasor: Complexes
    """exp(jθ)."""
    levels: Floats | None = None
    """Of the groups that regulate from afar."""

    @property
    def remote_outputs(self) -> Floats | None:
        groups = self.equations.situation.groups
        if groups is None or self.levels is None:
            return None
        return groups.outputs(groups.origin(self.equations.base), self.levels)

    @cached_property
    def pick_up(self) -> tuple[Floats, Floats]:
        return self.equations.pick_up(self.sigma)

    @cached_property
    def powers(self) -> Complexes:
        return self.equations.situation.flows_at(self.v * self.phasor)

    @cached_property
    def excess(self) -> Floats:
        return excess(self.equations.situation, self.v, self.powers)

    @property
    def interface_excess(self) -> Floats:
        return self.equations.situation.interface_excess(self.powers)

    @cached_property
    def _violations(self) -> Floats:
        slack, across = self.controls.slack, overloads(self.interface_excess)
        if not (slack.any() or self.pick_up[1].any() or self.excess.max(initial=0.0) > 1e-9):
            return across[across > 1e-9] if len(across) else across
        real = slack.real + self.equations.islands.spread(self.pick_up[1])
        amounts = np.concatenate([np.abs(real), np.abs(slack.imag), overloads(self.excess), across])
        return amounts[amounts > 1e-9]

    @cached_property
    def penalty(self) -> float:
        return penalty(self.equations.situation.grid, self._violations)

    @property
    def size(self) -> float:
        """Of all violations together, in per unit."""
        return float(self._violations.sum())

    def without_holding(self, controls: Controls) -> Controls:
        """Without the slack that holds a voltage at its limit: the next flow finds just what that takes."""
        slack = controls.slack.copy()
        slack.imag[(self.regime == AT_V_MIN) & (slack.imag > 0)] = 0.0
        slack.imag[(self.regime == AT_V_MAX) & (slack.imag < 0)] = 0.0
        return Controls(controls.b, slack)

    def state(self) -> State:
        equations, deltas = self.equations, self.pick_up[0]
        main = equations.balancing[equations.main_island]
        delta = float(deltas[main[0]]) if len(main) else 0.0
        return legal_response(
            equations.situation,
            equations.base,
            self.v,
            self.theta,
            self.controls.b,
            delta,
            deltas,
            self.remote_outputs,
        )

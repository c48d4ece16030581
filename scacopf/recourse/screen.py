"""A semismooth Newton power flow that obeys both response rules and the hard voltage limits.

It starts with chord steps on the base case's factors, and refactors only when those converge slowly.
Whenever it converges, the result is a legal response.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.grid import Outage, State
from scacopf.physics.response import droop_output
from scacopf.physics.score import excess, legal_response, price
from scacopf.physics.situation import Situation
from scacopf.recourse import kernels
from scacopf.recourse.jacobian import BaseFactors, Factors, Layout, SingularJacobian, UpdatedFactors
from scacopf.recourse.kernels import (
    ABOVE_SET_POINT,
    AT_SET_POINT,
    AT_V_MAX,
    AT_V_MIN,
    B_HIGH,
    B_LOW,
    BELOW_SET_POINT,
    Q_HIGH,
    Q_LOW,
    V_MAX,
    V_MIN,
    V_SET,
)

TOLERANCE_PER_BUS = 2e-10
"""The errors of all equations may add up to this much per bus; at 500 buses that costs 0.01 $/h."""
MOST_STEPS = 60
MOST_FACTORISATIONS = 20
MOST_UPDATED_ROWS = 150
SLOW_CONTRACTION = 0.3


@dataclass(frozen=True, eq=False)
class Controls:
    """What a response is free to choose, per bus. The rest follows from the power flow."""

    b: Floats
    relief: Complexes
    """Power that appears at a bus from nowhere, and is paid for as an imbalance."""


@dataclass(frozen=True, eq=False)
class Flow:
    """A converged power flow."""

    equations: "Equations"
    v: Floats
    theta: Floats
    sigma: Floats
    """Per island, the real power picked up: by the units, and beyond their reach evenly by all buses."""
    regime: Ints
    controls: Controls
    """With the shunts and the reactive relief that the flow itself settled on."""

    @cached_property
    def pick_up(self) -> tuple[float, Floats]:
        return self.equations.pick_up(self.sigma)

    @cached_property
    def excess(self) -> Floats:
        situation = self.equations.situation
        return excess(situation, self.v, situation.flows(self.v, self.theta))

    @cached_property
    def penalty(self) -> float:
        layout, relief = self.equations.layout, self.controls.relief
        real = relief.real + (self.pick_up[1] / layout.island_size)[layout.island]
        amounts = np.concatenate([np.abs(real), np.abs(relief.imag), np.maximum(*self.excess.reshape(2, -1))])
        amounts = amounts[amounts > 1e-9]
        return float(price(self.equations.situation.grid, amounts).sum()) if len(amounts) else 0.0

    def without_holding(self, controls: Controls) -> Controls:
        """Without the relief that holds a voltage at its limit: the next flow finds just what that takes."""
        relief = controls.relief.copy()
        relief.imag[(self.regime == AT_V_MIN) & (relief.imag > 0)] = 0.0
        relief.imag[(self.regime == AT_V_MAX) & (relief.imag < 0)] = 0.0
        return Controls(controls.b, relief)

    def state(self) -> State:
        equations = self.equations
        return legal_response(
            equations.situation, equations.base, self.v, self.theta, self.controls.b, self.pick_up[0]
        )


class Equations:
    """The power-flow equations of one outage, for one base case."""

    def __init__(self, situation: Situation, layout: Layout, base: State) -> None:
        self.situation, self.layout, self.base = situation, layout, base
        units = situation.grid.units
        self.y = layout.admittances(situation)
        self.q_low, self.q_high = situation.by_bus(units.q_min), situation.by_bus(units.q_max)
        self.need = situation.load - situation.by_bus(base.p)

        # There is one Δ. It balances the island that responds most; the others live with it.
        self.movers = np.flatnonzero(situation.responding & (units.participation > 0))
        island = layout.island[units.bus[self.movers]]
        self.main_island = int(np.bincount(island, units.participation[self.movers], 1).argmax())
        self.balancing = self.movers[island == self.main_island]
        self._droop = tuple(
            a[self.balancing] for a in (base.p, units.participation, units.p_min, units.p_max)
        )

    def pick_up(self, sigma: Floats) -> tuple[float, Floats]:
        """Δ, and per island the part of σ that no unit supplies."""
        unsupplied = sigma.copy()
        delta, unsupplied[self.main_island] = kernels.pick_up(sigma[self.main_island], *self._droop)
        return delta, unsupplied

    def supply(self, sigma: Floats) -> Floats:
        """The real power that σ adds at each bus."""
        delta, unsupplied = self.pick_up(sigma)
        supply = self.situation.by_bus(droop_output(self.situation, self.base.p, delta) - self.base.p)
        if unsupplied.any():
            supply += (unsupplied / self.layout.island_size)[self.layout.island]
        return supply

    def unsaturated(self, sigma: Floats) -> Ints:
        """The units that would supply more of σ, in the direction it has moved."""
        delta, unsupplied = self.pick_up(sigma)
        p_base, alpha, low, high = self._droop
        wanted = p_base + alpha * delta
        free = wanted < high if sigma[self.main_island] >= 0 else wanted > low
        return self.balancing[free & (unsupplied[self.main_island] == 0)]

    def share(self, sigma: Floats) -> Floats:
        """∂supply/∂σ."""
        layout, units = self.layout, self.situation.grid.units
        share = (1 / layout.island_size)[layout.island]
        if len(free := self.unsaturated(sigma)):
            alpha = units.participation[free]
            share[layout.island == self.main_island] = 0.0
            share += np.bincount(units.bus[free], alpha / alpha.sum(), len(share))
        return share

    def curves(self, b_low: Floats, b_high: Floats) -> Floats:
        """Each bus's reactive supply curve, with its shunts, within a range, holding the base voltage."""
        situation, v_base = self.situation, self.base.v
        v_set = np.minimum(np.maximum(v_base, situation.v_min), situation.v_max)
        q_low = np.where(v_set < v_base, self.q_high, self.q_low)
        q_high = np.where(v_set > v_base, self.q_low, self.q_high)
        v_set[(q_low == q_high) & (b_low == b_high)] = np.nan
        return np.array([situation.v_min, v_set, situation.v_max, q_low, q_high, b_low, b_high])


def free_susceptance(curves: Floats, regime: Ints) -> Floats:
    return np.where(regime < AT_SET_POINT, curves[B_HIGH], curves[B_LOW])


class Screen:
    """Solves outages of one grid. `move_to` a base case first. No result depends on earlier outages."""

    def __init__(self, intact: Situation) -> None:
        self.intact = intact
        self.layout = Layout(intact)
        self._base_factors = BaseFactors(self.layout)
        self._scratch = Factors(self.layout)
        self.tolerance = TOLERANCE_PER_BUS * max(len(intact.island), 50)
        self.steps = self.factorisations = 0

    def move_to(self, base: State) -> None:
        buses = self.intact.grid.buses
        self.base = base
        nothing_lost = self.intact.after(Outage(""))
        equations = Equations(nothing_lost, self.layout, base)
        self._voltage, power = self.layout.power(equations.y, base.v, base.theta)
        curves = equations.curves(buses.b_min, buses.b_max)
        self._regime = self._first_regime(equations, curves, (power + equations.need).imag)
        self._held = self._regime % 2 == 0
        self._share = equations.share(np.zeros(len(self.layout.references)))
        b = free_susceptance(curves, self._regime)
        entries = self.layout.entries(equations.y, self._voltage, power, base.v, b, self._held, self._share)
        self._base_need = (power + equations.need).imag
        try:
            self._base_factors.factor(entries)
            self._scratch.factor(entries)
            self._factored = True
        except SingularJacobian:
            self._factored = False

    def equations(self, outage: Outage) -> Equations:
        situation = self.intact.after(outage)
        if len(outage.branches) > 1:
            splits = len(situation.references) > len(self.layout.references)
        else:
            splits = any(self.intact.bridges[branch] for branch in outage.branches)
        return Equations(situation, Layout(situation) if splits else self.layout, self.base)

    def factors(self, layout: Layout, entries: Floats) -> Factors:
        """Fresh factors, valid until the next call."""
        self.factorisations += 1
        if layout is self.layout and self._factored:
            try:
                self._scratch.factor(entries, keep_pivots=True)
                return self._scratch
            except SingularJacobian:
                self._scratch.factor(self._base_factors.entries)
        factors = Factors(layout)
        factors.factor(entries)
        return factors

    def solve(
        self, equations: Equations, controls: Controls | None = None, near: Flow | State | None = None
    ) -> Flow | None:
        """The response under given controls, or with the shunts regulating; None if none is found."""
        buses = self.intact.grid.buses
        if controls is None:
            curves, relief = equations.curves(buses.b_min, buses.b_max), np.zeros(len(buses), dtype=complex)
        else:
            curves, relief = equations.curves(controls.b, controls.b), controls.relief
        if near is None:
            start: State | Flow = self.base
            regime = self._regime.copy() if controls is None else self._first_regime(equations, curves, None)
            lost = (
                self.base.p @ ~equations.situation.live_units
                + (equations.situation.load - self.intact.load).real.sum()
            )
            sigma = np.zeros(len(equations.layout.references))
            sigma[equations.main_island] = lost - relief.real.sum()
        elif isinstance(near, Flow):
            start, regime, sigma = near, near.regime.copy(), near.sigma.copy()
        else:
            rise = near.v - curves[V_SET]
            start, regime = near, AT_SET_POINT + (rise > 1e-6) - (rise < -1e-6).astype(np.int64)
            added = equations.situation.by_bus(near.p - self.base.p)
            sigma = np.bincount(equations.layout.island, added).astype(float)
        v, theta = start.v.copy(), start.theta.copy()
        regime[np.isnan(curves[V_SET]) & (regime == AT_SET_POINT)] = BELOW_SET_POINT
        switches = np.zeros(len(v), dtype=np.int64)
        self._anchor_passive_islands(equations, curves, regime, switches)
        try:
            chord = controls is None and equations.layout is self.layout and self._factored
            need = self._iterate(equations, curves, relief, v, theta, sigma, regime, switches, chord)
        except SingularJacobian:
            return None
        return (
            None if need is None else self._settle(equations, curves, relief, v, theta, sigma, regime, need)
        )

    def _first_regime(self, equations: Equations, curves: Floats, need: Floats | None) -> Ints:
        """Buses at a reactive limit in the base case start free; other controlled ones start held."""
        if need is None:
            need = self._base_need - self.base.b * self.base.v**2 + curves[B_LOW] * self.base.v**2
        square = self.base.v**2
        regime = np.full(len(need), AT_SET_POINT)
        regime[need < curves[Q_LOW] + curves[B_LOW] * square + 1e-6] = ABOVE_SET_POINT
        regime[(need > curves[Q_HIGH] + curves[B_HIGH] * square - 1e-6) | np.isnan(curves[V_SET])] = (
            BELOW_SET_POINT
        )
        self._anchor_passive_islands(equations, curves, regime, np.zeros_like(regime))
        return regime

    def _anchor_passive_islands(
        self, equations: Equations, curves: Floats, regime: Ints, switches: Ints
    ) -> None:
        """An island needs one held voltage. Where no bus offers one, its reference is held for good."""
        layout = equations.layout
        if len(layout.references) == 1 and (regime == AT_SET_POINT).any():
            return
        controlled = ~np.isnan(curves[V_SET])
        unheld = np.bincount(layout.island, regime % 2 == 0) == 0
        regime[controlled & unheld[layout.island]] = AT_SET_POINT
        anchors = layout.references[np.bincount(layout.island, controlled) == 0]
        curves[V_SET, anchors] = np.clip(self.base.v, curves[V_MIN], curves[V_MAX])[anchors]
        regime[anchors], switches[anchors] = AT_SET_POINT, kernels.MOST_SWITCHES

    def _iterate(
        self,
        equations: Equations,
        curves: Floats,
        relief: Complexes,
        v: Floats,
        theta: Floats,
        sigma: Floats,
        regime: Ints,
        switches: Ints,
        chord: bool,
    ) -> Complexes | None:
        """Step in place until the equations hold and no bus wants another regime. Returns each bus's need."""
        layout, fixed_need = equations.layout, equations.need - relief
        errors = np.empty(2 * len(v))
        solver: Factors | UpdatedFactors | None = None
        previous, factorisations = np.inf, 0
        for step in range(MOST_STEPS):
            voltage, power = layout.power(equations.y, v, theta)
            need = power + fixed_need
            need.real -= equations.supply(sigma)
            total, largest = kernels.residual(need, v, curves, regime, errors)
            if not total < 1e6:
                return None
            converged = total < self.tolerance
            switched = kernels.switch(need, v, curves, regime, switches, 0.0 if converged else largest)
            if converged and not switched:
                return need
            slow = total > SLOW_CONTRACTION * previous and not converged
            if switched:
                total, _ = kernels.residual(need, v, curves, regime, errors)
            # A switch disturbs the errors, so the step after it says nothing about the contraction.
            previous = np.inf if switched or step == 0 else total
            if solver is None or switched or slow or (not chord and largest > 1e-2):
                held = regime % 2 == 0
                b = free_susceptance(curves, regime)
                solver = self._updated_factors(equations, b, held) if chord and not slow else None
                if solver is None:
                    chord, factorisations = False, factorisations + 1
                    if factorisations > MOST_FACTORISATIONS:
                        return None
                    entries = layout.entries(equations.y, voltage, power, v, b, held, equations.share(sigma))
                    solver = self.factors(layout, entries)
            kernels.take_step(solver.solve(errors), layout.references, v, theta, sigma)
            self.steps += 1
        return None

    def _updated_factors(self, equations: Equations, b: Floats, held: Flags) -> UpdatedFactors | None:
        """The base Jacobian, with the rows changed that the outage or another regime touches."""
        lost = np.flatnonzero(equations.situation.live_ends != self.intact.live_ends)
        ends = self.intact.ends.near[lost].tolist()
        flipped = np.flatnonzero(held != self._held).tolist()
        rows = np.array(
            sorted({*(2 * bus for bus in ends), *(2 * bus + 1 for bus in ends + flipped)}), dtype=np.int64
        )
        if len(rows) > min(MOST_UPDATED_ROWS, len(self._base_factors.columns)):
            return None
        power = kernels.power_at(
            rows // 2, self.layout.starts, self.layout.neighbours, equations.y, self._voltage
        )
        entries = self.layout.entries(
            equations.y, self._voltage, power, self.base.v, b, held, self._share, rows // 2
        )
        return UpdatedFactors(self._base_factors, rows, entries)

    def _settle(
        self,
        equations: Equations,
        curves: Floats,
        relief: Complexes,
        v: Floats,
        theta: Floats,
        sigma: Floats,
        regime: Ints,
        need: Complexes,
    ) -> Flow:
        """Put held voltages on their targets, and share what they need among units, shunts and relief."""
        controlled = ~np.isnan(curves[V_SET])
        v = np.where(controlled & (regime == BELOW_SET_POINT), np.fmin(v, curves[V_SET]), v)
        v = np.where(controlled & (regime == ABOVE_SET_POINT), np.fmax(v, curves[V_SET]), v)
        b, relief = free_susceptance(curves, regime), relief.copy()
        at = np.flatnonzero(regime % 2 == 0)
        v[at] = curves[regime[at] // 2, at]
        wanted, square = need.imag[at] + relief.imag[at], v[at] ** 2
        low = curves[np.where(regime[at] < AT_SET_POINT, Q_HIGH, Q_LOW), at]
        high = curves[np.where(regime[at] > AT_SET_POINT, Q_LOW, Q_HIGH), at]
        buses = self.intact.grid.buses
        preferred = np.clip(self.base.b[at], curves[B_LOW, at], curves[B_HIGH, at])
        q = np.clip(wanted - preferred * square, low, high)
        b[at] = np.clip((wanted - q) / square, buses.b_min[at], buses.b_max[at])
        left = wanted - q - b[at] * square
        relief.imag[at] = np.where(np.abs(left) > 1e-9, left, 0.0)
        return Flow(equations, v, theta, sigma, regime, Controls(b, relief))

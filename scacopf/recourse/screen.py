"""A semismooth Newton power flow that obeys both response rules and the hard voltage limits.

It takes chord steps on the intact network's factors, renewed only in the rows that the outage or a switch of
regime touches, and in all rows when the steps converge slowly. Whenever it converges, the result is legal.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.arrays import Complexes, Floats, Ints
from scacopf.grid import Outage, State
from scacopf.physics.score import tiers
from scacopf.physics.situation import Situation
from scacopf.recourse import kernels
from scacopf.recourse.flow import Controls, Equations, Flow, Supplies
from scacopf.recourse.jacobian import Admittances, BusPowers, Islands, Jacobian, SingularJacobian
from scacopf.recourse.kernels import (
    ABOVE_SET_POINT,
    AT_SET_POINT,
    B_HIGH,
    B_LOW,
    BELOW_SET_POINT,
    Q_HIGH,
    Q_LOW,
    V_MAX,
    V_MIN,
    V_SET,
)
from scacopf.recourse.regulation import Regulation

MOST_STEPS = 60
MOST_FACTORISATIONS = 20
MOST_IDLE_STEPS = 5
"""Newton steps in a row that switch no regime, and leave the error above the least one since the last
switch."""
SLOW_CONTRACTION = 0.1
FEW_GROUPS = 30
"""The effects of more groups that regulate from afar are renewed only when the steps converge slowly."""
USUAL_IMPEDANCE = 10.0
"""In per unit. Behind a greater one, the usual tolerances on power would show in the voltages."""


class Screen:
    """Solves outages of one grid. `move_to` a base case first. No result depends on earlier outages."""

    start: Flow
    relaxed = False
    """Whether discrete actions are taken as continuous. Set it before `move_to`."""

    def __init__(self, intact: Situation, tightening: float = 1.0) -> None:
        """`tightening` scales the tolerance of its flows, down to what the arithmetic allows."""
        self.intact, self.tightening = intact, tightening
        self._at_taps = intact
        self._nothing_lost = replace(intact.after(Outage("")), responding=intact.live_units)
        self._effects: Floats | None = None
        """At `start`, those of reactive power on the buses that are regulated from afar."""
        self.admittances, self._islands = Admittances(intact), Islands(intact)
        self.jacobian = Jacobian(self.admittances, self._islands)
        usual = tuning.FLOW_TOLERANCE_PER_BUS * max(len(intact.island), 50)
        stiffness = float(np.abs(self.admittances.without([])).sum())
        self.fineness = _fineness(intact)
        """A factor on what counts as no power. Below 1 where the base power is far too large for a branch."""
        self.tolerance = min(max(tightening * self.fineness * usual, 1e-15 * stiffness), usual)
        digits = 3e-14 * stiffness + 1e-9 * len(intact.live_units) / intact.grid.base_mva
        self.noise = (self.tolerance + digits) * float(tiers(intact.grid)[1][0])
        """What a flow without violations may cost once it is written, by its errors and its rounding."""

    def move_to(self, base: State, shunt_aims: Floats | None = None, near: Flow | None = None) -> None:
        """Solve the intact network as a response. Every outage begins at that flow, `start`, and its factors.

        The shunts regulate to `shunt_aims`, by default the base voltages.
        """
        self.prepare(base, shunt_aims)
        self._factor_start()
        if near is not None:
            # Its shunts were fixed, and now regulate.
            free = self._supplies.curves(None)
            rise = near.v - free[V_SET]
            by_shunts = (self._supplies.q_high == self._supplies.q_low) & ~np.isnan(rise)
            regime = np.where(
                by_shunts, AT_SET_POINT + (rise > 1e-6) - (rise < -1e-6).astype(np.int64), near.regime
            )
            near = replace(near, regime=regime)
        self.start = self.solve(self.start.equations, near=near or self.start) or self.start
        self._factor_start()

    def prepare(self, base: State, shunt_aims: Floats | None = None) -> None:
        """The part of `move_to` that solves nothing: `start` is the base case as it stands."""
        if (at_taps := self._at_taps.at(base.taps)) is not self._at_taps:
            self._at_taps = at_taps
            self._nothing_lost = replace(self._nothing_lost, ends=at_taps.ends, taps=at_taps.taps)
            self.admittances.take(at_taps.ends)
        situation, buses = self._nothing_lost.following(base, None, self.relaxed), self.intact.grid.buses
        self.base, self._effects = base, None
        self.aims = base.v if shunt_aims is None else shunt_aims
        self._supplies = Supplies(situation, base, self.aims)
        y = self.admittances.without([])
        equations = Equations(situation, base, self._supplies, self._islands, y)
        point = BusPowers(self.admittances, y, base.v, base.theta, np.exp(1j * base.theta))
        regime = _base_regime(
            self._supplies.curves(None),
            point.power + _with_loads(situation, self._supplies.need, base.v),
            base.v,
        )
        no_slack = Controls(base.b, np.zeros(len(buses), dtype=complex))
        self.start = Flow(
            equations, base.v, base.theta, np.zeros(len(self._islands)), regime, no_slack, point.phasor
        )

    def _factor_start(self) -> None:
        start = self.start
        point, self._effects = self.point_of(start), None
        with suppress(SingularJacobian):  # Then every row stays stale.
            self.jacobian.update(point, start.controls.b, start.regime % 2 == 0, self._islands, True)
            if groups := start.equations.situation.groups:
                share = start.equations.share(start.sigma)
                self._effects = self.jacobian.voltage_adjoints(groups.targets, share)[:, :, 1]
        self.jacobian.save()

    def point_of(self, flow: Flow) -> BusPowers:
        equations = flow.equations
        return BusPowers(
            self.admittances, equations.y, flow.v, flow.theta, flow.phasor, equations.situation.load_slopes
        )

    def equations(self, outage: Outage, settings: Floats | None = None) -> Equations:
        """With the devices at `settings`, or at rest.

        Also returns the factors to those of the intact network, for this outage's flows to build on.
        """
        intact, situation = (
            self.intact,
            self._at_taps.after(outage).following(self.base, settings, self.relaxed),
        )
        lost = [branch for branch in dict.fromkeys(outage.branches) if intact.live_branches[branch]]
        ends = lost + [branch + len(intact.live_branches) for branch in lost]
        y = self.admittances.without(ends, outage.shunts)
        if situation.ends is not self._at_taps.ends:
            y, moved = self.admittances.changed(y, situation)
            ends += moved.tolist()
        self.jacobian.restore([*intact.ends.near[ends].tolist(), *(bus for bus, *_ in outage.shunts)])
        islands = Islands(situation) if intact.may_split(lost) else self._islands
        if islands is self._islands:
            situation.share_islands(intact)
        is_usual = settings is None and (islands is self._islands or intact.groups is None)
        supplies = (
            self._supplies
            if is_usual and not outage.changes_supplies
            else Supplies(situation, self.base, self.aims)
        )
        return Equations(situation, self.base, supplies, islands, y)

    def equations_within(self, limits: Situation) -> Equations:
        """Of the intact network, under other limits."""
        supplies = Supplies(limits, self.base, self.aims)
        return Equations(limits, self.base, supplies, self._islands, self.start.equations.y)

    def solve(
        self,
        equations: Equations,
        controls: Controls | None = None,
        near: Flow | State | None = None,
        regulate: bool = False,
    ) -> Flow | None:
        """The response under given controls; None if none is found.

        Without controls, or with `regulate`, the shunts regulate their voltages.
        """
        supplies, islands = equations.supplies, equations.islands
        curves = supplies.curves(None if controls is None or regulate else controls.b)
        slack = np.zeros(len(self.base.v), dtype=complex) if controls is None else controls.slack.copy()
        start = near or self.start
        if isinstance(start, State):
            rise = start.v - curves[V_SET]
            regime = AT_SET_POINT + (rise > 1e-6) - (rise < -1e-6).astype(np.int64)
            added = equations.situation.by_bus(start.p - equations.base.p)
            sigma = np.bincount(islands.of_bus, added).astype(float)
        elif near is None:
            regime, sigma = start.regime.copy(), np.zeros(len(islands))
            lost = (supplies.need - self._supplies.need - slack).real.sum()
            sigma[equations.main_island] = start.sigma[0] + lost
        else:
            regime, sigma = start.regime.copy(), start.sigma.copy()
        if controls is not None or supplies is not self._supplies:
            regime[np.isnan(curves[V_SET]) & (regime == AT_SET_POINT)] = BELOW_SET_POINT
        phasor = np.exp(1j * start.theta) if isinstance(start, State) else start.phasor.copy()
        situation, regulation = equations.situation, None
        point = BusPowers(
            self.admittances, equations.y, start.v.copy(), start.theta.copy(), phasor, situation.load_slopes
        )
        if groups := situation.groups:
            first = (
                start
                if isinstance(start, State)
                else equations.base
                if start.levels is None
                else start.levels
            )
            regulation = Regulation(groups, equations.base, curves, first)
        try:
            need = self._iterate(equations, curves, supplies.need - slack, point, sigma, regime, regulation)
        except (SingularJacobian, np.linalg.LinAlgError):
            need = None
        if need is None:
            self.jacobian.discard()
            return None
        b, levels = np.empty(len(need)), None
        if regulation:
            slack, levels = slack + 1j * regulation.slack, regulation.levels
        kernels.settle(need, curves, regime, supplies.shunts, point.v, b, slack)
        return Flow(equations, point.v, point.theta, sigma, regime, Controls(b, slack), point.phasor, levels)

    def _iterate(
        self,
        equations: Equations,
        curves: Floats,
        fixed_need: Complexes,
        point: BusPowers,
        sigma: Floats,
        regime: Ints,
        regulation: Regulation | None,
    ) -> Complexes | None:
        """Step in place until the equations hold and no bus wants another regime. Returns each bus's need."""
        v, errors, need = point.v, np.empty((len(regime), 2)), np.empty(len(regime), dtype=complex)
        switches = self._anchor_islands(equations, curves, regime)
        situation, effects = equations.situation, self._effects
        previous, least, idle, factorisations, share = np.inf, np.inf, 0, 0, None
        for step in range(MOST_STEPS):
            own_need, rest = (
                _with_loads(situation, fixed_need, v),
                (*equations.supply(sigma), v, curves, regime, need, errors),
            )
            balance = (point.power, regulation.supply(own_need) if regulation else own_need, *rest)
            total, largest = kernels.residual(*balance)
            if regulation:
                if regulation.pass_on(need, v, regime):
                    balance = (point.power, regulation.supply(own_need), *rest)
                    total, largest = kernels.residual(*balance)
                total += regulation.error(v)
            if not total < 1e6:
                return None
            converged = total < self.tolerance
            # The next step leaves about the square of this error. Later switches would each cost a
            # factorisation.
            noise = 0.0 if converged else largest * min(largest, 1.0)
            switched = kernels.switch(need, v, curves, regime, switches, noise)
            if converged and not switched:
                return need
            slow = total > SLOW_CONTRACTION * previous and not converged
            least, idle = (
                (np.inf, 0) if switched else (total, 0) if total < 0.9 * least else (least, idle + 1)
            )
            if idle >= MOST_IDLE_STEPS:
                return None
            if switched:
                total, _ = kernels.residual(*balance)
            # The first step after a disturbance says little about the contraction.
            previous = np.inf if step == 0 and total < 1 else total
            if step == 0 or switched or slow:
                factorisations += slow
                if factorisations > MOST_FACTORISATIONS:
                    return None
                b = np.where(regime < AT_SET_POINT, curves[B_HIGH], curves[B_LOW])
                self.jacobian.update(point, b, (regime & 1) == 0, equations.islands, every_row=slow)
            if share is None or step == 1 or slow:
                share = equations.share(sigma)
            if regulation and (groups := situation.groups):
                if effects is None or slow or (len(groups) <= FEW_GROUPS and (step == 0 or switched)):
                    effects = self.jacobian.voltage_adjoints(groups.targets, share)[:, :, 1]
                self.jacobian.solve(unsteered := errors.copy(), share)
                levels = regulation.steer(effects, v, unsteered[:, 1], regime, errors)
            change = self.jacobian.solve(errors, share)
            length = kernels.take_step(errors, v, point.theta, point.phasor)
            sigma -= length * change
            if regulation:
                regulation.levels = (
                    levels if length == 1 else regulation.levels + length * (levels - regulation.levels)
                )
            point.update()
        return None

    def _anchor_islands(self, equations: Equations, curves: Floats, regime: Ints) -> Ints:
        """An island needs one held voltage. Where no bus offers one, its reference is held for good.

        Returns how often each bus counts as having switched.
        """
        switches, islands = np.zeros(len(regime), dtype=np.int64), equations.islands
        if len(islands) == 1 and (regime == AT_SET_POINT).any():
            return switches
        controlled = ~np.isnan(curves[V_SET])
        unheld = np.bincount(islands.of_bus, regime % 2 == 0) == 0
        regime[controlled & unheld[islands.of_bus]] = AT_SET_POINT
        if groups := equations.situation.groups:
            controlled[groups.buses] = True
        anchors = islands.references[np.bincount(islands.of_bus, controlled) == 0]
        curves[V_SET, anchors] = np.clip(self.base.v, curves[V_MIN], curves[V_MAX])[anchors]
        regime[anchors], switches[anchors] = AT_SET_POINT, kernels.MOST_SWITCHES
        return switches


def _with_loads(situation: Situation, need: Complexes, v: Floats) -> Complexes:
    """`need` has the loads at 1 p.u."""
    return need if situation.varying is None else need + (situation.load_at(v) - situation.load)


def _fineness(intact: Situation) -> float:
    branches = intact.grid.branches
    impedances = np.hypot(branches.r, branches.x)[intact.live_branches]
    greatest = float(impedances.max(initial=USUAL_IMPEDANCE))
    return USUAL_IMPEDANCE / greatest if intact.grid.rules == "file" else 1.0


def _base_regime(curves: Floats, need: Complexes, v: Floats) -> Ints:
    """Buses at a reactive limit in the base case start free; other controlled ones start held."""
    regime = np.full(len(v), AT_SET_POINT)
    regime[need.imag < curves[Q_LOW] + curves[B_LOW] * v**2 + 1e-6] = ABOVE_SET_POINT
    at_top = need.imag > curves[Q_HIGH] + curves[B_HIGH] * v**2 - 1e-6
    regime[at_top | np.isnan(curves[V_SET])] = BELOW_SET_POINT
    return regime

"""The power flow that really follows an outage.

The priced response may drop load, or conjure reactive power, where that costs less than an overload or where
a voltage would leave its limits. A planner needs the loadings and voltages without that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scacopf import tuning
from scacopf.arrays import Flags, Floats
from scacopf.grid import Grid, State
from scacopf.physics.score import HARD_TOLERANCE, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.violations import TrueFlow
from scacopf.recourse.flow import Equations, Flow
from scacopf.recourse.power_flow import SLACK_NOISE, plain_flow, without_dead_islands
from scacopf.recourse.screen import Screen

STRAINED = 0.3
"""A collapse is relieved where the voltage falls, or the angle turns, by this share of the most."""


def true_flow(screen: Screen, equations: Equations, set_points: State, priced: State) -> TrueFlow:
    """`set_points` are what the units follow. The `priced` response is where the search for a flow begins."""
    whole, island = equations.situation, equations.islands.of_bus
    situation, energised = without_dead_islands(equations, set_points)
    buses = whole.grid.buses
    b = priced.b if buses.shunt_band is None else np.clip(set_points.b, buses.b_min, buses.b_max)
    set_points = replace(set_points, b=b)
    search = _FlowSearch(screen, equations, set_points, priced)
    missing = {"unsupplied load": whole.load.real.clip(0.0) * ~energised}
    if (flow := search.without_slack(situation)) is None:
        if (remedy := search.remedy(situation)) is None:
            return _without_flow(whole, priced, missing, search.weakest_bus)
        situation, flow = remedy.situation, remedy.flow
        missing[remedy.kind] = _at_bus(whole, remedy.bus, remedy.size)
    state = flow.state()
    soft = soft_violations(situation, state)
    surplus = np.zeros(len(island))
    surplus[equations.islands.references] = np.bincount(island, soft.imbalance.real * energised)
    missing |= {"generation shortage": (-surplus).clip(0.0), "generation surplus": surplus.clip(0.0)}
    missing["reactive imbalance"] = np.abs(soft.imbalance.imag) * energised
    return TrueFlow(situation, state, soft, missing, energised)


def has_free_shunts(grid: Grid) -> bool:
    """Whether the response sets any shunt, rather than the shunt's own voltage band."""
    if grid.controls is not None and not (
        "shunts" in grid.controls and grid.after_outage in (None, "optimised")
    ):
        return False
    return grid.buses.shunt_band is None and bool((grid.buses.b_max > grid.buses.b_min).any())


def _without_flow(situation: Situation, priced: State, missing: dict[str, Floats], bus: int) -> TrueFlow:
    """No voltage or loading is known, only what the priced response leaves out of balance."""
    soft = soft_violations(situation, priced)
    imbalance = _at_bus(situation, bus, float(np.abs(soft.imbalance).sum()))
    nowhere = np.zeros(len(imbalance), dtype=bool)
    return TrueFlow(situation, priced, soft, missing | {"no power flow": imbalance}, nowhere)


def _at_bus(situation: Situation, bus: int, size: float) -> Floats:
    """Never zero, so that a collapse is always listed."""
    sizes = np.zeros(len(situation.load))
    sizes[bus] = max(size, SLACK_NOISE)
    return sizes


@dataclass(frozen=True, eq=False)
class _Remedy:
    """A change that ends a collapse, with the flow that proves it."""

    kind: str
    bus: int
    size: float
    """The real power that goes."""
    situation: Situation
    flow: Flow

    @property
    def shortage(self) -> float:
        """Of its island; negative for a surplus. The flow spreads that over the buses, so a change that the
        units cannot follow proves nothing."""
        return float(self.flow.pick_up[1][self.flow.equations.islands.of_bus[self.bus]])


class _FlowSearch:
    def __init__(self, screen: Screen, network: Equations, set_points: State, priced: State) -> None:
        self._screen, self._network, self._set_points, self._priced = screen, network, set_points, priced
        self._nearest = priced
        """The flow with the least slack so far."""

    def without_slack(self, situation: Situation) -> Flow | None:
        """At once, or else by withdrawing the priced response's slacks step by step."""
        slack, left, stride = -soft_violations(situation, self._priced).imbalance, 1.0, 1.0
        for _ in range(tuning.CONTINUATION_STEPS + 2):
            share = max(left - stride, 0.0)
            if share == 0 and (flow := self._flow(situation, self._set_points, self._nearest)) is not None:
                return flow
            arguments = (self._screen, self._network, situation, self._set_points, self._nearest)
            if share and (flow := plain_flow(*arguments, share * slack)) is not None:
                self._nearest, left = flow.state(), share
            else:
                stride = min(stride, left) / 2
        return None

    def remedy(self, situation: Situation) -> _Remedy | None:
        """The least of three: shed load where the voltage sags, or where the angle lags, or turn down the
        units whose angle leads. If none gives a flow, load is shed everywhere."""
        loaded: Flags = (situation.load.real > 0) | (situation.load.imag > 0)
        local = (
            self._less_load(situation, loaded & _strained(self._fall())),
            self._less_load(situation, _strained(-self._lead() * loaded)),
            self._less_generation(situation),
        )
        least = min(filter(None, local), key=lambda remedy: remedy.size, default=None)
        return least or self._less_load(situation, loaded)

    @property
    def weakest_bus(self) -> int:
        return int(self._fall().argmax())

    def _fall(self) -> Floats:
        return self._screen.base.v - self._nearest.v

    def _lead(self) -> Floats:
        """How far each bus's angle has advanced beyond the mean of its island."""
        island = self._network.islands.of_bus
        turn = self._nearest.theta - self._screen.base.theta
        return turn - (np.bincount(island, turn) / np.bincount(island))[island]

    def _less_load(self, situation: Situation, where: Flags) -> _Remedy | None:
        load = float(situation.load.real.clip(0.0) @ where)

        def attempt(share: float, near: State) -> _Remedy | None:
            less = situation.with_load_times(1 - share * where)
            if (flow := self._flow(less, self._set_points, near)) is None:
                return None
            return _Remedy("voltage collapse", self.weakest_bus, share * load, less, flow)

        least = self._least(attempt) if where.any() else None
        return least if least and least.shortage > -SLACK_NOISE else None

    def _less_generation(self, situation: Situation) -> _Remedy | None:
        """The units that are turned down leave the droop rule, and the others must make up for them."""
        units = situation.grid.units
        output = np.clip(self._set_points.p, units.p_min, units.p_max)
        producing = situation.live_units & (output > 0)
        if (links := situation.grid.links) is not None:
            producing[links.sending] = producing[links.receiving] = False
        lead = self._lead()[units.bus] * producing
        leading = _strained(lead)
        if not leading.any():
            return None
        bus = int(units.bus[lead.argmax()])
        held = replace(situation, responding=situation.responding & ~leading)

        def attempt(share: float, near: State) -> _Remedy | None:
            lowered = replace(self._set_points, p=np.where(leading, (1 - share) * output, self._set_points.p))
            if (flow := self._flow(held, lowered, near)) is None:
                return None
            return _Remedy("export collapse", bus, share * float(output @ leading), held, flow)

        least = self._least(attempt)
        return least if least and least.shortage < SLACK_NOISE else None

    def _least(self, attempt: Callable[[float, State], _Remedy | None]) -> _Remedy | None:
        """By bisection on the share of the power that goes."""
        too_little, enough = 0.0, 1.0
        share = enough
        least: _Remedy | None = None
        for _ in range(tuning.SHEDDING_STEPS):
            if least:
                trial = attempt(share, least.flow.state())
            else:
                # The priced response can lie at the very edge of the collapse, from where Newton diverges.
                trial = attempt(share, self._priced) or attempt(share, self._screen.base)
            least = trial or least
            # Before any flow is found, the share may be too large for the other units to follow.
            if trial or not least:
                enough = share
            else:
                too_little = share
            share = (enough + too_little) / 2
        return least

    def _flow(self, situation: Situation, set_points: State, near: State) -> Flow | None:
        """Free shunts were set for a response with slacks. Without those, regulating may serve better."""
        arguments = (self._screen, self._network, situation, set_points, near)
        flows = [plain_flow(*arguments)]
        if has_free_shunts(situation.grid) and _beyond_limits(situation, flows[0]) > HARD_TOLERANCE:
            flows.append(plain_flow(*arguments, regulate=True))
        return min(flows, key=lambda flow: _beyond_limits(situation, flow))


def _strained(strain: Floats) -> Flags:
    return strain > STRAINED * strain.max(initial=0.0)


def _beyond_limits(situation: Situation, flow: Flow | None) -> float:
    return (
        np.inf
        if flow is None
        else float(np.maximum(situation.v_min - flow.v, flow.v - situation.v_max).max())
    )

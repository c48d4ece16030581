"""Answers an outage by a redispatch within the units' ramp limits.

A droop response of all units, on a grid whose output limits are the ramp windows, is a legal redispatch. So
the screen and the repair can prove that an outage has no penalty. Where they leave one, Ipopt answers.
"""

from dataclasses import replace

import numpy as np

from scacopf.grid import Grid, Outage, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.response import ramp_limits, ramp_window
from scacopf.physics.situation import Situation
from scacopf.recourse.responder import IPOPT_SOLVES, Responder, Response, priced
from scacopf.recourse.screen import Screen
from scacopf.recourse.subproblem import Subproblem
from scacopf.recourse.tasks import Effort, Method, WarmStart


class CorrectiveResponder(Responder):
    def __init__(self, intact: Situation, ipopt_options: IpoptOptions) -> None:
        super().__init__(intact, ipopt_options)
        self._intact = intact

    def move_to(self, base: State) -> None:
        self.screen = Screen(replace(self._intact, grid=_narrowed(self._intact.grid, base)))
        super().move_to(base)

    def respond(
        self, outage: Outage, weight: float, memory: WarmStart | None, effort: Effort, linearise: bool
    ) -> Response:
        """Ipopt follows every repair that leaves a penalty, as the repair cannot redispatch.

        Nor do its slopes hold, since the windows move with the base case. So there are no local models.
        """
        by_droop = replace(effort, method=min(effort.method, Method.REPAIR))
        first = super().respond(outage, weight, memory, by_droop, False)
        situation, tolerance = self._intact.after(outage), effort.tolerance / weight
        best = Response(situation, first.penalty, first.method, replace(first.state(), delta=0.0))
        if effort.method < Method.REPAIR or best.penalty <= tolerance:
            return best
        base = self.screen.base
        hint = first.relief.considered() if first.relief else np.ones((2, len(base.v)), dtype=bool)
        for mu in dict.fromkeys([np.inf, effort.mu]):
            if self._seconds_left() <= 0:
                break
            subproblem = Subproblem(situation, self.coupling, base, mu, self._ipopt_options)
            solution = subproblem.solve(
                best.state(), tolerance, max(IPOPT_SOLVES), self._seconds_left(), hint
            )
            self.counts["ipopt_solves"] += subproblem.solves
            if solution is not None:
                found = priced(situation, _legal(situation, base, solution.state), Method.IPOPT)
                best = min(best, found, key=lambda response: response.penalty)
                return replace(best, ipopt=solution)
            self.counts["ipopt_failures"] += 1
        return best


def responder_for(intact: Situation, ipopt_options: IpoptOptions) -> Responder:
    """The one that follows the grid's rules."""
    return (CorrectiveResponder if intact.grid.corrective else Responder)(intact, ipopt_options)


def _narrowed(grid: Grid, base: State) -> Grid:
    """One area, whose units share Δ by how far they may move, and stop at the ends of their ramp windows."""
    units = grid.units
    low, high = ramp_window(units, base.p)
    span = np.minimum(ramp_limits(units), units.p_max - units.p_min)
    return replace(
        grid,
        buses=replace(grid.buses, area=np.zeros_like(grid.buses.area)),
        units=replace(units, p_min=low, p_max=high, participation=span),
        corrective=False,
    )


def _legal(situation: Situation, base: State, state: State) -> State:
    """Ipopt keeps limits only to its tolerance, and with a finite μ the ramps are those of z."""
    buses, units, live = situation.grid.buses, situation.grid.units, situation.live_units
    return State(
        np.clip(state.v, situation.v_min, situation.v_max),
        state.theta,
        np.clip(state.b, buses.b_min, buses.b_max),
        np.clip(state.p, *ramp_window(units, base.p)) * live,
        np.clip(state.q, units.q_min, units.q_max) * live,
    )

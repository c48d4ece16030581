"""Answers an outage by a redispatch within the units' ramp limits.

A droop response of all units, on a grid whose output limits are the ramp windows, is a legal redispatch. So
the screen and the repair can prove that an outage has no penalty. Where they leave one, Ipopt answers.
"""

from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.formulation.response import RampRows
from scacopf.grid import Grid, Outage, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.response import ramp_limits, ramp_window, reactive_range
from scacopf.physics.rules import CORRECTIVE, DROOP, Rules
from scacopf.physics.situation import Situation
from scacopf.recourse.responder import Responder
from scacopf.recourse.response import Response
from scacopf.recourse.screen import Screen
from scacopf.recourse.tasks import Effort, KeptResponse, Method, WarmStart


class CorrectiveResponder(Responder):
    rows = RampRows

    def move_to(self, base: State) -> None:
        narrowed = replace(self._intact, grid=_narrowed(self._intact.grid, base))
        self.screen = Screen(narrowed, self.screen.tightening)
        super().move_to(base)

    def _recalled(self, outage: Outage, kept: KeptResponse) -> Response | None:
        response = super()._recalled(outage, kept)
        return response and self._as_redispatch(outage, response)

    def _set_points(self, response: State) -> State:
        """The redispatch is made, and the units take up its slacks within their ramp limits."""
        return response

    def _as_redispatch(self, outage: Outage, response: Response) -> Response:
        return replace(response, situation=self._intact.after(outage), has_delta=False)

    def _solve(
        self,
        outage: Outage,
        weight: float,
        warm_start: WarmStart | None,
        effort: Effort,
        linearise: bool,
        earlier: Response | None,
    ) -> Response:
        """Ipopt follows every repair that leaves a penalty, as the repair cannot redispatch.

        Nor do its slopes hold, since the windows move with the base case. So there are no local models.
        """
        by_droop = super()._solve(outage, weight, warm_start, effort.up_to(Method.REPAIR), False, earlier)
        start, tolerance = self._as_redispatch(outage, by_droop), effort.tolerance / weight
        best = replace(start, program=None)
        if effort.method < Method.REPAIR or best.penalty <= tolerance:
            return best
        for mu in dict.fromkeys([np.inf, effort.mu]):
            if (solution := self._subproblem(start, mu, tolerance, max(tuning.IPOPT_SOLVES))) is not None:
                legal = _legal(best.situation, self.screen.base, solution.state)
                found = Response.of_state(best.situation, legal, Method.IPOPT)
                return replace(min(best, found, key=lambda response: response.penalty), ipopt=solution)
        return best


def responder_for(
    intact: Situation, ipopt_options: IpoptOptions, tolerance: float = tuning.FLOW_TOLERANCE_SHARE
) -> Responder:
    """The one that follows the grid's rules. `tolerance` is the run's, as a share of the score."""
    kind = {DROOP: Responder, CORRECTIVE: CorrectiveResponder}[Rules.of(intact.grid).response]
    return kind(intact, ipopt_options, tolerance / tuning.FLOW_TOLERANCE_SHARE)


def _narrowed(grid: Grid, base: State) -> Grid:
    """One area per island, whose units share Δ by how far they may move, and stop at the ends of their ramp
    windows."""
    units = grid.units
    low, high = ramp_window(units, base.p)
    span = np.minimum(ramp_limits(units), units.p_max - units.p_min)
    return replace(
        grid,
        buses=replace(grid.buses, area=np.zeros_like(grid.buses.area)),
        units=replace(units, p_min=low, p_max=high, participation=span),
    )


def _legal(situation: Situation, base: State, state: State) -> State:
    """Ipopt keeps limits only to its tolerance, and with a finite μ the ramps are those of z."""
    buses, units, live = situation.grid.buses, situation.grid.units, situation.live_units
    return State(
        np.clip(state.v, situation.v_min, situation.v_max),
        state.theta,
        np.clip(state.b, buses.b_min, buses.b_max),
        np.clip(state.p, *ramp_window(units, base.p)) * live,
        np.clip(state.q, *reactive_range(units, base.q)) * live,
    )

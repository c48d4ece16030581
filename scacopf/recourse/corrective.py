"""Answers an outage by a redispatch within the units' ramp limits.

A droop response of all units, on a grid whose output limits are the ramp windows, is a legal redispatch. So
the screen and the repair can prove that an outage has no penalty. Where they leave one, Ipopt answers.
"""

from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.arrays import Ints
from scacopf.formulation.response import RampRows
from scacopf.grid import Grid, Outage, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.response import ramp_limits, ramp_window, within_ramps
from scacopf.physics.rules import CORRECTIVE, DROOP, Rules
from scacopf.physics.situation import Situation
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.flow import Equations, Supplies
from scacopf.recourse.redispatch import Redispatch
from scacopf.recourse.repair import NO_KEYS, repair
from scacopf.recourse.requests import Slopes
from scacopf.recourse.responder import Responder
from scacopf.recourse.response import Response
from scacopf.recourse.screen import Screen
from scacopf.recourse.starts import KeptResponse, WarmStart

BINDING_ROOM = 1e-4


class CorrectiveResponder(Responder):
    rows = RampRows

    def move_to(self, base: State) -> None:
        narrowed = replace(self._intact, grid=_narrowed(self._intact, base))
        self.screen = Screen(narrowed, self.screen.tightening)
        super().move_to(base)

    def _recalled(self, outage: Outage, kept: KeptResponse) -> Response | None:
        response = super()._recalled(outage, kept)
        return response and self._as_redispatch(outage, response)

    def _set_points(self, response: State) -> State:
        """The redispatch is made, and the units take up its slacks within their ramp limits."""
        return response

    def _as_redispatch(self, outage: Outage, response: Response) -> Response:
        situation = self._after(outage)
        return replace(
            response, situation=situation, has_delta=False, program=None, watched=response.binding()
        )

    def _solve(
        self,
        outage: Outage,
        weight: float,
        warm_start: WarmStart | None,
        effort: Effort,
        slopes: Slopes | None,
        earlier: Response | None,
    ) -> Response:
        """Ipopt follows every repair that leaves a penalty, as the repair cannot redispatch."""
        by_droop = super()._solve(outage, weight, warm_start, effort.up_to(Method.REPAIR), None, earlier)
        best, tolerance = self._as_redispatch(outage, by_droop), effort.tolerance / weight
        if effort.method >= Method.REPAIR and best.penalty > tolerance:
            start = replace(best, program=by_droop.program)
            if slopes is not None and slopes.regularised:
                return self._regularised(best, effort.mu, slopes, tolerance)
            best = self._redispatched(start, effort.mu, tolerance)
        watched = np.union1d(best.binding(), NO_KEYS if warm_start is None else warm_start.watched)
        needs_model = slopes is not None and slopes.model_rows and len(watched)
        return self._linearised(outage, best, watched) if needs_model else best

    def _redispatched(self, start: Response, last_mu: float, tolerance: float) -> Response:
        best = replace(start, program=None)
        for mu in dict.fromkeys([np.inf, last_mu]):
            if (solution := self._subproblem(start, mu, tolerance, max(tuning.IPOPT_SOLVES))) is not None:
                legal = within_ramps(best.situation, self.screen.base, solution.state)
                found = replace(Response.of_state(best.situation, legal, Method.IPOPT), watched=best.watched)
                return replace(min(best, found, key=lambda response: response.penalty), ipopt=solution)
        return best

    def _linearised(self, outage: Outage, response: Response, watched: Ints) -> Response:
        """With the linear program of the power flow at the response's own set points."""
        network, state = self._equations(outage), response.state()
        supplies = Supplies(network.situation, state, state.v)
        equations = Equations(network.situation, state, supplies, network.islands, network.y)
        if (flow := self.screen.solve(equations, response.controls(), near=state)) is None:
            return response
        # Ipopt leaves the voltages that bind just inside their limits. Their keys come before the balances'.
        room = np.concatenate([response.situation.v_max - state.v, state.v - response.situation.v_min])
        binding = np.append(
            room < BINDING_ROOM, np.ones(len(flow.interface_excess) + 2 * len(network.islands), dtype=bool)
        )
        keys = len(network.situation.ends) + np.flatnonzero(binding)
        program = repair(
            self.screen, flow, np.union1d(watched, keys), np.inf, 0, self.counts, budget=self._budget
        ).program
        return replace(
            response, program=program, redispatch=Redispatch(response.situation, self.screen.base, state)
        )


def responder_for(
    intact: Situation, ipopt_options: IpoptOptions, tolerance: float = tuning.FLOW_TOLERANCE_SHARE
) -> Responder:
    """The one that follows the grid's rules. `tolerance` is the run's, as a share of the score."""
    kind = {DROOP: Responder, CORRECTIVE: CorrectiveResponder}[Rules.of(intact.grid).response]
    responder = kind(intact, ipopt_options, tolerance / tuning.FLOW_TOLERANCE_SHARE)
    responder.relaxed = bool(intact.devices and intact.devices.is_relaxed)
    return responder


def _narrowed(intact: Situation, base: State) -> Grid:
    """One area per island, whose units share Δ by how far they may move, and stop at the ends of their ramp
    windows."""
    grid, units = intact.grid, intact.grid.units
    low, high = ramp_window(intact, base.p)
    span = np.minimum(ramp_limits(units), units.p_max - units.p_min)
    return replace(
        grid,
        buses=replace(grid.buses, area=np.zeros_like(grid.buses.area)),
        units=replace(units, p_min=low, p_max=high, participation=span, regulated_bus=None),
    )

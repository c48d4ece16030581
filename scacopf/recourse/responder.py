"""Takes one outage as far as it is worth: the screen, then the repair, then Ipopt."""

import time
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import Outage, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import legal_response, soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.centring import centre
from scacopf.recourse.flow import Controls, Equations, Flow
from scacopf.recourse.repair import NO_KEYS, Repair, repair
from scacopf.recourse.repair_program import RepairProgram
from scacopf.recourse.screen import Screen
from scacopf.recourse.subproblem import Solution, Subproblem
from scacopf.recourse.tasks import Effort, Method, WarmStart

REPAIR_STEPS = 12
CONTINUATION_STEPS = 6
IPOPT_SOLVES = (2, 8)
IPOPT_BUSES = 16_000
"""Solves per subproblem, times buses, within the range above."""
MOST_WATCHED = 12
CONFIRMED = 0.01
"""A flow within this share of Ipopt's value confirms it."""


@dataclass(frozen=True, eq=False)
class Response:
    """The best response found. It comes from a power flow where it can, and is a bare state where not."""

    situation: Situation
    penalty: float
    method: Method
    source: Flow | State
    relief: RepairProgram | None = None
    ipopt: Solution | None = None
    """For its slopes, where there is no linear program."""

    def state(self) -> State:
        return self.source.state() if isinstance(self.source, Flow) else self.source

    def slopes(self, coupling: Coupling, reach: float) -> Floats | None:
        """A subgradient of the penalty; None for zero."""
        if self.relief is not None and self.relief.solved:
            return self.relief.subgradient(coupling, reach)
        return (
            None if self.ipopt is None else coupling.extended(self.ipopt.subgradient, self.ipopt.load_prices)
        )


class Responder:
    def __init__(self, intact: Situation, ipopt_options: IpoptOptions) -> None:
        self.screen, self.coupling = Screen(intact), Coupling(intact.grid)
        self.counts: Counter[str] = Counter()
        self._ipopt_options = ipopt_options
        self._switched = np.flatnonzero(intact.grid.buses.b_min < intact.grid.buses.b_max)

    def move_to(self, base: State) -> None:
        centre(self.screen, base)

    def respond(
        self, outage: Outage, weight: float, memory: WarmStart | None, effort: Effort, linearise: bool
    ) -> Response:
        """With `linearise`, a response without penalty still gets its linear program, if it watches any."""
        self._deadline = time.monotonic() + effort.seconds
        if effort.method == Method.FALLBACK:
            return self.fallback(self.screen.intact.after(outage))
        equations, tolerance = self.screen.equations(outage), effort.tolerance / weight
        watched = NO_KEYS if memory is None else memory.watched
        flow = self._screen(equations, memory, tolerance)
        if flow is None:
            flow = self._continued(equations)
        if flow is None:
            response = self.fallback(equations.situation)
            unsettled = response.penalty
        elif effort.method == Method.SCREEN or (
            flow.penalty <= tolerance and not (linearise and len(watched))
        ):
            return Response(equations.situation, flow.penalty, Method.SCREEN, flow)
        else:
            repaired = self._repair(flow, watched, tolerance, effort.share)
            response, unsettled = _response(repaired, Method.REPAIR), repaired.unsettled
        if effort.regularised and effort.method == Method.IPOPT and response.penalty > tolerance:
            return self._regularised(response, effort.mu, tolerance)
        worth = weight * unsettled > effort.ipopt_gain or weight * response.penalty > effort.polish
        if effort.method == Method.IPOPT and worth:
            return self._with_ipopt(equations, response, watched, effort, tolerance)
        return response

    def fallback(self, situation: Situation) -> Response:
        base = self.screen.base
        return priced(
            situation, legal_response(situation, base, base.v, base.theta, base.b, 0.0), Method.FALLBACK
        )

    def memory(self, response: Response, earlier: WarmStart | None) -> WarmStart:
        """What lets the next solve of this outage start from `response`."""
        source, relief = response.source, response.relief
        controls = (
            source.without_holding(source.controls)
            if isinstance(source, Flow)
            else _controls(response.situation, source)
        )
        binding = NO_KEYS if relief is None else relief.binding()
        keys = [*binding.tolist(), *([] if earlier is None else earlier.watched.tolist())]
        (at,) = np.nonzero(controls.slack)
        watched = np.array(list(dict.fromkeys(keys))[:MOST_WATCHED], dtype=np.int64)
        return WarmStart(controls.b[self._switched], at, controls.slack[at], watched)

    def _screen(self, equations: Equations, memory: WarmStart | None, tolerance: float) -> Flow | None:
        """The better of the flow with the shunts regulating, and the one under the remembered controls."""
        self.counts["screens"] += 1
        flow = self.screen.solve(equations)
        if memory is None or (flow is not None and flow.penalty <= tolerance):
            return flow
        controls = Controls(self.screen.base.b.copy(), np.zeros(len(self.screen.base.b), dtype=complex))
        controls.b[self._switched], controls.slack[memory.slack_buses] = memory.b, memory.slack
        remembered = self.screen.solve(equations, controls, near=flow)
        return (
            flow
            if remembered is None or (flow is not None and flow.penalty < remembered.penalty)
            else remembered
        )

    def _continued(self, equations: Equations) -> Flow | None:
        """For a flow that diverges: cancel the outage with relief, and withdraw what can be withdrawn."""
        self.counts["divergences"] += 1
        unmoved = self.fallback(equations.situation).state()
        whole = _controls(equations.situation, unmoved)
        near: State | Flow = unmoved
        left, stride = 1.0, 0.5
        for _ in range(CONTINUATION_STEPS):
            share = max(left - stride, 0.0)
            flow = self.screen.solve(equations, Controls(whole.b, share * whole.slack), near)
            if flow is None:
                stride /= 2
            else:
                near, left = flow, share
            if left == 0:
                break
        return near if isinstance(near, Flow) else None

    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _repair(self, flow: Flow, watched: Ints, tolerance: float, share: float = 0.0) -> Repair:
        self.counts["repairs"] += 1
        return repair(self.screen, flow, watched, tolerance, REPAIR_STEPS, share, self._seconds_left())

    def _regularised(self, legal: Response, mu: float, tolerance: float) -> Response:
        """Wang and Petra's r_k. The legal response is its start, and stands if Ipopt does no better."""
        subproblem = Subproblem(legal.situation, self.coupling, self.screen.base, mu, self._ipopt_options)
        hint = legal.relief.considered() if legal.relief else None
        solution = subproblem.solve(legal.state(), tolerance, IPOPT_SOLVES[0], self._seconds_left(), hint)
        self.counts["ipopt_solves"] += subproblem.solves
        if solution is None:
            self.counts["ipopt_failures"] += 1
        if solution is None or solution.value > legal.penalty + tolerance:
            return legal
        return Response(legal.situation, solution.value, Method.IPOPT, legal.source, None, solution)

    def _with_ipopt(
        self, equations: Equations, best: Response, watched: Ints, effort: Effort, tolerance: float
    ) -> Response:
        """Ipopt's controls go back through the power flow, which makes the value exact and gives a model.

        The penalised value can lie far below that of any legal response, and a search that trusted it would
        settle in the gap. Where the flow does not confirm it, the subproblem is solved again with z = u.
        """
        situation, base, start = equations.situation, equations.base, best.state()
        hint = best.relief.considered() if best.relief else np.ones((2, len(base.v)), dtype=bool)
        most_solves = int(np.clip(IPOPT_BUSES // len(base.v), *IPOPT_SOLVES))
        for mu in dict.fromkeys([effort.mu, np.inf]):
            if self._seconds_left() <= 0:
                break
            subproblem = Subproblem(situation, self.coupling, base, mu, self._ipopt_options)
            solution = subproblem.solve(start, tolerance, most_solves, self._seconds_left(), hint)
            self.counts["ipopt_solves"] += subproblem.solves
            if solution is None:
                self.counts["ipopt_failures"] += 1
                continue
            found = solution.state
            flow = self.screen.solve(equations, _controls(situation, found), near=found)
            if flow is not None:
                repaired = _response(self._repair(flow, watched, tolerance), Method.IPOPT)
                best = min(best, repaired, key=lambda response: response.penalty)
            if best.penalty <= solution.value + max(tolerance, CONFIRMED * solution.value):
                break
            if mu == np.inf:
                v = _snapped(found.v, base.v)
                legal = legal_response(situation, base, v, found.theta, found.b, found.delta)
                if (exact := priced(situation, legal, Method.IPOPT)).penalty < best.penalty:
                    best = replace(exact, ipopt=solution)
            start = best.state()
        return best


def _response(repaired: Repair, method: Method) -> Response:
    flow = repaired.flow
    return Response(flow.equations.situation, flow.penalty, method, flow, repaired.relief)


def priced(situation: Situation, state: State, method: Method) -> Response:
    return Response(situation, soft_violations(situation, state).penalty(situation.grid), method, state)


def _controls(situation: Situation, state: State) -> Controls:
    relief = -soft_violations(situation, state).imbalance
    noise = 1e-6
    relief.real[abs(relief.real) <= noise] = relief.imag[abs(relief.imag) <= noise] = 0.0
    return Controls(state.b, relief)


def _snapped(v: Floats, v_base: Floats) -> Floats:
    """Ipopt holds a voltage only to its tolerance."""
    return np.where(np.abs(v - v_base) < 1e-9, v_base, v)

"""Takes one outage as far as it is worth: the screen, then the repair, then Ipopt."""

from collections import Counter
from dataclasses import replace

import numpy as np

from scacopf import timing, tuning
from scacopf.arrays import Floats, Ints
from scacopf.formulation.response import DroopRows, ResponseRows
from scacopf.grid import Outage, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.coupling import Coupling
from scacopf.physics.devices import FIXED, FREE, Devices
from scacopf.physics.response import unit_deltas
from scacopf.physics.score import SoftViolations, legal_response, outside, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.violations import TrueFlow
from scacopf.recourse.actions import rounded, screened
from scacopf.recourse.automatic import settled
from scacopf.recourse.centring import centre
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.flow import Controls, Equations, Flow
from scacopf.recourse.power_flow import SLACK_NOISE
from scacopf.recourse.repair import NO_KEYS, Repair, repair
from scacopf.recourse.requests import Slopes
from scacopf.recourse.response import Response, controls_of
from scacopf.recourse.screen import Screen
from scacopf.recourse.starts import IpoptStart, KeptResponse, WarmStart
from scacopf.recourse.subproblem import Solution, Subproblem
from scacopf.recourse.true_flow import true_flow

ROUNDING = 1e-6
"""Of a penalty: what the digits of a solution file can change it by."""


class Responder:
    """Under the droop rule. `move_to` a base case first."""

    rows: type[ResponseRows] = DroopRows
    relaxed = False
    """Whether discrete actions are taken as continuous. Set it before `move_to`."""

    def __init__(self, intact: Situation, ipopt_options: IpoptOptions, tightening: float = 1.0) -> None:
        self.screen, self.coupling = Screen(intact, tightening), Coupling(intact.grid)
        self.counts: Counter[str] = Counter()
        self._intact, self._ipopt_options = intact, ipopt_options
        self._switched = np.flatnonzero(intact.grid.buses.b_min < intact.grid.buses.b_max)
        self._budget: timing.Budget = timing.unlimited
        self._ipopt_start: IpoptStart | None = None
        self.improving_seconds = 0.0
        """What the repair and Ipopt have taken so far."""
        self._gave_up = False
        """Whether the last outage was given no power flow at all."""
        self._controls_differ = False
        """Whether the true flow can differ from a priced response that has no slack."""
        self._settings: Floats | None = None
        """Of the devices, in the response that is being solved. None while they are at rest."""

    def move_to(self, base: State) -> None:
        self.screen.relaxed, self._at_taps = self.relaxed, self._intact.at(base.taps)
        centre(self.screen, base, self.counts)
        buses, units = self._intact.grid.buses, self._intact.grid.units
        self._controls_differ = bool(
            buses.shunt_band is not None
            or (buses.set_point is not None and (np.abs(buses.set_point - base.v) > 1e-8).any())
            or (outside(base.p, units.p_min, units.p_max)[units.in_service] > SLACK_NOISE).any()
        )

    def respond(
        self,
        outage: Outage,
        weight: float,
        warm_start: WarmStart | None,
        effort: Effort,
        kept: KeptResponse | None = None,
        slopes: Slopes | None = None,
    ) -> Response:
        """With `slopes` it is a master's term, for which Ipopt steps in where the repair has none."""
        self._budget = timing.countdown(effort.seconds)
        self._ipopt_start = slopes.ipopt_start if slopes else None
        self._gave_up = effort.method == Method.FALLBACK
        self._settings, devices = None, self._intact.devices
        if self._gave_up:
            return self.fallback(self._after(outage))
        if (
            devices is None
            or not (
                devices.acts & (devices.is_tap | devices.is_automatic | ~devices.is_free(self.relaxed))
            ).any()
        ):
            return self._respond(outage, weight, warm_start, effort, kept, slopes)
        tolerance = effort.tolerance / weight

        def held_at(settings: Floats | None, kept: KeptResponse | None = None) -> Response:
            self._settings = settings
            response = self._respond(outage, weight, warm_start, effort, kept, slopes)
            if settings is None or devices.is_automatic.any():
                return response
            return replace(response, regulated=False, settled=False)  # Only its controls lead to it again.

        if devices.is_automatic.any():
            own = settled(self.screen, outage, self._set_points(self.screen.base))[0]
            if kept and isinstance(kept.source, State) and np.abs(devices.of(kept.source) - own).max() > 1e-6:
                kept = None  # A joint program has kept positions that the controllers leave.
            return held_at(own, kept)
        first = held_at(self._first_settings(devices, outage, warm_start, kept, tolerance), kept)
        if effort.method < Method.REPAIR or first.penalty <= tolerance:
            return first
        second = held_at(self._best_actions(devices, outage, effort, weight))
        return second if second.penalty < first.penalty - tolerance else first

    def _first_settings(
        self,
        devices: Devices,
        outage: Outage,
        warm_start: WarmStart | None,
        kept: KeptResponse | None,
        tolerance: float,
    ) -> Floats | None:
        """Those of the kept response. Or else the earlier actions, where they are still real and needed."""
        if kept is not None:
            if isinstance(kept.source, State):
                return devices.released(devices.of(kept.source), self.relaxed)
            return kept.source.settings if kept.source and len(kept.source.settings) else None
        if warm_start is None or len(warm_start.settings) != len(devices):
            return None
        rest = devices.of(self.screen.base)
        earlier = np.where(devices.is_optimised & ~np.isnan(warm_start.settings), warm_start.settings, rest)
        if not self.relaxed:
            earlier = np.where(earlier == rest, rest, devices.nearest(earlier))
        earlier, unmoved = devices.released(earlier, self.relaxed), screened(self.screen, outage, None)
        return earlier if unmoved > tolerance and screened(self.screen, outage, earlier) < unmoved else None

    def _best_actions(self, devices: Devices, outage: Outage, effort: Effort, weight: float) -> Floats:
        """The repair sets the banks and Ipopt the taps, as if they were continuous."""
        tolerance, self._settings = effort.tolerance / weight, devices.at_rest(self.screen.base, True)
        loose = Responder._solve(self, outage, weight, None, effort.up_to(Method.REPAIR), None, None)
        state = loose.state()
        if loose.penalty > tolerance and (devices.is_optimised & devices.is_tap).any():
            situation = self._at_taps.after(outage).following(self.screen.base, None, True)
            solution = self._subproblem(
                replace(loose, situation=situation),
                np.inf,
                tolerance,
                tuning.IPOPT_SOLVES[0],
                moves_taps=True,
            )
            state = solution.state if solution else state
        wanted = np.where(devices.is_optimised, devices.of(state), devices.of(self.screen.base))
        if self.relaxed:
            return devices.released(wanted, True)
        return rounded(self.screen, devices, outage, wanted, tolerance)

    def _after(self, outage: Outage) -> Situation:
        return self._at_taps.after(outage).following(self.screen.base, self._settings, self.relaxed)

    def _equations(self, outage: Outage) -> Equations:
        return self.screen.equations(outage, self._settings)

    def _take_settings(self, response: Response) -> None:
        situation, devices = response.situation, self._intact.devices
        if devices is not None and situation.settings is not None:
            rest = devices.at_rest(self.screen.base, self.relaxed)
            self._settings = None if np.array_equal(situation.settings, rest, True) else situation.settings

    def _respond(
        self,
        outage: Outage,
        weight: float,
        warm_start: WarmStart | None,
        effort: Effort,
        kept: KeptResponse | None,
        slopes: Slopes | None,
    ) -> Response:
        earlier = self._recalled(outage, kept) if kept else None
        if earlier and (effort.method == Method.SCREEN or weight * earlier.penalty <= effort.tolerance):
            return earlier
        found = self._solve(outage, weight, warm_start, effort, slopes, earlier)
        if earlier and not _exact_penalty(found) < (1 - ROUNDING) * _exact_penalty(earlier) - ROUNDING:
            return replace(earlier, program=found.program, ipopt=found.ipopt, redispatch=found.redispatch)
        return found

    def fallback(self, situation: Situation) -> Response:
        base = self.screen.base
        unmoved = legal_response(situation, base, base.v, base.theta, base.b, 0.0)
        return Response.of_state(situation, unmoved, Method.FALLBACK)

    def true_flow(self, outage: Outage, response: Response, state: State, soft: SoftViolations) -> TrueFlow:
        """`state` is the response as it is written. Mostly it has no slack, and is the true flow itself."""
        has_slack = np.abs(soft.imbalance).max() > SLACK_NOISE * self.screen.fineness
        if not (has_slack or self._controls_differ) or self._gave_up:
            return TrueFlow.of(response.situation, state, soft)
        self._take_settings(response)
        return true_flow(self.screen, self._equations(outage), self._set_points(state), state)

    def _set_points(self, response: State) -> State:
        base, own = self.screen.base, self._intact.grid.buses.set_point
        return base if own is None else replace(base, v=np.where(np.isnan(own), base.v, own))

    def warm_start(self, response: Response, earlier: WarmStart | None) -> WarmStart:
        """What lets the next solve of this outage start from `response`."""
        controls, binding = response.controls(), response.binding()
        keys = [*binding.tolist(), *([] if earlier is None else earlier.watched.tolist())]
        (at,) = np.nonzero(controls.slack)
        watched = np.array(list(dict.fromkeys(keys))[: tuning.MOST_WATCHED], dtype=np.int64)
        self._take_settings(response)
        settings = np.empty(0) if self._settings is None else self._settings
        return WarmStart(controls.b[self._switched], at, controls.slack[at], watched, settings)

    def kept(self, outage: Outage, response: Response, tolerance: float) -> tuple[KeptResponse, Response]:
        """What gives the response again, and what that really gives: controls can lead to another flow."""
        if response.regulated or response.method == Method.FALLBACK:
            return KeptResponse(
                Method.REPAIR if response.settled else min(response.method, Method.SCREEN)
            ), response
        if isinstance(response.source, Flow):
            by_controls = KeptResponse(response.method, self.warm_start(response, None))
            if response.penalty == 0:
                return by_controls, response  # No limit is near enough to lead elsewhere.
            again = self._recalled(outage, by_controls)
            if again is not None and again.penalty <= response.penalty + tolerance:
                return by_controls, again
        return KeptResponse(response.method, response.state()), response

    def _recalled(self, outage: Outage, kept: KeptResponse) -> Response | None:
        if kept.method == Method.FALLBACK:
            return self.fallback(self._after(outage))
        if isinstance(kept.source, State):
            return Response.of_state(self._after(outage), kept.source, kept.method)
        self.counts["screens"] += 1
        flow = self.screen.solve(
            self._equations(outage), self._controls(kept.source) if kept.source else None
        )
        return Response.of_flow(flow, kept.method) if flow else None

    def _solve(
        self,
        outage: Outage,
        weight: float,
        warm_start: WarmStart | None,
        effort: Effort,
        slopes: Slopes | None,
        earlier: Response | None,
    ) -> Response:
        equations, tolerance = self._equations(outage), effort.tolerance / weight
        watched = NO_KEYS if warm_start is None else warm_start.watched
        if earlier and isinstance(earlier.source, Flow):
            response = earlier
        else:
            response = self._screened(equations, warm_start, tolerance)
        unsettled = response.penalty
        if isinstance(response.source, Flow):
            needs_model = slopes is not None and slopes.model_rows and len(watched)
            harmless = response.penalty <= tolerance and not needs_model
            if effort.method == Method.SCREEN or harmless:
                return response
            repaired = self._repair(response.source, watched, tolerance, effort.share, effort.crawl / weight)
            unsettled, unmoved = repaired.unsettled, response.regulated and repaired.flow is response.source
            response = replace(
                Response.of_flow(repaired.flow, Method.REPAIR, repaired.program),
                regulated=unmoved,
                settled=unmoved and unsettled <= tuning.FINAL_SHARE * tolerance,
            )
        if effort.method < Method.IPOPT or response.penalty <= tolerance:
            return response
        worth = weight * unsettled > effort.ipopt_gain or weight * response.penalty > effort.polish
        if slopes is not None:
            is_wanted = worth or slopes.regularised
            if is_wanted and slopes.spans_first and self._depends_on_span(response, slopes.span):
                return response
            if is_wanted or not response.has_slopes:
                return self._regularised(response, effort.mu, slopes, tolerance, unsettled)
        return self._with_ipopt(equations, response, watched, effort.mu, tolerance) if worth else response

    def _depends_on_span(self, response: Response, span: float) -> bool:
        """A saturated unit hides a gain.
        The subproblem would see it only with a small μ, at many times the cost."""
        if not response.has_program_slopes:
            return False
        averaged, exact = (response.slopes(self.coupling, each) for each in (span, 0.0))
        assert averaged is not None and exact is not None
        return bool(np.abs(averaged - exact).max() > tuning.HIDDEN_SLOPE * np.abs(exact).max())

    def _controls(self, warm_start: WarmStart) -> Controls:
        controls = Controls(self.screen.base.b.copy(), np.zeros(len(self.screen.base.b), dtype=complex))
        controls.b[self._switched], controls.slack[warm_start.slack_buses] = warm_start.b, warm_start.slack
        return controls

    def _screened(self, equations: Equations, warm_start: WarmStart | None, tolerance: float) -> Response:
        """The better of the flow with the shunts regulating, and the one under the remembered controls."""
        self.counts["screens"] += 1
        flow = self.screen.solve(equations)
        if warm_start is not None and (flow is None or flow.penalty > tolerance):
            remembered = self.screen.solve(equations, self._controls(warm_start), near=flow)
            if remembered is not None and (flow is None or remembered.penalty <= flow.penalty):
                return Response.of_flow(remembered, Method.SCREEN)
        if flow is not None:
            return replace(Response.of_flow(flow, Method.SCREEN), regulated=True)
        return self._continued(equations)

    def _continued(self, equations: Equations) -> Response:
        """For a flow that diverges: cancel the outage with slacks, and withdraw what can be withdrawn."""
        self.counts["divergences"] += 1
        best = self.fallback(equations.situation)
        whole, left, stride, last = best.controls(), 1.0, 0.5, best.source
        for _ in range(tuning.CONTINUATION_STEPS):
            share = max(left - stride, 0.0)
            flow = self.screen.solve(equations, Controls(whole.b, share * whole.slack), last)
            if flow is None:
                stride /= 2
            else:
                last, left = flow, share
                # The last flow before the collapse has the least slack, but not always the least penalty.
                if not isinstance(best.source, Flow) or flow.penalty < best.penalty:
                    best = Response.of_flow(flow, Method.SCREEN)
            if left == 0:
                break
        return best

    def _repair(
        self, flow: Flow, watched: Ints, tolerance: float, share: float = 0.0, crawl: float = 0.0
    ) -> Repair:
        self.counts["repairs"] += 1
        steps, started = tuning.REPAIR_STEPS, timing.now()
        repaired = repair(
            self.screen, flow, watched, tolerance, steps, self.counts, share, self._budget, crawl
        )
        self.improving_seconds += timing.now() - started
        return repaired

    def _subproblem(
        self,
        start: Response,
        mu: float,
        tolerance: float,
        most_solves: int,
        unsaturated: bool = False,
        precise: bool = False,
        moves_taps: bool = False,
    ) -> Solution | None:
        """Every call of Ipopt for an outage is made here."""
        if self._budget() <= 0:
            return None
        base, started = self.screen.base, timing.now()
        situation = start.situation
        if situation.freedom is not None and situation.devices and not moves_taps:
            held = (situation.freedom == FREE) & situation.devices.is_tap
            situation = replace(situation, freedom=np.where(held, FIXED, situation.freedom))
        hint = start.program.considered() if start.program and start.program.solved else None
        subproblem = Subproblem(situation, self.coupling, base, mu, self._ipopt_options, self.rows, precise)
        solution = subproblem.solve(
            start.state(),
            tolerance,
            most_solves,
            self._budget(),
            np.ones((2, len(base.v)), dtype=bool) if hint is None else hint,
            self._ipopt_start,
            unsaturated,
        )
        self.improving_seconds += timing.now() - started
        self.counts["ipopt_solves"] += subproblem.solves
        self.counts["ipopt_failures"] += solution is None and bool(self._budget() > 0)
        return solution

    def _regularised(
        self, legal: Response, mu: float, slopes: Slopes, tolerance: float, unsettled: float = 0.0
    ) -> Response:
        """Wang and Petra's r_k. The legal response is its start, and stands if Ipopt does no better.

        Where its penalty is `unsettled`, a sweep would find about the value plus ‖slope‖²/2μ instead.
        """
        solves, solution = tuning.IPOPT_SOLVES[0], None
        if slopes.span >= 1 and not slopes.spans_first:
            solution = self._subproblem(legal, mu, tolerance, solves, unsaturated=True)
        if solution is None or solution.value > legal.penalty:
            solution = self._subproblem(legal, mu, tolerance, solves, precise=slopes.precise)
        if solution is None or (legal.has_slopes and solution.value > legal.penalty + tolerance):
            return legal
        value = min(solution.value, legal.penalty)
        proximal = float(solution.subgradient @ solution.subgradient) / (2 * mu)
        if slopes.precise and value <= proximal + tolerance:
            unsettled = 0.0  # With no penalty at z, the slope says nothing of the penalty at u.
        unregularised = value + proximal
        return replace(
            legal,
            penalty=value,
            method=Method.IPOPT,
            program=None,
            ipopt=solution,
            legal_penalty=min(legal.penalty, max(unregularised, legal.penalty - unsettled)),
            watched=legal.binding(),
        )

    def _with_ipopt(
        self, equations: Equations, best: Response, watched: Ints, first_mu: float, tolerance: float
    ) -> Response:
        """Ipopt's controls go back through the power flow, which makes the value exact and gives a model.

        The penalised value can lie far below that of any legal response, and a search that trusted it would
        settle in the gap. Where the flow does not confirm it, the subproblem is solved again with z = u.
        """
        situation, base = equations.situation, equations.base
        most_solves = int(np.clip(tuning.IPOPT_BUSES // len(base.v), *tuning.IPOPT_SOLVES))
        for mu in dict.fromkeys([first_mu, np.inf]):
            if (solution := self._subproblem(best, mu, tolerance, most_solves)) is None:
                continue
            found = solution.state
            flow = self.screen.solve(equations, controls_of(situation, found), near=found)
            if (
                flow is not None
                and (repaired := self._repair(flow, watched, tolerance)).flow.penalty < best.penalty
            ):
                best = Response.of_flow(repaired.flow, Method.IPOPT, repaired.program)
            best = replace(best, ipopt=solution)
            if best.penalty <= solution.value + max(tolerance, tuning.CONFIRMED * solution.value):
                break
            if mu == np.inf:
                # Ipopt holds a voltage only to its tolerance.
                v = np.where(np.abs(found.v - base.v) < 1e-9, base.v, found.v)
                legal = legal_response(
                    situation,
                    base,
                    v,
                    found.theta,
                    found.b,
                    found.delta,
                    unit_deltas(situation, base.p, found),
                )
                if (exact := Response.of_state(situation, legal, Method.IPOPT)).penalty < best.penalty:
                    best = replace(exact, ipopt=solution)
        return best


def _exact_penalty(response: Response) -> float:
    """With the errors of its power flow."""
    return soft_violations(response.situation, response.state()).penalty(response.situation.grid)

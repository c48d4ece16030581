"""Asks of one outage whether any dispatch secures it: first alone, and then beside those that are kept.

Each question is a small joint program without costs, which minimises that outage's violations.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from scacopf import timing, tuning
from scacopf.decomposition.base_case import Dispatch, flat_start
from scacopf.decomposition.joint import Copy, JointProgram, base_scope
from scacopf.decomposition.obstacle import Obstacle
from scacopf.formulation.network import OperatingPoint
from scacopf.grid import Case, State
from scacopf.optimize.homotopy import P, Path, Point
from scacopf.optimize.program import Program
from scacopf.physics.islanding import energised_part
from scacopf.physics.score import soft_violations, tiers
from scacopf.physics.situation import Situation
from scacopf.physics.violations import LEAST_MW, POWER_PER_VOLTAGE, rows_of
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.tasks import Effort, Method
from scacopf.relaxation.infeasibility import least_violation

KEPT_WEIGHT = 1000.0
"""How much more a violation counts in an outage that is kept."""
BINDING = 0.01
"""A limit binds if relaxing it lowers the violation by this share as much."""
JOINING = 4


def obstacle_to(case: Case, k: int, start: State, kept: Collection[int], seconds: float) -> Obstacle | None:
    """None if a dispatch secures outage `k` beside the `kept` ones, or if no more time is left to tell."""
    question = _Question(case, k, seconds)
    if (unsupplied := question.unsupplied).max() > question.least:
        rows = rows_of("unsupplied load", unsupplied, unsupplied > 0)
        return Obstacle(rows[np.argsort(-rows["size"], kind="stable")], proven=True)
    others: list[int] = []
    while True:
        base, obstacle = question.least_beside(others, start, Path(10.0, 10.0, last_share=1e-3))
        if obstacle and not others and least_violation(question.situation) > question.least:
            return replace(obstacle, proven=True)
        if obstacle:
            other, again = question.least_beside(others, flat_start(question.intact), Path(100.0, 0.3, last_share=1e-3))
            if again or other is None:
                return min(obstacle, again or obstacle, key=lambda each: np.abs(each.needs["size"]).sum())
            base = other
        if base is None or not (violated := question.violated([j for j in kept if j not in others], base)):
            return None
        others, start = others + violated[: max(JOINING, len(others))], base


class _Question:
    def __init__(self, case: Case, k: int, seconds: float) -> None:
        grid = replace(case.grid, costs=None, base_price=KEPT_WEIGHT)
        self._outages, self._k, self._budget = case.outages, k, timing.countdown(seconds)
        self.intact = Situation.intact(grid)
        self.situation, self.unsupplied = energised_part(self.intact.after(case.outages[k]))
        self.least, self._price = LEAST_MW / grid.base_mva, float(tiers(grid)[1][0])
        self._responder = responder_for(self.intact, {})
        self._scope = None

    def _copy(self, j: int, weight: float) -> Copy:
        response = self._responder.respond(self._outages[j], 1.0, None, Effort(0.0, Method.SCREEN))
        return Copy(energised_part(response.situation)[0], response.state(), weight, tiered=False, everywhere=True)

    def least_beside(self, others: list[int], start: State, path: Path) -> tuple[State | None, Obstacle | None]:
        """The dispatch with the least violation, and the obstacle if that is not zero. Neither, on failure."""
        self._responder.move_to(start)
        copies = {self._k: self._copy(self._k, 1.0), **{j: self._copy(j, KEPT_WEIGHT) for j in others}}
        dispatch = Dispatch.unpriced(self.intact.grid, start)
        self._scope = self._scope or base_scope(self.intact, dispatch, is_priced=False)
        floor = self._price * 100 * self.least
        joint = JointProgram(self.intact, dispatch, self._scope, copies, floor)
        rows = joint.responses[self._k]

        def is_secure(point: Point) -> bool:
            return point.violation < 1e-5 and point.share < 1e-3 and point.objective < 1.002 * floor

        point = joint.solve(path, lambda point: is_secure(point) or self._budget() <= 0)
        if P("V", 0) or P("AV", 0): print("ask", self._k, others, point.iterations, point.converged, (point.objective - floor) / 1e3)
        base = joint.base.point.state(point.x)
        if not point.converged:
            return base if is_secure(point) else None, None
        obstacle = obstacle_at(joint.base.program, rows.point, rows.situation, point, self._price)
        pull = {j: np.abs(point.multipliers[joint.responses[j].point.balances]).max() for j in others}
        conflicts = tuple(j for j in sorted(others, key=lambda j: -pull[j]) if pull[j] > BINDING * self._price)
        return base, obstacle and replace(obstacle, conflicts=conflicts or tuple(others))

    def violated(self, outages: list[int], base: State) -> list[int]:
        """Worst first."""
        self._responder.move_to(base)
        effort, least = Effort(self._price * self.least, Method.REPAIR, share=0.1), self._price * self.least
        penalties = {j: self._responder.respond(self._outages[j], 1.0, None, effort).penalty for j in outages}
        return sorted((j for j in outages if penalties[j] > least), key=lambda j: -penalties[j])


def obstacle_at(
    program: Program, own: OperatingPoint, situation: Situation, point: Point, price: float
) -> Obstacle | None:
    """From a solution that minimises the violations of one operating point, each at this `price`."""
    state = own.state(point.x)
    soft, least = soft_violations(situation, state), tuning.SECURE_MARGIN_MW / situation.grid.base_mva
    amounts = {"overload": soft.overload, "real imbalance": soft.imbalance.real, "reactive imbalance": soft.imbalance.imag}
    needs = np.concatenate([rows_of(kind, sizes, np.abs(sizes) > least) for kind, sizes in amounts.items()])
    if not len(needs):
        return None
    in_v = (point.multipliers @ program.jacobian(point.x))[own.voltages.v] / POWER_PER_VOLTAGE
    in_rating = np.zeros(len(situation.rating))
    in_rating[own.monitored] = point.multipliers[own.limits].sum(axis=0)
    pulls = {"overload": in_rating / price, "undervoltage": in_v / price, "overvoltage": -in_v / price}
    limits = np.concatenate([rows_of(kind, sizes, sizes > BINDING) for kind, sizes in pulls.items()])
    return Obstacle(*(rows[np.argsort(-np.abs(rows["size"]), kind="stable")] for rows in (needs, limits)))

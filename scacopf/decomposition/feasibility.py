"""Asks of one outage whether any dispatch secures it: first alone, and then beside those that are kept.

Each question is a small joint program without costs, which minimises that outage's violations.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from scacopf import timing, tuning
from scacopf.arrays import Floats
from scacopf.decomposition.base_case import Dispatch, flat_start
from scacopf.decomposition.joint import Copy, JointProgram, base_scope
from scacopf.decomposition.obstacle import Obstacle
from scacopf.formulation.network import OperatingPoint, Scope
from scacopf.grid import Case, State
from scacopf.optimize.homotopy import Path, Point
from scacopf.optimize.program import Program
from scacopf.physics.islanding import energised_part
from scacopf.physics.score import BASE_WEIGHT, soft_violations, tiers
from scacopf.physics.situation import Situation
from scacopf.physics.violations import LEAST_MW, POWER_PER_VOLTAGE, least_overload, rows_of
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.effort import Effort, Method
from scacopf.relaxation.infeasibility import is_proven_infeasible

KEPT_WEIGHT = 1000.0
"""How much more a violation counts in the base case, and in an outage that is kept."""
BINDING = 0.01
"""A limit or an outage binds if relaxing it lowers the violation by this share as much."""
FIRST_OTHERS = 4
"""The kept outages that join a question first. Then their number may double each time."""
SETTLED_RESIDUAL = 0.05
"""Of the violation. An outage of `case24_ieee_rts__api` reaches it in 108 steps, and is not done in 300."""
FIRST_PATH = Path(10.0, last_share=1e-3)
"""Remedies are given to three digits."""
SECOND_PATH = Path(100.0, 0.1, last_share=1e-3, last_softness=FIRST_PATH.softness * FIRST_PATH.last_share)
"""It begins softer, but must end as near to the response rules, or its remedy would be too small."""


class Feasibility:
    """Of one case's outages. Every question begins at the dispatch `start`."""

    def __init__(self, case: Case, start: State, budget: timing.Budget) -> None:
        grid = replace(case.grid, costs=None, base_price=KEPT_WEIGHT, step_cost=0.0)
        self._outages, self._start, self._budget = case.outages, start, budget
        self._intact = Situation.intact(grid)
        self._least = LEAST_MW / grid.base_mva
        self._price = float(tiers(grid)[1][0])
        # Added to the objective, as no share of zero could be reached.
        self._floor = 100 * self._least * self._price
        self._scope = base_scope(self._intact, Dispatch.unpriced(grid, start), is_priced=False)
        self._responder = responder_for(self._intact, {})
        self.witness: State | None = None
        """The last dispatch that has secured an outage, with all that were kept beside it."""

    def obstacle_to(self, k: int, kept: Collection[int], opposed: Sequence[int] = ()) -> Obstacle | None:
        """None unless one was found. The `kept` outages join the question as its dispatch violates them.

        Those that are `opposed` join it at once, if the outage can be secured alone.
        """
        situation, unsupplied = energised_part(self._intact.after(self._outages[k]))
        if unsupplied.max() > self._least:
            needs = rows_of("unsupplied load", unsupplied, unsupplied > 0)
            return Obstacle(_largest_first(needs), proven=True)
        if self.witness is not None and not self._violated([k], self.witness):
            return None
        others: list[int] = []
        start = self._start
        while self._budget() > 0:
            base, obstacle = self._least_violation(k, others, start, FIRST_PATH)
            if obstacle and not others and is_proven_infeasible(situation):
                return replace(obstacle, proven=True)
            if obstacle or base is None:
                flat = flat_start(self._intact)
                base, second = self._least_violation(k, others, flat, SECOND_PATH, rival=obstacle)
                if second or base is None:
                    return min(filter(None, (obstacle, second)), key=_total, default=None)
            if opposed and not others:
                others = list(opposed)
            elif violated := self._violated((j for j in kept if j not in others), base):
                others, start = others + violated[: max(len(others), FIRST_OTHERS)], base
            else:
                self.witness = base
                break
        return None

    def obstacle_to_base_case(self) -> Obstacle | None:
        """None unless one was found."""
        grid = replace(self._intact.grid, base_price=1 / BASE_WEIGHT)
        intact, scope = Situation.intact(grid), replace(Scope.whole(grid), tiered=False)
        joint = JointProgram(intact, Dispatch.unpriced(grid, self._start), scope, {}, self._floor)
        point, base = joint.solve(FIRST_PATH, lambda _point: self._budget() <= 0), joint.base
        if not point.converged:
            return None
        obstacle = obstacle_at(base.program, base.point, intact, point.x, point.multipliers / self._price)
        return obstacle and replace(obstacle, proven=is_proven_infeasible(intact, with_angle_limits=True))

    def _least_violation(
        self, k: int, others: list[int], start: State, path: Path, rival: Obstacle | None = None
    ) -> tuple[State | None, Obstacle | None]:
        """The dispatch that has it, and the obstacle unless it is zero. Neither, if the solve fails.

        It is also dropped once it is clear that it will not halve what the `rival` needs.
        """
        self._responder.move_to(start)
        copies = {j: self._copy(j, 1.0 if j == k else KEPT_WEIGHT) for j in (k, *others)}
        joint = JointProgram(
            self._intact, Dispatch.unpriced(self._intact.grid, start), self._scope, copies, self._floor
        )

        def is_secure(point: Point) -> bool:
            return point.violation < 1e-5 and point.share < 1e-3 and point.objective < 1.002 * self._floor

        def is_in_vain(point: Point) -> bool:
            if rival is None:
                return False
            goal = self._floor + 0.5 * self._price * _total(rival)
            if point.iterations >= tuning.ROUGH_ITERATIONS:
                return point.objective > goal
            return point.is_central and point.objective * (1 - 1.5 * point.share) > goal

        def is_settled(point: Point) -> bool:
            """At a corner of the rules the last digits can take hundreds of steps, and change no finding."""
            is_stationary = point.residual < SETTLED_RESIDUAL * (point.objective - self._floor)
            return point.iterations >= tuning.ROUGH_ITERATIONS and point.violation < 1e-5 and is_stationary

        def stops(point: Point) -> bool:
            return is_secure(point) or is_settled(point) or is_in_vain(point) or self._budget() <= 0

        point = joint.solve(path, stops)
        base, own = joint.base.point.state(point.x), joint.responses[k]
        if not (point.converged or is_settled(point)):
            return base if is_secure(point) else None, None
        obstacle = obstacle_at(
            joint.base.program, own.point, own.situation, point.x, point.multipliers / self._price, base.v
        )
        pull = {j: np.abs(point.multipliers[joint.responses[j].point.balances]).max() for j in others}
        conflicts = [j for j in sorted(others, key=lambda j: -pull[j]) if pull[j] > BINDING * self._price]
        return base, obstacle and replace(obstacle, conflicts=tuple(conflicts or others))

    def _copy(self, j: int, weight: float) -> Copy:
        response = self._responder.respond(self._outages[j], 1.0, None, Effort(0.0, Method.SCREEN))
        return Copy(
            energised_part(response.situation)[0], response.state(), weight, tiered=False, everywhere=True
        )

    def _violated(self, outages: Iterable[int], base: State) -> list[int]:
        """Worst first."""
        self._responder.move_to(base)
        effort = Effort(0.1 * self._price * self._least, Method.REPAIR, share=0.1)
        penalties = {j: self._responder.respond(self._outages[j], 1.0, None, effort).penalty for j in outages}
        return sorted((j for j in penalties if penalties[j] > effort.tolerance), key=lambda j: -penalties[j])


def obstacle_at(
    program: Program,
    own: OperatingPoint,
    situation: Situation,
    x: Floats,
    multipliers: Floats,
    base_v: Floats | None = None,
) -> Obstacle | None:
    """From a solution that minimises the sum of one operating point's violations, each at a price of 1."""
    soft, least = soft_violations(situation, own.state(x)), tuning.SECURE_MARGIN_MW / situation.grid.base_mva
    amounts = {
        "overload": soft.overload,
        "interface overload": soft.interface_overload,
        "real imbalance": soft.imbalance.real,
        "reactive imbalance": soft.imbalance.imag,
    }
    needs = np.concatenate([rows_of(kind, sizes, np.abs(sizes) > least) for kind, sizes in amounts.items()])
    # Even a small imbalance may stand for a collapse, while a small overload is just that.
    imbalance = max(np.abs(soft.imbalance.real).max(), np.abs(soft.imbalance.imag).max())
    across = soft.interface_overload > LEAST_MW / situation.grid.base_mva
    if not len(needs) or (
        imbalance <= least and not across.any() and (soft.overload <= least_overload(situation)).all()
    ):
        return None
    in_voltage = (multipliers @ program.jacobian(x))[own.voltages.v] / POWER_PER_VOLTAGE
    in_rating = np.zeros(len(situation.rating))
    in_rating[own.monitored] = multipliers[own.limits].sum(axis=0)
    pulls = {"overload": in_rating, "undervoltage": in_voltage, "overvoltage": -in_voltage}
    pulls["interface overload"] = multipliers[own.interfaces].sum(axis=0)
    pulls["voltage change"] = np.zeros(len(in_voltage))
    if base_v is not None and (most := situation.grid.buses.v_change) is not None:
        rise = x[own.voltages.v] - base_v
        pulls["voltage change"] = 1.0 * (np.maximum(-rise - most[0], rise - most[1]) > -1e-5)
    limits = np.concatenate([rows_of(kind, sizes, sizes > BINDING) for kind, sizes in pulls.items()])
    return Obstacle(_largest_first(needs), _largest_first(limits))


def _total(obstacle: Obstacle) -> float:
    return float(np.abs(obstacle.needs["size"]).sum())


def _largest_first(rows: np.ndarray) -> np.ndarray:
    return rows[np.argsort(-np.abs(rows["size"]), kind="stable")]

"""Lowers a response's penalty by successive linear programs, each checked by the power flow."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from scacopf import timing
from scacopf.arrays import Ints
from scacopf.recourse.flow import Controls, Flow
from scacopf.recourse.jacobian import SingularJacobian
from scacopf.recourse.repair_program import RepairProgram
from scacopf.recourse.screen import Screen
from scacopf.recourse.sensitivity import Sensitivity

SHUNT_PRICE = 1e-3
"""A shunt moves if each unit of susceptance lowers the penalty by this share, or by LEAST_SHUNT_PRICE."""
LEAST_SHUNT_PRICE = 1.0
MOST_SETBACKS = 3
NO_KEYS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Repair:
    flow: Flow
    """The best one found."""
    program: RepairProgram | None
    """The linear program at that flow; None if it has none."""

    @property
    def unsettled(self) -> float:
        """By how much the penalty might still fall."""
        return self.program.gain if self.program and self.program.solved else self.flow.penalty


def repair(
    screen: Screen,
    flow: Flow,
    watched: Ints,
    tolerance: float,
    most_steps: int,
    counts: Counter[str],
    share: float = 0.0,
    budget: timing.Budget = timing.unlimited,
) -> Repair:
    """Step until no more than `tolerance`, or this `share` of the penalty, is promised.

    A step that overshoots a kink of the price looks far worse than it is, and the next one mends that. So
    steps are taken from the latest flow, and only the best one is kept. But a long step that gains nothing
    has left the range of the linearisation, and is shortened.
    """
    best, radius, setbacks = Repair(flow, None), 1.0, 0
    expected, keep_program = flow.penalty, len(watched) > 0
    for step in range(most_steps + 1):
        shunt_price = max(LEAST_SHUNT_PRICE, SHUNT_PRICE * min(expected, best.flow.penalty))
        try:
            program = RepairProgram(Sensitivity(screen, flow), watched, shunt_price, radius, budget)
        except SingularJacobian:
            counts["lp_failures"] += 1
            break
        counts["lp_failures"] += not program.solved and bool(budget() > 0)
        if flow.penalty <= best.flow.penalty:
            best = Repair(flow, program)
        expected = max(flow.penalty - program.gain, 0.0)
        if step == most_steps or budget() <= 0 or not program.solved:
            break
        if expected > (1 - share) * best.flow.penalty - tolerance:
            break
        watched = np.union1d(watched, program.keys[program.duals > 0])
        far = program.gain > 0.5 * flow.penalty
        trial = _follow(screen, flow, program.controls, flow.penalty - 0.3 * program.gain if far else np.inf)
        if trial is None:
            break
        if trial.penalty <= tolerance and not keep_program:
            return Repair(trial, None)
        if trial.penalty > flow.penalty - 0.5 * program.gain:
            radius = 0.3 * min(radius, program.radius_used)
            setbacks += 1
            if setbacks > MOST_SETBACKS and trial.penalty > best.flow.penalty:
                break
        flow = trial
    return best


def _follow(screen: Screen, flow: Flow, controls: Controls, ceiling: float) -> Flow | None:
    """The flow under new controls, or under a part of the change if the whole has none below `ceiling`."""
    old, first = flow.controls, None
    for part in (1.0, 0.5, 0.2):
        blend = Controls(old.b + part * (controls.b - old.b), old.slack + part * (controls.slack - old.slack))
        trial = screen.solve(flow.equations, flow.without_holding(blend), near=flow)
        if trial is not None and trial.penalty < ceiling:
            return trial
        first = first or trial
        if ceiling < np.inf:
            # Slack at thousands of buses moves more voltages to their limits than the program has rows.
            real = Controls(old.b, blend.slack.real.astype(complex))
            trial = screen.solve(flow.equations, real, near=flow, regulate=True)
            if trial is not None and trial.penalty < ceiling:
                return trial
    return first

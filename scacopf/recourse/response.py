"""A response to one outage, as a worker holds it."""

from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import State
from scacopf.optimize.problem import Polyhedron
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.effort import Method
from scacopf.recourse.flow import Controls, Flow
from scacopf.recourse.power_flow import SLACK_NOISE
from scacopf.recourse.redispatch import Redispatch
from scacopf.recourse.repair_program import RepairProgram
from scacopf.recourse.subproblem import Solution


@dataclass(frozen=True, eq=False)
class Response:
    """It comes from a power flow where it can, and is a bare state where not."""

    situation: Situation
    penalty: float
    method: Method
    source: Flow | State
    program: RepairProgram | None = None
    ipopt: Solution | None = None
    """For its slopes, where there is no linear program."""
    legal_penalty: float | None = None
    """Of the best legal response that is in reach, where `penalty` is the penalised subproblem's value."""
    redispatch: Redispatch | None = None
    """For a corrective response, what the program's model needs beside the program."""
    watched: Ints | None = None
    """The binding limits, where the program that found them is not kept."""
    regulated: bool = False
    """Whether it is the screen's first flow, which needs no controls to be found again."""
    settled: bool = False
    """Whether the repair found nothing to gain at that flow."""
    has_delta: bool = True
    """False where the droop rule only served to find a redispatch."""

    @classmethod
    def of_flow(cls, flow: Flow, method: Method, program: RepairProgram | None = None) -> "Response":
        return cls(flow.equations.situation, flow.penalty, method, flow, program)

    @classmethod
    def of_state(cls, situation: Situation, state: State, method: Method) -> "Response":
        return cls(situation, soft_violations(situation, state).penalty(situation.grid), method, state)

    def state(self) -> State:
        state = self.source.state() if isinstance(self.source, Flow) else self.source
        return state if self.has_delta else replace(state, delta=0.0)

    def controls(self) -> Controls:
        """Those from which a power flow finds this response."""
        if isinstance(self.source, Flow):
            return self.source.without_holding(self.source.controls)
        return controls_of(self.situation, self.source)

    def binding(self) -> Ints:
        """The keys of the limits that cost something."""
        if self.watched is not None:
            return self.watched
        return np.empty(0, dtype=np.int64) if self.program is None else self.program.binding()

    @property
    def has_program_slopes(self) -> bool:
        """The program's duals know nothing of a redispatch."""
        return self.program is not None and self.program.solved and self.redispatch is None

    @property
    def has_slopes(self) -> bool:
        return self.has_program_slopes or self.ipopt is not None

    def model(self, coupling: Coupling, span: float, rows: int) -> Polyhedron | None:
        if self.program is None:
            return None
        model = self.program.model(coupling, span, rows, self.redispatch)
        return model and replace(model, offset=model.offset + self.penalty - self.program.penalty)

    def slopes(self, coupling: Coupling, span: float) -> Floats | None:
        """A subgradient of the penalty; None for zero, or if it is not known."""
        if self.program is not None and self.has_program_slopes:
            return self.program.subgradient(coupling, span)
        if self.ipopt is None:
            return None
        return coupling.extended(self.ipopt.subgradient, self.ipopt.load_prices)


def controls_of(situation: Situation, state: State) -> Controls:
    slack = -soft_violations(situation, state).imbalance
    slack.real[abs(slack.real) <= SLACK_NOISE] = slack.imag[abs(slack.imag) <= SLACK_NOISE] = 0.0
    return Controls(state.b, slack)

"""A response to one outage, as a worker holds it."""

from dataclasses import dataclass, replace

from scacopf.arrays import Floats
from scacopf.grid import State
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.flow import Controls, Flow
from scacopf.recourse.power_flow import SLACK_NOISE
from scacopf.recourse.repair_program import RepairProgram
from scacopf.recourse.subproblem import Solution
from scacopf.recourse.tasks import Method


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
    regulated: bool = False
    """Whether it is the screen's first flow, which needs no controls to be found again."""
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

    @property
    def has_slopes(self) -> bool:
        return (self.program is not None and self.program.solved) or self.ipopt is not None

    def slopes(self, coupling: Coupling, span: float) -> Floats | None:
        """A subgradient of the penalty; None for zero, or if it is not known."""
        if self.program is not None and self.program.solved:
            return self.program.subgradient(coupling, span)
        if self.ipopt is None:
            return None
        return coupling.extended(self.ipopt.subgradient, self.ipopt.load_prices)


def controls_of(situation: Situation, state: State) -> Controls:
    slack = -soft_violations(situation, state).imbalance
    slack.real[abs(slack.real) <= SLACK_NOISE] = slack.imag[abs(slack.imag) <= SLACK_NOISE] = 0.0
    return Controls(state.b, slack)

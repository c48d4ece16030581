"""All that a finished run knows, in per unit."""

from dataclasses import dataclass, field
from functools import cached_property

from scacopf.arrays import Floats
from scacopf.decomposition.state import Baseline, SearchState
from scacopf.grid import Case, State
from scacopf.physics.islanding import cut_off_mw
from scacopf.physics.rules import base_violations
from scacopf.physics.score import (
    SoftViolations,
    base_score,
    outage_weights,
    soft_violations,
)
from scacopf.physics.situation import Situation
from scacopf.physics.violations import Finding, TrueFlow, examine
from scacopf.results.prices import Prices
from scacopf.results.responses import WrittenResponses


@dataclass(frozen=True, eq=False)
class Solved:
    case: Case
    intact: Situation
    base: State
    responses: WrittenResponses
    state: SearchState
    prices: Prices | None
    tie_violations: dict[str, Floats] = field(default_factory=dict)
    shared_redispatch: float | None = None
    """For a period of a schedule, with its part of the ties: the `redispatch_cost` of all periods."""

    @property
    def baseline(self) -> Baseline | None:
        return self.state.baseline

    @property
    def residual(self) -> float | None:
        return self.state.incumbent.residual if self.state.incumbent else None

    @cached_property
    def weights(self) -> Floats:
        return self.case.grid.periods * outage_weights(self.case.outages)

    @cached_property
    def base_score(self) -> float:
        return base_score(self.intact, self.base)

    @cached_property
    def score(self) -> float:
        """That of the files."""
        return self.base_score + float(self.weights @ self.responses.penalty)

    @cached_property
    def base_soft(self) -> SoftViolations:
        return soft_violations(self.intact, self.base)

    @cached_property
    def base_flow(self) -> TrueFlow:
        return TrueFlow.of(self.intact.at(self.base.taps), self.base, self.base_soft)

    @cached_property
    def base_violations(self) -> dict[str, Floats]:
        """Of the hard limits."""
        return base_violations(self.intact, self.base) | self.tie_violations

    @cached_property
    def base_finding(self) -> Finding:
        return examine(self.base, self.base_soft, self.base_violations, self.base_flow)

    @cached_property
    def violated_outages(self) -> list[int]:
        return self.responses.findings.violated()

    @cached_property
    def score_without_outages(self) -> float | None:
        return None if self.baseline is None else base_score(self.intact, self.baseline.dispatch.state)

    @cached_property
    def redispatch_cost(self) -> float | None:
        """What the outages share among them."""
        if self.shared_redispatch is not None or self.score_without_outages is None:
            return self.shared_redispatch
        return max(self.base_score - self.score_without_outages, 0.0)

    @cached_property
    def cut_off_mw(self) -> list[float]:
        return [cut_off_mw(self.intact, outage) for outage in self.case.outages]

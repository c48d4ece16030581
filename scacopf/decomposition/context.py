"""What every step of the search works with, and none changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.interfaces import Budgets, Drafts, Monitor
from scacopf.decomposition.load_range import LoadRange
from scacopf.decomposition.service import Service
from scacopf.decomposition.state import SearchState
from scacopf.grid import Case, Grid, State
from scacopf.grid.horizon import Horizon
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.score import (
    BASE_WEIGHT,
    HARD_TOLERANCE,
    TIER_PRICES_PER_MW,
    base_score,
    penalty,
    soft_violations,
    tiers,
)
from scacopf.physics.situation import Situation
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.responder import Responder


class Saver(Protocol):
    def __call__(self, state: SearchState, least_seconds: float | None = None) -> None:
        """Take the state that a resumed run would go on from.

        A step that is under way gives `least_seconds`: its state need not be stored more often than that.
        """


@dataclass(frozen=True, eq=False)
class Context:
    case: Case
    intact: Situation
    service: Service
    clock: Budgets
    log: Monitor
    save: Saver
    as_written: Callable[[State], State]
    """Rounds a base case to the digits of its file, so that a sweep scores what will be written."""
    ipopt_options: IpoptOptions
    load_range: LoadRange | None
    method: str
    mu: float
    tolerance_share: float
    recourse: str = "auto"
    secure: bool = False
    violation_price: float = 1.0
    drafts: Drafts | None = None
    horizon: Horizon | None = None
    """For a schedule, whose `case` holds all periods. Every amount in $/h is then the sum over them."""

    @property
    def period_grid(self) -> Grid:
        """The grid as an outage sees it."""
        return (self.horizon.case if self.horizon else self.case).grid

    @property
    def periods(self) -> int:
        return self.case.grid.periods

    @property
    def buses(self) -> int:
        """Of one period."""
        return len(self.period_grid.buses)

    @property
    def holds_outages(self) -> bool:
        """Whether the master holds the outages that bind in a joint program, after its first round."""
        is_plain = self.horizon is None and self.load_range is None
        is_default = (self.method, self.recourse) == ("default", "auto")
        return is_plain and is_default and self.buses <= tuning.HELD_BUSES

    @property
    def is_large(self) -> bool:
        """Whether a sweep takes as long as many iterations of the master."""
        return len(self.case.outages) * self.buses > tuning.PILOT_SIZE and self.periods == 1

    @property
    def margins(self) -> Floats:
        """Per outage, the weighted penalty of a violation that is too small to count."""
        return self.service.weights * tuning.SECURE_MARGIN_MW * TIER_PRICES_PER_MW[0]

    def surcharge(self, candidate: Candidate, factors: Floats) -> float:
        """What the search's prices and the steps add to the score.

        The errors of a solved program are not raised.
        """
        grid, penalties = self.intact.grid, candidate.penalties
        is_error = self.holds_outages & (factors > self.violation_price) & (penalties < self.margins)
        extra = float((factors - 1) @ (penalties * ~is_error))
        if self.intact.devices and grid.step_cost:
            extra += self.intact.devices.move_cost(candidate.dispatch.state)
        if grid.base_price == 1:
            return extra
        amounts = soft_violations(self.intact, candidate.dispatch.state).by_kind.values()
        real = (sizes[sizes > HARD_TOLERANCE] for sizes in amounts)
        return extra + (grid.base_price - 1) * BASE_WEIGHT * penalty(grid, *real)

    def tolerance(self, base: State) -> float:
        """In $/h. However small the score, it is at least what the errors of the power flows cost."""
        errors = tuning.FLOW_TOLERANCE_PER_BUS * len(base.v) * tiers(self.intact.grid)[1][0]
        errors *= min(self.tolerance_share / tuning.FLOW_TOLERANCE_SHARE, 1.0)
        return max(tuning.tolerance_at(self.tolerance_share, base_score(self.intact, base)), float(errors))

    def least_gain(self, base: State) -> float:
        """What an iteration must promise. On a larger grid it takes longer, so it must promise more."""
        return self.tolerance(base) * float(np.clip(self.buses / tuning.ITERATION_BUSES, 0.25, 5.0))

    def crawl(self, base: State) -> float:
        """What a step of a repair must promise."""
        return tuning.CRAWL * self.least_gain(base) / self.periods

    def resolution(self, candidate: Candidate) -> float:
        """Two scores near the candidate's that differ by less count as the same."""
        base = candidate.dispatch.state
        tolerance = self.tolerance(base) + self.tolerance_share * float(candidate.penalties.sum())
        return max(self.least_gain(base), tuning.CONFIRMATION * tolerance)

    @cached_property
    def responder(self) -> Responder:
        """The master's own, for the starts of a joint program."""
        return responder_for(Situation.intact(self.case.grid), self.ipopt_options, self.tolerance_share)

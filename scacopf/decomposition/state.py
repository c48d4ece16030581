"""The state of the search. A step takes one and returns the next, with the reason that it is there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from scacopf import tuning
from scacopf.arrays import Flags, Floats
from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.incumbent import Candidate, Incumbent
from scacopf.decomposition.obstacle import Obstacle
from scacopf.decomposition.ranking import worst_first
from scacopf.decomposition.representatives import representatives
from scacopf.physics.outage_findings import OutageFindings
from scacopf.recourse.effort import share_worth
from scacopf.recourse.starts import KeptResponse, WarmStart


class Reason(StrEnum):
    """The last six end the search, and are its status."""

    MOVED = "moved"
    """The iterate is new, and may break hard limits a little."""
    RESTORED = "restored"
    """It is as feasible as it can be made, and its score is not known."""
    SWEPT = "swept"
    """Its score is known, and the master has not shown that it is the best nearby."""
    CONFIRMED = "confirmed"
    """The master has converged at the incumbent's score, and a complete sweep has confirmed that."""
    CONVERGED = "converged"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INFEASIBLE = "infeasible"
    ASSESSED = "assessed"


UNDER_WAY = (Reason.MOVED, Reason.RESTORED, Reason.SWEPT, Reason.CONFIRMED)


@dataclass(frozen=True)
class Ending:
    reason: Reason
    message: str


@dataclass(frozen=True)
class MasterValue:
    """What the master found at the iterate. It has seen only the working set, so this is no score."""

    objective: float
    converged: bool
    cut_short: bool = False
    """Whether time ended its run."""
    promise: float = 0.0
    """The decrease that its model predicted last."""
    residual: float = 0.0
    """Of its test of stationarity, in $/h, if it has converged."""


@dataclass(frozen=True)
class Stage:
    """The dispatch at which the prices first rose."""

    score: float
    violated_outages: int


@dataclass(frozen=True)
class Positions:
    """How the devices' positions were chosen. The amounts are scores, without the cost of steps."""

    relaxed: float | None
    """With all devices continuous; None if none is discrete, or that search did not converge."""
    unmoved: float | None
    """With all devices where the file has them; None if no dispatch was found there."""
    unmoved_has_outages: bool
    """Whether that is of the whole study, and not of the base case alone."""
    nodes: int
    is_complete: bool
    """Whether every other choice of positions was solved, or ruled out by a search that was continuous."""


@dataclass(eq=False)
class PartialSweep:
    """What a sweep has found so far. It becomes a score only when it is whole."""

    done: Flags
    penalties: Floats
    written_penalties: Floats
    warm_starts: dict[int, WarmStart] = field(default_factory=dict)
    responses: dict[int, KeptResponse] = field(default_factory=dict)
    findings: OutageFindings = field(default_factory=OutageFindings)

    @classmethod
    def empty(cls, outages: int) -> "PartialSweep":
        return cls(np.zeros(outages, dtype=bool), np.zeros(outages), np.zeros(outages))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.done))


@dataclass(frozen=True, eq=False)
class Baseline:
    """The cheapest dispatch without outages, against which security is measured."""

    dispatch: Dispatch
    findings: OutageFindings = field(default_factory=OutageFindings)
    """By outage, from the first sweep."""


@dataclass(frozen=True, eq=False)
class SearchState:
    reason: Reason
    iterate: Candidate
    severity: Floats
    """Per outage, the weighted penalty that ranks it: its latest, or a part of an earlier one."""
    factors: Floats
    """Per outage, on its price."""
    incumbent: Incumbent | None = None
    """None until the first sweep is complete. The master never runs before that."""
    objective: float | None = None
    """The iterate's score from a complete sweep, plus the surcharge."""
    master: MasterValue | None = None
    sweep: PartialSweep | None = None
    ending: Ending | None = None
    """Why the search has ended; or, while it is under way, why it will once the iterate is swept."""
    queued: Candidate | None = None
    """Becomes the iterate after the next sweep."""
    rho: float = tuning.FIRST_RHO
    rounds: int = 0
    """Runs of the master."""
    published_iterations: int = 0
    """Of a published master, whose one run a checkpoint can divide."""
    escapes: int = 0
    restarted_at: float | None = None
    """The score of the last incumbent that the master went back to, after it had converged above it."""
    base_converged: bool = True
    """Whether Ipopt did, on the dispatch that the search began with."""
    baseline: Baseline | None = None
    stages: tuple[Stage, ...] = ()
    obstacles: Mapping[int, Obstacle] = field(default_factory=dict)
    """Of the outages that are given up, or of a base case that is infeasible."""
    work: int = 0
    """The Newton steps of all joint programs, each times its variables."""
    repriced_after: int = 0
    """The rounds before the prices last changed."""
    positions: Positions | None = None
    """None until the devices have their real positions, and in a study without a choice of controls."""

    @classmethod
    def at(cls, dispatch: Dispatch, outages: int, factor: float = 1.0) -> "SearchState":
        return cls(
            Reason.MOVED,
            Candidate(dispatch, np.zeros(outages)),
            np.zeros(outages),
            np.full(outages, float(factor)),
        )

    @property
    def has_ended(self) -> bool:
        return self.reason not in UNDER_WAY

    @property
    def rounds_at_these_prices(self) -> int:
        return self.rounds - self.repriced_after

    @property
    def best(self) -> Candidate:
        """What is written. Without an incumbent, the iterate is still the dispatch that the search began
        at."""
        return self.iterate if self.incumbent is None else self.incumbent.candidate

    @property
    def best_penalties(self) -> float:
        """Of all outages at the `best` dispatch, at the search's prices. Infinite if they are not known."""
        return np.inf if self.incumbent is None else float(self.factors @ self.best.penalties)

    def roughness(self, tolerance: float) -> float:
        """The share to which penalties need to be known. At first the dispatch is about to move far."""
        penalties = float(self.factors @ self.iterate.penalties)
        return share_worth(tolerance, penalties) if self.rounds else tuning.FIRST_ROUGHNESS

    def working_set(self, candidate: Candidate, tolerance: float, periods: int = 1) -> dict[int, float]:
        """Those that stand for the outages that have had a penalty, worst first, and by what factor."""
        watched = np.array(sorted(candidate.warm_starts), dtype=int)
        ranked = watched[worst_first(self.severity[watched])]
        period, least = ranked * periods // max(len(self.severity), 1), 0.2 * tolerance / max(len(ranked), 1)
        chosen: dict[int, float] = {}
        for t in range(periods):
            chosen |= representatives(ranked[period == t], candidate, self.factors, least)
        return {k: chosen[k] for k in ranked.tolist() if k in chosen}

    def ended(self, ending: Ending) -> "SearchState":
        return replace(self, reason=ending.reason, ending=ending, sweep=None, queued=None)

    def moved_to(self, iterate: Candidate, master: MasterValue | None = None) -> "SearchState":
        moved = replace(iterate, responses={}, violations={})
        return replace(
            self, reason=Reason.MOVED, iterate=moved, objective=None, master=master, sweep=None, ending=None
        )

    def back_at(self, incumbent: Incumbent) -> "SearchState":
        """With every outage that has had a penalty since then still in the working set."""
        best = incumbent.candidate
        warm_starts = {**self.iterate.warm_starts, **best.warm_starts}
        iterate = replace(best, warm_starts=warm_starts, held=best.held or self.iterate.held)
        return replace(
            self,
            reason=Reason.SWEPT,
            iterate=iterate,
            objective=incumbent.objective,
            master=None,
            ending=None,
        )

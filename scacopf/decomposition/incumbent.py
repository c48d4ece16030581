"""Dispatches with what is known of their outages: any candidate, and the best one that is fully scored."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from scacopf.arrays import Floats
from scacopf.decomposition.base_case import Dispatch
from scacopf.physics.violations import Finding
from scacopf.recourse.starts import KeptResponse, WarmStart


@dataclass(frozen=True, eq=False)
class Held:
    """What the last joint program found for the outages that it held."""

    penalties: Mapping[int, float]
    """Weighted at the standard prices."""
    slopes: Mapping[int, Floats]
    """In u, at the search's prices: those that make the dispatch stationary."""
    load_prices: Floats
    """Of shape (2, buses), with what the outages add."""


@dataclass(frozen=True, eq=False)
class Candidate:
    dispatch: Dispatch
    penalties: Floats
    """Per outage, weighted at the standard prices: the latest value, which may be that at an earlier
    dispatch. Never a score."""
    warm_starts: Mapping[int, WarmStart] = field(default_factory=dict)
    """Of the outages that have had a penalty."""
    responses: Mapping[int, KeptResponse] = field(default_factory=dict)
    """To this very dispatch. An outage that a sweep has seen and that has none needs only the screen."""
    violations: Mapping[int, Finding] = field(default_factory=dict)
    """In a search for a secure dispatch, the worst of each outage that leaves any."""
    held: Held | None = None


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A feasible dispatch whose every outage has been solved. Its files will score no more than `score`."""

    candidate: Candidate
    score: float
    surcharge: float = 0.0
    """What prices other than the standard ones add."""
    residual: float | None = None
    """That of the master's test of stationarity, once a sweep has confirmed it at this objective."""

    @property
    def objective(self) -> float:
        return self.score + self.surcharge

    def challenged(self, other: "Incumbent") -> "Incumbent":
        """Only a better complete score takes its place, and no violated dispatch that of a secure one."""
        return min(self, other, key=lambda each: (bool(each.candidate.violations), each.objective))

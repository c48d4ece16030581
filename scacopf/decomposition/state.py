"""All that the search knows between two of its steps."""

from dataclasses import dataclass, field

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.ranking import worst_first
from scacopf.grid import Case
from scacopf.physics.violations import Finding
from scacopf.recourse.tasks import WarmStart

FIRST_RHO = 100.0
FIRST_ROUGHNESS = 0.02


@dataclass(eq=False)
class Candidate:
    """A dispatch, and what is known of its outages."""

    dispatch: Dispatch
    penalties: Floats
    """Weighted, per outage: the latest value, which after a whole sweep is that at this dispatch."""
    memories: dict[int, WarmStart] = field(default_factory=dict)
    score: float = np.inf
    """Infinite until it is swept."""

    def copy(self) -> "Candidate":
        return Candidate(self.dispatch, self.penalties.copy(), dict(self.memories), self.score)


@dataclass(eq=False)
class Baseline:
    """The cheapest dispatch without outages, against which security is measured."""

    dispatch: Dispatch
    findings: dict[int, Finding] = field(default_factory=dict)
    """By outage, from the first sweep."""


@dataclass(frozen=True, eq=False)
class Prices:
    load: Floats
    """In $/h per unit, of shape (2, buses): real and reactive."""
    shares: Floats | None
    """Per outage, of the redispatch's cost. They add up to one, unless no outage holds the dispatch."""


@dataclass(eq=False)
class Standing:
    current: Candidate
    best: Candidate
    severity: Floats
    """Per outage, the weighted penalty that ranks it: its latest, or a part of an earlier one."""
    swept: Floats
    """The weighted penalties that the sweep under way has found; NaN where it has yet to look."""
    rho: float = FIRST_RHO
    rounds: int = 0
    expected: float = np.inf
    """The SQP's objective at the current dispatch."""
    settled: bool = False
    """Whether the SQP ended there because it had nothing more to gain."""
    escapes: int = 0
    """How many were tried."""
    status: str = ""
    """Why the search ended; empty while it goes on."""
    base_converged: bool = True
    """Whether Ipopt did, on the dispatch that the search began with."""
    baseline: Baseline | None = None
    prices: Prices | None = None

    def ranked(self, candidate: Candidate) -> Ints:
        """The outages that have mattered, worst first."""
        return np.array([k for k in worst_first(self.severity) if k in candidate.memories], dtype=int)

    @property
    def roughness(self) -> float:
        """The share to which penalties need to be known. At first the dispatch is about to move far."""
        return 0.0 if self.rounds else FIRST_ROUGHNESS

    @classmethod
    def at(cls, dispatch: Dispatch, case: Case) -> "Standing":
        outages = len(case.outages)
        first = Candidate(dispatch, np.zeros(outages))
        return cls(first, first.copy(), np.zeros(outages), np.full(outages, np.nan))

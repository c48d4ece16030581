"""What the master asks of a worker, and what it gets back."""

from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.grid import State
from scacopf.optimize.problem import Polyhedron
from scacopf.physics.violations import Extremes, Finding


class Method(IntEnum):
    """How far an outage is taken, or was: each stage builds on the one before."""

    FALLBACK = 0
    """The base case's voltages, and whatever imbalance they leave. Always legal."""
    SCREEN = 1
    REPAIR = 2
    IPOPT = 3


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An outage's warm start. It travels with the task, so no result depends on who had it before."""

    b: Floats
    """At the buses with a switched shunt."""
    slack_buses: Ints
    slack: Complexes
    watched: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """Keys of the limits that have mattered."""


@dataclass(frozen=True)
class Effort:
    """How hard to try. Amounts are weighted penalties, in $/h of the score."""

    tolerance: float
    """A gain per outage that is not worth another step."""
    method: Method = Method.IPOPT
    ipopt_gain: float = np.inf
    """Ipopt is called where the repair leaves this much unsettled."""
    polish: float = np.inf
    """Ipopt is also called where this much penalty is left."""
    share: float = 0.0
    """Nor is a gain below this share of the outage's penalty worth a step."""
    mu: float = np.inf
    regularised: bool = False
    """Whether the answer is the penalised subproblem's own value, which no legal response may reach."""
    reach: float = 0.0
    """Over what change of a unit's output the slopes are averaged; zero for true subgradients."""
    seconds: float = np.inf
    """For the repair and Ipopt, per outage."""


@dataclass(frozen=True)
class Job:
    outage: int
    memory: WarmStart | None = None
    model_rows: int = 0
    """How many limits a local model may hold; zero for no model."""


@dataclass(frozen=True)
class Task:
    base: State
    jobs: tuple[Job, ...]
    effort: Effort
    slopes: bool = False
    """Whether to return subgradients and models."""
    loads: bool = False
    """Whether their slopes in u are followed by those in each bus's real, then reactive load."""
    findings: bool = False
    """Whether to return findings even without a score."""
    score: bool = False
    """Whether to score the responses as they would be written."""
    text: bool = False
    """Whether to return them as blocks of `solution2.txt`, too."""
    seconds: float = np.inf
    """Jobs that begin later than this after the first are only screened."""


@dataclass(frozen=True, eq=False)
class Answer:
    outage: int
    penalty: float
    method: Method
    seconds: float = 0.0
    subgradient: Floats | None = None
    """In u; None for zero."""
    model: Polyhedron | None = None
    memory: WarmStart | None = None
    hard_violation: float = 0.0
    finding: Finding | None = None


@dataclass(frozen=True, eq=False)
class Reply:
    answers: tuple[Answer, ...]
    counts: Counter[str]
    worker: str
    text: bytes = b""
    extremes: Extremes | None = None
    """Of the responses that were scored."""

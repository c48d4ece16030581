"""What the master asks of a worker, and what it gets back."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from scacopf import tuning
from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.formulation.network import Scope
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
    """An outage's controls. They travel with the task, so no result depends on who had the outage before."""

    b: Floats
    """At the buses with a switched shunt."""
    slack_buses: Ints
    slack: Complexes
    watched: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """Keys of the limits that have mattered."""


@dataclass(frozen=True, eq=False)
class IpoptStart:
    """The dual solution of an outage's subproblem, from which the next solve starts.
    It travels like a `WarmStart`."""

    subgradient: Floats
    """It tells how far z lay from u."""
    scope: Scope
    multipliers: dict[str, Floats]
    """Per kind of row, by element."""
    gain_of_switching: float = np.inf
    """What the solves after the first gained. Where that was nothing, no switch of regimes is tried again."""


@dataclass(frozen=True, eq=False)
class KeptResponse:
    """What gives a response again, bit for bit, at the same base case and for one power flow at most."""

    method: Method
    source: WarmStart | State | None = None
    """Its controls; or all of it, where they lead elsewhere; or None if `method` needs neither."""

    @property
    def is_settled(self) -> bool:
        """Whether it is the screen's own flow, on which the repair found nothing to gain."""
        return self.method == Method.REPAIR and self.source is None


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
    crawl: float = 0.0
    """Nor is a repair worth going on with if its steps promise less than this."""
    mu: float = np.inf
    span: float = 0.0
    """Over what change of a unit's output the slopes are averaged; zero for true subgradients."""
    needs_slopes: bool = False
    """Whether the answer is a master's term. Ipopt then solves the penalised subproblem, also where the
    repair has no slopes."""
    regularised: bool = False
    """Whether it does so for every penalty."""
    precise: bool = False
    """Whether it solves that subproblem to rounding, and returns the Hessian of its value."""
    spans_first: bool = False
    """Whether it still leaves to the repair an outage whose slopes depend on the span."""
    seconds: float = np.inf
    """For the repair and Ipopt, per outage."""

    def up_to(self, method: Method) -> "Effort":
        return replace(self, method=min(self.method, method))


@dataclass(frozen=True)
class Job:
    outage: int
    warm_start: WarmStart | None = None
    model_rows: int = 0
    """How many limits a local model may hold; zero for no model."""
    kept: KeptResponse | None = None
    """An earlier response to the task's base case. The answer is no worse."""
    factor: float = 1.0
    """On the outage's price, and so on the effort that it is worth."""
    ipopt_start: IpoptStart | None = None
    regularised: bool = False
    """Whether any penalty is answered with the penalised subproblem's value, which no legal response may
    reach."""
    as_kept: bool = False
    """Whether the kept response is not worth another attempt."""


@dataclass(frozen=True, eq=False)
class Jobs:
    """Each is made only as it is handed out."""

    outages: Ints
    make: Callable[[int], Job]

    @classmethod
    def of(cls, jobs: Iterable[Job]) -> "Jobs":
        by_outage = {job.outage: job for job in jobs}
        return cls(np.array(list(by_outage), dtype=np.int64), by_outage.__getitem__)

    def where(self, chosen: Flags) -> "Jobs":
        return Jobs(self.outages[chosen], self.make)

    def __len__(self) -> int:
        return len(self.outages)


@dataclass(frozen=True)
class Task:
    base: State
    jobs: tuple[Job, ...]
    effort: Effort
    slopes: bool = False
    """Whether to return subgradients and models."""
    loads: bool = False
    """Whether their slopes in u are followed by those in each bus's real, then reactive load."""
    keep: bool = False
    """Whether to return what gives each response again, with its `written_penalty`."""
    findings: bool = False
    """Whether to return findings even without a score."""
    score: bool = False
    """Whether to score the responses as they would be written.
    With `keep`, only those that need no more work."""
    near: tuple[float, float] | None = None
    """With a score, the share of its rating above which a branch is listed, and the margin for a voltage."""
    text: bool = False
    """Whether to return them as blocks of `solution2.txt`, too."""
    seconds: float = np.inf
    """Jobs that begin later than this after the first are only screened."""
    queued: bool = False
    """Whether it may have to wait for a worker."""
    hand_back_after: float = np.inf
    """Jobs that would begin later than this get no answer."""
    time_writing: bool = False
    """Whether to measure how long the first response would take to find again, score and write."""
    most_near: int = 0
    """How many elements an outage may list as `near` its limits."""
    outages: dict[int, tuple[float, tuple[Any, ...]]] | None = None
    """Of a list too long for every worker to hold: each job's weight, and the fields of its `Outage`."""


@dataclass(frozen=True, eq=False)
class Answer:
    outage: int
    penalty: float
    method: Method
    seconds: float = 0.0
    improving_seconds: float = 0.0
    """The part of them that the repair and Ipopt took."""
    written: bool = False
    """Whether the response was scored as written, and is in any text of the reply."""
    hurried: bool = False
    """Whether time ended the work on a response that has a penalty."""
    legal_penalty: float = 0.0
    """That of the best legal response, which the penalised subproblem's value lies below."""
    ipopt_start: IpoptStart | None = None
    from_ipopt: bool = False
    """Whether the subgradient is Ipopt's."""
    subgradient: Floats | None = None
    """In u; None for zero, or if it is not known."""
    curvature: Floats | None = None
    """The Hessian in u, if the effort is `precise` and Ipopt gave the subgradient."""
    slope_unknown: bool = False
    model: Polyhedron | None = None
    warm_start: WarmStart | None = None
    written_penalty: float = 0.0
    """What the text of the kept response will cost at most, with its errors and its rounding."""
    near_limits: np.ndarray | None = None
    kept: KeptResponse | None = None
    """None if the screen alone leaves no penalty."""
    hard_violation: float = 0.0
    finding: Finding | None = None


@dataclass(frozen=True)
class Failure:
    """An exception on a worker, or a worker that was given up."""

    outage: int
    cause: str
    consequence: str


@dataclass(frozen=True, eq=False)
class Reply:
    answers: tuple[Answer, ...]
    """To the first jobs of the task, and mostly to all."""
    counts: Counter[str]
    worker: str
    text: bytes = b""
    extremes: Extremes | None = None
    """Of the responses that were scored."""
    failures: tuple[Failure, ...] = ()
    writing_seconds: float | None = None
    setup_seconds: float = 0.0
    """To move to the task's base case."""


def share_worth(tolerance: float, penalties: float) -> float:
    """To what share each penalty must be known, for all to be known to a fifth of the `tolerance`."""
    return min(tuning.LARGEST_SHARE, 0.2 * tolerance / max(penalties, 1e-9))


def final_effort(tolerance: float, buses: int, outages: int, penalties: float) -> Effort:
    """For the responses that are written.
    `tolerance` is that of the whole score, and `penalties` are those of all outages, both in $/h."""
    gain = tolerance * buses / 500
    return Effort(
        tuning.FINAL_SHARE * tolerance / max(outages, 1),
        ipopt_gain=gain,
        polish=10 * gain,
        share=0.25 * share_worth(tolerance, penalties),
        crawl=tuning.FINAL_CRAWL * gain,
    )

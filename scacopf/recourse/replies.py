"""What a worker sends back. It comes in columns, so that a harmless outage costs the master little."""

from collections import Counter
from dataclasses import dataclass
from typing import Generic, TypeVar

from scacopf.arrays import Flags, Floats, Ints
from scacopf.optimize.problem import Polyhedron
from scacopf.physics.outage_findings import PackedFindings, PackedRows
from scacopf.physics.violations import Extremes
from scacopf.recourse.starts import IpoptStart, KeptResponse, WarmStart


@dataclass(frozen=True, eq=False)
class Written:
    """Responses, scored from their digits. The arrays follow the outages of the `findings`."""

    findings: PackedFindings
    methods: Ints
    hard_violations: Floats
    near_limits: PackedRows | None
    extremes: Extremes | None
    text: bytes
    actions: PackedRows | None = None
    """Of the outages that have any."""


@dataclass(frozen=True, eq=False)
class Scores:
    """The arrays follow the outages of the reply."""

    penalties: Floats
    written_penalties: Floats
    """What the text of each kept response will cost at most, with its errors and its rounding."""
    warm_starts: dict[int, WarmStart]
    kept: dict[int, KeptResponse]
    """Without those that the screen alone leaves no penalty."""
    findings: PackedFindings | None
    draft: Written | None


@dataclass(frozen=True, eq=False)
class Linearised:
    outage: int
    penalty: float
    legal_penalty: float
    """That of the best legal response, which the penalised subproblem's value lies below."""
    subgradient: Floats | None
    """In u; None for zero, or if it is not known."""
    slope_unknown: bool
    from_ipopt: bool
    """Whether the subgradient is Ipopt's."""
    curvature: Floats | None
    """The Hessian in u, if the slopes are `precise` and Ipopt gave the subgradient."""
    model: Polyhedron | None
    warm_start: WarmStart | None
    ipopt_start: IpoptStart | None


@dataclass(frozen=True)
class Failure:
    """An exception on a worker, or a worker that was given up."""

    outage: int
    cause: str
    consequence: str


@dataclass(frozen=True, eq=False)
class Work:
    """What a batch took. The arrays follow the outages of the reply."""

    worker: str
    seconds: Floats
    screening_seconds: Floats
    """Without the repair and Ipopt. NaN where no power flow was solved."""
    written: Flags
    hurried: Flags
    """Whether time ended the work on a response that has a penalty."""
    counts: Counter[str]
    failures: tuple[Failure, ...] = ()
    setup_seconds: float = 0.0
    """To move to the base case."""
    writing_seconds: float | None = None


Content = TypeVar("Content", covariant=True)


@dataclass(frozen=True, eq=False)
class Reply(Generic[Content]):
    outages: Ints
    """The first of the batch, and mostly all."""
    content: Content
    work: Work

"""The three things that the master can ask about outages at a base case, and a worker's share of one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.starts import IpoptStart, KeptResponse, WarmStart


@dataclass(frozen=True)
class NearLimits:
    """What the N-1 table lists."""

    loading: float
    """A branch above this share of its rating."""
    voltage_margin: float
    most: int
    """Elements per outage."""


@dataclass(frozen=True)
class Write:
    """The responses as they are written, and what the evaluator will find in them."""

    effort: Effort
    text: bool = False
    """Whether to return their blocks of `solution2.txt`."""
    near: NearLimits | None = None


@dataclass(frozen=True)
class Score:
    """The penalties, with what gives each response again."""

    effort: Effort
    findings: bool = False
    draft: Write | None = None
    """For the responses that need no more work, which are then written at once."""


@dataclass(frozen=True)
class Linearise:
    """The penalties as terms of a master, with subgradients and local models."""

    effort: Effort
    loads: bool = False
    """Whether the slopes in u are followed by those in each bus's real, then reactive load."""


Request = Score | Linearise | Write


@dataclass(frozen=True)
class Slopes:
    """How an outage is linearised."""

    span: float = 0.0
    """Over what change of a unit's output they are averaged; zero for true subgradients."""
    model_rows: int = 0
    """How many limits a local model may hold; zero for no model."""
    regularised: bool = False
    """Whether Ipopt's penalised subproblem answers any penalty, and not only one that the repair cannot."""
    spans_first: bool = False
    """Whether an outage whose slopes depend on the span is left to the repair even so."""
    precise: bool = False
    """Whether the subproblem is solved to rounding, and gives the Hessian of its value."""
    ipopt_start: IpoptStart | None = None


@dataclass(frozen=True)
class Hint:
    """What the master knows of an outage. Of most it knows nothing."""

    warm_start: WarmStart | None = None
    kept: KeptResponse | None = None
    """An earlier response to the same base case. The answer is no worse."""
    as_kept: bool = False
    """Whether that is not worth another attempt."""
    slopes: Slopes = Slopes()
    """For `Linearise`."""


@dataclass(frozen=True, eq=False)
class Batch:
    request: Request
    outages: Ints
    factors: Floats
    """On each outage's price, and so on the effort that it is worth."""
    hints: Mapping[int, Hint]
    method: Method = Method.IPOPT
    """The furthest that may be used, whatever the request's effort."""
    seconds: float = np.inf
    """Outages that begin later than this after the first are only screened."""
    hand_back_after: float = np.inf
    """Outages that would begin later than this get no answer."""
    queued: bool = False
    """Whether it may have to wait for a worker."""
    time_writing: bool = False
    """Whether to measure how long the first response would take to find again, score and write."""
    listed: list[tuple[float, tuple[Any, ...]]] | None = None
    """Of a list too long for every worker to hold: each outage's weight, and the fields of its `Outage`."""
    relaxed: bool = False
    """Whether discrete actions are taken as continuous."""

"""What a user may choose about a run."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from scacopf import tuning
from scacopf.errors import Fault, InputError

METHODS = ("default", "paper", "esqm", "sl1qp")
RESPONSES = ("droop", "corrective")
MOST_LOAD_FACTOR = 10


@dataclass(frozen=True, kw_only=True)
class Options:
    """One set of defaults serves all cases."""

    contingencies: str | os.PathLike[str] | None = None
    """In place of the case's own outages: a file, "n-1", "branches", "generators" or "none"."""
    time_limit: float | None = None
    """Seconds of wall clock for the whole run, writing included. In a Slurm job, the rest of it."""
    response: Literal["droop", "corrective"] = "droop"
    """How units answer an outage: by the competition's rules, or by a redispatch within their ramp limits."""
    ramp: float | None = None
    """For a corrective response, each unit's ramp limit as a share of its capacity."""
    workers: int | None = None
    """Local processes; all cores by default. Under an MPI launcher, the ranks are the workers."""
    method: Literal["default", "paper", "esqm", "sl1qp"] = "default"
    """The master: ours, Wang and Petra's as published, or one of Bolte and Pauwels's."""
    bound: bool = False
    """Whether to prove a lower bound on the score, and report the gap."""
    load_range: tuple[float, float] | None = None
    """Factors on all loads, between which the intact network must stay within its limits."""
    mu: float = 1e9
    """Weight of the quadratic penalty that ties an outage's Ipopt subproblem to the base case."""
    tolerance: float = 1e-5
    """Gains below this share of the score are not pursued."""
    solution2: bool = True
    """Whether to write `solution2.txt`. The score is the same without it."""
    overwrite: bool = False
    """Whether an earlier run in the output folder may be replaced."""
    resume: bool = False
    """Whether to go on from the output folder's checkpoint, if it has one."""
    warm_start: str | os.PathLike[str] | None = None
    """The folder of an earlier run on the same grid."""
    ipopt_options: Mapping[str, str | int | float] = field(default_factory=dict)
    """For every Ipopt solve, over the solver's own."""

    def __post_init__(self) -> None:
        faults = [
            Fault(f"{name} is {value!r}", "Give a positive, finite number")
            for name, value in (
                ("time_limit", self.time_limit),
                ("mu", self.mu),
                ("tolerance", self.tolerance),
            )
            if not (_is_positive(value) or (name == "time_limit" and value in (None, math.inf)))
        ]
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers >= 1):
            faults.append(Fault(f"workers is {self.workers!r}", "Give a whole number, 1 or more"))
        if self.method not in METHODS:
            faults.append(Fault(f"method is {self.method!r}", f"Choose from {', '.join(METHODS)}"))
        if (levels := self.load_range) is not None and not (
            len(levels) == 2 and all(map(_is_positive, levels)) and levels[0] <= levels[1]
        ):
            faults.append(Fault(f"load_range is {levels!r}", "Give two positive factors, the lower first"))
        elif levels is not None and levels[1] > MOST_LOAD_FACTOR:
            faults.append(Fault(f"load_range is {levels!r}", "Give factors, such as 0.95:1.05, not percent"))
        faults += [
            Fault(f"{name} is {value!r}", "Give a path" + " or a keyword" * (name == "contingencies"))
            for name, value in (("contingencies", self.contingencies), ("warm_start", self.warm_start))
            if not isinstance(value, str | os.PathLike | None)
        ]
        if faults:
            raise InputError(faults)

    def tolerance_at(self, score: float) -> float:
        """The tolerance in $/h."""
        return tuning.tolerance_at(self.tolerance, score)

    def to_dict(self) -> dict[str, Any]:
        """As plain data. JSON has no infinity, so no limit is None."""
        limit = None if self.time_limit == math.inf else self.time_limit
        return vars(self) | {"time_limit": limit, "ipopt_options": dict(self.ipopt_options)}


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float) and 0 < value < math.inf

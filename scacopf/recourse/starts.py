"""What is kept of an outage between two solves. It travels with the request, so no result depends on which
worker had the outage before."""

from dataclasses import dataclass, field

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.formulation.network import Scope
from scacopf.grid import State
from scacopf.recourse.effort import Method


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An outage's controls."""

    b: Floats
    """At the buses with a switched shunt."""
    slack_buses: Ints
    slack: Complexes
    watched: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """Keys of the limits that have mattered."""
    settings: Floats = field(default_factory=lambda: np.empty(0))
    """Of the devices, if any has acted."""


@dataclass(frozen=True, eq=False)
class IpoptStart:
    """The dual solution of an outage's subproblem, from which the next solve starts."""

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

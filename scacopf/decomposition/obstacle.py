"""Why an outage is given up, or why a base case has no solution."""

from dataclasses import dataclass, field

import numpy as np

from scacopf.physics.violations import NO_ROWS

BASE_CASE = -1
"""Stands in place of an outage's number."""


@dataclass(frozen=True, eq=False)
class Obstacle:
    needs: np.ndarray = field(default_factory=NO_ROWS.copy)
    """Of type ROW, largest first: the least overloads and imbalances that were found. An imbalance is
    negative where power is lacking."""
    limits: np.ndarray = field(default_factory=NO_ROWS.copy)
    """Of type ROW: the ratings and voltage limits that cause them, each with its multiplier."""
    conflicts: tuple[int, ...] = ()
    """The outages beside which it cannot be secured. Without any, it cannot be secured even alone."""
    proven: bool = False
    """Whether a convex relaxation shows it for every dispatch. Otherwise the finding is local."""
    is_known: bool = True
    """If not, the search has failed where a dispatch may exist, and `needs` are just what it left."""

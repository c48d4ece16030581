"""What every step of the search works with, and none changes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scacopf import tuning
from scacopf.decomposition.interfaces import Budgets, Monitor
from scacopf.decomposition.load_range import LoadRange
from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.state import SearchState
from scacopf.grid import Case, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.score import base_score
from scacopf.physics.situation import Situation


class Saver(Protocol):
    def __call__(self, state: SearchState, least_seconds: float | None = None) -> None:
        """Take the state that a resumed run would go on from.

        A step that is under way gives `least_seconds`: its state need not be stored more often than that.
        """


@dataclass(frozen=True, eq=False)
class Context:
    case: Case
    intact: Situation
    scheduler: Scheduler
    clock: Budgets
    log: Monitor
    save: Saver
    as_written: Callable[[State], State]
    """Rounds a base case to the digits of its file, so that a sweep scores what will be written."""
    ipopt_options: IpoptOptions
    load_range: LoadRange | None
    method: str
    mu: float
    tolerance_share: float

    @property
    def buses(self) -> int:
        return len(self.case.grid.buses)

    def tolerance(self, base: State) -> float:
        """In $/h."""
        return tuning.tolerance_at(self.tolerance_share, base_score(self.intact, base))

    def least_gain(self, base: State) -> float:
        """What an iteration must promise. On a larger grid it takes longer, so it must promise more."""
        return self.tolerance(base) * float(np.clip(self.buses / tuning.ITERATION_BUSES, 0.25, 5.0))

    def resolution(self, base: State) -> float:
        """Two scores that differ by less count as the same."""
        return tuning.CONFIRMATION * max(self.least_gain(base), self.tolerance(base))

"""What a run returns."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Result:
    """The figures of a run. Money is in $/h, and the score is that of the files in `folder`."""

    status: str
    """Why it ended: "converged", "stalled", "iteration limit", "time limit", "infeasible", "assessed"."""
    score: float
    cost: float
    penalty: float
    """score − cost: the weighted penalties of the base case and the outages."""
    feasible: bool
    iterations: int
    seconds: float
    folder: Path
    warnings: tuple[str, ...] = ()
    lower_bound: float | None = None
    """With `Options.bound`: no dispatch scores less."""
    gap: float | None = None
    """(score − lower_bound) / |score|."""

    def fill(self, net: Any) -> None:
        """Put the base case into the pandapower net that was solved: its set points and `res_*` tables."""
        from scacopf.formats.pandapower.filling import fill_net

        for note in fill_net(net, self.folder / "solution1.txt", self.cost):
            warnings.warn(note, stacklevel=2)

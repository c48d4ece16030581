"""What a run returns."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    """The figures of a run. Money is in $/h, and the score is that of the files in `folder`."""

    status: str
    """Why the run ended: "converged", "stalled", "iteration limit", "time limit", or "assessed"."""
    score: float
    cost: float
    penalty: float
    """score − cost: the weighted penalties of the base case and the outages."""
    feasible: bool
    iterations: int
    seconds: float
    folder: Path
    warnings: tuple[str, ...] = ()

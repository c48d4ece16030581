"""What a run has done so far. A resumed run carries it on."""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class HistoryRow:
    """One row of `history.csv`: the base case's solve, a sweep over all outages, or an SQP iteration."""

    iteration: int
    """SQP iterations so far."""
    phase: str
    """"base", "sweep", "sqp", "escape" or "final"."""
    seconds: float
    objective: float
    """Cost plus the penalties of the outages looked at. Only the final row's is the score."""
    outages: int
    """How many were looked at."""
    violation: float | None = None
    step_norm: float | None = None
    step_length: float | None = None
    predicted_decrease: float | None = None
    theta: float | None = None
    rho: float | None = None
    event: str = ""


@dataclass
class RunRecord:
    history: list[HistoryRow] = field(default_factory=list)
    iterations: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    phase_seconds: dict[str, float] = field(default_factory=dict)
    task_seconds: float = 0.0
    seconds: float = 0.0
    worker_seconds: dict[str, dict[str, float]] = field(default_factory=dict)
    """By worker and phase."""
    failures: list[dict[str, str]] = field(default_factory=list)
    """Each with its `outage`, `cause` and `consequence`."""

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"history": [asdict(row) for row in self.history]}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "RunRecord":
        rows = [HistoryRow(**row) for row in stored["history"]]
        return replace(cls(**stored), history=rows, counts=Counter(stored["counts"]))

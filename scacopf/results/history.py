"""What a run has done so far. A resumed run carries it on."""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class HistoryRow:
    """One row of `history.csv`: the base case's solve, a sweep over all outages, or an SQP iteration.

    The fields from `violation` to `rho` are None where they do not apply.

    Attributes
    ----------
    iteration : int
        SQP iterations so far.
    phase : str
        "base", "sweep", "sqp", "escape", "window" or "final".
    seconds : float
        Wall clock so far.
    objective : float
        Cost plus the penalties of the outages looked at, in $/h. Only the final row's is the score.
    outages : int
        How many were looked at.
    violation : float or None
        Of the base case's constraints.
    step_norm, step_length, predicted_decrease : float or None
        The norm of the QP's step, the share of it that was taken, and the decrease that the QP predicted.
    theta, rho : float or None
        The SQP's penalty and curvature parameters.
    event : str
        Anything unusual in the iteration.
    mu : float or None
        The weight of the penalised subproblems, in an iteration that ends on any of their subgradients.

    Examples
    --------
    >>> import scacopf
    >>> class Last(scacopf.Observer):
    ...     def row(self, row):
    ...         self.last = row
    >>> observer = Last()
    >>> result = scacopf.assess("data/ieee14", None, "run", scacopf.Options(workers=1), observer=observer)
    >>> observer.last.phase, observer.last.outages
    ('final', 6)
    """

    iteration: int
    phase: str
    seconds: float
    objective: float
    outages: int
    violation: float | None = None
    step_norm: float | None = None
    step_length: float | None = None
    predicted_decrease: float | None = None
    theta: float | None = None
    rho: float | None = None
    event: str = ""
    mu: float | None = None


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

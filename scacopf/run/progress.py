"""What a run tells about itself while it goes."""

from dataclasses import dataclass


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


class Observer:
    """Is told of a run's progress, on the master only. This one ignores it."""

    started: float | None = None
    """When the time limit began, by `time.monotonic`, if that was before the call."""

    def row(self, row: HistoryRow) -> None:
        """A row was added to the history."""

    def progress(self, activity: str, done: int, total: int) -> None:
        """`done` of `total` outages are through. It starts at zero, and may end short of the total."""

    def warning(self, message: str) -> None:
        """Something that the user should know now."""

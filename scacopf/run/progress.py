"""What a run tells about itself while it goes."""

from scacopf.results.history import HistoryRow

__all__ = ["HistoryRow", "Observer"]

COMPILING = "This first run compiles the numerical kernels, which takes up to half a minute."


class Observer:
    """Is told of a run's progress, on the master only. This one ignores it."""

    started: float | None = None
    """When the time limit began, by `time.monotonic`, if that was before the call."""

    def row(self, row: HistoryRow) -> None:
        """A row was added to the history."""

    def progress(self, activity: str, done: int, total: int) -> None:
        """`done` of `total` outages are through. It starts at zero, and may end short of the total."""

    def activity(self, text: str) -> None:
        """What the run is busy with now, such as an iteration of Ipopt. It may be called very often."""

    def warning(self, message: str) -> None:
        """Something that the user should know now."""

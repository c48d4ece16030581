"""What a run tells about itself while it goes."""

from scacopf.results.history import HistoryRow

__all__ = ["HistoryRow", "Observer"]

COMPILING = "This first run compiles the numerical kernels, which takes some seconds."


class Observer:
    """Is told of a run's progress, on the master only. This one ignores it: override what you need.

    Attributes
    ----------
    started : float or None
        When the time limit began, by `time.monotonic`, if that was before the call.

    Examples
    --------
    >>> import scacopf
    >>> class Ends(scacopf.Observer):
    ...     def row(self, row):
    ...         if row.phase in ("base", "final"):
    ...             print(row.phase, round(row.objective, -2))
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1), observer=Ends())
    base 3100.0
    final 4700.0
    """

    started: float | None = None

    def row(self, row: HistoryRow) -> None:
        """A row was added to the history.

        Parameters
        ----------
        row : HistoryRow
            The new row.
        """

    def progress(self, activity: str, done: int, total: int) -> None:
        """More outages are through; or, with the `activity` "periods", more periods of a schedule.

        Parameters
        ----------
        activity : str
            What is being done with them.
        done, total : int
            `done` of `total` are through. It starts at zero, and may end short of the total.
        """

    def activity(self, text: str) -> None:
        """The run is busy with something new. This may be called very often.

        Parameters
        ----------
        text : str
            What it is, such as an iteration of Ipopt.
        """

    def warning(self, message: str) -> None:
        """There is something that the user should know now.

        Parameters
        ----------
        message : str
            The warning.
        """

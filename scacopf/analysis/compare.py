"""`compare`: runs side by side, with their geometric means."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from statistics import geometric_mean
from typing import TYPE_CHECKING, Any

from scacopf.errors import Fault, InputError
from scacopf.report.columns import from_rows
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_run import read_summary

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS: dict[str, type] = {
    **{"run": str, "case": str, "status": str, "feasible": bool, "secure": bool},
    **{"score": float, "cost": float, "penalty": float, "cost_of_security": float},
    **{"outages": int, "violated_outages": int, "iterations": int, "seconds": float, "workers": int},
}
AVERAGED = ("score", "cost", "penalty", "cost_of_security", "seconds")
LEAST_FIGURE = 0.005
"""Anything less is zero but for rounding, and would drag a geometric mean anywhere."""


@dataclass(frozen=True)
class Comparison:
    """Runs side by side, as `compare` returns them.

    Attributes
    ----------
    runs : tuple of dict
        A row per run, with the keys run, case, status, feasible, secure, score, cost, penalty,
        cost_of_security, outages, violated_outages, iterations, seconds and workers. A run that is not
        finished, or cannot be read, has a status and no figures.
    geometric_means : dict
        Of score, cost, penalty, cost_of_security and seconds, over the finished runs. None where one of them
        lacks the figure, or has less than 0.005.
    finished : int
        How many runs are finished.
    warnings : tuple of str
        About runs that are left out of the means, or are not feasible.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> comparison = scacopf.compare(result)
    >>> comparison.finished, comparison.runs[0]["outages"]
    (1, 6)
    """

    runs: tuple[dict[str, Any], ...]
    geometric_means: dict[str, float | None]
    finished: int
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> "DataFrame":
        """The runs as a table.

        Returns
        -------
        pandas.DataFrame
            A row per run, and a column per key of `runs`.

        Examples
        --------
        >>> import scacopf
        >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
        >>> scacopf.compare("run").to_frame()[["run", "outages", "secure"]]
           run  outages  secure
        0  run        6    True
        """
        from scacopf.report.frames import data_frame

        return data_frame(from_rows(self.runs, COLUMNS), COLUMNS)


def compare(*folders: str | PathLike[str]) -> Comparison:
    """Tabulate runs, with the geometric means of their figures.

    Parameters
    ----------
    *folders : path or Result
        Run folders. A folder of run folders, such as a job array's, stands for them all.

    Returns
    -------
    Comparison
        A row per run, and the means.

    Raises
    ------
    InputError
        If a folder does not exist, or no run can be read.

    Examples
    --------
    >>> import scacopf
    >>> for outages in ("none", None):
    ...     options = scacopf.Options(contingencies=outages, workers=1)
    ...     result = scacopf.solve("data/ieee14", f"runs/{outages or 'secure'}", options)
    >>> [round(run["score"], -2) for run in scacopf.compare("runs").runs]
    [3100.0, 4700.0]
    """
    rows = []
    faults: list[Fault] = []
    for run in _runs(map(RunFolder, folders)):
        try:
            rows.append(_row(run, read_summary(run, finished=False)))
        except InputError as error:
            rows.append(_row(run, {"status": "unreadable" if run.is_started() else "no run"}))
            faults += error.faults
    if len(faults) == len(rows):
        raise InputError(faults or Fault("There are no runs to compare", "Give one or more run folders"))
    warnings = list(map(str, faults))
    finished = [row for row in rows if row["score"] is not None]
    if left_out := len(rows) - len(finished):
        warnings.append(f"The means leave out {left_out} of the {len(rows)} runs, for lack of a result.")
    if infeasible := sum(not row["feasible"] for row in finished):
        warnings.append(f"Of the runs in the means, {infeasible} of {len(finished)} are not feasible.")
    means = {name: _mean([row[name] for row in finished]) for name in AVERAGED}
    return Comparison(tuple(rows), means, len(finished), tuple(warnings))


def _runs(given: Iterable[RunFolder]) -> list[RunFolder]:
    """Each once, however often it is named."""
    found: dict[Path, RunFolder] = {}
    for own in given:
        if not own.path.exists():
            raise own.no_run_error()
        inner = [] if own.is_started() else [RunFolder(each) for each in sorted(own.path.glob("*/"))]
        for run in inner if any(each.is_started() for each in inner) else [own]:
            found.setdefault(run.path.resolve(), run)
    return list(found.values())


def _row(run: RunFolder, summary: dict[str, Any]) -> dict[str, Any]:
    row = dict.fromkeys(COLUMNS)
    if summary.get("complete"):
        row |= {name: summary.get(name) for name in COLUMNS} | {"workers": summary["pool"]["workers"]}
    return row | {
        "run": str(run.path),
        "case": str(summary.get("case", "")),
        "status": str(summary["status"]),
    }


def _mean(figures: list[float | None]) -> float | None:
    positive = [figure for figure in figures if figure is not None and figure >= LEAST_FIGURE]
    return geometric_mean(positive) if positive and len(positive) == len(figures) else None

"""A run's summary, tables and report in its folder. Reading them back needs neither solver nor case."""

import json
import os
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically
from scacopf.report.columns import COLUMNS, HISTORY, N_MINUS_1, Table, Tables
from scacopf.report.csv_files import format_csv, read_csv
from scacopf.results.history import HistoryRow
from scacopf.results.result import Result
from scacopf.storage.archive import too_new
from scacopf.storage.folder import RunFolder

FORMAT_VERSION = 1
RESUME = "Give the run's command again with --resume"
PACKAGES = ("scacopf", "numpy", "scipy", "numba", "cyipopt", "cyipopt-wheels", "piqp", "highspy", "mpi4py")
_NUMBER, _OPTIONAL = (int, float), (int, float, type(None))
_SHAPE: dict[str, Any] = {
    **{"status": str, "case": str, "feasible": bool, "iterations": int, "outages": int, "warnings": list},
    **dict.fromkeys(["score", "cost", "penalty", "seconds"], _NUMBER),
    **dict.fromkeys(["lower_bound", "gap", "score_without_outages", "cost_of_security"], _OPTIONAL),
    "violated_outages": _OPTIONAL,
    "options": {"method": str, "mu": _NUMBER, "tolerance": _NUMBER, "bound": bool},
    "pool": {"workers": int},
    "versions": {"*": str},
    "phase_seconds": {"*": _NUMBER},
    "worker_seconds": {"*": {"*": _NUMBER}},
}
"""Of a finished run's summary; "*" is any key. Beside a version 1 checkpoint, it lacks the newer keys."""


def write_summary(folder: RunFolder, figures: Mapping[str, Any]) -> dict[str, Any]:
    """Returns it as a reader will find it."""
    summary = {"format_version": FORMAT_VERSION, **figures, "versions": _versions()}
    text = json.dumps(summary, indent=2, default=os.fspath)
    write_atomically(folder.summary, (text + "\n").encode())
    return dict(json.loads(text))


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def write_tables(folder: RunFolder, tables: Tables) -> None:
    for name, table in tables.items():
        write_atomically(folder.tables[name], format_csv(table))


def write_history(folder: RunFolder, rows: Sequence[HistoryRow]) -> Table:
    table: Table = {name: [getattr(row, name) for row in rows] for name in HISTORY}
    write_atomically(folder.history, format_csv(table))
    return table


def write_page(folder: RunFolder, summary: Mapping[str, Any], tables: Tables, history: Table) -> None:
    from scacopf.report.page import render_page  # Spares the workers its imports.

    write_atomically(folder.report, render_page(summary, tables, history).encode(errors="backslashreplace"))


def peek_at_summary(folder: RunFolder) -> dict[str, Any]:
    """Its keys, unchecked. Empty if there is none, or it is another solver's."""
    path = str(folder.summary)
    try:
        summary = json.loads(folder.summary.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise InputError(Fault(f"The summary cannot be read ({error.strerror})", "Check it", path)) from None
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", None)
        raise InputError(Fault("The summary is not JSON", RESUME, path, line)) from None
    if not isinstance(summary, dict) or "format_version" not in summary or "status" not in summary:
        return {}
    if summary["format_version"] != FORMAT_VERSION:
        raise too_new(folder.summary, "summary", summary["format_version"], FORMAT_VERSION)
    return summary


def read_summary(folder: RunFolder, finished: bool = True) -> dict[str, Any]:
    """With `finished`, a run that is not is an error."""
    summary, path = peek_at_summary(folder), str(folder.summary)
    if not summary and folder.summary.exists():
        raise InputError(Fault("This is not the summary of a run", RESUME, path))
    if not folder.is_started():
        raise folder.no_run_error()
    if summary.get("complete"):
        summary.setdefault("worker_seconds", {})
        if wrong := [key for key, shape in _SHAPE.items() if not _fits(summary.get(key), shape)]:
            raise InputError(Fault(f"The summary's {wrong[0]!r} is missing or damaged", RESUME, path))
    elif finished:
        raise InputError(Fault("The run is not finished", f"Wait for it. Or: {RESUME}", str(folder.path)))
    return summary or {"status": "unfinished"}


def _fits(value: Any, shape: Any) -> bool:
    if not isinstance(shape, dict):
        return isinstance(value, shape)
    if not isinstance(value, dict):
        return False
    inner = dict.fromkeys(value, shape["*"]) if "*" in shape else shape
    return all(_fits(value.get(key), kind) for key, kind in inner.items())


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a finished run back. It needs neither the solver nor the case.

    Parameters
    ----------
    folder : path
        The run's folder.

    Returns
    -------
    Result
        Its figures and tables.

    Raises
    ------
    InputError
        If there is no run, it is not finished, or its files are damaged or of a newer format.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> scacopf.load_result("run").score == result.score
    True
    """
    run = RunFolder(folder)
    summary = read_summary(run)
    return Result.of(summary, run.path, _read_tables(run) if "verdict" in summary else {})


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write a run's `report.html` again, from its summary, history and tables.

    Parameters
    ----------
    folder : path or Result
        The finished run.

    Returns
    -------
    pathlib.Path
        The report, in that folder.

    Raises
    ------
    InputError
        If there is no finished run, or one of those files is missing or damaged.
    ScacopfError
        If the report cannot be written.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> print(scacopf.write_report("run"))
    run/report.html
    """
    run = RunFolder(folder)
    summary = read_summary(run) | {"folder": str(run.path)}
    write_page(run, summary, _read_tables(run), read_csv(run.history, HISTORY, RESUME))
    return run.report


def _read_tables(run: RunFolder) -> Tables:
    tables = {name: read_csv(run.tables[name], types, RESUME) for name, types in COLUMNS.items()}
    if run.tables["n_minus_1"].exists():
        tables["n_minus_1"] = read_csv(run.tables["n_minus_1"], N_MINUS_1, RESUME)
    named = {*tables["branches"]["from_bus"], *tables["branches"]["to_bus"], *tables["dispatch"]["bus"]}
    for bus in sorted(named - set(tables["buses"]["bus"]), key=str):
        raise InputError(
            Fault(f"Other tables name bus {bus}, which has no row", RESUME, str(run.tables["buses"]))
        )
    return tables

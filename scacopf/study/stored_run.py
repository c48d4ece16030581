"""Reads a run folder back, with neither the solver nor the case."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.report.columns import COLUMNS, HISTORY, Tables
from scacopf.report.csv_files import read_csv
from scacopf.study.archive import too_new
from scacopf.study.folder import FORMAT_VERSION, RunFolder
from scacopf.study.result import Result

RESUME = "Give the run's command again with --resume"
_NUMBER, _OPTIONAL = (int, float), (int, float, type(None))
_TYPES: dict[str, Any] = {
    **{"status": str, "case": str, "feasible": bool, "iterations": int, "outages": int, "warnings": list},
    **dict.fromkeys(["score", "cost", "penalty", "seconds"], _NUMBER),
    **dict.fromkeys(["options", "pool", "phase_seconds"], dict),
    **dict.fromkeys(["lower_bound", "gap", "score_without_outages", "cost_of_security"], _OPTIONAL),
    "violated_outages": _OPTIONAL,
}
"""Of a finished run's summary. The first runs of format version 1 lack some optional keys, and the tables."""


def read_summary(folder: RunFolder, finished: bool = True) -> dict[str, Any]:
    """With `finished`, a run that is not is an error."""
    path = str(folder.summary)
    try:
        summary = json.loads(folder.summary.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        summary = {"format_version": FORMAT_VERSION, "status": "unfinished"}
        if not folder.checkpoint.exists():
            cause = "The folder holds no run" if folder.path.is_dir() else "There is no such folder"
            raise InputError(Fault(cause, "Give the --out of solve or assess", str(folder.path))) from None
    except OSError as error:
        raise InputError(Fault(f"The summary cannot be read ({error.strerror})", "Check it", path)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            Fault("The summary is not JSON", RESUME, path, getattr(error, "lineno", None))
        ) from None
    if not isinstance(summary, dict) or "format_version" not in summary or "status" not in summary:
        raise InputError(Fault("This is not the summary of a run", RESUME, path))
    if summary["format_version"] != FORMAT_VERSION:
        raise too_new(folder.summary, "summary", summary["format_version"], FORMAT_VERSION)
    if summary.get("complete"):
        if wrong := [key for key, kind in _TYPES.items() if not isinstance(summary.get(key), kind)]:
            raise InputError(Fault(f"The summary's {wrong[0]!r} is missing or damaged", RESUME, path))
    elif finished:
        raise InputError(Fault("The run is not finished", f"Wait for it, or: {RESUME}", str(folder.path)))
    return summary


def load_result(folder: str | PathLike[str]) -> Result:
    """The result of the finished run in `folder`."""
    run = RunFolder(folder)
    summary = read_summary(run)
    return Result.of(summary, run.path, _read_tables(run) if "verdict" in summary else {})


def write_report(folder: str | PathLike[str]) -> Path:
    """Write `report.html` from the summary, the history and the tables in `folder`, and return its path."""
    run = RunFolder(folder)
    summary = read_summary(run) | {"folder": str(run.path)}
    run.write_report(summary, _read_tables(run), read_csv(run.history, HISTORY, RESUME))
    return run.report


def _read_tables(run: RunFolder) -> Tables:
    return {name: read_csv(run.tables[name], types, RESUME) for name, types in COLUMNS.items()}

"""A run's summary, tables and report in its folder. Reading them back needs neither solver nor case."""

import json
import os
import platform
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scacopf.errors import Fault, InputError
from scacopf.formats.files import atomic_stream, write_atomically
from scacopf.report.columns import (
    COLUMNS,
    HISTORY,
    LATER_TABLES,
    OPTIONAL_COLUMNS,
    SCHEDULE_COLUMNS,
    Table,
    Tables,
)
from scacopf.report.course import Course
from scacopf.report.csv_files import StoredTable, format_csv, read_csv, write_csv
from scacopf.results.history import HistoryRow
from scacopf.results.result import Result
from scacopf.results.schedule_result import Schedule
from scacopf.storage.archive import too_new
from scacopf.storage.folder import RunFolder
from scacopf.storage.packed_periods import PackedPeriods
from scacopf.storage.window_archive import WindowArchive
from scacopf.storage.window_results import read_series

if TYPE_CHECKING:
    from scacopf.report.payload import OutageDigest

FORMAT_VERSION = 1
LONG_TABLE_BYTES = 5_000_000
"""A table takes about five times as much in memory."""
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


@cache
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
        write_table(folder, name, [table])


def write_table(folder: RunFolder, name: str, parts: Iterable[Table]) -> None:
    with atomic_stream(folder.tables[name]) as stream:
        write_csv(stream, parts, folder.path)


def write_history(folder: RunFolder, rows: Sequence[HistoryRow]) -> Table:
    table: Table = {name: [getattr(row, name) for row in rows] for name in HISTORY}
    write_atomically(folder.history, format_csv(table))
    return table


def write_page(
    folder: RunFolder,
    summary: Mapping[str, Any],
    tables: Tables,
    history: Table,
    outages: "OutageDigest | None" = None,
) -> None:
    from scacopf.report.page import render_page  # Spares the workers its imports.

    _write_html(folder, render_page(summary, tables, history, outages))


def write_schedule_page(
    folder: RunFolder, summary: Mapping[str, Any], course: Course, history: Table
) -> None:
    from scacopf.report.page import render_schedule

    _write_html(folder, render_schedule(summary, course, history))


def _write_html(folder: RunFolder, page: str) -> None:
    write_atomically(folder.report, page.encode(errors="backslashreplace"))


def stored_course(run: RunFolder) -> Course:
    """Of a schedule that was solved in windows."""

    def tables_of(number: int) -> Tables:
        return _read_tables(_unpacked(run, number), {})

    names = ("by_period", "state_of_charge")
    by_period, stores = (read_csv(run.tables[name], SCHEDULE_COLUMNS[name], RESUME) for name in names)
    return Course(by_period, stores, read_series(WindowArchive(run.windows)), tables_of)


def stored_tables(run: RunFolder, outages: Table) -> dict[str, Table | StoredTable]:
    """Of such a schedule, whose long ones are read only when they are used. `outages` is an excerpt."""
    summary = peek_at_summary(run)

    def table(name: str, file: Path) -> Table | StoredTable:
        if name != "by_period" and file.is_file() and file.stat().st_size > LONG_TABLE_BYTES:
            return StoredTable(file.absolute(), outages if name == "outages" else {})
        return _read_table(run, name, SCHEDULE_COLUMNS[name], summary)

    return {name: table(name, run.tables[name]) for name in SCHEDULE_COLUMNS}


def _unpacked(run: RunFolder, number: int) -> RunFolder:
    """The folder of that period. If it is still packed and the run's is read-only, it is a temporary one."""
    if (
        run.period(number).case.exists()
        or not run.windows.exists()
        or number not in (packed := PackedPeriods(run))
    ):
        return run.period(number)
    is_writable = os.access(run.path, os.W_OK)
    return packed.unpack(number, run if is_writable else RunFolder(tempfile.mkdtemp(prefix="scacopf-")))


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
        shapes = _SHAPE | ({"periods": int, "hours": _NUMBER, "times": list} if "periods" in summary else {})
        if wrong := [key for key, shape in shapes.items() if not _fits(summary.get(key), shape)]:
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


def period_folder(
    run: RunFolder, period: int | str | None, remedy: str = "Give one with --period"
) -> RunFolder:
    """The run itself, or that of a schedule's period: by its number from 1, its time, or its time of day."""
    path = str(run.path)
    if not run.is_schedule():
        if period is not None and run.is_started():
            raise InputError(Fault("The run is no schedule", "Leave out --period", path))
        return run
    times = peek_at_summary(run).get("times")
    times = list(map(str, times)) if isinstance(times, list) else []
    if period is None:
        raise InputError(Fault("The run is a schedule, with a solution for each period", remedy, path))
    text = str(period).strip().replace("T", " ")
    numbers = [
        n for n, time in enumerate(times, 1) if time.startswith(text) or time.split()[-1].startswith(text)
    ]
    if text.isdecimal() and len(text) < 9:
        numbers = [int(text)]
    if len(numbers) != 1 or not (folder := _unpacked(run, numbers[0])).case.exists():
        ways = f" to {len(times):,}, or a time such as {times[0]!r}" if times else ""
        raise InputError(Fault(f"{period!r} names no single period", f"Give a number from 1{ways}", path))
    return folder


def load_result(folder: str | os.PathLike[str], period: int | str | None = None) -> Result:
    """Read a finished run back. It needs neither the solver nor the case.

    Parameters
    ----------
    folder : path
        The run's folder.
    period : int or str, optional
        Of a schedule, to read that one alone: its number from 1, or its time.

    Returns
    -------
    Result
        Its figures and tables. For a whole schedule, it is a `Schedule`.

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
    run = RunFolder(folder) if period is None else period_folder(RunFolder(folder), period)
    summary = read_summary(run)
    if "windows" in summary:
        return Schedule.of(summary, run.path, stored_tables(run, {}))
    kind = Schedule if "periods" in summary else Result
    return kind.of(summary, run.path, _read_tables(run, summary) if "verdict" in summary else {})


def write_report(folder: str | os.PathLike[str], period: int | str | None = None) -> Path:
    """Write a run's `report.html` again, from its summary, history and tables.

    Parameters
    ----------
    folder : path or Result
        The finished run.
    period : int or str, optional
        Of a schedule, for the report of that one alone: its number from 1, or its time.

    Returns
    -------
    pathlib.Path
        The report, in the folder of the run or the period.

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
    run = RunFolder(folder) if period is None else period_folder(RunFolder(folder), period)
    summary = read_summary(run) | {"folder": str(run.path)}
    if "windows" in summary and run.windows.exists():
        write_schedule_page(run, summary, stored_course(run), read_csv(run.history, HISTORY, RESUME))
    else:
        write_page(run, summary, _read_tables(run, summary), read_csv(run.history, HISTORY, RESUME))
    return run.report


def _read_table(run: RunFolder, name: str, types: Mapping[str, type], summary: Mapping[str, Any]) -> Table:
    """One that the run's release did not write is empty."""
    if name in LATER_TABLES and "after_outage" not in summary and not run.tables[name].exists():
        return {column: [] for column in types}
    return read_csv(run.tables[name], types, RESUME)


def _read_tables(run: RunFolder, summary: Mapping[str, Any]) -> Tables:
    columns = SCHEDULE_COLUMNS if "periods" in summary else COLUMNS
    columns = columns | {name: types for name, types in OPTIONAL_COLUMNS.items() if run.tables[name].exists()}
    tables = {name: _read_table(run, name, types, summary) for name, types in columns.items()}
    named = {*tables["branches"]["from_bus"], *tables["branches"]["to_bus"], *tables["dispatch"]["bus"]}
    for bus in sorted(named - set(tables["buses"]["bus"]), key=str):
        raise InputError(
            Fault(f"Other tables name bus {bus}, which has no row", RESUME, str(run.tables["buses"]))
        )
    return tables

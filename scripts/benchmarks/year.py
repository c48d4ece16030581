"""Hourly schedules with stores: a week in windows and jointly, a month, and that month replayed as a year."""

import math
import shutil
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Row, Table
from benchmarks.day import days_of_loads, write_stores
from benchmarks.processes import run_scacopf
from benchmarks.simulation import BYTES_PER_SECOND, SimulatedPool
from scacopf.decomposition.windows import Plan, Span
from scacopf.run.log import RunLog
from scacopf.run.progress import Observer
from scacopf.run.window_queue import WindowQueue
from scacopf.storage.window_archive import WindowArchive
from scacopf.storage.window_results import results_member, unpack_result

WORKERS, YEAR = (2, 32, 143, 365, 1000), 8760
WEEKEND, SPREAD = 0.93, 0.03
"""A factor on the loads of every sixth and seventh day, and the standard deviation of a day's own."""


def write_days(source: Path, days: int, path: Path) -> Path:
    """The source's day in hours, again and again with another factor. The factors are seeded."""
    day = pd.read_csv(source, index_col=0, parse_dates=True).resample("h").mean()
    factors = np.random.default_rng(0).normal(1.0, SPREAD, days) * np.where(
        np.arange(days) % 7 > 4, WEEKEND, 1.0
    )
    times = pd.date_range(day.index[0], periods=days * len(day), freq="h")
    pd.DataFrame(np.kron(factors[:, None], day), times, day.columns).round(3).to_csv(path)
    return path


def year_seconds(folder: Path, row: Row, workers: int) -> float:
    """The real queue hands out a year of the run's windows, in turn. A seam takes the run's mean."""
    archive = WindowArchive(folder / "windows.tar")
    seconds = []
    for span in archive.plan.windows:
        with archive.zipped(results_member(span.start)) as packed:
            seconds.append(sum(unpack_result(packed).record.phase_seconds.values()))
    seam = (row["task_seconds"] - sum(seconds)) / max(len(archive.plan.seams), 1)
    length, phases = archive.plan.edges[1], row["phase_seconds"]
    plan, seams = Plan(tuple(range(0, YEAR + 1, length)), archive.plan.overlap), set[int | None]()
    storing = (phases["storing"] + archive.path.stat().st_size / BYTES_PER_SECOND) / len(seconds)

    def played(task: list[Span]) -> tuple[float, float]:
        is_seam = task[0].seam is not None
        return (seam, 0.0) if is_seam else (seconds[task[0].start // length % len(seconds)], storing)

    pool = SimulatedPool([played] * workers, float)
    queue = WindowQueue(plan, plan.seams + plan.windows, seams, pool, lambda: math.inf, RunLog(Observer()))
    for span, _ in queue.answers(lambda span, _seconds: [span], math.inf, str):
        seams.add(span.seam)
    growing = phases["read"] + phases["tables"]
    fixed = row["wall"] - growing - phases["windows"] - phases["storing"]
    return fixed + growing * YEAR / row["periods"] + pool.now


def measure(arguments: Namespace) -> Iterator[Row]:
    week, month = arguments.days
    for loads in days_of_loads(arguments.folder):
        case, stores, out = loads.parent, arguments.out / "stores.csv", arguments.out / "year"
        write_stores(case, stores)
        for days, window in ((week, "inf"), (week, 24), (month, 24)):
            real, reactive = (
                write_days(case / name, days, arguments.out / name) for name in (loads.name, "load_Q.csv")
            )
            files = ["--loads", real, "--reactive-loads", reactive, "--storage", stores]
            options = ["--window", window, "--no-period-folders"]
            row = run_scacopf("schedule", case, *files, *options, out=out, ranks=arguments.ranks)
            if (days, window) == (month, 24) and "windows" in row:
                row |= {str(workers): year_seconds(out, row, workers) for workers in WORKERS}
            shutil.rmtree(out, ignore_errors=True)
            how = "jointly" if window == "inf" else "in windows"
            yield row | {"name": f"{case.name}, {days} days {how}", "times": None}


def tables(rows: list[Row]) -> Iterator[str]:
    columns = {
        "Schedule": ("name", ""),
        "Score, $": ("score", ",.2f"),
        "Status": ("status", ""),
        "Seconds": ("wall", ",.1f"),
        "Peak MB by rank": ("megabytes", ".0f"),
    }
    yield Table("Long schedules", columns).show(rows)
    columns = {"Replayed": ("name", "")} | {f"{workers:,}": (str(workers), ",.0f") for workers in WORKERS}
    note = "Simulated seconds by the number of workers, with a core for each rank."
    yield Table("A year of hours", columns, note).show(row for row in rows if str(WORKERS[0]) in row)

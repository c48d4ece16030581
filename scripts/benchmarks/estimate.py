"""What a measured run's work would take on many ranks."""

from collections import Counter
from statistics import harmonic_mean

from benchmarks.common import Row, Table

RANKS = (144, 1000)
HISTORY_PHASES = {"sweeps": ("sweep",), "working_set": ("sqp", "escape"), "prices": ("sqp", "escape")}
"""Per phase of the workers, the rows of the history that tell how many outages it had. Others had all."""


def serial_seconds(run: Row) -> float:
    return max(run["wall"] - run["task_seconds"] / run["pool"]["workers"], 0.0)


def seconds_on(run: Row, ranks: int) -> float:
    seconds = serial_seconds(run)
    for phase, spent in sum(map(Counter, run["worker_seconds"].values()), Counter()).items():
        widths = [
            step["outages"] for step in run["history"] if step["phase"] in HISTORY_PHASES.get(phase, ())
        ]
        seconds += spent / harmonic_mean(
            [max(min(width, ranks - 1), 1) for width in widths or [run["outages"]]]
        )
    return seconds


def table(runs: list[Row]) -> str:
    columns = {
        "Case": ("name", ""),
        "Ranks": ("ranks", ""),
        "Measured, s": ("wall", ",.1f"),
        "Tasks, s": ("tasks", ",.1f"),
        "Serial, s": ("serial", ",.1f"),
    } | {f"{ranks:,} ranks, s (estimate)": (str(ranks), ",.1f") for ranks in RANKS}
    note = (
        "An estimate for the same work, not a measurement. Serial is the wall clock less the task time per "
        "worker, and stays. The measured task time of each phase is divided by the workers that the phase "
        "can use: one per outage at most. Uneven tasks, the network and the start of many ranks are left out."
    )
    return Table("Estimate for many ranks", columns, note).show(
        {key: run[key] for key in ("name", "ranks", "wall")}
        | {"tasks": run["task_seconds"], "serial": serial_seconds(run)}
        | {str(ranks): seconds_on(run, ranks) for ranks in RANKS}
        for run in runs
    )

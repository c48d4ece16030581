"""What a measured run's work would take on many ranks."""

from statistics import harmonic_mean

from benchmarks.common import Row, Table

RANKS = (144, 1000)
WORKER_PHASES = {"sweeps": "sweep", "working_set": "sqp", "responses": "final"}
"""The phases that the workers share, and the rows of the history that tell how many outages each had."""


def serial_seconds(run: Row) -> float:
    return max(run["wall"] - run["task_seconds"] / run["pool"]["workers"], 0.0)


def seconds_on(run: Row, ranks: int) -> float:
    spent = {phase: run["phase_seconds"].get(phase, 0.0) for phase in WORKER_PHASES}
    seconds = serial_seconds(run)
    for phase, kind in WORKER_PHASES.items():
        widths = [step["outages"] for step in run["history"] if step["phase"] == kind] or [run["outages"]]
        workers = harmonic_mean([max(min(width, ranks - 1), 1) for width in widths])
        seconds += run["task_seconds"] * spent[phase] / sum(spent.values()) / workers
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
        "worker, and stays. The task time is split among the workers' phases by their length, and each part "
        "is divided by the workers that it can use: one per outage at most. Uneven tasks, the network and "
        "the start of many ranks are left out."
    )
    return Table("Estimate for many ranks", columns, note).show(
        {key: run[key] for key in ("name", "ranks", "wall")}
        | {"tasks": run["task_seconds"], "serial": serial_seconds(run)}
        | {str(ranks): seconds_on(run, ranks) for ranks in RANKS}
        for run in runs
    )

"""A run with two workers is recorded, and replayed on 1 to 1,000. A run with one worker checks the replay."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Row, Table
from benchmarks.processes import Finished, program, run_scacopf, watch
from benchmarks.simulation import Stage, run_seconds, serial_seconds
from benchmarks.suite import choose

WORKERS = (1, 2, 4, 8, 16, 32, 64, 143, 300, 1000)


def record(out: Path, *arguments: object) -> tuple[Finished, list[Stage]]:
    """A command of `scacopf` with two workers and absolute paths. Its folder is `run` in `out`."""
    out.mkdir(parents=True, exist_ok=True)
    command = (sys.executable, "-m", "benchmarks.recording", out / "trace.json", *arguments)
    folder = Path(__file__).parents[1]
    ended = watch(program("mpiexec"), "-n", 3, *command, "--out", out / "run", "--overwrite", folder=folder)
    trace = [] if ended.error else json.loads((out / "trace.json").read_bytes())
    return ended, [Stage(**stage) for stage in trace]


def measure(arguments: Namespace) -> Iterator[Row]:
    path = choose(arguments.cases, arguments.scaling_case, 1000).resolve()
    out = (arguments.out / "replay" / path.name).resolve()
    recorded, stages = record(out, "solve", path)
    if recorded.error:
        yield {"name": path.name, "error": recorded.error}
        return
    row = {
        "name": path.name,
        "serial": serial_seconds(recorded.seconds, stages),
        "measured 2": recorded.seconds,
        "megabytes": recorded.megabytes,
        **{str(workers): run_seconds(recorded.seconds, stages, workers) for workers in WORKERS},
    }
    yield row
    if not arguments.no_evaluate:
        alone = run_scacopf("solve", path, out=out / "alone", ranks=2)
        yield row | ({"error": alone["error"]} if "error" in alone else {"measured 1": alone["wall"]})
    for file in out.glob("*/solution2.txt"):
        file.unlink()


def tables(rows: list[Row]) -> Iterator[str]:
    columns = {"Case": ("name", ""), "Rank 0 alone": ("serial", ",.1f")}
    columns |= {f"{workers}, measured": (f"measured {workers}", ",.1f") for workers in (1, 2)}
    columns |= {f"{workers:,}": (str(workers), ",.1f") for workers in WORKERS}
    note = (
        "Seconds by the number of workers. All but the measured ones are simulated, with a core for "
        "each rank."
    )
    yield Table("Replay on many workers", columns, note).show(rows)


def draw(rows: list[Row], file: Path) -> None:
    from matplotlib.figure import Figure  # The tables need none.

    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for row in (row for row in rows if "serial" in row):
        (line,) = axes.loglog(
            WORKERS, [row[str(workers)] for workers in WORKERS], label=f"{row['name']}, simulated"
        )
        measured = [workers for workers in (1, 2) if f"measured {workers}" in row]
        seconds = [row[f"measured {workers}"] for workers in measured]
        axes.plot(measured, seconds, "o", color=line.get_color(), label=f"{row['name']}, measured")
    axes.set(xlabel="Workers", ylabel="Seconds", title="Simulation: a recorded run, replayed")
    axes.legend()
    figure.savefig(file, dpi=110)

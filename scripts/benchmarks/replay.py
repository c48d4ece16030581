"""A run with two workers is recorded, and replayed on 1 to 1,000. Sleeping MPI ranks check the replay."""

import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Row, Table
from benchmarks.processes import Finished, program, watch
from benchmarks.simulation import run_seconds, stages_seconds
from benchmarks.suite import choose
from benchmarks.trace import Stage, read_trace, serial_seconds

WORKERS = (1, 2, 4, 8, 16, 32, 64, 143, 300, 1000)
SLEEPING_RANKS = (8, 16, 32)


def record(out: Path, *arguments: object) -> tuple[Finished, list[Stage]]:
    """A command of `scacopf` with two workers and absolute paths. Its folder is `run` in `out`."""
    out.mkdir(parents=True, exist_ok=True)
    command = (sys.executable, "-m", "benchmarks.recording", out / "trace.json", *arguments)
    folder = Path(__file__).parents[1]
    ended = watch(program("mpiexec"), "-n", 3, *command, "--out", out / "run", "--overwrite", folder=folder)
    return ended, [] if ended.error else read_trace(out / "trace.json")


def asleep(trace: Path, ranks: int) -> float:
    """The seconds of a trace's stages on real MPI ranks, whose workers sleep for the recorded times."""
    command = [program("mpiexec"), "-n", str(ranks), sys.executable, "-m", "benchmarks.playback", trace]
    return float(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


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
    (out / "run" / "solution2.txt").unlink()
    for ranks in () if arguments.no_evaluate else SLEEPING_RANKS:
        row[f"asleep {ranks}"] = [asleep(out / "trace.json", ranks), stages_seconds(stages, ranks - 1)]
        yield row


def tables(rows: list[Row]) -> Iterator[str]:
    columns = {"Case": ("name", ""), "Rank 0 alone": ("serial", ",.1f")}
    columns["2, measured"] = ("measured 2", ",.1f")
    columns |= {f"{workers:,}": (str(workers), ",.1f") for workers in WORKERS}
    note = (
        "Seconds by the number of workers. All but the measured ones are simulated, with a core for "
        "each rank."
    )
    yield Table("Replay on many workers", columns, note).show(rows)
    columns = {"Case": ("name", "")} | {f"{n} ranks": (f"asleep {n}", ",.1f") for n in SLEEPING_RANKS}
    note = "The seconds in which a request is out: on real ranks whose workers sleep, and then simulated."
    yield Table("Check of the replay", columns, note).show(rows)


def draw(rows: list[Row], file: Path) -> None:
    from matplotlib.figure import Figure  # The tables need none.

    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for row in (row for row in rows if "serial" in row):
        (line,) = axes.loglog(
            WORKERS, [row[str(workers)] for workers in WORKERS], label=f"{row['name']}, simulated"
        )
        axes.plot([2], [row["measured 2"]], "o", color=line.get_color(), label=f"{row['name']}, measured")
    axes.set(xlabel="Workers", ylabel="Seconds", title="Simulation: a recorded run, replayed")
    axes.legend()
    figure.savefig(file, dpi=110)

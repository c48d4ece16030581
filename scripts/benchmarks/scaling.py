"""One sweep over the outages at the base case's optimum: with more workers, and with more outages."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.common import Row, Table
from benchmarks.processes import run_scacopf
from benchmarks.suite import base_optimum, choose
from scacopf.formats.case import load_case
from scacopf.formats.psse.writer import write_case
from scacopf.formats.solution import format_solution1
from scacopf.grid import Case, State
from scacopf.results.responses import WrittenResponses
from scacopf.run.log import RunLog
from scacopf.run.opening import open_run
from scacopf.run.options import Options
from scacopf.run.progress import Observer

ENOUGH_OUTAGES = 1000
WORKERS = (1, 2)
COPIES = (1, 10)


def measure(arguments: Namespace) -> Iterator[Row]:
    path = choose(arguments.cases, arguments.scaling_case, ENOUGH_OUTAGES)
    case = load_case(path)
    base = base_optimum(case)
    with TemporaryDirectory(dir=arguments.out) as scratch:
        for written in (False, True):
            times = _warm_sweeps(case, base, written, Path(scratch), arguments.repeats)
            for workers, seconds in zip(WORKERS, times, strict=True):
                speed_up = float(np.median(times[0] / seconds))
                figures = {"workers": workers, "sweep": float(np.median(seconds)), "speed_up": speed_up}
                name = f"{path.name}, {workers} workers, written: {written}"
                yield {"name": name, "case": path.name, "written": written, **figures}
        sweeps = []
        for copies in COPIES:
            row = _repeated_list(case, base, copies, Path(scratch), arguments.ranks)
            if "phase_seconds" in row:
                sweeps.append(row["phase_seconds"]["responses"])
                row |= {"sweep": sweeps[-1], "ratio": sweeps[-1] / sweeps[0], "master": row["megabytes"][0]}
            yield row | {"name": f"{path.name}, {copies} copies", "case": path.name}


def _warm_sweeps(case: Case, base: State, written: bool, scratch: Path, repeats: int) -> np.ndarray:
    """Seconds by pool and repeat, after a sweep to warm up. The pools take turns, as machines drift."""
    with ExitStack() as stack:
        runs = []
        for workers in WORKERS:
            log, options = (
                RunLog(Observer()),
                Options(workers=workers, solution2=written, overwrite=True),
            )
            runs.append((stack.enter_context(open_run(case, scratch / str(workers), options, log)), log))
        times = np.empty((len(WORKERS), 1 + repeats))
        for repeat in range(1 + repeats):
            for pool, (run, log) in enumerate(runs):
                before = log.snapshot().phase_seconds.get("responses", 0.0)
                run.store.responses = WrittenResponses.empty(len(case.outages))
                run.assess(base)
                times[pool, repeat] = log.snapshot().phase_seconds["responses"] - before
    return times[:, 1:]


def _repeated_list(case: Case, base: State, copies: int, scratch: Path, ranks: int) -> Row:
    outages = tuple(replace(outage, label=f"K{k}") for k, outage in enumerate(case.outages * copies))
    write_case(replace(case, outages=outages), scratch / "case")
    dispatch = scratch / "dispatch.txt"
    dispatch.write_bytes(format_solution1(case.grid, base))
    return run_scacopf("assess", scratch / "case", "--dispatch", dispatch, out=scratch / "run", ranks=ranks)


def tables(rows: list[Row]) -> Iterator[str]:
    case, sweep = {"Case": ("case", "")}, {"Sweep, s": ("sweep", ",.2f")}
    columns = case | {"`solution2.txt`": ("written", ""), "Workers": ("workers", "")}
    columns |= sweep | {"Speed-up": ("speed_up", ".2f")}
    note = "Local workers, already warm. The master shares the cores with them. Medians of sweeps in turns."
    yield Table("More workers", columns, note).show(row for row in rows if "workers" in row)
    columns = case | {"Outages": ("outages", ",")} | sweep
    columns |= {"Time ratio": ("ratio", ".2f"), "Master's peak, MB": ("master", ".0f")}
    note = "The list repeated under new labels, by `assess` under MPI. The workers start cold."
    yield Table("More outages", columns, note).show(row for row in rows if "workers" not in row)

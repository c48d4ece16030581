"""`assess` on long lists of double outages, at the dispatch that `solve` finds for the case's own list."""

import json
from argparse import Namespace
from collections.abc import Iterator

from benchmarks.common import Row, Table
from benchmarks.processes import program, run_scacopf, watch
from benchmarks.replay import record
from benchmarks.simulation import run_seconds
from benchmarks.suite import choose, size
from benchmarks.trace import handling_seconds, serial_seconds

WORKERS = 1000
SECONDS = (10.0, 1.5e-6)
"""The time limit: a constant, and a part per outage and bus. It leaves time for all power flows, and some
for repairs."""


def measure(arguments: Namespace) -> Iterator[Row]:
    path = choose(arguments.cases, arguments.scaling_case, 2000).resolve()
    out = (arguments.out / "pairs" / path.name).resolve()
    solved = run_scacopf("solve", path, "--no-solution2", out=out / "solved")
    for count in arguments.pairs:
        row, pairs = {"name": f"{path.name}, {count:,}"}, out / "pairs.con"
        listed = watch(
            program("scacopf"), "contingencies", path, "--pairs", count, "--out", pairs, "--overwrite"
        )
        if error := solved.get("error") or listed.error:
            yield row | {"error": error}
            continue
        limit = SECONDS[0] + SECONDS[1] * count * size(path)[0]
        options = ["--contingencies", pairs, "--no-solution2", "--time-limit", limit]
        ended, stages = record(out, "assess", path, "--dispatch", out / "solved" / "solution1.txt", *options)
        if ended.error:
            yield row | {"error": ended.error}
            continue
        summary = json.loads((out / "run" / "summary.json").read_bytes())
        simulated = run_seconds(ended.seconds, stages, WORKERS)
        yield row | {
            "violated": summary["violated_outages"],
            "fallbacks": summary["responses"]["fallback"],
            "wall": ended.seconds,
            "rank 0": serial_seconds(ended.seconds, stages) + handling_seconds(stages),
            "megabytes": ended.megabytes,
            "simulated": simulated,
            "efficiency": summary["task_seconds"] / (WORKERS * simulated),
        }


def tables(rows: list[Row]) -> Iterator[str]:
    columns = {
        "Case and pairs": ("name", ""),
        "Violated": ("violated", ","),
        "Fallbacks": ("fallbacks", ","),
        "Seconds": ("wall", ",.1f"),
        "Rank 0's own": ("rank 0", ",.1f"),
        "Peak MB by rank": ("megabytes", ".0f"),
        f"Seconds on {WORKERS:,} workers, simulated": ("simulated", ",.1f"),
        "Their efficiency": ("efficiency", ".1%"),
    }
    yield Table("Double outages", columns).show(rows)

"""Each case solved under MPI with default options, within its time limit."""

import json
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Row, Table
from benchmarks.processes import program, run_scacopf, watch
from benchmarks.suite import Target, size


def solve(case: Path, out: Path, ranks: int, target: Target, *options: str) -> Row:
    limit = [] if target.seconds is None else ["--time-limit", target.seconds]
    row = run_scacopf("solve", case, *limit, *options, out=out, ranks=ranks)
    floor = next((step["objective"] for step in row.get("history", ()) if step["phase"] == "base"), None)
    return row | {"limit": target.seconds, "floor": floor, "ranks": ranks}


def _chosen(arguments: Namespace) -> dict[str, Path]:
    """The cases that were named; else those with a target; else all."""
    targeted = {name: case for name, case in arguments.cases.items() if name in arguments.targets}
    return targeted if targeted and not arguments.names else arguments.cases


def measure(arguments: Namespace) -> Iterator[Row]:
    for name, case in _chosen(arguments).items():
        target, out = arguments.targets.get(name, Target()), arguments.out / "cases" / name
        try:
            row = solve(case, out, arguments.ranks, target)
            row |= {"name": name}
            if "score" in row:
                row["buses"] = size(case)[0]
                if not arguments.no_evaluate:
                    yield row  # Kept, should the long check be cut short.
                    row = row | _evaluated(case, out)
            yield row
        finally:
            (out / "solution2.txt").unlink(missing_ok=True)


def _evaluated(case: Path, out: Path) -> Row:
    finished = watch(program("scacopf"), "evaluate", case, out, "--json")
    if not finished.output:
        return {"error": f"evaluate: {finished.error}"}
    evaluation = json.loads(finished.output)
    return {"evaluated": evaluation["score"], "feasible": evaluation["feasible"]}


def tables(rows: list[Row]) -> Iterator[str]:
    case = {"Case": ("name", "")}
    scores = case | {
        "Buses": ("buses", ","),
        "Outages": ("outages", ","),
        "Score": ("score", ",.2f"),
        "By evaluate": ("evaluated", ",.2f"),
        "Seconds": ("wall", ",.1f"),
        "Limit": ("limit", ",.0f"),
        "Feasible": ("feasible", ""),
        "Status": ("status", ""),
        "Peak MB by rank": ("megabytes", ".0f"),
    }
    yield Table("Scores and times", scores).show(rows)
    solved = [row for row in rows if "score" in row]
    for title, key, style in (("Seconds by phase", "phase_seconds", ",.1f"), ("Counts", "counts", ",")):
        columns = case | {name: (name, style) for row in solved for name in row[key]}
        yield Table(title, columns).show({"name": row["name"], **row[key]} for row in solved)

"""Our solve against Ipopt on the whole problem as one nonlinear program, on a case's first outages."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.common import Row, Table
from benchmarks.processes import run_scacopf, watch
from benchmarks.suite import choose
from scacopf.formats.case import load_case
from scacopf.formats.psse.writer import write_case

GRACE = 1.2
"""Ipopt stops at the cap between two iterations. At this multiple of the cap it is killed."""


def measure(arguments: Namespace) -> Iterator[Row]:
    path = choose(arguments.cases, arguments.whole_case, arguments.whole_outages)
    case, out = load_case(path), (arguments.out / "whole" / path.name).resolve()
    case = replace(case, outages=case.outages[: arguments.whole_outages])
    write_case(case, out / "case")
    problem = f"{path.name}, {len(case.outages)} outages"

    ours = run_scacopf("solve", out / "case", out=out / "ours", ranks=arguments.ranks)
    yield ours | {"name": f"{problem}: scacopf, {arguments.ranks} ranks"}
    theirs = _ipopt(out, arguments.cap)
    yield theirs | {"name": f"{problem}: Ipopt", "ratio": theirs["wall"] / ours["wall"]}


def _ipopt(out: Path, cap: float) -> Row:
    dispatch = out / "dispatch.txt"
    dispatch.unlink(missing_ok=True)
    command = (sys.executable, "-m", "benchmarks.whole_program", out / "case", dispatch, cap)
    finished = watch(*command, cap=GRACE * cap, folder=Path(__file__).parent.parent)
    row: Row = {"wall": finished.seconds, "megabytes": finished.megabytes}
    if finished.killed:
        return row | {"status": "capped, with no dispatch"}
    if finished.error:
        return row | {"error": finished.error}
    assessed = run_scacopf("assess", out / "case", "--dispatch", dispatch, out=out / "ipopt")
    return assessed | row | {"status": "capped" if finished.seconds >= cap else "ended"}


def tables(rows: list[Row]) -> Iterator[str]:
    columns = {
        "Run": ("name", ""),
        "Score": ("score", ",.2f"),
        "Feasible": ("feasible", ""),
        "Status": ("status", ""),
        "Seconds": ("wall", ",.1f"),
        "Times ours": ("ratio", ".1f"),
        "Peak MB by rank": ("megabytes", ".0f"),
    }
    note = (
        "Both times are of the whole process. Ipopt starts from the base case's optimum, with the response "
        "rules smoothed; `assess` scores its dispatch, off the clock. A capped run's time is a lower bound."
    )
    yield Table("Against the whole problem as one program", columns, note).show(rows)

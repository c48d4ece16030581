"""Schedules of 1, 24 and 96 periods, for each folder with a day of loads in load_P.csv and load_Q.csv."""

import shutil
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Row, Table
from benchmarks.processes import run_scacopf
from scacopf.formats.case import load_case

RUNS = ((1, 60), (24, 60), (96, 15))
"""Periods, and their minutes."""
POWER_SHARES, STORED_HOURS, EFFICIENCY = (0.04, 0.03), 4, 0.88
LEAST_ROWS = 96


def write_stores(case: Path, path: Path) -> None:
    """At the two largest loads, with powers in proportion to the whole load."""
    grid = load_case(case).grid
    buses = grid.buses.number[np.argsort(-grid.buses.p_load, kind="stable")]
    powers = grid.base_mva * grid.buses.p_load.sum() * np.array(POWER_SHARES)
    rows = [
        f"{bus},{mw:.0f},{STORED_HOURS * round(mw)},{EFFICIENCY}"
        for bus, mw in zip(buses, powers, strict=False)
    ]
    path.write_text("\n".join(["bus,power_mw,energy_mwh,efficiency", *rows, ""]))


def days_of_loads(folder: Path) -> list[Path]:
    files = sorted(folder.glob("*/load_P.csv"))
    return [file for file in files if len(file.read_bytes().splitlines()) > LEAST_ROWS]


def measure(arguments: Namespace) -> Iterator[Row]:
    for loads in days_of_loads(arguments.folder):
        case, stores, out = loads.parent, arguments.out / "stores.csv", arguments.out / "day"
        write_stores(case, stores)
        files = ["--loads", loads, "--reactive-loads", case / "load_Q.csv", "--storage", stores]
        for periods, step in RUNS:
            row = run_scacopf(
                "schedule", case, *files, "--periods", periods, "--step", step, out=out, ranks=arguments.ranks
            )
            shutil.rmtree(out / "periods", ignore_errors=True)
            yield row | {
                "name": f"{case.name}, {periods} of {step} minutes",
                "master": row.get("phase_seconds", {}).get("master"),
            }


def tables(rows: list[Row]) -> Iterator[str]:
    columns = {
        "Periods": ("name", ""),
        "Score, $": ("score", ",.2f"),
        "Status": ("status", ""),
        "Iterations": ("iterations", ""),
        "Seconds": ("wall", ",.1f"),
        "Of the master": ("master", ",.1f"),
        "Peak MB by rank": ("megabytes", ".0f"),
    }
    yield Table("Schedules", columns).show(rows)

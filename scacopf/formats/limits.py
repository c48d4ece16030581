"""The largest inputs that are read. Anything beyond them is refused before it can fill the memory."""

from os import PathLike
from pathlib import Path

from scacopf.errors import Fault, InputError

MEBIBYTE = 2**20
FILE_BYTES = 1024 * MEBIBYTE
BUSES = 1_000_000
BRANCHES = 3_000_000
UNITS = 1_000_000
OUTAGES = 4_000_000
RULES = 10_000
"""Of an outage list or a list of monitored elements; and subsystems of a .sub file."""
CELLS = 10_000_000
"""Of a profile."""
PERIODS = 10_000
PERIOD_BUSES = 100_000_000


def check_file_size(path: Path) -> None:
    """Refuse a file that is too large."""
    size = path.stat().st_size
    if size > FILE_BYTES:
        cause = f"The file has {size:,} bytes, and the limit is {FILE_BYTES // MEBIBYTE:,} MiB"
        raise InputError(Fault(cause, "Check that it is the right file, or reduce the case", str(path)))


def check_counts(
    file: str | PathLike[str],
    buses: int = 0,
    branches: int = 0,
    units: int = 0,
    outages: int = 0,
    rules: int = 0,
    cells: int = 0,
    periods: int = 0,
    period_buses: int = 0,
    joint_buses: int = 0,
    joint_outages: int = 0,
) -> None:
    """Refuse a file with too many elements. The counts may be those read so far."""
    smaller, shorter, fewer = (
        "Reduce the network",
        "Split the list",
        "Give fewer --periods, or a longer --step",
    )
    for count, limit, name, remedy in (
        (buses, BUSES, "buses", smaller),
        (branches, BRANCHES, "branches", smaller),
        (units, UNITS, "units", smaller),
        (outages, OUTAGES, "outages", shorter),
        (rules, RULES, "rules or subsystems", shorter),
        (cells, CELLS, "cells", "Cut the table to the time that you study"),
        (periods, PERIODS, "periods", fewer),
        (period_buses, PERIOD_BUSES, "buses in all periods together", fewer),
        (joint_buses, BUSES, "buses in the periods that are solved together", "Give a shorter --window"),
        (
            joint_outages,
            OUTAGES,
            "outages in the periods that are solved together",
            "Give a shorter --window",
        ),
    ):
        if count > limit:
            raise InputError(Fault(f"There are more than {limit:,} {name}, the limit", remedy, str(file)))

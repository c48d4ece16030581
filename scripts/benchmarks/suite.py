"""The cases of a benchmark, and their time limits."""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from scacopf.decomposition.base_case import solve_base_case
from scacopf.errors import ScacopfError
from scacopf.formats.case import load_case
from scacopf.grid import Case, State
from scacopf.physics.situation import Situation


@dataclass(frozen=True)
class Target:
    seconds: float | None = None


def read_targets(path: Path) -> dict[str, Target]:
    targets = {}
    with path.open(newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file)
        for row in reader:
            try:
                targets[row["case"]] = Target(float(row["seconds"]) if row["seconds"] else None)
            except (KeyError, ValueError) as error:
                remedy = "Give the columns case and seconds; the second is a number."
                raise ScacopfError(f"{path}:{reader.line_num}: cannot read the row. {remedy}") from error
    return targets


def find_cases(folder: Path, names: list[str] | None) -> dict[str, Path]:
    files = sorted(file for file in folder.glob("*/*") if file.suffix.lower() == ".raw")
    found = {file.parent.name: file.parent for file in files}
    if not found:
        raise ScacopfError(f"{folder} holds no case. Give a folder whose folders each hold a .raw file.")
    return {name: _named(found, name) for name in names or found}


def choose(cases: dict[str, Path], name: str | None, outages: int) -> Path:
    """The named case; else the smallest with that many outages; else the one with the most."""
    if name is not None:
        return _named(cases, name)
    return min(cases.values(), key=lambda path: (-min(size(path)[1], outages), size(path)[0], path.name))


@cache
def size(path: Path) -> tuple[int, int]:
    """Buses and outages."""
    case = load_case(path)
    return len(case.grid.buses), len(case.outages)


def base_optimum(case: Case) -> State:
    return solve_base_case(Situation.intact(case.grid), case.start, {}, float("inf"))[0].state


def _named(cases: dict[str, Path], name: str) -> Path:
    if name not in cases:
        raise ScacopfError(f"There is no case {name}. Choose from {', '.join(cases)}.")
    return cases[name]

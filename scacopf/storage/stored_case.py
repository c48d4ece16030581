"""`case.npz`: the case as a run saw it. Its files may change or move, and a net in memory has none."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from scacopf.grid import Branches, Buses, Case, Costs, Grid, Outage, State, Units
from scacopf.storage.archive import (
    Arrays,
    Header,
    packed,
    prefixed,
    read_archive,
    under,
    unpacked,
    write_archive,
)

FORMAT_VERSION = 1
"""The file holds the fields of the grid's classes by name. A new field needs a default."""


def write_stored_case(path: Path, case: Case) -> None:
    grid = case.grid
    header: Header = {
        "source": case.source,
        "warnings": case.warnings,
        "outages": [(o.label, o.branches, o.units, o.loads, o.weight) for o in case.outages],
        "grid": {"base_mva": grid.base_mva, "hard_limits": grid.hard_limits, "corrective": grid.corrective},
    }
    arrays: dict[str, np.ndarray] = {}
    parts: Header = {"buses": grid.buses, "units": grid.units, "branches": grid.branches, "start": case.start}
    for name, part in parts.items():
        values = {field.name: getattr(part, field.name) for field in fields(part)}
        header[name] = {key: value for key, value in values.items() if not isinstance(value, np.ndarray)}
        arrays |= prefixed(name, {key: value for key, value in values.items() if key not in header[name]})
    if grid.costs is not None:
        tables = [table.reshape(-1, 2) for table in grid.costs.tables]
        arrays |= {"polynomial": grid.costs.polynomial, **packed("cost_tables", tables)}
    write_archive(path, FORMAT_VERSION, header, arrays)


def read_stored_case(path: Path, remedy: str) -> Case:
    return read_archive(path, FORMAT_VERSION, _assembled, "stored case", remedy)


def _assembled(header: Header, arrays: Arrays) -> Case:
    def part(name: str) -> dict[str, Any]:
        plain = {key: tuple(v) if isinstance(v, list) else v for key, v in dict(header[name]).items()}
        return plain | under(name, arrays)

    costs = None
    if "polynomial" in arrays:
        costs = Costs(arrays["polynomial"], tuple(unpacked("cost_tables", arrays)))
    elements = {"buses": Buses, "units": Units, "branches": Branches}
    grid = Grid(
        **{name: kind(**part(name)) for name, kind in elements.items()}, costs=costs, **header["grid"]
    )
    outages = tuple(
        Outage(label, tuple(branches), tuple(units), tuple(map(tuple, loads)), weight)
        for label, branches, units, loads, weight in header["outages"]
    )
    return Case(grid, outages, State(**part("start")), tuple(header["warnings"]), header["source"])

"""`case.npz`: the case as a run saw it. Its files may change or move, and a net in memory has none."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from scacopf.grid import Branches, Buses, Case, Costs, Grid, Links, Outage, State, Units
from scacopf.grid.devices import Banks, Interfaces, Taps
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

FORMAT_VERSION = 4
"""The file holds the fields of the grid's classes by name. Those that version 1 lacks have defaults,
which stand for the competition's rules. From version 3 on, an outage gives its loads and limits by their
place in `changes`, since all events of a scenario share them. Version 4 adds the devices, the
interfaces and the choice of controls."""
_OPTIONAL = {"links": Links, "taps": Taps, "banks": Banks, "interfaces": Interfaces}
_PLAIN = ("base_mva", "hard_limits", "corrective", "rules", "pickup", "controls", "after_outage", "step_cost")


def write_stored_case(path: Path, case: Case) -> None:
    grid = case.grid
    changes: dict[int, tuple[int, object]] = {}

    def place(change: object) -> int:
        return changes.setdefault(id(change), (len(changes), change))[0]

    def placed() -> Iterator[object]:
        """Known only once the rows are written."""
        yield from (change for _, change in changes.values())

    def row(o: Outage) -> list[object]:
        return [
            o.label,
            o.branches,
            o.units,
            place(o.loads),
            o.weight,
            o.shunts,
            place(o.limits),
            o.held,
            o.scenario,
        ]

    header: Header = {
        "source": case.source,
        "warnings": case.warnings,
        "outages": map(row, case.outages),
        "left_out": map(row, case.left_out),
        "changes": placed(),
        "unchecked": case.unchecked,
        "unsupplied_mw": case.unsupplied_mw,
        "grid": {name: getattr(grid, name) for name in _PLAIN},
    }
    arrays: dict[str, np.ndarray] = {}
    parts: Header = {"buses": grid.buses, "units": grid.units, "branches": grid.branches, "start": case.start}
    parts |= {name: part for name in _OPTIONAL if (part := getattr(grid, name)) is not None}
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
        plain = {key: tuple(v) if isinstance(v, list) else v for key, v in dict(header.get(name, {})).items()}
        return plain | under(name, arrays)

    costs = None
    if "polynomial" in arrays:
        costs = Costs(arrays["polynomial"], tuple(unpacked("cost_tables", arrays)))
    elements = {"buses": Buses, "units": Units, "branches": Branches}
    elements |= {name: kind for name, kind in _OPTIONAL.items() if under(name, arrays)}
    grid = Grid(**{name: kind(**part(name)) for name, kind in elements.items()}, costs=costs, **part("grid"))
    changes = [tuple(map(tuple, change)) for change in header.get("changes", [])]
    return Case(
        grid,
        _outages(header["outages"], changes),
        State(**part("start")),
        tuple(header["warnings"]),
        header["source"],
        _outages(header.get("left_out", []), changes),
        header.get("unsupplied_mw", 0.0),
        tuple(header.get("unchecked", ())),
    )


def _outages(stored: list[Any], changes: list[Any]) -> tuple[Outage, ...]:
    def outage(label: str, branches: Any, units: Any, loads: Any, weight: float, *later: Any) -> Outage:
        if not later:
            return Outage(label, tuple(branches), tuple(units), tuple(map(tuple, loads)), weight)
        shunts, limits, held, scenario = later
        rest = (tuple(map(tuple, shunts)), changes[limits], tuple(held), scenario)
        return Outage(label, tuple(branches), tuple(units), changes[loads], weight, *rest)

    return tuple(outage(*row) for row in stored)

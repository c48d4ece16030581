"""Reads a MATPOWER case, of format version 1 or 2."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.formats.elements import Elements
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.matpower.binary import read_binary
from scacopf.formats.matpower.changes import MatrixElements
from scacopf.formats.matpower.controls import hold_set_points, warn_of_controls, with_controls
from scacopf.formats.matpower.costs import read_costs
from scacopf.formats.matpower.dc_lines import with_links
from scacopf.formats.matpower.network import Network
from scacopf.formats.matpower.script import read_script
from scacopf.formats.matpower.tables import (
    COLUMNS,
    LEAST_COLUMNS,
    NAME_FIELDS,
    TAP_FIELDS,
    Contents,
    Matrix,
    Table,
)
from scacopf.formats.matpower.tap_tables import read_taps
from scacopf.formats.matpower.versions import drop_results_of_version_1
from scacopf.grid import Grid, State

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_BASE_RANGE = (1e-6, 1e9)
_DESCRIPTIVE = (
    *("areas", "gentype", "genfuel", "order", "et", "success"),
    *("iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli", "qdc", "nlc", "raw"),
)
"""Fields that are labels or results, and have no bearing on the problem."""


def read_matpower(path: Path, findings: Findings, rules: str) -> tuple[Grid, State, Elements]:
    """The grid in a .m or .mat file, its operating point, and the names that outage lists use."""
    file = str(path)
    contents = read_binary(path) if path.suffix.lower() == ".mat" else read_script(path, findings)
    if rules != "file":
        for name in ("dclinecost", *TAP_FIELDS):
            if name in contents.matrices and contents.matrices.pop(name).values.size:
                contents.others.append(name)
    drop_results_of_version_1(contents, file, findings)
    tables = _tables(contents, file, findings)
    check_counts(file, buses=len(tables["bus"]), branches=len(tables["branch"]), units=len(tables["gen"]))
    base_mva = _base(contents.matrices["baseMVA"], file)
    for name in dict.fromkeys(contents.others):
        if name not in _DESCRIPTIVE:
            findings.warn(file, "These fields are not used", name)
    for name, cells in contents.names.items():
        tables[NAME_FIELDS[name]].take_names(cells)

    network = Network(tables["bus"], base_mva)
    units = network.units(tables["gen"])
    if rules == "file":
        units = with_controls(network, tables["gen"], units)
    else:
        warn_of_controls(tables["gen"], units)
    branches = network.branches(tables["branch"])
    costs = None
    if len(tables["gencost"]):
        costs = read_costs(tables["gencost"], units.in_service, base_mva)
    else:
        findings.warn(file, "There is no gencost, so the units have no costs")
    taps = read_taps(contents, network, tables["branch"], branches)
    grid = Grid(base_mva, network.buses, units, branches, costs, hard_limits=True, taps=taps)
    start = network.start(tables["gen"], units)
    if rules == "file":
        hold_set_points(
            tables["gen"],
            units.bus,
            tables["gen"].raw("VG"),
            units.in_service & units.regulating,
            units,
            start,
        )
    if rules == "file" and tables["dcline"].has("LOSS1"):
        grid, start = with_links(network, tables["dcline"], tables["dclinecost"], grid, start)
        return grid, start, _elements(grid, network, tables)
    # The loss of a load must not take the flow of a DC line with it.
    elements = _elements(grid, network, tables)
    network.add_dc_lines(tables["dcline"])
    return replace(grid, buses=network.buses), start, elements


def _tables(contents: Contents, file: str, findings: Findings) -> dict[str, Table]:
    faults = []
    if missing := [name for name in _REQUIRED if name not in contents.matrices]:
        cause = f"The case has no {', '.join(missing)}"
        faults.append(Fault(cause, "Give a whole MATPOWER case, as savecase writes it", file))
    elif not len(contents.matrices["bus"].values):
        faults.append(Fault("The case has no buses", "Fill in the bus matrix", file))
    tables = {}
    for name, least in LEAST_COLUMNS.items():
        matrix = contents.matrices.get(name, Matrix(np.zeros((0, 0))))
        if len(matrix.values) and (width := matrix.values.shape[1]) < least:
            remedy = f"Give at least {' '.join(COLUMNS[name][:least])}"
            faults.append(Fault(f"{name} has only {width} columns", remedy, file, *matrix.lines[:1]))
        tables[name] = Table(name, matrix, file, findings)
    if faults:
        raise InputError(faults)
    return tables


def _base(matrix: Matrix, file: str) -> float:
    if matrix.values.size != 1 or not _BASE_RANGE[0] <= matrix.values.item() <= _BASE_RANGE[1]:
        cause = "baseMVA is not one number from {:g} to {:g}".format(*_BASE_RANGE)
        raise InputError(Fault(cause, "Write the system's base, such as 100", file, *matrix.lines[:1]))
    return float(matrix.values.item())


def _elements(grid: Grid, network: Network, tables: dict[str, Table]) -> Elements:
    buses, units, branches = grid.buses, grid.units, grid.branches
    elements = MatrixElements()
    elements.take_rows(tables, np.flatnonzero(~network.stray_branches(tables["branch"])))
    zones = zip(buses.number.tolist(), tables["bus"].raw("ZONE").tolist(), strict=True)
    elements.zones = {number: int(zone) for number, zone in zones if zone.is_integer()}
    for position, key in enumerate(zip(buses.number[units.bus].tolist(), units.id, strict=True)):
        elements.units[key] = position
    ends = zip(buses.number[branches.from_bus].tolist(), buses.number[branches.to_bus].tolist(), strict=True)
    for position, name in enumerate(zip(ends, branches.circuit, strict=True)):
        (elements.transformers if branches.is_transformer[position] else elements.lines)[name] = (position,)
    for bus in np.flatnonzero((buses.p_load != 0) | (buses.q_load != 0)).tolist():
        elements.loads[int(buses.number[bus]), "1"] = (
            bus,
            float(buses.p_load[bus]),
            float(buses.q_load[bus]),
        )
    return elements

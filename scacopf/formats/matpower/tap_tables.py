"""Tap changers and phase shifters in a case: PowerModels' branch_oltc_pst, and our own table taps."""

import math
from dataclasses import replace

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.errors import Fault
from scacopf.formats.matpower.network import Network
from scacopf.formats.matpower.tables import COLUMNS, Contents, Matrix, Table
from scacopf.formats.psse import tap_ranges
from scacopf.formats.psse.tap_ranges import LARGEST_SHIFT, MOST_POSITIONS, TapRange
from scacopf.grid import Branches, Grid
from scacopf.grid.devices import NOTHING, REACTIVE_FLOW, REAL_FLOW, VOLTAGE, Taps

_RATIO, _SHIFT = 1, 2
_WIDTHS = (5, 8)
_RATIOS = (0.01, 100.0)
_VOLTAGES = (0.0, 2.0)
_LEAST_SPAN = 1e-6
_Ranges = dict[tuple[int, bool], TapRange]


def read_taps(contents: Contents, network: Network, rows: Table, branches: Branches) -> Taps | None:
    """The devices of the branches in service. `rows` is the case's branch matrix."""
    kept = ~network.stray_branches(rows)
    positions = np.where(kept, np.cumsum(kept) - 1, -1)
    ranges: _Ranges = {}
    for name, read in (("branch_oltc_pst", _read_per_branch), ("taps", _read_own)):
        if (matrix := contents.matrices.get(name)) is not None and matrix.values.size:
            read(matrix, network, positions, branches, ranges)
    devices = [ranges[key].row() for key in sorted(ranges) if branches.in_service[key[0]]]
    return Taps.joined(devices) if devices else None


def taps_matrix(grid: Grid, notes: list[str]) -> Floats:
    rows: dict[tuple[int, bool], list[float]] = {}
    uncorrected = 0
    for each, factors in tap_ranges.even_ranges(grid):
        controller = [0.0, 0.0, 0.0]
        if each.regulates == VOLTAGE and not each.is_shifter:
            controller = [grid.buses.number[each.regulated_bus], *each.band]
        elif each.regulates == _flow(each.is_shifter):
            controller = [0.0, *(limit * grid.base_mva for limit in each.band)]
        kind = _SHIFT if each.is_shifter else _RATIO
        row = [each.branch + 1, kind, each.least, each.most, each.positions, *controller]
        rows.setdefault((each.branch, each.is_shifter), row)
        uncorrected += tap_ranges.changes_impedance(factors)
    if lost := len(grid.taps or ()) - len(rows):
        notes.append(
            f"Tap changers that the table taps cannot describe are fixed where they stand. Devices: {lost}."
        )
    if uncorrected:
        notes.append(f"Impedances no longer change with the position of their tap. Devices: {uncorrected}.")
    return np.array(list(rows.values()), dtype=float)


def _read_per_branch(
    matrix: Matrix, network: Network, positions: Ints, branches: Branches, ranges: _Ranges
) -> None:
    name, (count, width) = "branch_oltc_pst", matrix.values.shape
    names = [column.upper() for column in matrix.column_names] or COLUMNS[name]
    if count != len(positions):
        cause = f"{name} has {count} rows for {len(positions)} branches"
        return _refuse(matrix, network, cause, "Give one row for each row of branch")
    if width != len(names):
        cause = f"{name} has {width} columns for the names {' '.join(names).lower()}"
        return _refuse(matrix, network, cause, "Give those columns, or name them in a line %column_names%")
    for column in names:
        if column not in COLUMNS[name]:
            network.table.findings.warn(network.table.file, f"These columns of {name} are not used", column)
    padded = np.column_stack([matrix.values, np.zeros(count)])
    order = [names.index(column) if column in names else width for column in COLUMNS[name]]
    table = _table(name, replace(matrix, values=padded[:, order]), network)
    for is_shifter, pair in ((False, ("TM_MIN", "TM_MAX")), (True, ("TA_MIN", "TA_MAX"))):
        if not all(given := [column in names for column in pair]):
            if any(given):
                _refuse(matrix, network, f"{name} has only one of {' and '.join(pair)}", "Give both")
            continue
        least, most = map(table.numbers, pair)
        for row in np.flatnonzero(positions >= 0).tolist():
            each = _range(branches, int(positions[row]), is_shifter, least[row], most[row], 0)
            if least[row] != most[row]:
                if _is_sound(table, row, each, pair):
                    ranges[each.branch, is_shifter] = each
            elif (is_shifter or least[row]) and abs(least[row] - each.present) > _LEAST_SPAN:
                message = "Equal limits leave a ratio or a shift at its value in branch, which differs"
                table.warn(table.rows == row, message)
    return None


def _read_own(matrix: Matrix, network: Network, positions: Ints, branches: Branches, ranges: _Ranges) -> None:
    if (width := matrix.values.shape[1]) not in _WIDTHS:
        remedy = "Give BRANCH KIND MIN MAX POSITIONS, and for controllers also REGULATED_BUS LOW HIGH"
        return _refuse(matrix, network, f"taps has {width} columns", remedy)
    table = _table("taps", matrix, network)
    faults = len(table.findings.faults)
    rows, kind, count, bus = map(table.integers, ("BRANCH", "KIND", "POSITIONS", "REGULATED_BUS"))
    least, most, low, high = map(table.numbers, ("MIN", "MAX", "LOW", "HIGH"))
    if len(table.findings.faults) > faults:
        return None
    remedy = f"Write a row of branch, from 1 to {len(positions)}"
    table.refuse((rows < 1) | (rows > len(positions)), "BRANCH names no branch", remedy)
    table.refuse(~np.isin(kind, (_RATIO, _SHIFT)), "KIND is unknown", "Write 1 for a ratio, or 2 for a shift")
    remedy = "Write 2 or more, or 0 for a continuous device"
    table.refuse((count < 0) | (count == 1), "POSITIONS gives no range", remedy)
    table.refuse(low > high, "LOW is above HIGH", "Correct the band")
    remedy = "Write a bus number, or 0 for none"
    table.refuse((bus != 0) & ~np.isin(bus, network.buses.number), "REGULATED_BUS is not a bus", remedy)
    remedy = "Write 0 for REGULATED_BUS, and a band in MW"
    table.refuse((bus != 0) & (kind == _SHIFT), "a phase shifter regulates no voltage", remedy)
    odd_band = (bus != 0) & (kind == _RATIO) & ((low <= _VOLTAGES[0]) | (high > _VOLTAGES[1]))
    table.refuse(odd_band, "LOW and HIGH are no voltages in per unit", "Write a band such as 0.99 1.01")
    if len(table.findings.faults) > faults:
        return None
    table.warn(count > MOST_POSITIONS, tap_ranges.TAKEN_AS_CONTINUOUS)
    for row in np.flatnonzero(positions[rows - 1] >= 0).tolist():
        is_shifter = bool(kind[row] == _SHIFT)
        each = _range(branches, int(positions[rows[row] - 1]), is_shifter, least[row], most[row], count[row])
        if bus[row]:
            regulated = network.positions[int(bus[row])]
            each = replace(each, regulates=VOLTAGE, regulated_bus=regulated, band=(low[row], high[row]))
        elif low[row] or high[row]:
            band = low[row] / network.base_mva, high[row] / network.base_mva
            each = replace(each, regulates=_flow(is_shifter), band=band)
        if (each.branch, is_shifter) in ranges:
            table.refuse_row(row, "its branch already has a device of this kind", "Remove one of the two")
        elif _is_sound(table, row, each, ("MIN", "MAX")):
            ranges[each.branch, is_shifter] = each
    return None


def _range(
    branches: Branches, branch: int, is_shifter: bool, least: float, most: float, count: int
) -> TapRange:
    present = math.degrees(branches.shift[branch]) if is_shifter else float(branches.tap[branch])
    return TapRange(branch, is_shifter, present, float(least), float(most), int(count), NOTHING)


def _is_sound(table: Table, row: int, each: TapRange, columns: tuple[str, str]) -> bool:
    lowest, highest = (-LARGEST_SHIFT, LARGEST_SHIFT) if each.is_shifter else _RATIOS
    if not each.most - each.least > _LEAST_SPAN:
        table.refuse_row(row, f"{columns[0]} is not below {columns[1]}", "Correct the limits")
    elif not lowest <= each.least < each.most <= highest:
        remedy = "Write degrees, such as -30 30" if each.is_shifter else "Write ratios, such as 0.9 1.1"
        table.refuse_row(row, f"{' or '.join(columns)} is outside {lowest:g} to {highest:g}", remedy)
    else:
        return each.is_shifter or each.present > 0
    return False


def _flow(is_shifter: bool) -> int:
    return REAL_FLOW if is_shifter else REACTIVE_FLOW


def _table(name: str, matrix: Matrix, network: Network) -> Table:
    return Table(name, matrix, network.table.file, network.table.findings)


def _refuse(matrix: Matrix, network: Network, cause: str, remedy: str) -> None:
    network.table.findings.faults.append(Fault(cause, remedy, network.table.file, *matrix.lines[:1]))

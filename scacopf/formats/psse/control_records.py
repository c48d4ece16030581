"""What a RAW file of revision 33 can hold of a grid's tap changers, banks and remote regulation."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats
from scacopf.formats.psse.banks import Block, blocks_of
from scacopf.formats.psse.corrections import RATIOS
from scacopf.formats.psse.tap_ranges import TapRange, changes_impedance, even_ranges
from scacopf.grid import Grid, State, Units
from scacopf.grid.devices import REACTIVE_FLOW, REAL_FLOW, VOLTAGE, Banks

FIXED_WINDING = (0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0)
"""COD, CONT, RMA, RMI, VMA, VMI, NTP and TAB."""
_CONTINUOUS_POSITIONS = 9999
_MOST_POINTS = 11
_CODES = {(False, VOLTAGE): 1, (False, REACTIVE_FLOW): 2, (True, REAL_FLOW): 3}
"""COD, by whether the device is a shifter and by what it regulates."""
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class WrittenTaps:
    windings: dict[int, tuple[float, ...]]
    """The fields of `FIXED_WINDING`, by branch."""
    tables: list[Floats]
    """Rows (T, F). The first table has the number 1."""
    notes: list[str]


def written_taps(grid: Grid) -> WrittenTaps:
    written, uncorrected = WrittenTaps({}, [], []), 0
    for tap_range, factors in even_ranges(grid):
        if tap_range.branch in written.windings or not grid.branches.is_transformer[tap_range.branch]:
            continue
        table = 0
        if changes_impedance(factors):
            if (points := _correction_table(tap_range, factors)) is None:
                uncorrected += 1
            else:
                written.tables.append(points)
                table = len(written.tables)
        written.windings[tap_range.branch] = (*_winding(grid, tap_range), table)
    if lost := len(grid.taps or ()) - len(written.windings):
        written.notes.append(
            f"Tap changers that the format cannot describe are fixed where they stand. Devices: {lost}."
        )
    if uncorrected:
        written.notes.append(
            f"Some impedances no longer change with the position of their tap. Devices: {uncorrected}."
        )
    return written


def _winding(grid: Grid, tap_range: TapRange) -> tuple[float, ...]:
    code, bus = _CODES.get((tap_range.is_shifter, tap_range.regulates)), 0
    low, high = (limit * grid.base_mva for limit in tap_range.band)
    if code is None:
        code, low, high = -3 if tap_range.is_shifter else -1, 0.9, 1.1
    elif tap_range.regulates == VOLTAGE:
        bus, (low, high) = int(grid.buses.number[tap_range.regulated_bus]), tap_range.band
        if tap_range.regulated_bus == grid.branches.from_bus[tap_range.branch]:
            bus = -bus
    return code, bus, tap_range.most, tap_range.least, high, low, tap_range.positions or _CONTINUOUS_POSITIONS


def _correction_table(tap_range: TapRange, factors: Complexes) -> Floats | None:
    """Its factor is 1 where the tap stands, so a program that ignores the table has the same flows."""
    places = np.linspace(tap_range.least, tap_range.most, len(factors))
    apart = np.abs(places - tap_range.present) > _TOLERANCE
    points = np.array(sorted([*zip(places[apart], factors.real[apart], strict=True), (tap_range.present, 1)]))
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    points = points[np.concatenate([[True], np.abs(np.diff(slopes)) > _TOLERANCE, [True]])]
    reads_back = tap_range.is_shifter or RATIOS[0] <= points[0, 0] <= points[-1, 0] <= RATIOS[1]
    is_real = np.abs(factors.imag).max() < _TOLERANCE
    return points if reads_back and is_real and len(points) <= _MOST_POINTS else None


def bank_settings(banks: Banks) -> list[Floats]:
    return np.split(banks.settings, np.cumsum(banks.counts))[:-1]


def bank_blocks(banks: Banks) -> list[list[Block] | None]:
    """None for a bank that is written as continuous."""
    return [blocks_of(settings) if len(settings) else None for settings in bank_settings(banks)]


def reference_bus(units: Units, among: Flags | bool = True) -> int | None:
    """That of the largest unit, if possible one with a reactive range and no part in remote regulation."""
    chosen = np.flatnonzero(units.in_service & among)
    for preferred in (units.q_min < units.q_max, ~_in_remote_groups(units)):
        if preferred[chosen].any():
            chosen = chosen[preferred[chosen]]
    return int(units.bus[chosen[np.argmax(units.p_max[chosen])]]) if len(chosen) else None


def holds_voltage(units: Units) -> Flags:
    return units.in_service & units.regulating & (units.q_min < units.q_max)


def with_reproducible_regulation(units: Units, state: State, notes: list[str]) -> Units:
    """Remote regulation with which a power flow gives the state's reactive outputs, or else local."""
    if units.regulated_bus is None or units.reactive_share is None:
        return units
    regulated, shares = units.regulated_bus.copy(), units.reactive_share.copy()
    groups: dict[int, list[int]] = defaultdict(list)
    for unit in np.flatnonzero(_in_remote_groups(units)).tolist():
        groups[int(regulated[unit])].append(unit)
    reference, local, reshared = reference_bus(units), 0, 0
    for bus, members in groups.items():
        plants, plant = np.unique(units.bus[members], return_inverse=True)
        q, share = np.bincount(plant, state.q[members]), np.bincount(plant, shares[members])
        agrees = np.abs(q - q.sum() * share / share.sum()).max() < _TOLERANCE
        if reference in (bus, *plants) or not (agrees or max(q.min(), -q.max()) > _TOLERANCE):
            regulated[members] = units.bus[members]
            local += 1
        elif not agrees:
            shares[members] *= (q / q.sum() / share)[plant]
            reshared += 1
    if local:
        notes.append(
            "Where no RMPCT gives the solved reactive outputs, or the reference takes part, plants hold "
            f"their own buses in place of another. Regulated buses: {local}."
        )
    if reshared:
        notes.append(f"RMPCT is in proportion to the solved reactive outputs. Regulated buses: {reshared}.")
    return replace(units, regulated_bus=regulated, reactive_share=shares)


def _in_remote_groups(units: Units) -> Flags:
    """Whether each unit holds a bus that some unit holds from afar."""
    holds = holds_voltage(units)
    if units.regulated_bus is None:
        return np.zeros(len(units), dtype=bool)
    remote = units.regulated_bus[holds & (units.regulated_bus != units.bus)]
    return holds & (np.isin(units.regulated_bus, remote) | np.isin(units.bus, remote))

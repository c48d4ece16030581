"""The tap changer or phase shifter of a winding: COD, CONT, RMA, RMI, VMA, VMI and NTP.

A field that makes no sense costs the device or its controller, with a warning, and never the case.
"""

import math
from dataclasses import replace

import numpy as np

from scacopf.arrays import Complexes
from scacopf.formats.psse.corrections import factors_at
from scacopf.formats.psse.draft import AdjustableWinding, Draft
from scacopf.formats.psse.records import Record
from scacopf.formats.psse.tap_ranges import LARGEST_SHIFT, MOST_POSITIONS, TAKEN_AS_CONTINUOUS, TapRange
from scacopf.grid.devices import REACTIVE_FLOW, REAL_FLOW, VOLTAGE

CONTROL_FIELD = {32: 6, 33: 6, 34: 15, 35: 15}
TABLE_FIELD = {32: 13, 33: 13, 34: 22, 35: 23}
"""RMA, RMI, VMA, VMI and NTP come just before it."""
REGULATES = {1: VOLTAGE, 2: REACTIVE_FLOW, 3: REAL_FLOW, 5: REAL_FLOW}
"""By COD. With a negative one the controller is switched off."""
_DEFAULT_LIMITS, _DEFAULT_POSITIONS = (0.9, 1.1), 33
_RATIO_DEFAULTS = (_DEFAULT_LIMITS, (0.51, 1.5), (0.5, 1.5))
"""What programs write for RMI and RMA where they have no range."""
_WIDEST_FACTOR = 4.0
"""A limit that is this far from the winding's ratio is in another unit."""
_LEAST_SPAN = 1e-6
_HIGHEST_VOLTAGE = 2.0
_NO_DEVICE = "Taps and phase shifts without a usable range are fixed"
_NO_CONTROLLER = "Tap changers without a usable bus or band do not move by themselves"


def add_devices(draft: Draft) -> None:
    """Once the correction tables are known."""
    for changer in draft.changers:
        if (tap_range := _read_range(draft, changer)) is None:
            continue
        factors = _impedance_factors(draft, changer, tap_range)
        if factors.real.min() <= 0:
            changer.record.warn(_NO_DEVICE, "its correction table has factors that are not positive")
            continue
        if changer.code > 0:
            tap_range = _with_controller(draft, changer, tap_range)
        draft.taps.append(tap_range.row(np.log(factors)))


def _read_range(draft: Draft, changer: AdjustableWinding) -> TapRange | None:
    record, branch, table = changer.record, draft.branches[changer.branch], TABLE_FIELD[draft.revision]
    least, most = _limits(record, table - 5)
    positions = record.integer(table - 1, "NTP", _DEFAULT_POSITIONS)
    detail = f"RMI = {least:g}, RMA = {most:g}, NTP = {positions}"
    is_shifter = REGULATES[abs(changer.code)] == REAL_FLOW
    if is_shifter:
        present = math.degrees(branch.shift)
        usable = (least, most) not in _RATIO_DEFAULTS and max(-least, most, abs(present)) <= LARGEST_SHIFT
    else:
        present = branch.tap
        least, most = (limit * present / changer.written_ratio for limit in (least, most))
        usable = present / _WIDEST_FACTOR < least and most < present * _WIDEST_FACTOR
    if not (usable and most - least > _LEAST_SPAN and positions >= 2):
        record.warn(_NO_DEVICE, detail)
        return None
    if positions > MOST_POSITIONS:
        record.warn(TAKEN_AS_CONTINUOUS, f"NTP = {positions}")
    return TapRange(changer.branch, is_shifter, present, least, most, positions)


def _impedance_factors(draft: Draft, changer: AdjustableWinding, tap_range: TapRange) -> Complexes:
    """At each knot, on the impedance that the table gives at the file's position."""
    values, correction = tap_range.values(), changer.correction
    if correction is None or (points := draft.correction_tables.get(correction.table)) is None:
        return np.ones(len(values), dtype=complex)
    ratio, shift = np.full(len(values), correction.ratio), np.full(len(values), correction.branch.shift)
    present = factors_at(points, correction.shifts_phase, ratio, shift)
    if tap_range.is_shifter:
        shift = np.radians(values)
    else:
        ratio *= values / tap_range.present
    if not present.all():
        return present
    return factors_at(points, correction.shifts_phase, ratio, shift) / present


def _with_controller(draft: Draft, changer: AdjustableWinding, tap_range: TapRange) -> TapRange:
    record, regulates = changer.record, REGULATES[changer.code]
    low, high = _limits(record, TABLE_FIELD[draft.revision] - 3)
    detail = f"VMI = {low:g}, VMA = {high:g}"
    if regulates == VOLTAGE:
        # Its sign only tells on which side of the transformer the bus lies.
        number = abs(record.integer(CONTROL_FIELD[draft.revision] + 1, "CONT", 0))
        bus, detail = draft.bus_positions.get(number), f"CONT = {number}, {detail}"
        if bus is not None and not draft.buses[bus].isolated and 0 < low <= high <= _HIGHEST_VOLTAGE:
            return replace(tap_range, regulates=VOLTAGE, regulated_bus=bus, band=(low, high))
    elif low <= high:
        return replace(tap_range, regulates=regulates, band=(low / draft.base_mva, high / draft.base_mva))
    record.warn(_NO_CONTROLLER, detail)
    return tap_range


def _limits(record: Record, upper: int) -> tuple[float, float]:
    low, high = _DEFAULT_LIMITS
    return record.number(upper + 1, "the lower limit", low), record.number(upper, "the upper limit", high)

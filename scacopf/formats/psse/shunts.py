"""Switched shunts: their range, and the control that MODSW gives them."""

import numpy as np

from scacopf.formats.psse.banks import SHUNT_BLOCKS, TOO_MANY_SETTINGS, Block, block_settings
from scacopf.formats.psse.draft import LOAD_BUS, VOLTAGE_BUS, BusRow, Draft, ShuntRow
from scacopf.formats.psse.records import Record

_LOCKED, _STEPPED, _CONTINUOUS = 0, 1, 2
_MODES = range(7)
"""From 3 on, a shunt follows another device, and no voltage."""
_BY_DEFAULT = "unless --controls or --after-outage is given"


def read_switched_shunt(draft: Draft, record: Record) -> None:
    number = record.integer(0, "I")
    record.identify(f"switched shunt at bus {number}")
    # Revision 35 adds an ID, a regulated node, and a status before each block.
    has_block_status = draft.revision >= 35
    status, initial, first_block, stride = (4, 11, 13, 3) if has_block_status else (3, 9, 10, 2)
    blocks: list[float] = []
    stepped: list[Block] = []
    for block in range(SHUNT_BLOCKS):
        position = first_block + stride * block
        steps = record.integer(position, f"N{block + 1}", 0)
        step = record.number(position + 1, f"B{block + 1}", 0.0)
        if steps == 0 or step == 0:
            break
        if not has_block_status or record.status(position - 1, f"S{block + 1}"):
            blocks.append(steps * step)
            stepped.append((abs(steps), (step if steps > 0 else -step) / draft.base_mva))
    setting = record.number(initial, "BINIT", 0.0)
    key, position = (
        (number, record.identifier(1) if has_block_status else "1"),
        draft.bus_positions.get(number, 0),
    )
    _, low, high = draft.elements.switched_shunts.setdefault(key, (position, 0.0, 0.0))
    if not (record.status(status, "STAT") and (bus := draft.live_bus(record, number))):
        return
    least, most = sum(block for block in blocks if block < 0), sum(block for block in blocks if block > 0)
    if not blocks:
        if setting and draft.follows(record, "BINIT of switched shunts without blocks"):
            least = most = setting
    elif _is_locked(draft, draft.controls(record), bus, status):
        least = most = setting
    elif draft.follows_file:
        least, most = min(least, setting), max(most, setting)
    draft.elements.switched_shunts[key] = (
        position,
        low + least / draft.base_mva,
        high + most / draft.base_mva,
    )
    if draft.follows_file and not record.failed:
        shunt = _part_of_bank(draft, record.lenient(), position, status, stepped, setting / draft.base_mva)
        draft.shunts.setdefault(position, []).append(shunt)
    bus.b += setting / draft.base_mva
    bus.b_min += least / draft.base_mva
    bus.b_max += most / draft.base_mva


def regulate(record: Record, bus: BusRow, low: float, high: float) -> None:
    """Give the switched shunts of a bus their band of voltage."""
    if bus.shunt_band not in (None, (low, high)):
        record.warn(
            "Shunts at one bus have different bands, and all follow the last", f"{low:g} to {high:g} p.u."
        )
    bus.shunt_band = low, high


def _part_of_bank(
    draft: Draft, record: Record, bus: int, status: int, blocks: list[Block], setting: float
) -> ShuntRow:
    mode = record.integer(status - 2, "MODSW", _STEPPED)
    if mode == _LOCKED or not blocks:
        return ShuntRow(record, setting, setting, np.array([setting]))
    low, high = (sum(steps * step for steps, step in blocks if sign * step > 0) for sign in (-1, 1))
    settings = None
    if mode != _CONTINUOUS:
        settings = block_settings(blocks, in_any_order=record.integer(status - 1, "ADJM", 0) == 1)
        if settings is None:
            record.warn(TOO_MANY_SETTINGS)
    if settings is None:
        low, high = min(low, setting), max(high, setting)
    controller = _read_controller(draft, record, bus, status) if mode <= _CONTINUOUS else None
    return ShuntRow(record, low, high, settings, controller)


def _read_controller(
    draft: Draft, record: Record, bus: int, status: int
) -> tuple[int, tuple[float, float]] | None:
    high, low = record.number(status + 1, "VSWHI", 1.0), record.number(status + 2, "VSWLO", 1.0)
    number = record.integer(status + 3, "SWREM", 0)
    regulated = draft.bus_positions.get(number) if number else bus
    if regulated is None or not low <= high:
        detail = f"SWREM = {number}, VSWLO = {low:g}, VSWHI = {high:g}"
        record.warn("Switched shunts without a usable bus or band do not switch by themselves", detail)
        return None
    # As in PSS/E, no other kind of bus is regulated from afar.
    return regulated if draft.buses[regulated].kind in (LOAD_BUS, VOLTAGE_BUS) else bus, (low, high)


def _is_locked(draft: Draft, record: Record, bus: BusRow, status: int) -> bool:
    """Whether the shunt stays at BINIT. Under the file's rules, one that does not gets its band."""
    mode = record.code(status - 2, "MODSW", _MODES)
    if mode == _LOCKED:
        return draft.follows(record, "locked switched shunts")
    regulated = record.integer(status + 3, "SWREM", 0)
    if mode > _CONTINUOUS or regulated not in (0, bus.number):
        if draft.follows(record, "switched shunts that do not regulate their own bus"):
            detail = f"MODSW = {mode}, SWREM = {regulated}"
            message = "Switched shunts that regulate another bus or a device stay at BINIT"
            record.warn(f"{message}, {_BY_DEFAULT}", detail)
        return draft.follows_file
    high, low = record.number(status + 1, "VSWHI", 1.0), record.number(status + 2, "VSWLO", 1.0)
    if low > high:
        record.refuse(f"VSWLO = {low:g} is above VSWHI = {high:g}", "Swap or correct the limits")
    if draft.follows_file:
        regulate(record, bus, low, high)
        if mode == _STEPPED:
            record.warn(
                f"Switched shunts that move in steps (MODSW 1) are taken as continuous, {_BY_DEFAULT}"
            )
    elif low < min(bus.v_min, bus.v_min_emergency) or high > max(bus.v_max, bus.v_max_emergency):
        # Such a shunt would not switch to clear a violation.
        draft.follows(record, "bands of switched shunts beyond the voltage limits")
    return False

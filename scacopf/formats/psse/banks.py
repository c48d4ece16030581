"""The settings that the blocks of switched shunts can give, added up by bus."""

import math
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from scacopf.arrays import Floats
from scacopf.formats.psse.draft import Draft, ShuntRow
from scacopf.grid.devices import BankRow

SHUNT_BLOCKS = 8
MOST_SETTINGS = 1024
TOO_MANY_SETTINGS = f"Switched shunts with more than {MOST_SETTINGS:,} settings are taken as continuous"
Block = tuple[int, float]
"""A number of steps, and the susceptance of each."""
_MOST_STEPS = 9
"""Of one block, in PSS/E."""
_DIGITS = 12
_ROUNDING_MVAR = 0.01


def block_settings(blocks: list[Block], in_any_order: bool) -> Floats | None:
    """Rising, or None if there are too many. In order, reactors and capacitors each go from zero outward."""
    if sum(steps for steps, _ in blocks) >= MOST_SETTINGS:
        return None
    if in_any_order:
        return _sums(np.arange(steps + 1, dtype=np.float64) * step for steps, step in blocks)
    each = np.repeat([step for _, step in blocks], [steps for steps, _ in blocks])
    return np.concatenate([np.cumsum(each[each < 0])[::-1], [0.0], np.cumsum(each[each > 0])])


def blocks_of(settings: Floats) -> list[Block] | None:
    """Blocks that give these settings in order, if a record can hold them. One setting must be zero."""
    zero, blocks = int(np.argmin(np.abs(settings))), []
    for side in (settings[zero::-1], settings[zero:]):
        for step, run in groupby(np.diff(side).round(_DIGITS - 2).tolist()):
            count = len(list(run))
            blocks += [(min(_MOST_STEPS, count - done), step) for done in range(0, count, _MOST_STEPS)]
    return blocks if len(blocks) <= SHUNT_BLOCKS else None


def add_banks(draft: Draft) -> None:
    for bus, shunts in sorted(draft.shunts.items()):
        low, high = sum(shunt.low for shunt in shunts), sum(shunt.high for shunt in shunts)
        if not low < high:
            continue
        position, settings = draft.buses[bus].b, _bus_settings(shunts)
        if settings is not None:
            nearest = np.argmin(np.abs(settings - position))
            if abs(settings[nearest] - position) * draft.base_mva <= _ROUNDING_MVAR:
                settings[nearest] = position
            low, high = settings[0], settings[-1]
        steps = () if settings is None else tuple(settings.tolist())
        if low < high:
            draft.banks.append(BankRow(bus, low, high, position, steps, *_controller(bus, shunts)))


def _bus_settings(shunts: list[ShuntRow]) -> Floats | None:
    stepped = [shunt.settings for shunt in shunts if shunt.settings is not None]
    if len(stepped) == len(shunts):
        if (settings := _sums(stepped)) is None:
            shunts[-1].record.warn(TOO_MANY_SETTINGS)
        return settings
    smooth = sum(shunt.high - shunt.low for shunt in shunts if shunt.settings is None)
    if any(np.diff(settings).max(initial=0.0) > smooth for settings in stepped):
        shunts[-1].record.warn("Steps of switched shunts beside a continuous one are taken as continuous")
    return None


def _controller(bus: int, shunts: list[ShuntRow]) -> tuple[int, tuple[float, float]]:
    """That of the last shunt that has one."""
    controlled = [(shunt.record, shunt.controller) for shunt in shunts if shunt.controller]
    if not controlled:
        return bus, (math.nan, math.nan)
    record, last = controlled[-1]
    if any(other != last and not other[0] == last[0] == bus for _, other in controlled):
        record.warn("Shunts at one bus regulate different buses or bands, and all follow the last")
    return last


def _sums(choices: Iterable[Floats]) -> Floats | None:
    sums = np.zeros(1)
    for each in choices:
        sums = np.unique(np.add.outer(sums, each).round(_DIGITS)) + 0.0
        if len(sums) > MOST_SETTINGS:
            return None
    return sums

"""How each generator controls its reactive output: IDE, VS, IREG, WMOD and WPF."""

import math

from scacopf.formats.conventions import SET_POINT_TOLERANCE
from scacopf.formats.psse.buses import NO_LIMIT
from scacopf.formats.psse.draft import LOAD_BUS, REFERENCE_BUS, Draft, UnitRow
from scacopf.formats.psse.plants import remote_bus
from scacopf.formats.psse.records import Record

_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4
"""Values of WMOD. With 0 and 1 the limits are QT and QB."""
LEAST_POWER_FACTOR = 1e-3


def read_controls(draft: Draft) -> None:
    """Apply the controls of the units in service, or note those that the competition's rules set aside."""
    for record, unit in draft.generators:
        _read_mode(draft, record, unit)
    holding = []
    with_range = {unit.bus for _, unit in draft.generators if unit.q_min < unit.q_max}
    for record, unit in draft.generators:
        kind = draft.buses[unit.bus].kind
        if kind == REFERENCE_BUS and unit.bus not in with_range and unit.q_max == 0 and not unit.fixed_q:
            _lift_limits(draft, record, unit)
        if unit.q_min == unit.q_max:
            if draft.follows_file:
                unit.q = unit.q_max
        elif kind != LOAD_BUS:
            draft.plants.setdefault(unit.bus, []).append((record, unit))
            holding.append((record, unit))
        elif draft.follows(record, "units that regulate no voltage"):
            unit.fixed_q = True
    remote = {bus for bus, plant in draft.plants.items() if remote_bus(draft, plant) is not None}
    for record, unit in holding:
        if unit.bus not in remote:
            _read_set_point(draft, record, unit)


def reactive_share(record: Record, position: int, name: str) -> float:
    """q/p at the power factor in a field. A negative factor gives the two opposite signs."""
    factor = record.number(position, name, 1.0)
    if not LEAST_POWER_FACTOR <= abs(factor) <= 1:
        record.refuse(f"{name} is {factor:g}", "Write a power factor between -1 and 1, but not 0")
        return 0.0
    return math.sqrt(1 - factor**2) / factor


def _read_mode(draft: Draft, record: Record, unit: UnitRow) -> None:
    position = 26
    if draft.revision >= 35:
        position = 28
        if record.integer(19, "BASLOD", 0) and draft.follows_file and unit.p_min < unit.p_max:
            record.warn("Base-load flags are not used, so these units may respond in both directions")
    mode = record.code(position, "WMOD", range(_INFEED + 1), 0)
    if mode < _LIMITS_BY_POWER_FACTOR or not draft.follows(record, "reactive power by WMOD"):
        return
    if mode == _INFEED:
        record.warn("Infeed machines (WMOD 4) keep the reactive output QG")
        unit.q_min = unit.q_max = unit.q
    else:
        share = reactive_share(record, position + 1, "WPF")
        q = share * unit.p
        unit.q_min, unit.q_max = (q, q) if mode == _FIXED_POWER_FACTOR else (-abs(q), abs(q))
        if share and unit.p_min < unit.p_max:
            record.warn(
                "Reactive power by WPF is that at PG, and does not follow the real output",
                f"{abs(q) * draft.base_mva:.4g} Mvar",
            )
    unit.fixed_q = unit.q_min == unit.q_max


def _lift_limits(draft: Draft, record: Record, unit: UnitRow) -> None:
    if draft.follows(record, "a reference unit without reactive limits"):
        record.warn("A reference unit with QT = QB = 0 is taken to have no reactive limit")
        unit.q_min, unit.q_max = -NO_LIMIT / draft.base_mva, NO_LIMIT / draft.base_mva


def _read_set_point(draft: Draft, record: Record, unit: UnitRow) -> None:
    bus, set_point = draft.buses[unit.bus], record.number(6, "VS", 1.0)
    if not set_point > 0:
        if draft.follows_file:
            record.warn("Units whose VS is not positive hold the voltage VM of their bus")
        return
    if bus.kind != REFERENCE_BUS:
        set_point = draft.local_set_point(record, bus, set_point, record.integer(7, "IREG", 0))
    if draft.follows_file:
        draft.hold_voltage(record, bus, set_point)
    elif abs(set_point - bus.v) > SET_POINT_TOLERANCE:
        draft.follows(record, "set points VS that differ from VM")

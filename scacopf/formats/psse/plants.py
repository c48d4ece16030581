"""Plants that hold the voltage of another bus: IREG and RMPCT. A plant is the units of one bus."""

from scacopf.formats.psse.draft import LOAD_BUS, REFERENCE_BUS, VOLTAGE_BUS, Draft, Plant
from scacopf.formats.psse.records import Record

_WHOLE = 100.0


def remote_bus(draft: Draft, plant: Plant) -> int | None:
    """The position of the other bus that a plant regulates. As in PSS/E, its last unit speaks for it."""
    record, unit = plant[-1]
    if not draft.follows_file or draft.buses[unit.bus].kind == REFERENCE_BUS:
        return None
    if not record.number(6, "VS", 1.0) > 0:
        return None
    remote = draft.bus_positions.get(record.integer(7, "IREG", 0))
    if remote is None or remote == unit.bus or draft.buses[remote].kind not in (LOAD_BUS, VOLTAGE_BUS):
        return None
    return remote


def regulate_remote_buses(draft: Draft) -> None:
    """Once the converters of DC links are known, since one that holds a plant's bus leaves it no say."""
    terminals = (draft.units[end] for link in draft.links for end in (link.sending, link.receiving))
    held = {unit.bus for unit in terminals if unit.q_min < unit.q_max}
    for position, plant in draft.plants.items():
        if (remote := remote_bus(draft, plant)) is None:
            continue
        record, bus, regulated = plant[-1][0], draft.buses[position], draft.buses[remote]
        set_point = record.number(6, "VS", 1.0)
        if position in held:
            draft.local_set_point(record, bus, set_point, regulated.number)
            continue
        bus.v_estimate = bus.v_beside(regulated, set_point)
        for other, unit in plant:
            unit.regulated_bus = remote
            if other.integer(7, "IREG", 0) == regulated.number and other.number(6, "VS", 1.0) > 0:
                draft.hold_voltage(other, regulated, other.number(6, "VS", 1.0))
            else:
                other.warn("Units at one bus differ in IREG or VS, and all follow the last")
    if any(unit.regulated_bus is not None for unit in draft.units):
        for plant in draft.plants.values():
            share = _read_share(draft, plant[-1][0])
            whole_range = sum(unit.q_max - unit.q_min for _, unit in plant)
            for _, unit in plant:
                unit.reactive_share = share * (unit.q_max - unit.q_min) / whole_range


def _read_share(draft: Draft, record: Record) -> float:
    percent = record.lenient().number(16 if draft.revision >= 35 else 15, "RMPCT", _WHOLE)
    if percent > 0:
        return percent / _WHOLE
    record.warn("An RMPCT that is not positive is taken as 100")
    return 1.0

"""Buses, and what stands on one bus: loads, fixed shunts and generators."""

import math
from operator import attrgetter

from scacopf.formats.elements import device_name
from scacopf.formats.psse.draft import LEAST_DEMAND, BusRow, Draft, UnitRow
from scacopf.formats.psse.records import Record

NO_LIMIT = 9999.0
"""The format's default for a unit's limits, in MW or Mvar."""
_SAME_SHARE = 1e-3


def read_bus(draft: Draft, record: Record) -> None:
    number = record.integer(0, "I")
    record.identify(f"bus {number}")
    if number <= 0:
        record.refuse("its number is not positive", "Renumber it")
    v_min, v_max = _limits(record, (10, "NVLO", 0.9), (9, "NVHI", 1.1))
    v_min_emergency, v_max_emergency = _limits(record, (12, "EVLO", 0.9), (11, "EVHI", 1.1))
    if min(v_min, v_min_emergency) < 0 or min(v_max, v_max_emergency) <= 0:
        record.refuse("a voltage limit is not positive", "Write the limits in per unit, such as 1.1 and 0.9")
    bus = BusRow(
        number=number,
        name=record.text(1),
        base_kv=record.number(2, "BASKV", 0.0),
        kind=record.code(3, "IDE", range(1, 5)),
        area=record.integer(4, "AREA", 1),
        v=record.number(7, "VM", 1.0),
        theta=math.radians(record.number(8, "VA", 0.0)),
        v_min=v_min,
        v_max=v_max,
        v_min_emergency=v_min_emergency,
        v_max_emergency=v_max_emergency,
    )
    if draft.is_new(record):
        draft.bus_positions[number] = draft.add_bus(bus)
        lenient = record.lenient()
        draft.elements.zones[number] = lenient.integer(5, "ZONE", 1)
        draft.elements.owners[number] = lenient.integer(6, "OWNER", 1)


def read_load(draft: Draft, record: Record) -> None:
    key = record.integer(0, "I"), record.identifier(1)
    record.identify(device_name("load", key))
    position = draft.find_bus(record, key[0])
    in_service = record.status(2, "STATUS")
    power = complex(record.number(5, "PL", 0.0), record.number(6, "QL", 0.0))
    current = complex(record.number(7, "IP", 0.0), record.number(8, "IQ", 0.0))
    # YQ is a susceptance: it is negative for a load that draws reactive power.
    admittance = complex(record.number(9, "YP", 0.0), -record.number(10, "YQ", 0.0))
    if draft.revision >= 34 and record.integer(16, "DGENF", 0) == 1:
        power -= complex(record.number(14, "DGENP", 0.0), record.number(15, "DGENQ", 0.0))
    if not draft.is_new(record) or position is None:
        return
    demand = 0j
    if in_service and draft.is_energised(record, position):
        if (current or admittance) and not draft.follows_file:
            varying = current + admittance
            record.warn(
                "Constant-current and constant-admittance loads are held at what they draw at 1 p.u.",
                f"{varying.real:g} MW and {varying.imag:g} Mvar",
            )
        demand = (power + current + admittance) / draft.base_mva
        if draft.follows_file:
            parts = current / draft.base_mva, admittance / draft.base_mva
            draft.loads.setdefault(position, []).append((record, demand, *parts))
    elif in_service:
        record.source.findings.unsupplied_mw += max((power + current + admittance).real, 0.0)
    draft.buses[position].p_load += demand.real
    draft.buses[position].q_load += demand.imag
    draft.elements.loads[key] = (position, demand.real, demand.imag)


def add_up_loads(draft: Draft) -> None:
    """Give each bus the parts of its loads that depend on the voltage."""
    for position, loads in draft.loads.items():
        if not any(current or admittance for _, _, current, admittance in loads):
            continue
        bus = draft.buses[position]
        bus.current, bus.admittance = sum(load[2] for load in loads), sum(load[3] for load in loads)
        for side in (attrgetter("real"), attrgetter("imag")):
            whole, parts = side(bus.demand), (side(bus.current), side(bus.admittance))
            if abs(whole) <= LEAST_DEMAND:
                if any(parts):
                    loads[-1][0].warn("Loads whose parts cancel at 1 p.u. draw nothing at any voltage")
            elif any(
                abs(side(own) - side(demand) * part / whole) > _SAME_SHARE * abs(side(demand))
                for _, demand, *own_parts in loads
                for own, part in zip(own_parts, parts, strict=True)
            ):
                draft.elements.unlike_loads.add(position)
    draft.loads.clear()


def read_fixed_shunt(draft: Draft, record: Record) -> None:
    key = record.integer(0, "I"), record.identifier(1)
    record.identify(device_name("fixed shunt", key))
    conductance, susceptance = record.number(3, "GL", 0.0), record.number(4, "BL", 0.0)
    if not draft.is_new(record):
        return
    draft.elements.shunts[key] = (position := draft.bus_positions.get(key[0], 0), 0.0, 0.0)
    if record.status(2, "STATUS") and (bus := draft.live_bus(record, key[0])):
        draft.elements.shunts[key] = (position, conductance / draft.base_mva, susceptance / draft.base_mva)
        bus.g_shunt += conductance / draft.base_mva
        bus.b_shunt += susceptance / draft.base_mva


def read_generator(draft: Draft, record: Record) -> None:
    key = record.integer(0, "I"), record.identifier(1)
    record.identify(device_name("unit", key))
    position = draft.find_bus(record, key[0])
    status = 15 if draft.revision >= 35 else 14
    in_service = (
        record.status(status, "STAT") and position is not None and draft.is_energised(record, position)
    )
    p, q = record.number(2, "PG", 0.0), record.number(3, "QG", 0.0)
    q_min, q_max = _limits(record, (5, "QB", -NO_LIMIT), (4, "QT", NO_LIMIT), in_service)
    p_min, p_max = _limits(record, (status + 3, "PB", -NO_LIMIT), (status + 2, "PT", NO_LIMIT), in_service)
    if not draft.is_new(record):
        return
    # A unit on a missing bus is refused already. It stays, so that the other files can name it.
    draft.elements.units[key] = len(draft.units)
    base = draft.base_mva
    draft.units.append(
        UnitRow(
            bus=position or 0,
            id=key[1],
            in_service=in_service,
            p=p / base if in_service else 0.0,
            q=q / base if in_service else 0.0,
            p_min=p_min / base,
            p_max=p_max / base,
            q_min=q_min / base,
            q_max=q_max / base,
        )
    )
    if in_service:
        draft.generators.append((draft.controls(record), draft.units[-1]))


def _limits(
    record: Record, lower: tuple[int, str, float], upper: tuple[int, str, float], in_use: bool = True
) -> tuple[float, float]:
    """A pair of limits, each given as position, name and default."""
    low, high = record.number(*lower), record.number(*upper)
    if low > high and in_use:
        record.refuse(f"{lower[1]} = {low:g} is above {upper[1]} = {high:g}", "Swap or correct the limits")
    return min(low, high), high

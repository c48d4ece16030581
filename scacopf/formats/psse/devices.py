"""Equipment that the model has no place for. It becomes fixed injections where the file gives them."""

import math

from scacopf.errors import InputError
from scacopf.formats.psse.draft import Draft, ShuntRow
from scacopf.formats.psse.records import Record
from scacopf.formats.psse.shunts import regulate

REPLACE = "Replace it with loads or generators at its buses, or take it out of service"
_POWER_CONTROL = 1


def read_two_terminal_line(draft: Draft, record: Record) -> None:
    record.identify(f"DC line '{record.text(0)}'")
    rectifier, inverter = record.source.continuation(record), record.source.continuation(record)
    mode = record.code(1, "MDC", range(3), 0)
    if mode == 0:
        return
    # Ω, kV and kA give MW. The scheduled voltage is that of the inverter.
    ohms, setting, kilovolts = record.number(2, "RDC"), record.number(3, "SETVL"), record.positive(4, "VSCHD")
    if ohms < 0:
        record.refuse("RDC is negative", "Write the resistance in ohms")
        return
    if mode != _POWER_CONTROL:
        current = abs(setting) / 1000
    elif setting < 0:
        current = -setting / kilovolts
    else:
        current = 2 * setting / (kilovolts + math.sqrt(kilovolts**2 + 4 * ohms * setting))
    received = kilovolts * current
    sent = received + ohms * current**2
    reactive = [
        power * _reactive_share(draft.controls(converter), end, current, voltage)
        for converter, end, power, voltage in (
            (rectifier, "R", sent, kilovolts + ohms * current),
            (inverter, "I", received, kilovolts),
        )
    ]
    detail = f"{sent:g} MW sent and {received:g} MW received"
    if any(reactive) and draft.follows(record, "the reactive demand of DC converters"):
        record.warn(
            "DC lines are fixed injections, with their converters' reactive demand at the least angle",
            f"{detail}, {reactive[0]:.4g} and {reactive[1]:.4g} Mvar drawn",
        )
    else:
        reactive = [0.0, 0.0]
        record.warn(
            "DC lines are fixed injections of real power; their converters draw no reactive power", detail
        )
    inject(draft, rectifier, rectifier.integer(0, "IPR"), complex(-sent, -reactive[0]))
    inject(draft, inverter, inverter.integer(0, "IPI"), complex(received, -reactive[1]))


def _reactive_share(converter: Record, end: str, kiloamps: float, kilovolts: float) -> float:
    """tan φ of a line-commutated converter whose tap holds it at its least firing or extinction angle α.

    With the voltage V0 at no load, V = V0·cos α − 3·N·X·I/π for N bridges, and cos φ ≈ V/V0.
    """
    bridges, ohms = converter.number(1, f"NB{end}", 1.0), converter.number(5, f"XC{end}", 0.0)
    degrees = converter.number(3, f"ANMN{end}", 0.0)
    if not (0 <= degrees < 90 and bridges >= 0 and ohms >= 0):
        converter.refuse(
            f"NB{end}, ANMN{end} or XC{end} is out of range", "Write no negative value, and an angle below 90"
        )
        return 0.0
    drop = 3 * bridges * ohms * kiloamps / math.pi
    return math.tan(math.acos(math.cos(math.radians(degrees)) * kilovolts / (kilovolts + drop)))


def read_multi_terminal_line(draft: Draft, record: Record) -> None:
    record.identify(f"multi-terminal DC line '{record.text(0)}'")
    counts = [record.integer(index, name) for index, name in enumerate(("NCONV", "NDCBS", "NDCLN"), start=1)]
    for _ in range(sum(counts)):
        record.source.continuation(record)
    if record.integer(4, "MDC", 0) != 0:
        record.refuse("it is in service, and cannot be modelled", REPLACE)


def read_facts_device(draft: Draft, record: Record) -> None:
    record.identify(f"FACTS device '{record.text(0)}'")
    sending, terminal = record.integer(1, "I"), record.integer(2, "J", 0)
    mode = record.integer(3, "MODE", 1)
    if mode == 0:
        return
    if terminal == 0:
        reach = abs(record.number(7, "SHMX", 9999.0))
        if bus := draft.live_bus(record, sending):
            bus.b_min -= reach / draft.base_mva
            bus.b_max += reach / draft.base_mva
            controls = draft.controls(record)
            set_point, regulated = controls.positive(6, "VSET", 1.0), controls.integer(19, "REMOT", 0)
            if reach and draft.follows(record, "the voltage set points of FACTS devices"):
                set_point = draft.local_set_point(record, bus, set_point, regulated)
                regulate(record, bus, set_point, set_point)
                position, b = draft.bus_positions[sending], reach / draft.base_mva
                shunt = ShuntRow(record, -b, b, None, (position, (set_point, set_point)))
                draft.shunts.setdefault(position, []).append(shunt)
            record.warn("Shunt FACTS devices are switched shunts", f"{-reach:g} to {reach:g} Mvar")
    elif mode == _POWER_CONTROL:
        power = complex(record.number(4, "PDES", 0.0), record.number(5, "QDES", 0.0))
        inject(draft, record, sending, -power.real)
        inject(draft, record, terminal, power)
        record.warn(
            "Series FACTS devices are fixed injections, without voltage control",
            f"{power.real:g} MW and {power.imag:g} Mvar",
        )
    else:
        record.refuse(f"MODE {mode} sets no flow, so it cannot be modelled", REPLACE)


def read_gne_device(draft: Draft, record: Record) -> None:
    # The number of its lines depends on its model, so nothing after it can be read.
    record.identify(f"GNE device '{record.text(0)}'")
    raise InputError(record.fault("it cannot be modelled", "Replace it with loads or generators"))


def read_induction_machine(draft: Draft, record: Record) -> None:
    record.identify(f"induction machine '{record.identifier(1)}' at bus {record.integer(0, 'I')}")
    if record.status(2, "STAT"):
        record.refuse("it is in service, and cannot be modelled", REPLACE)


def inject(draft: Draft, record: Record, number: int, power: complex) -> None:
    if bus := draft.live_bus(record, number):
        bus.p_load -= power.real / draft.base_mva
        bus.q_load -= power.imag / draft.base_mva
        bus.fixed_supply += power / draft.base_mva

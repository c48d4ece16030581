"""Equipment that the model has no place for. It becomes fixed injections where the file gives them."""

import math

from scacopf.errors import InputError
from scacopf.formats.psse.draft import Draft
from scacopf.formats.psse.records import Record

_REPLACE = "Replace it with loads or generators at its buses, or take it out of service"
_POWER_CONTROL = 1
_VSC_POWER_CONTROL = 2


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
    _inject(draft, rectifier, rectifier.integer(0, "IPR"), -sent)
    _inject(draft, inverter, inverter.integer(0, "IPI"), received)
    record.warn(
        "DC lines are fixed injections of real power; their converters draw no reactive power",
        f"{sent:g} MW sent and {received:g} MW received",
    )


def read_vsc_line(draft: Draft, record: Record) -> None:
    record.identify(f"VSC line '{record.text(0)}'")
    converters = [record.source.continuation(record), record.source.continuation(record)]
    if not record.status(1, "MDC"):
        return
    controls = [converter.code(1, "TYPE", range(3), None) for converter in converters]
    if 0 in controls:
        record.warn("VSC lines with a converter out of service are left out")
    elif controls.count(_VSC_POWER_CONTROL) != 1:
        record.refuse("exactly one of its converters must set the power (TYPE 2)", _REPLACE)
    else:
        leader = converters[controls.index(_VSC_POWER_CONTROL)]
        power = leader.number(3, "DCSET")
        for converter in converters:
            _inject(draft, converter, converter.integer(0, "IBUS"), power if converter is leader else -power)
        record.warn(
            "VSC lines are fixed injections of real power, without losses or voltage control",
            f"{abs(power):g} MW",
        )


def read_multi_terminal_line(draft: Draft, record: Record) -> None:
    record.identify(f"multi-terminal DC line '{record.text(0)}'")
    counts = [record.integer(index, name) for index, name in enumerate(("NCONV", "NDCBS", "NDCLN"), start=1)]
    for _ in range(sum(counts)):
        record.source.continuation(record)
    if record.integer(4, "MDC", 0) != 0:
        record.refuse("it is in service, and cannot be modelled", _REPLACE)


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
            record.warn("Shunt FACTS devices are switched shunts", f"{-reach:g} to {reach:g} Mvar")
    elif mode == _POWER_CONTROL:
        power = complex(record.number(4, "PDES", 0.0), record.number(5, "QDES", 0.0))
        _inject(draft, record, sending, -power.real)
        _inject(draft, record, terminal, power)
        record.warn(
            "Series FACTS devices are fixed injections, without voltage control",
            f"{power.real:g} MW and {power.imag:g} Mvar",
        )
    else:
        record.refuse(f"MODE {mode} sets no flow, so it cannot be modelled", _REPLACE)


def read_gne_device(draft: Draft, record: Record) -> None:
    # The number of its lines depends on its model, so nothing after it can be read.
    record.identify(f"GNE device '{record.text(0)}'")
    raise InputError(record.fault("it cannot be modelled", "Replace it with loads or generators"))


def read_induction_machine(draft: Draft, record: Record) -> None:
    record.identify(f"induction machine '{record.identifier(1)}' at bus {record.integer(0, 'I')}")
    if record.status(2, "STAT"):
        record.refuse("it is in service, and cannot be modelled", _REPLACE)


def _inject(draft: Draft, record: Record, number: int, power: complex) -> None:
    if bus := draft.live_bus(record, number):
        bus.p_load -= power.real / draft.base_mva
        bus.q_load -= power.imag / draft.base_mva

"""VSC lines: DC links under the file's own rules, and fixed injections under the competition's."""

import math
from dataclasses import dataclass

from scacopf.formats.conventions import terminal_ids
from scacopf.formats.psse.buses import NO_LIMIT
from scacopf.formats.psse.devices import REPLACE, inject
from scacopf.formats.psse.draft import Draft, LinkRow, UnitRow
from scacopf.formats.psse.records import SMALLEST_POSITIVE, Record
from scacopf.formats.psse.unit_controls import reactive_share

_POWER_CONTROL = 2
_VOLTAGE_MODE = 1
_KILO = 1000.0
_CURRENT_STEPS = 50
"""Each gains as many digits as the losses are smaller than the flow."""
_LEAST_EFFICIENCY = 0.5


@dataclass(frozen=True)
class _Converter:
    """In MW, MVA and kA."""

    record: Record
    bus: int
    idle_loss: float
    loss_per_kiloamp: float
    least_loss: float
    rating: float
    """The lower of SMAX and of IMAX at 1 p.u.; infinite if neither is given."""

    def loss(self, kiloamps: float) -> float:
        return max(self.least_loss, self.idle_loss + self.loss_per_kiloamp * abs(kiloamps))


def read_vsc_line(draft: Draft, record: Record) -> None:
    record.identify(f"VSC line '{record.text(0)}'")
    converters = [record.source.continuation(record), record.source.continuation(record)]
    if not record.status(1, "MDC"):
        return
    controls = [converter.code(1, "TYPE", range(3), None) for converter in converters]
    if 0 in controls:
        record.warn("VSC lines with a converter out of service are left out")
    elif controls.count(_POWER_CONTROL) != 1:
        record.refuse("exactly one of its converters must set the power (TYPE 2)", REPLACE)
    elif draft.follows(record, "the limits, losses and voltage control of VSC lines"):
        _add_link(draft, record, converters if controls[0] == _POWER_CONTROL else converters[::-1])
    else:
        leader = converters[controls.index(_POWER_CONTROL)]
        power = leader.number(3, "DCSET")
        for converter in converters:
            inject(draft, converter, converter.integer(0, "IBUS"), power if converter is leader else -power)
        record.warn(
            "VSC lines are fixed injections of real power, without losses or voltage control",
            f"{abs(power):g} MW",
        )


def _add_link(draft: Draft, record: Record, records: list[Record]) -> None:
    """The first converter sets the power, and the second the DC voltage."""
    leader, follower = (_read_converter(draft, converter) for converter in records)
    if leader is None or follower is None or not draft.is_energised(record, leader.bus, follower.bus):
        return
    if leader.bus == follower.bus:
        record.refuse("it joins a bus to itself", "Correct the bus numbers or remove it")
        return
    order, kilovolts = leader.record.number(3, "DCSET"), follower.record.positive(3, "DCSET")
    efficiency, fixed_loss = _linear_loss(record, leader, follower, order, kilovolts)
    ends = (follower, leader) if order >= 0 else (leader, follower)
    sent = (order + fixed_loss) / efficiency if order >= 0 else -order
    least = most = sent
    if math.isfinite(rating := min(leader.rating, follower.rating)):
        # A linear loss would turn into a gain in the other direction.
        least, most = (fixed_loss - rating if efficiency == 1 else 0.0), rating
        record.warn(
            "VSC lines are dispatched with a linear loss, and their ratings limit P and Q separately",
            f"{least:g} to {most:g} MW from bus {draft.buses[ends[0].bus].number}",
        )
    else:
        record.warn("VSC lines without SMAX or IMAX keep their flow", f"{sent:g} MW")
    name = next(terminal_ids({unit.id for unit in draft.units}))
    sending = _add_terminal(draft, ends[0], name, [-flow for flow in (sent, most, least)])
    receiving = _add_terminal(
        draft, ends[1], name, [efficiency * flow - fixed_loss for flow in (sent, least, most)]
    )
    draft.units[sending].name = draft.units[receiving].name = record.text(0)
    draft.links.append(LinkRow(sending, receiving, efficiency, fixed_loss / draft.base_mva))


def _read_converter(draft: Draft, record: Record) -> _Converter | None:
    bus = draft.find_bus(record, record.integer(0, "IBUS"))
    if bus is None:
        return None
    names = ("ALOSS", "BLOSS", "MINLOSS", "SMAX", "IMAX")
    values = [record.number(position, name, 0.0) for position, name in enumerate(names, start=5)]
    if min(values) < 0:
        record.refuse("a converter's loss or rating is negative", "Write 0 for none")
    idle, per_amp, least, mva, amps = values
    by_current = math.sqrt(3) * draft.buses[bus].base_kv * amps / _KILO
    rating = min((limit for limit in (mva, by_current) if limit > 0), default=math.inf)
    return _Converter(record, bus, idle / _KILO, per_amp, least / _KILO, rating)


def _linear_loss(
    record: Record, leader: _Converter, follower: _Converter, order: float, kilovolts: float
) -> tuple[float, float]:
    """The efficiency and the fixed loss in MW that are exact with no flow, and at the file's."""
    fixed_loss = leader.loss(0.0) + follower.loss(0.0)
    share = (leader.loss_per_kiloamp + follower.loss_per_kiloamp) / kilovolts
    if abs(order) > SMALLEST_POSITIVE:
        loss = _loss(record, leader, follower, order, kilovolts)
        share = (loss - fixed_loss) / (order + max(loss, 0.0) if order > 0 else -order)
    if _LEAST_EFFICIENCY <= 1 - share <= 1:
        return 1 - share, fixed_loss
    record.warn("VSC lines whose RDC, BLOSS and DCSET give no plausible loss keep only their loss at no load")
    return 1.0, fixed_loss


def _loss(record: Record, leader: _Converter, follower: _Converter, order: float, kilovolts: float) -> float:
    """The MW that are lost when the leader feeds `order` into its bus. NaN if the line cannot carry that."""
    ohms, kiloamps = record.number(2, "RDC", 0.0), 0.0
    for _ in range(_CURRENT_STEPS):
        at_leader = kilovolts - ohms * kiloamps
        if not at_leader > _LEAST_EFFICIENCY * kilovolts or abs(kiloamps) > NO_LIMIT:
            return math.nan
        kiloamps = (order + leader.loss(kiloamps)) / at_leader
    return leader.loss(kiloamps) + follower.loss(kiloamps) + ohms * kiloamps**2


def _add_terminal(draft: Draft, converter: _Converter, name: str, outputs: list[float]) -> int:
    """`outputs` are the real output in the file, the least and the greatest, in MW."""
    record, bus, base = converter.record, draft.buses[converter.bus], draft.base_mva
    p, p_min, p_max = (output / base for output in outputs)
    fixed_q = record.code(2, "MODE", range(1, 3)) != _VOLTAGE_MODE
    if fixed_q:
        q_min = q_max = reactive_share(record, 4, "ACSET") * p
        if q_max and p_min < p_max:
            record.warn("Converters at a fixed power factor keep the reactive output of the file's flow")
    else:
        limits = record.number(12, "MINQ", -NO_LIMIT), record.number(11, "MAXQ", NO_LIMIT)
        if limits[0] > limits[1]:
            record.refuse("MINQ is above MAXQ", "Swap or correct the limits")
        q_min, q_max = (max(-converter.rating, min(limit, converter.rating)) / base for limit in limits)
        if q_min < q_max:
            set_point, regulated = record.positive(4, "ACSET", 1.0), record.integer(13, "REMOT", 0)
            draft.hold_voltage(record, bus, draft.local_set_point(record, bus, set_point, regulated))
    draft.elements.units[bus.number, name] = position = len(draft.units)
    q = max(q_min, min(0.0, q_max))
    draft.units.append(UnitRow(converter.bus, name, True, p, q, p_min, p_max, q_min, q_max, fixed_q))
    return position

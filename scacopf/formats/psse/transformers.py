"""Transformers of two and three windings, converted to per unit on the system base.

PSS/E puts the impedance Z between two ideal transformers, t1 : 1 and 1 : t2. That equals one ideal
transformer t1/t2 : 1 followed by Z·t2². The competition's rules leave out the factor t2² for a
transformer whose codes CW, CZ and CM are all 1.
"""

import math
from dataclasses import dataclass

from scacopf.formats.conventions import REACTANCE_FLOOR, STAR_REACTANCE_FLOOR, STAR_VOLTAGE_LIMITS
from scacopf.formats.psse.draft import LOAD_BUS, AdjustableWinding, BranchRow, BusRow, Correction, Draft
from scacopf.formats.psse.lines import add_branch, find_ends
from scacopf.formats.psse.records import Record, split_fields
from scacopf.formats.psse.tap_changers import CONTROL_FIELD, REGULATES, TABLE_FIELD

WATTS_PER_MW = 1e6
_OPEN_WINDING = {2: 1, 3: 2, 4: 0}
"""The one winding that is out of service, counted from 0, by STAT."""
_PHASE_CONTROLS = (3, 5)
"""The values of COD, of either sign, that mark a phase shifter."""


@dataclass(frozen=True)
class _Winding:
    ratio: float
    """Per unit of the bus's base voltage, like `nominal`."""
    nominal: float
    shift: float
    ratings: tuple[float, float]
    written_ratio: float


def read_transformer(draft: Draft, record: Record) -> None:
    numbers = (abs(record.integer(0, "I")), abs(record.integer(1, "J")))
    third = abs(record.integer(2, "K", 0))
    buses = (*numbers, third) if third else numbers
    key = draft.name_branch(record, "transformer", (buses, record.identifier(3)))
    impedance_record = record.source.continuation(record)
    spaced = impedance_record.line > record.line + 1
    winding_records = [_winding_record(record, spaced) for _ in key[0]]

    ratio_code = record.code(4, "CW", range(1, 4))
    impedance_code = record.code(5, "CZ", range(1, 4))
    magnetising_code = record.code(6, "CM", range(1, 3))
    status = record.code(11, "STAT", range(5 if third else 2))
    draft.elements.transformers.setdefault(key, ())
    ends = find_ends(draft, record, key[0], status != 0)
    if not ends:
        return
    windings = [
        _read_winding(draft, winding_record, index + 1, ratio_code, draft.buses[ends[index]])
        for index, winding_record in enumerate(winding_records)
    ]
    impedances = [
        _read_impedance(draft, impedance_record, 3 * index, pair, impedance_code)
        for index, pair in enumerate(("1-2", "2-3", "3-1") if third else ("1-2",))
    ]
    if third:
        star = _add_star_point(draft, record, impedance_record, draft.buses[ends[0]])
        branches = [
            _branch(ends[index], star, key[1], status != 0 and _OPEN_WINDING.get(status) != index, *leg)
            for index, leg in enumerate(zip(windings, _star_impedances(*impedances), strict=True))
        ]
    else:
        referred = not ratio_code == impedance_code == magnetising_code == 1 or draft.follows_file
        if not referred and status != 0 and windings[1].ratio != 1:
            draft.follows(record, "the effect of WINDV2 on the impedance")
        impedance = impedances[0] * windings[1].ratio ** 2 if referred else impedances[0]
        branches = [_branch(ends[0], ends[1], key[1], status != 0, windings[0], impedance)]
        branches[0].tap /= windings[1].ratio
    branches[0].shunt_from = _read_magnetising(draft, record, impedance_record, magnetising_code, windings[0])
    for branch in branches:
        branch.name = record.text(10)
    floor = REACTANCE_FLOOR
    if third and draft.follows_file:
        floor = STAR_REACTANCE_FLOOR
        _settle_star_point(draft, impedance_record, branches)
    draft.elements.transformers[key] = positions = tuple(
        add_branch(draft, record, branch, floor) for branch in branches
    )
    # From revision 34, ZCOD = 1 makes the tables correct the impedances between the buses, not the legs.
    between_buses = (
        bool(third) and draft.revision >= 34 and draft.controls(record).integer(21, "ZCOD", 0) == 1
    )
    for index, position in enumerate(positions):
        _read_controls(draft, winding_records[index], index + 1, position, windings[index], between_buses)
    if third:
        for number, position in zip(key[0], positions, strict=True):
            draft.elements.transformers[(number, draft.buses[star].number), key[1]] = (position,)


def _winding_record(first: Record, spaced: bool) -> Record:
    """A winding's line. A blank one stands for all the defaults, unless blank lines only space the file."""
    source = first.source
    if not spaced and source.position < len(source.lines) - 1:
        line = source.lines[source.position]
        if not line.strip() or (line.lstrip().startswith("/") and not split_fields(line)):
            source.position += 1
            return Record(source, source.position, [], first.element)
    return source.continuation(first)


def _read_winding(draft: Draft, record: Record, index: int, code: int, bus: BusRow) -> _Winding:
    nominal_kv = record.number(1, f"NOMV{index}", 0.0)
    base_kv = bus.base_kv
    if base_kv <= 0 and (code == 2 or (code == 3 and nominal_kv > 0)):
        record.refuse(f"CW = {code} needs the base voltage of bus {bus.number}", "Give that bus its BASKV")
        base_kv = math.nan
    nominal = nominal_kv / base_kv if nominal_kv > 0 and base_kv > 0 else 1.0
    written = record.positive(0, f"WINDV{index}", base_kv if code == 2 else 1.0)
    ratio = written / base_kv if code == 2 else written * (nominal if code == 3 else 1.0)
    if ratio < 0.01 or ratio > 100 or nominal < 0.01 or nominal > 100:
        record.refuse(
            f"winding {index} is far from the base voltage of bus {bus.number}",
            f"Check WINDV{index}, NOMV{index} and their unit, CW",
        )
        ratio = nominal = math.nan
    shift = math.radians(record.number(2, f"ANG{index}", 0.0))
    return _Winding(ratio, nominal, shift, draft.ratings(record, 3), written)


def _read_controls(
    draft: Draft, record: Record, index: int, position: int, winding: _Winding, between_buses: bool
) -> None:
    table, branch = record.integer(TABLE_FIELD[draft.revision], f"TAB{index}", 0), draft.branches[position]
    if not branch.in_service:
        return
    control = draft.controls(record).integer(CONTROL_FIELD[draft.revision], f"COD{index}", 0)
    correction = None
    if table and draft.follows(record, "impedance correction tables"):
        if between_buses:
            record.warn("Impedance correction tables are not applied with ZCOD = 1")
        else:
            correction = Correction(record, branch, table, winding.ratio, abs(control) in _PHASE_CONTROLS)
            draft.corrections.append(correction)
    if draft.follows_file and abs(control) in REGULATES and math.isfinite(branch.tap):
        draft.changers.append(
            AdjustableWinding(record.lenient(), position, control, winding.written_ratio, correction)
        )


def _read_impedance(draft: Draft, record: Record, position: int, pair: str, code: int) -> complex:
    resistance, reactance = record.number(position, f"R{pair}", 0.0), record.number(position + 1, f"X{pair}")
    if code == 1:
        return complex(resistance, reactance)
    winding_mva = record.positive(position + 2, f"SBASE{pair}", draft.base_mva)
    if code == 3:
        # The fields hold the load loss in W and the magnitude of the impedance.
        resistance /= WATTS_PER_MW * winding_mva
        reactance = _imaginary_part(record, reactance, resistance, f"X{pair}", "CZ = 3")
    return complex(resistance, reactance) * (draft.base_mva / winding_mva)


def _read_magnetising(
    draft: Draft, record: Record, impedance_record: Record, code: int, winding: _Winding
) -> complex:
    first, second = record.number(7, "MAG1", 0.0), record.number(8, "MAG2", 0.0)
    if code == 1:
        return complex(first, second)
    # The fields hold the no-load loss in W and the exciting current, on the base of winding 1.
    winding_mva = impedance_record.positive(2, "SBASE1-2", draft.base_mva)
    conductance = first / (WATTS_PER_MW * winding_mva)
    susceptance = -_imaginary_part(record, second, conductance, "MAG2", "CM = 2") if second else 0.0
    return complex(conductance, susceptance) * winding_mva / draft.base_mva / winding.nominal**2


def _imaginary_part(record: Record, magnitude: float, real: float, name: str, code: str) -> float:
    if abs(real) > abs(magnitude):
        record.refuse(
            f"{name} = {magnitude:g} is less than the {real:g} p.u. that the losses alone give",
            f"With {code}, write the losses in W and {name} as a magnitude in per unit",
        )
        return math.nan
    return math.sqrt(magnitude**2 - real**2)


def _star_impedances(z12: complex, z23: complex, z31: complex) -> tuple[complex, complex, complex]:
    return (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2


def _add_star_point(draft: Draft, record: Record, impedance_record: Record, first_bus: BusRow) -> int:
    number = draft.largest_bus_number + 1
    record.warn("The star points of three-winding transformers are added as buses", f"bus {number}")
    v_min, v_max = STAR_VOLTAGE_LIMITS
    star = BusRow(
        number=number,
        name=record.text(10) or "STAR POINT",
        base_kv=first_bus.base_kv,
        area=first_bus.area,
        kind=LOAD_BUS,
        v=impedance_record.number(9, "VMSTAR", 1.0),
        theta=math.radians(impedance_record.number(10, "ANSTAR", 0.0)),
        v_min=v_min,
        v_max=v_max,
        v_min_emergency=v_min,
        v_max_emergency=v_max,
    )
    return draft.add_bus(star)


def _settle_star_point(draft: Draft, impedance_record: Record, legs: list[BranchRow]) -> None:
    """Clear the rounding from a leg of zero impedance, and start the star point where its shortest leg ends.

    Across such a leg, the least difference in voltage would be a huge flow.
    """
    for leg in legs:
        if math.hypot(leg.r, leg.x) < STAR_REACTANCE_FLOOR:
            leg.r = leg.x = 0.0
    shortest = min(legs, key=lambda leg: (not leg.in_service, math.hypot(leg.r, leg.x)))
    if math.hypot(shortest.r, shortest.x) < REACTANCE_FLOOR or not impedance_record.text(9):
        draft.guessed_stars.append(shortest)


def _branch(
    from_bus: int, to_bus: int, circuit: str, in_service: bool, winding: _Winding, impedance: complex
) -> BranchRow:
    return BranchRow(
        from_bus,
        to_bus,
        circuit,
        in_service,
        is_transformer=True,
        r=impedance.real,
        x=impedance.imag,
        rating=winding.ratings[0],
        rating_emergency=winding.ratings[1],
        tap=winding.ratio,
        shift=winding.shift,
    )

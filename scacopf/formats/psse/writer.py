"""Writes a case as the competition's four files, which `load_case` reads back as the same case."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from scacopf.errors import ScacopfError
from scacopf.formats.files import write_atomically, write_error
from scacopf.formats.fitting import with_plain_controls
from scacopf.formats.psse import rop
from scacopf.formats.psse.banks import SHUNT_BLOCKS
from scacopf.formats.psse.control_records import (
    FIXED_WINDING,
    bank_blocks,
    holds_voltage,
    reference_bus,
    written_taps,
)
from scacopf.formats.psse.raw import SECTIONS_OF_REVISION_33
from scacopf.grid import Case, Costs, Grid, Outage
from scacopf.physics.situation import Situation

_Load = tuple[int, float, float]
_LoadIds = dict[tuple[_Load, int], str]
"""The ID of each load that an outage loses, by the load and its count among equal ones."""
_OWNERS = (1, 1, 0, 1, 0, 1, 0, 1)


def write_case(case: Case, folder: str | PathLike[str], title: str = "") -> None:
    """Write case.raw, case.inl, case.con and, if the costs are known, case.rop.

    Parameters
    ----------
    case : Case
        Its `start` becomes the operating point. A DC link is written as two units at their real outputs
        there, and a unit that regulates no voltage with its reactive output as both limits. Taps stand at
        its positions. One that a winding's record cannot describe is fixed there.
    folder : path
        It is created if need be. Files of those names are replaced.
    title : str
        For the head of case.raw.

    Raises
    ------
    ScacopfError
        If the format cannot hold the case exactly, or a file cannot be written. `scacopf.export` approximates
        such a case.

    Examples
    --------
    >>> import scacopf
    >>> from scacopf.formats.writer import write_case
    >>> write_case(scacopf.load_case("data/ieee14"), "copy")
    >>> len(scacopf.load_case("copy").outages)
    6
    """
    case = with_plain_controls(case, [])
    _check_branches(case.grid)
    load_ids = _load_ids(case.outages)
    contents = {
        "case.raw": list(_raw_lines(case, load_ids, title)),
        "case.inl": list(_inl_lines(case.grid)),
        "case.con": list(con_lines(case.grid, case.outages, load_ids)),
    }
    if case.grid.costs is not None:
        contents["case.rop"] = list(_rop_lines(case.grid, case.grid.costs))
    for name, lines in contents.items():
        _write(Path(folder) / name, lines)


def write_outages(case: Case, outages: Sequence[Outage], path: str | PathLike[str]) -> None:
    """Write a .con file that goes with the files that `write_case` writes for a case.

    Parameters
    ----------
    case : Case
        The case that the outages refer to.
    outages : sequence of Outage
        Those to list.
    path : path
        The file. It is replaced if it exists.

    Raises
    ------
    ScacopfError
        If an outage loses a load that none of the case's own loses, or the list cannot be written.

    Examples
    --------
    >>> import scacopf
    >>> from scacopf.formats.writer import write_outages
    >>> case = scacopf.load_case("data/ieee14")
    >>> write_outages(case, case.outages[:2], "two.con")
    >>> [outage.label for outage in scacopf.load_case("data/ieee14", "two.con").outages]
    ['UNIT-2-1', 'UNIT-3-1']
    """
    load_ids = _load_ids(case.outages)
    if not _load_ids(outages).keys() <= load_ids.keys():
        raise ScacopfError("A list can only lose the loads that the case's own outages lose.")
    plain = with_plain_controls(replace(case, outages=tuple(outages)), [])
    _write(Path(path), list(con_lines(plain.grid, plain.outages, load_ids)))


def _write(path: Path, lines: list[str]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(path, error) from error
    write_atomically(path, "".join(f"{line}\n" for line in lines).encode())


def _record(*fields: str | float | np.integer) -> str:
    return ",".join(_quoted(field) if isinstance(field, str) else f"{field + 0.0:.15g}" for field in fields)


def _quoted(text: str) -> str:
    return f'"{text}"' if "'" in text else f"'{text}'"


def _sections(names: Sequence[str], records: dict[str, list[str]]) -> Iterator[str]:
    for name in names:
        yield from records.get(name, ())
        yield f"0 / END OF {name.upper()} DATA"
    yield "Q"


def _rating_units(grid: Grid) -> tuple[int, int]:
    """XFRRAT and NXFRAT: 1 if the transformers, and the lines, limit current."""
    if grid.rules != "file":
        return 0, 1
    current, transformer = grid.branches.limits_current, grid.branches.is_transformer
    return int(current[transformer].any()), int(current[~transformer].all())


def _check_branches(grid: Grid) -> None:
    branches = grid.branches
    odd_limit = branches.limits_current != np.where(branches.is_transformer, *_rating_units(grid))
    odd_transformer = (branches.charging != 0) | (branches.shunt_to != 0) | odd_limit
    odd_line = (branches.tap != 1) | (branches.shift != 0) | odd_limit
    odd_rating = np.isfinite(branches.rating) & np.isinf(branches.rating_emergency)
    for index in np.flatnonzero(np.where(branches.is_transformer, odd_transformer, odd_line) | odd_rating):
        start, end, circuit = _branch_key(grid, int(index))
        raise ScacopfError(
            f"Branch {start}-{end} circuit '{circuit}' cannot be written. In a RAW file a line has a current "
            "limit and no tap, a transformer has a power limit and a shunt at its from end only, and a "
            "branch with a normal rating has an emergency rating."
        )


def _branch_key(grid: Grid, index: int) -> tuple[int, int, str]:
    number, branches = grid.buses.number, grid.branches
    return int(number[branches.from_bus[index]]), int(number[branches.to_bus[index]]), branches.circuit[index]


def _unit_key(grid: Grid, index: int) -> tuple[int, str]:
    return int(grid.buses.number[grid.units.bus[index]]), grid.units.id[index]


def _counted(loads: Sequence[_Load]) -> list[tuple[_Load, int]]:
    return [(load, index) for load, count in Counter(loads).items() for index in range(count)]


def _load_ids(outages: Sequence[Outage]) -> _LoadIds:
    """ID 1 is kept for the rest of each bus's demand."""
    ids: _LoadIds = {}
    taken: Counter[int] = Counter()
    for outage in outages:
        for load, index in _counted(outage.loads):
            if (load, index) not in ids:
                taken[load[0]] += 1
                ids[load, index] = str(1 + taken[load[0]])
    return ids


def _raw_lines(case: Case, load_ids: _LoadIds, title: str) -> Iterator[str]:
    grid = case.grid
    transformers, taps = grid.branches.is_transformer, written_taps(grid)
    yield _record(0, grid.base_mva, 33, *_rating_units(grid), 60)
    yield from [*title.splitlines(), "", ""][:2]
    records = {
        "bus": list(_bus_records(case)),
        "load": list(_load_records(grid, load_ids)),
        "fixed shunt": list(_fixed_shunt_records(grid)),
        "generator": list(_generator_records(case)),
        "branch": [_line_record(grid, int(index)) for index in np.flatnonzero(~transformers)],
        "transformer": [
            _transformer_record(grid, index, taps.windings.get(index, FIXED_WINDING))
            for index in np.flatnonzero(transformers).tolist()
        ],
        "impedance correction": [
            _record(number, *points.ravel()) for number, points in enumerate(taps.tables, start=1)
        ],
        "switched shunt": list(_switched_shunt_records(case)),
    }
    yield from _sections(SECTIONS_OF_REVISION_33, records)


def _bus_records(case: Case) -> Iterator[str]:
    buses, units = case.grid.buses, case.grid.units
    kind = np.ones(len(buses), dtype=np.int64)
    kind[units.bus[units.in_service]] = 2
    island = Situation.intact(case.grid).island[units.bus]
    for each in np.unique(island[units.in_service]).tolist():
        kind[reference_bus(units, island == each)] = 3
    for bus in range(len(buses)):
        yield _record(
            *(buses.number[bus], buses.name[bus], buses.base_kv[bus], kind[bus], buses.area[bus], 1, 1),
            *(case.start.v[bus], math.degrees(case.start.theta[bus])),
            *(buses.v_max[bus], buses.v_min[bus], buses.v_max_emergency[bus], buses.v_min_emergency[bus]),
        )


def _load_records(grid: Grid, load_ids: _LoadIds) -> Iterator[str]:
    buses = grid.buses
    rest = buses.p_load + 1j * buses.q_load
    loads = []
    for ((bus, p, q), _), name in load_ids.items():
        rest[bus] -= complex(p, q)
        loads.append((bus, name, complex(p, q)))
    shares = np.zeros((2, len(buses))) if buses.load_shares is None else buses.load_shares
    supply = np.zeros(len(buses)) if buses.fixed_supply is None else buses.fixed_supply
    loads += [
        (int(bus), "1", rest[bus]) for bus in np.flatnonzero((rest != 0) | (supply * shares).any(axis=0))
    ]
    for bus, name, demand in sorted(loads, key=lambda load: load[:2]):
        drawn = (demand + supply[bus] * (name == "1")) * grid.base_mva
        current, admittance = (
            complex(each.real * drawn.real, each.imag * drawn.imag) for each in shares[:, bus]
        )
        power = demand * grid.base_mva - current - admittance
        yield _record(
            *(buses.number[bus], name, 1, buses.area[bus], 1, power.real, power.imag),
            *(current.real, current.imag, admittance.real, -admittance.imag, 1, 1, 0),
        )


def _fixed_shunt_records(grid: Grid) -> Iterator[str]:
    buses, base = grid.buses, grid.base_mva
    for bus in np.flatnonzero((buses.g_shunt != 0) | (buses.b_shunt != 0)):
        yield _record(buses.number[bus], "1", 1, buses.g_shunt[bus] * base, buses.b_shunt[bus] * base)


def _switched_shunt_records(case: Case) -> Iterator[str]:
    buses, banks, base = case.grid.buses, case.grid.banks, case.grid.base_mva
    bank_at = {} if banks is None else {bus: bank for bank, bus in enumerate(banks.bus.tolist())}
    stepped = [] if banks is None else bank_blocks(banks)
    if set(np.flatnonzero((buses.b_min > 0) | (buses.b_max < 0)).tolist()) - bank_at.keys():
        raise ScacopfError("The range of a switched shunt must include 0. Move the rest to a fixed shunt.")
    for bus in sorted({*np.flatnonzero(buses.b_min < buses.b_max).tolist(), *bank_at}):
        ends, blocks, regulated = (buses.b_min[bus], buses.b_max[bus]), None, bus
        low, high = buses.v_min[bus], buses.v_max[bus]
        if buses.shunt_band is not None and np.isfinite(buses.shunt_band[:, bus]).all():
            low, high = buses.shunt_band[:, bus]
        if banks is not None and (bank := bank_at.get(bus)) is not None:
            ends, blocks = (banks.low[bank], banks.high[bank]), stepped[bank]
            if np.isfinite(banks.band[:, bank]).all():
                (low, high), regulated = banks.band[:, bank], banks.regulated_bus[bank]
        mode, remote = 1 if blocks else 2, buses.number[regulated] * (regulated != bus)
        blocks = blocks or [(1, end) for end in ends if end]
        fields = [field for steps, step in blocks for field in (steps, step * base)]
        yield _record(
            *(buses.number[bus], mode, 0, 1, high, low, remote, 100, ""),
            *(case.start.b[bus] * base, *fields, *[0] * (2 * SHUNT_BLOCKS - len(fields))),
        )


def _generator_records(case: Case) -> Iterator[str]:
    units, start, base = case.grid.units, case.start, case.grid.base_mva
    # Every unit of a plant has the plant's VS, IREG and RMPCT.
    regulated, percent = np.arange(len(start.v)), np.full(len(start.v), 100.0)
    if units.regulated_bus is not None and units.reactive_share is not None:
        holds = holds_voltage(units)
        regulated[units.bus[holds]] = units.regulated_bus[holds]
        percent[units.bus[holds]] = 0.0
        np.add.at(percent, units.bus[holds], 100 * units.reactive_share[holds])
    for index, bus in enumerate(units.bus.tolist()):
        remote = case.grid.buses.number[regulated[bus]] * (regulated[bus] != bus)
        yield _record(
            *_unit_key(case.grid, index),
            *(power[index] * base for power in (start.p, start.q, units.q_max, units.q_min)),
            *(
                start.v[regulated[bus]],
                remote,
                base,
                0,
                1,
                0,
                0,
                1,
                int(units.in_service[index]),
                percent[bus],
            ),
            *(units.p_max[index] * base, units.p_min[index] * base, *_OWNERS, 0, 1),
        )


def _ratings(grid: Grid, index: int) -> list[float]:
    normal, emergency = grid.branches.rating[index], grid.branches.rating_emergency[index]
    return [
        rating * grid.base_mva if math.isfinite(rating) else 0 for rating in (normal, emergency, emergency)
    ]


def _line_record(grid: Grid, index: int) -> str:
    branches = grid.branches
    shunt_from, shunt_to = branches.shunt_from[index], branches.shunt_to[index]
    return _record(
        *_branch_key(grid, index),
        *(branches.r[index], branches.x[index], branches.charging[index], *_ratings(grid, index)),
        *(shunt_from.real, shunt_from.imag, shunt_to.real, shunt_to.imag),
        *(int(branches.in_service[index]), 1, 0, *_OWNERS),
    )


def _transformer_record(grid: Grid, index: int, control: tuple[float, ...]) -> str:
    branches = grid.branches
    start, end, circuit = _branch_key(grid, index)
    magnetising, status = branches.shunt_from[index], int(branches.in_service[index])
    winding = (branches.tap[index], 0, math.degrees(branches.shift[index]), *_ratings(grid, index))
    name = branches.name[index] if branches.name else ""
    lines = (
        _record(
            start, end, 0, circuit, 1, 1, 1, magnetising.real, magnetising.imag, 2, name, status, *_OWNERS, ""
        ),
        _record(branches.r[index], branches.x[index], grid.base_mva),
        _record(*winding, *control, 0, 0, 0),
        _record(1, 0),
    )
    return "\n".join(lines)


def _rop_lines(grid: Grid, costs: Costs) -> Iterator[str]:
    base = grid.base_mva
    records: dict[str, list[str]] = {name: [] for name in rop.SECTIONS}
    for index, (polynomial, table) in enumerate(zip(costs.polynomial, costs.tables, strict=True)):
        bus, name = _unit_key(grid, index)
        if np.any(polynomial[2 if len(table) else 3 :]):
            raise ScacopfError(
                f"The cost of unit '{name}' at bus {bus} cannot be written. "
                "A .rop file holds either a quadratic or a piecewise-linear cost."
            )
        constant, linear, quadratic = [*polynomial, 0.0, 0.0, 0.0][:3]
        number, label = index + 1, f"UNIT {index + 1}"
        limits = grid.units.p_max[index] * base, grid.units.p_min[index] * base
        kind = rop.PIECEWISE_LINEAR if len(table) else rop.POLYNOMIAL
        records["generator dispatch"].append(_record(bus, name, 1, number))
        records["dispatch table"].append(_record(number, *limits, 1, kind, 1, number))
        if len(table):
            points = [_record(p * base, cost + constant + linear * p) for p, cost in table]
            records["piecewise-linear cost table"] += [_record(number, label, len(table)), *points]
        else:
            terms = constant, linear / base, quadratic / base**2
            records["polynomial cost table"].append(_record(number, label, *terms, 0, 0))
    return _sections(rop.SECTIONS, records)


def _inl_lines(grid: Grid) -> Iterator[str]:
    units = grid.units
    for index in range(len(units)):
        limits = units.p_max[index] * grid.base_mva, units.p_min[index] * grid.base_mva
        yield _record(*_unit_key(grid, index), 4, *limits, units.participation[index], 0)
    yield "0 / END OF DATA"


def con_lines(grid: Grid, outages: Sequence[Outage], load_ids: _LoadIds | None = None) -> Iterator[str]:
    """A .con list. With `load_ids` it is for the files written here, where `OPEN BRANCH` must be unambiguous.

    Without, it is for the file that the grid was read from, and names a branch's kind where that is needed.
    """
    namesakes = Counter(_branch_key(grid, index) for index in range(len(grid.branches)))
    for outage in outages:
        if outage.shunts or outage.limits or outage.held:
            raise ScacopfError(
                f"Outage {outage.label!r} cannot be written: it changes a shunt or a unit's "
                "output. Leave it out."
            )
        yield f"CONTINGENCY {_word(outage.label)}"
        if outage.weight != 1:
            yield f"WEIGHT {_record(outage.weight)}"
        lost = {_branch_key(grid, index): index for index in outage.branches}
        counts = Counter(_branch_key(grid, index) for index in outage.branches)
        for (start, end, circuit), index in lost.items():
            kind = "BRANCH"
            if counts[start, end, circuit] < namesakes[start, end, circuit]:
                kind = "TRANSFORMER" if grid.branches.is_transformer[index] else "LINE"
                if load_ids is not None:
                    raise ScacopfError(
                        f"Outage {outage.label!r} cannot be written: several branches are named "
                        f"{start}-{end} circuit '{circuit}'. Give each its own circuit."
                    )
            yield f"OPEN {kind} FROM BUS {start} TO BUS {end} CIRCUIT {_word(circuit)}"
        for bus, name in (_unit_key(grid, index) for index in outage.units):
            yield f"REMOVE UNIT {_word(name)} FROM BUS {bus}"
        for load, index in _counted(outage.loads):
            yield f"REMOVE LOAD {(load_ids or {})[load, index]} FROM BUS {grid.buses.number[load[0]]}"
        yield "END"
    yield "END"


def _word(text: str) -> str:
    """Without quotes where it can be, as the competition writes labels and IDs."""
    return text if all(letter.isalnum() or letter in "-_." for letter in text) else _quoted(text)

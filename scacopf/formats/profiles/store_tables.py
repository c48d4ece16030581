"""Stores from a table of their own, or from a pandapower net's."""

import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.columns import Headings, repeated
from scacopf.formats.profiles.numbers import read_numbers
from scacopf.formats.profiles.sheet import Sheet, SheetSource, key_of, read_sheet
from scacopf.formats.profiles.stores import Store
from scacopf.grid import Grid

USUAL_SOC, USUAL_RESPONSE_MINUTES = 0.5, 15.0
MOST_STORES = 10_000
"""Of a table."""
_LINES_BESIDE_THE_TABLE = 1000
_ENDINGS = ("free", "cyclic", "priced")
_VALUE = "final_value_per_mwh"
_LOSSES = {"self_discharge_per_hour": 1.0, "self_discharge_per_day": 24.0}
"""With the hours in which that share is lost."""
_TEXTS = ("name", "bus", "responds")
_AMOUNTS = ("power_mw", "energy_mwh", "charge_mw", "min_energy_mwh", "response_minutes", _VALUE)
_SHARES = ("efficiency", "charge_efficiency", "discharge_efficiency", "initial_soc", "final_soc")
_REQUIRED = ("bus", "power_mw", "energy_mwh")
_SYNONYMS = {
    "discharge_mw": "power_mw",
    "capacity_mwh": "energy_mwh",
    "max_e_mwh": "energy_mwh",
    "soc": "initial_soc",
    "final_value_mwh": _VALUE,
}
_ANSWERS = dict.fromkeys(["yes", "true", "1", "1.0"], True) | dict.fromkeys(
    ["", "no", "false", "0", "0.0"], False
)


def read_stores(source: SheetSource, grid: Grid, findings: Findings) -> list[Store]:
    _check_length(source)
    sheet = read_sheet(source, "storage", findings)
    if len(sheet.rows) > MOST_STORES:
        raise _too_many(sheet.file, sheet.lines[MOST_STORES])
    keys = [key_of(heading) for heading in sheet.header]
    names = [_SYNONYMS.get(name, name) for name in (key.replace("_percent", "") for key in keys)]
    if not names[0]:
        names[0] = "name" if "name" not in names else "row"
    known = (*_TEXTS, *_AMOUNTS, *_SHARES, *_LOSSES)
    faults = [
        sheet.fault(None, f"The column {heading!r} is unknown", f"Choose from {', '.join(known)}")
        for heading, name in zip(sheet.header, names, strict=True)
        if name not in (*known, "row")
    ]
    faults += [
        sheet.fault(None, f"The column {name} is missing", "Add it")
        for name in _REQUIRED
        if name not in names
    ]
    faults += [
        sheet.fault(None, f"The column {heading!r} cannot be in percent", "Take that out of its heading")
        for heading, key, name in zip(sheet.header, keys, names, strict=True)
        if "_percent" in key and name in _AMOUNTS
    ]
    if faults := faults + repeated(sheet, sheet.header, names):
        raise InputError(faults)
    numeric = [at for at, name in enumerate(names) if name in (*_AMOUNTS, *_SHARES, *_LOSSES)]
    sheet, endings = _without_endings(sheet, names)
    values, headings, stores = read_numbers(sheet, numeric, optional=True), Headings(grid), []
    for row, cells in enumerate(sheet.rows):
        given: dict[str, Any] = {
            name: cell for name, cell in zip(names, cells, strict=True) if name in _TEXTS
        }
        given["ending"] = endings[row]
        for at, value in zip(numeric, values[row].tolist(), strict=True):
            if not math.isnan(value):
                given[names[at]] = value / (100 if "_percent" in keys[at] and "%" not in cells[at] else 1)
        with findings.collecting():
            stores.append(_store(sheet, row, given, headings))
    if findings.faults:
        raise findings.error()
    return stores


def _check_length(source: SheetSource) -> None:
    """Before the table is read, which would take long. Lines without a digit are no stores."""
    if not isinstance(source, str | os.PathLike):
        if (shape := getattr(source, "shape", ())) and shape[0] > MOST_STORES:
            raise _too_many("the DataFrame of storage", None)
    elif os.path.isfile(source) and os.fspath(source).lower().endswith((".csv", ".tsv", ".txt")):
        with suppress(OSError), open(source, encoding="latin-1") as lines:
            rows = filter(re.compile("[0-9]").search, lines)
            if any(islice(rows, MOST_STORES + _LINES_BESIDE_THE_TABLE, None)):
                raise _too_many(str(source), None)


def _too_many(file: str, line: int | None) -> InputError:
    cause = f"There are more than {MOST_STORES:,} stores, the limit"
    return InputError(Fault(cause, "Add up the like stores of each bus", file, line))


def _without_endings(sheet: Sheet, names: list[str]) -> tuple[Sheet, list[str]]:
    """With the words under `final_soc` taken out, so that the rest are numbers; and those words."""
    if "final_soc" not in names:
        return sheet, [""] * len(sheet.rows)
    at = names.index("final_soc")
    words = [cell.casefold() if re.fullmatch(r"[^\W\d]\D*", cell) else "" for cell in sheet.column(at)]
    rows = [
        [*row[:at], "", *row[at + 1 :]] if word else row for row, word in zip(sheet.rows, words, strict=True)
    ]
    return replace(sheet, rows=rows), words


def _ending_problems(given: dict[str, Any]) -> list[tuple[str, str]]:
    if (ending := given["ending"]) not in ("", *_ENDINGS):
        return [(f"final_soc is {ending!r}", "Write a share such as 0.5, or free, cyclic or priced")]
    if ending == "priced" and _VALUE not in given:
        return [("A priced store needs the value of what is left", f"Give it under {_VALUE}")]
    if given.get(_VALUE) and (ending == "cyclic" or "final_soc" in given):
        return [(f"{_VALUE} needs a last state of charge that is open", "Write priced under final_soc")]
    return []


def _ends(given: dict[str, Any]) -> tuple[float, float]:
    """The first and the last state of charge, or NaN."""
    first = given.get("initial_soc", math.nan if given["ending"] == "cyclic" else USUAL_SOC)
    if given["ending"] == "cyclic":
        return first, first
    return first, given.get("final_soc", math.nan if given["ending"] or _VALUE in given else first)


def _decay(share: float, hours: float) -> float:
    """The rate at which an idle store loses that share of its energy in that time."""
    return -math.log1p(-share) / hours


def _store(sheet: Sheet, row: int, given: dict[str, Any], headings: Headings) -> Store:
    problems = [(f"{name} is empty", "Fill it in") for name in _REQUIRED[1:] if name not in given]
    problems += [(f"{name} is negative", "Write 0 or more") for name in _AMOUNTS if given.get(name, 0) < 0]
    problems += [
        (f"{name} is {given[name]:g}", "Write a share of at most 1, such as 0.9")
        for name in _SHARES
        if name in given and not (0 < given[name] <= 1 or (given[name] == 0 and "soc" in name))
    ]
    problems += [
        (f"{name} is {given[name]:g}", "Write a share below 1, such as 0.001 or 0.1%")
        for name in _LOSSES
        if not 0 <= given.get(name, 0) < 1
    ]
    if given.keys() >= _LOSSES.keys():
        problems.append(("The self-discharge is given twice", "Give that of an hour, or that of a day"))
    problems += _ending_problems(given)
    if (bus := headings.bus(given["bus"])) is None:
        problems.append((f"The case has no bus {given['bus']!r}", "Give a bus's number or name"))
    if (responds := _ANSWERS.get(given.get("responds", "").casefold())) is None:
        problems.append((f"responds is {given['responds']!r}", "Write yes or no"))
    elif responds and given.get("response_minutes") == 0:
        problems.append(("A store cannot respond for 0 minutes", "Give it some, or write no under responds"))
    if "efficiency" in given and given.keys() & {"charge_efficiency", "discharge_efficiency"}:
        problems.append(
            ("The efficiency is given twice", "Give that of a round trip, or that of each direction")
        )
    if problems or bus is None:
        raise InputError(sheet.fault(row, *problem) for problem in problems)
    capacity, each_way = given["energy_mwh"], math.sqrt(given.get("efficiency", 1.0))
    first, last = _ends(given)
    return Store(
        *(
            given.get("name") or f"store {row + 1}",
            bus,
            given["power_mw"],
            given.get("charge_mw", given["power_mw"]),
        ),
        *(
            capacity,
            given.get("min_energy_mwh", 0.0),
            first * capacity,
            last * capacity,
        ),
        *(given.get("charge_efficiency", each_way), given.get("discharge_efficiency", each_way)),
        response_hours=bool(responds) * given.get("response_minutes", USUAL_RESPONSE_MINUTES) / 60,
        file=sheet.file,
        line=sheet.lines[row],
        decay=sum(_decay(given.get(name, 0.0), hours) for name, hours in _LOSSES.items()),
        value=given.get(_VALUE, 0.0),
    )


def stores_in_net(net: Any, grid: Grid, file: str, findings: Findings) -> list[Store]:
    """Its controllable `storage` elements, which are units of the grid. None of them answers an outage."""
    from scacopf.formats.pandapower.stores import stores_of

    stores, units = [], grid.units
    for row in stores_of(net).to_dict("records"):
        element = f"storage {row['index']}"
        if not row["unit_id"]:
            if not row["controllable"]:
                findings.warn(
                    file, "Storage that is not controllable keeps its p_mw in every period", element
                )
            continue
        unit, capacity, efficiency = (
            units.id.index(row["unit_id"]),
            row["max_e_mwh"],
            row["efficiency_percent"],
        )
        efficiency = 1.0 if math.isnan(efficiency) else efficiency / (100 if efficiency > 1 else 1)
        if not (
            0 <= capacity < math.inf and units.p_min[unit] <= 0 <= units.p_max[unit] and 0 < efficiency <= 1
        ):
            remedy = "Give it max_e_mwh, a range of power that includes zero, and any efficiency in percent"
            raise InputError(Fault(f"{element} cannot be scheduled", remedy, file))
        if math.isnan(soc := row["soc_percent"] / 100):
            findings.warn(file, "Storage without soc_percent begins and ends half full", element)
        if not 0 <= (lost := 0.0 if math.isnan(row["self_discharge"]) else row["self_discharge"]) < 100:
            cause = f"{element} has a self-discharge of {lost:g}% per day"
            raise InputError(Fault(cause, "Give it 0 or more, and less than 100", file))
        energy = capacity * (USUAL_SOC if math.isnan(soc) else soc)
        powers = grid.base_mva * float(units.p_max[unit]), -grid.base_mva * float(units.p_min[unit])
        energies = capacity, 0.0 if math.isnan(row["min_e_mwh"]) else row["min_e_mwh"], energy, energy
        each_way = math.sqrt(efficiency)
        name, bus = row["name"] or element, int(units.bus[unit])
        store = Store(name, bus, *powers, *energies, each_way, each_way, 0.0, file, unit=unit)
        stores.append(replace(store, decay=_decay(lost / 100, 24.0)))
    return stores

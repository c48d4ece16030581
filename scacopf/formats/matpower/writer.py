"""Writes a case at an operating point as a solved MATPOWER case, of format version 2."""

import io
import re
from dataclasses import replace
from itertools import compress
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.io import savemat

from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.formats.conventions import circuit_ids, unit_ids
from scacopf.formats.elements import link_terminals
from scacopf.formats.files import write_atomically
from scacopf.formats.fitting import (
    NO_MONITORING,
    at_its_positions,
    has_external,
    has_monitoring,
    numbered_from_one,
    printable,
)
from scacopf.formats.matpower.matrices import case_matrices
from scacopf.formats.matpower.tables import COLUMNS, NAME_FIELDS
from scacopf.grid import Case, Grid, State

_LONGEST_FUNCTION_NAME = 63


def write_matpower(case: Case, state: State, path: str | PathLike[str]) -> list[str]:
    """Write a .m or a .mat file, by the suffix. Returns a sentence on each thing that it cannot hold."""
    path = Path(path)
    encode = {".m": _script, ".mat": _binary}.get(path.suffix.lower())
    if encode is None:
        raise InputError(Fault("This is not the name of a MATPOWER file", "End it in .m or .mat", str(path)))
    case, renumbering = numbered_from_one(at_its_positions(replace(case, start=state)))
    matrices, notes = case_matrices(case.grid, case.start)
    write_atomically(path, encode(path.stem, case.grid.base_mva, matrices, _names(case.grid)))
    return renumbering + notes + _left_out(case)


def _names(grid: Grid) -> dict[str, list[str]]:
    units = tuple(compress(grid.units.name, ~link_terminals(grid)))
    return {
        field: list(map(printable, names))
        for field, names in zip(NAME_FIELDS, (grid.buses.name, units, grid.branches.name), strict=True)
        if any(names)
    }


def _left_out(case: Case) -> list[str]:
    grid = case.grid
    buses, units, branches = grid.buses, grid.units, grid.branches
    own = ~link_terminals(grid)
    losses = {
        "External grids become ordinary units, whose limits also hold in a power flow.": has_external(grid),
        "Read back, the whole island picks up a loss. Give --pickup area to keep this case's rule.": (
            grid.pickup == "area" and len(set(buses.area.tolist())) > 1
        ),
        "Units that regulate another bus hold the solved voltage of their own instead.": (
            units.regulated_bus is not None and (units.in_service & (units.regulated_bus != units.bus)).any()
        ),
        NO_MONITORING: has_monitoring(grid),
        "The names of DC links are left out.": any(compress(units.name, ~own)),
        "MATPOWER has no outage list, so the outages are left out.": case.outages,
        "MATPOWER has one range of voltage per bus, so the emergency range is left out.": (
            (buses.v_min != buses.v_min_emergency) | (buses.v_max != buses.v_max_emergency)
        ).any(),
        "Limits on current become limits on apparent power at 1 p.u., which the solved flows may exceed.": (
            branches.limits_current & np.isfinite(branches.rating_emergency.clip(max=branches.rating))
        ).any(),
        "MATPOWER's balances and ratings are hard, so the prices for breaking them are left out.": (
            not grid.hard_limits
        ),
        "MATPOWER has no unit IDs or circuits. Read back, they count 1, 2, ... per bus or pair of buses.": (
            tuple(compress(units.id, own)) != unit_ids(units.bus[own])
            or branches.circuit != circuit_ids(branches.from_bus, branches.to_bus)
        ),
    }
    return [sentence for sentence, applies in losses.items() if applies]


def _script(stem: str, base_mva: float, matrices: dict[str, Floats], names: dict[str, list[str]]) -> bytes:
    function = re.sub(r"\W", "_", stem, flags=re.ASCII)
    function = (function if function[:1].isalpha() else f"case_{function}")[:_LONGEST_FUNCTION_NAME]
    lines = [f"function mpc = {function}", "mpc.version = '2';", f"mpc.baseMVA = {_number(base_mva)};"]
    for name, matrix in matrices.items():
        lines += ["", "%\t" + "\t".join(COLUMNS[name]), f"mpc.{name} = ["]
        lines += ["\t" + "\t".join(map(_number, row)) + ";" for row in matrix.tolist()]
        lines.append("];")
    for field, cells in names.items():
        lines += ["", f"mpc.{field} = {{", *("\t'" + name.replace("'", "''") + "';" for name in cells), "};"]
    return "\n".join([*lines, ""]).encode()


def _number(value: float) -> str:
    return f"{value + 0.0:.15g}".replace("inf", "Inf")


def _binary(stem: str, base_mva: float, matrices: dict[str, Floats], names: dict[str, list[str]]) -> bytes:
    fields: dict[str, object] = {"version": "2", "baseMVA": float(base_mva), **matrices}
    for field, cells in names.items():
        fields[field] = np.array(cells, dtype=object).reshape(-1, 1)
    stream = io.BytesIO()
    savemat(stream, {"mpc": fields}, do_compression=True)
    return stream.getvalue()

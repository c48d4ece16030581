"""Digests by which a checkpoint knows its case."""

import hashlib
from dataclasses import fields, is_dataclass

import numpy as np

from scacopf.grid import Case, Outage
from scacopf.storage.archive import json_pieces

_GRID = {
    "buses": "number area v_min v_max v_min_emergency v_max_emergency "
    "p_load q_load g_shunt b_shunt b_min b_max",
    "units": "bus in_service p_min p_max q_min q_max participation",
    "branches": "from_bus to_bus in_service r x charging tap shift "
    "shunt_from shunt_to rating rating_emergency",
}
"""What a fingerprint is taken of. It is part of the format: a change disowns stored checkpoints."""


def fingerprint(case: Case, *more: object) -> str:
    grid = case.grid
    arrays = [getattr(getattr(grid, part), name) for part, names in _GRID.items() for name in names.split()]
    costs = () if grid.costs is None else (grid.costs.polynomial, *grid.costs.tables)
    shared = {id(part): part for each in case.outages if each.scenario for part in (each.loads, each.limits)}
    digests = {key: digest(part) for key, part in shared.items()}
    outages = (_fields(outage, digests) for outage in case.outages)
    rules = (
        grid.hard_limits,
        grid.corrective,
        grid.branches.angle_limits,
        grid.corrective and grid.units.ramp,
    )
    if (grid.rules, grid.pickup) != ("competition", "area"):
        # Only then, so that checkpoints from before these choices keep their fingerprints.
        more = (
            *more,
            grid.pickup,
            grid.units.fixed_q,
            grid.buses.shunt_band,
            grid.buses.set_point,
            grid.links,
        )
    later: list[object] = [grid.buses.load_shares, grid.buses.v_change, grid.interfaces]
    later += [grid.units.regulated_bus, grid.units.reactive_share]
    if any(part is not None for part in later):
        more = (*more, *later)
    if (grid.controls, grid.after_outage) != (None, None):
        more = (*more, grid.controls, grid.after_outage, float(grid.step_cost), grid.taps, grid.banks)
    if grid.ties is not None:
        more = (*more, grid.ties)
    return digest(grid.base_mva, *rules, grid.branches.limits_current, *arrays, *costs, outages, *more)


def _fields(outage: Outage, digests: dict[int, str]) -> tuple[object, ...]:
    """The later fields count only where they are used, so that older checkpoints keep their fingerprints."""
    parts = (outage.loads, outage.limits)
    loads, limits = (digests[id(part)] for part in parts) if outage.scenario else parts
    later = (outage.shunts, limits, outage.held, outage.scenario)
    return (outage.label, outage.branches, outage.units, loads, outage.weight, *(later if any(later) else ()))


def layout(case: Case) -> str:
    buses, branches = case.grid.buses, case.grid.branches
    return digest(
        buses.number, buses.b_max > buses.b_min, case.grid.units.bus, branches.from_bus, branches.to_bus
    )


def digest(*parts: object) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        if is_dataclass(part):
            # A field that is None is left out, so that a new one changes no older fingerprint.
            values = (getattr(part, field.name) for field in fields(part))
            hashed.update(digest(*(value for value in values if value is not None)).encode())
        elif isinstance(part, np.ndarray):
            # Single precision, so that the last bit of another machine's arithmetic does not count.
            hashed.update((part.astype("<c8") + 0).tobytes())
        else:
            for piece in json_pieces(part, float):
                hashed.update(piece)
    return hashed.hexdigest()

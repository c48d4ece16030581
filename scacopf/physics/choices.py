"""Records a user's choice of rules in a case."""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.grid import Case
from scacopf.physics.rules import CORRECTIVE, DROOP

RESPONSES = (DROOP.name, CORRECTIVE.name)
AMPLE = 10.0
"""Times the power in the grid: more than any flow can ask of one unit."""
_GIVE_RAMP = "Give --ramp as a share of each unit's capacity, from 0 to 1, such as 0.1"


def with_response(case: Case, response: str, ramp: float | None) -> Case:
    """`ramp` is a share of each unit's capacity, and replaces the case's own limits."""
    if response not in RESPONSES:
        raise InputError(Fault(f"response is {response!r}", f"Give {' or '.join(RESPONSES)}"))
    grid = case.grid
    if response == "droop":
        if ramp is not None:
            remedy = "Add --response corrective, or leave out --ramp"
            raise InputError(Fault("The droop response has no ramp limit", remedy))
        return replace(case, grid=replace(grid, corrective=False)) if grid.corrective else case
    limits, warnings = _own_limits(case) if ramp is None else (_shares(case, ramp), ())
    if grid.links is not None:
        limits[grid.links.sending] = limits[grid.links.receiving] = 0.0
    grid = replace(grid, units=replace(grid.units, ramp=limits), corrective=True)
    return replace(case, grid=grid, warnings=(*case.warnings, *warnings))


def with_pickup(case: Case, pickup: str | None) -> Case:
    """None leaves the rule that the case was read with."""
    if pickup not in (None, "area", "island"):
        raise InputError(Fault(f"pickup is {pickup!r}", "Give island or area"))
    return case if pickup is None else replace(case, grid=replace(case.grid, pickup=pickup))


def for_dispatch(case: Case) -> Case:
    """A dispatch keeps the limits of external grids, and sets the switched shunts after each outage."""
    grid, warnings = case.grid, case.warnings
    if (band := grid.buses.shunt_band) is not None and (count := int(np.isfinite(band).any(axis=0).sum())):
        warnings += (
            f"Switched shunts with a voltage band take the settings that the study finds best: {count:,}. "
            "Left to their own control they may not. --after-outage automatic follows that control.",
        )
    buses, units = replace(grid.buses, shunt_band=None, set_point=None), replace(grid.units, external=None)
    return replace(case, grid=replace(grid, buses=buses, units=units), warnings=warnings)


def for_plain_flow(case: Case) -> Case:
    """As in pandapower's own power flow: slacks give whatever it takes, and a set point is no limit."""
    case = _with_set_points(case)
    grid, units = case.grid, case.grid.units
    if units.external is None:
        return case
    demand = np.hypot(grid.buses.p_load, grid.buses.q_load).sum() + np.abs(grid.branches.charging).sum()
    ample = 10.0 ** np.ceil(np.log10(AMPLE * (demand + np.abs(case.start.p).sum() + 1)))
    lifted = {
        name: np.where(units.external, sign * ample, getattr(units, name))
        for name, sign in (("p_min", -1), ("p_max", 1), ("q_min", -1), ("q_max", 1))
    }
    buses, pinned = grid.buses, grid.buses.v_min == grid.buses.v_max
    v_min, v_max = (
        np.where(pinned, buses.v_min_emergency, buses.v_min),
        np.where(pinned, buses.v_max_emergency, buses.v_max),
    )
    buses = replace(buses, v_min=v_min, v_max=v_max)
    return replace(case, grid=replace(grid, buses=buses, units=replace(units, **lifted)))


def _with_set_points(case: Case) -> Case:
    """A unit at a reactive limit misses its set point in the base case, but aims for it after an outage."""
    grid, units = case.grid, case.grid.units
    if grid.rules != "file":
        return case
    held = np.isin(np.arange(len(grid.buses)), units.bus[units.regulating & units.in_service])
    if units.regulated_bus is not None:
        held[units.regulated_bus[units.regulating & units.in_service]] = True
    buses = replace(grid.buses, set_point=np.where(held, case.start.v, np.nan))
    return replace(case, grid=replace(grid, buses=buses))


def _shares(case: Case, ramp: object) -> Floats:
    if isinstance(ramp, bool) or not isinstance(ramp, int | float) or not 0 <= ramp <= 1:
        raise InputError(Fault(f"ramp is {ramp!r}", _GIVE_RAMP))
    units = case.grid.units
    return ramp * (np.maximum(units.p_max, 0.0) - np.minimum(units.p_min, 0.0))


def _own_limits(case: Case) -> tuple[Floats, tuple[str, ...]]:
    units = case.grid.units
    limits = np.full(len(units), np.nan) if units.ramp is None else units.ramp
    movable = units.in_service & (units.p_max > units.p_min)
    unknown = int(np.count_nonzero(movable & np.isnan(limits)))
    if unknown and unknown == movable.sum():
        raise InputError(Fault("The case has no ramp limits", _GIVE_RAMP, case.source or None))
    warning = f"Units without a ramp limit are not redispatched: {unknown}. --ramp gives all units one."
    # The solvers get a limit that cannot bind in place of an infinite one.
    limits = np.where(np.isinf(limits), AMPLE * _shares(case, 1.0), limits)
    return np.where(np.isnan(limits), 0.0, limits), (warning,) if unknown else ()

"""How MATPOWER's units control their reactive output: bus types, set points and capability curves."""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.formats.conventions import CONFLICTING_SET_POINTS, SET_POINT_TOLERANCE
from scacopf.formats.matpower.network import Network
from scacopf.formats.matpower.tables import LARGEST_NUMBER, LOAD_BUS, REFERENCE_BUS, Table
from scacopf.grid import State, Units

_FREE_POWER_FACTOR = "Dispatchable loads are not held to a constant power factor"
_CURVES = "Capability curves (PC1 to QC2MAX) are not applied"
_CURVE_TOLERANCE = 1e-9


def with_controls(network: Network, table: Table, units: Units) -> Units:
    """The units as the file's own rules have them."""
    _warn_of_loads(table, units)
    kind, loads = network.kind[units.bus], dispatchable_loads(units)
    fixed_q = units.in_service & ((kind == LOAD_BUS) | loads)
    regulating = units.in_service & ~fixed_q
    held = np.isin(units.bus, units.bus[regulating & (units.q_min < units.q_max)])
    blank = regulating & (kind == REFERENCE_BUS) & ~held & (units.q_max == 0)
    table.warn(blank, "A reference unit with QMIN = QMAX = 0 is taken to have no reactive limit")
    units = replace(
        units,
        q_min=np.where(blank, -network.unlimited, units.q_min),
        q_max=np.where(blank, network.unlimited, units.q_max),
        fixed_q=fixed_q if fixed_q.any() else None,
    )
    return _within_curves(table, units, network.base_mva)


def warn_of_controls(table: Table, units: Units) -> None:
    """Under the competition's rules, which apply none of them."""
    _warn_of_loads(table, units)
    table.warn(units.in_service & (_column(table, "PC1") != _column(table, "PC2")), _CURVES)


def dispatchable_loads(units: Units) -> Flags:
    """MATPOWER takes the power factor of such a load from the one reactive limit that is not zero."""
    return (units.p_min < 0) & (units.p_max == 0) & ((units.q_min == 0) | (units.q_max == 0))


def hold_set_points(
    table: Table, bus: Ints, set_point: Floats, holds: Flags, units: Units, start: State
) -> None:
    """Put the set points of some rows into `start`. As in MATPOWER, the last at a bus counts."""
    holds = holds & (set_point > 0)
    start.v[bus[holds]] = set_point[holds]
    regulated = units.bus[units.in_service & units.regulating & (units.q_min < units.q_max)]
    overruled = holds & np.isin(bus, regulated) & (np.abs(set_point - start.v[bus]) > SET_POINT_TOLERANCE)
    table.warn(overruled, CONFLICTING_SET_POINTS)


def _warn_of_loads(table: Table, units: Units) -> None:
    has_q = (units.q_min != 0) | (units.q_max != 0)
    table.warn(units.in_service & (units.p_min < 0) & (units.p_max == 0) & has_q, _FREE_POWER_FACTOR)


def _within_curves(table: Table, units: Units, base_mva: float) -> Units:
    """The reactive limits shrink to the widest that a curve allows between PMIN and PMAX."""
    first, second = _column(table, "PC1") / base_mva, _column(table, "PC2") / base_mva
    has_curve = units.in_service & (np.abs(second - first) > _CURVE_TOLERANCE)
    along = (np.array([units.p_min, units.p_max]) - first) / np.where(has_curve, second - first, 1.0)
    lower, upper = (
        ((1 - along) * _column(table, f"QC1{side}") + along * _column(table, f"QC2{side}")) / base_mva
        for side in ("MIN", "MAX")
    )
    q_min, q_max = np.maximum(units.q_min, lower.min(axis=0)), np.minimum(units.q_max, upper.max(axis=0))
    usable = has_curve & (q_min < q_max)
    q_min, q_max = np.where(usable, q_min, units.q_min), np.where(usable, q_max, units.q_max)
    cuts = (lower.max(axis=0) > q_min + _CURVE_TOLERANCE) | (upper.min(axis=0) < q_max - _CURVE_TOLERANCE)
    table.warn(has_curve & cuts, f"{_CURVES} where they narrow the reactive range with the real output")
    return replace(units, q_min=q_min, q_max=q_max)


def _column(table: Table, name: str) -> Floats:
    """These columns are optional, and some programs fill them with NaN or infinity."""
    values = table.raw(name)
    return np.where(np.abs(values) <= LARGEST_NUMBER, values, 0.0)

"""What pandapower's tables say beyond the columns that its OPF converts."""

import numpy as np
import pandas as pd

from scacopf.arrays import Complexes, Floats
from scacopf.formats.pandapower.document import Net


def numbers(table: pd.DataFrame, *columns: str, default: float | Floats = np.nan) -> Floats:
    """Per row, the first of some optional columns that holds a number."""
    values = np.full(len(table), default, dtype=float)
    for column in reversed(columns):
        if column in table:
            given = table[column].to_numpy(dtype=float, na_value=np.nan)
            values = np.where(np.isnan(given), values, given)
    return values


def asymmetric_power(table: pd.DataFrame) -> Complexes:
    """Of each `asymmetric_load` or `asymmetric_sgen`, in MVA over its three phases."""
    phases = [numbers(table, f"p_{phase}_mw") + 1j * numbers(table, f"q_{phase}_mvar") for phase in "abc"]
    return np.where(table.in_service, np.sum(phases, axis=0) * numbers(table, "scaling"), 0)


def demand_mw(net: Net) -> dict[str, Floats]:
    """By table, what each consumer draws if it is in service."""
    motor = net.motor
    shaft = numbers(motor, "pn_mech_mw") * numbers(motor, "loading_percent") * numbers(motor, "scaling")
    return {
        "load": numbers(net.load, "p_mw") * numbers(net.load, "scaling"),
        "motor": shaft / numbers(motor, "efficiency_percent"),
        "asymmetric_load": asymmetric_power(net.asymmetric_load).real,
    }


def curve_limits(net: Net, table: str) -> Floats:
    """Of shape (2, rows): the reactive range in Mvar that a capability curve gives at `p_mw`, or NaN."""
    units, points = net[table], net.get("q_capability_curve_table", ())
    limits = np.full((2, len(units)), np.nan)
    if not len(points):
        return limits
    curves = dict(list(points.sort_values("p_mw").groupby("id_q_capability_curve")))
    named = numbers(units, "id_q_capability_characteristic")
    for row in np.flatnonzero(numbers(units, "reactive_capability_curve") == 1):
        if (curve := curves.get(named[row])) is not None:
            limits[:, row] = [
                np.interp(units.p_mw.iat[row], numbers(curve, "p_mw"), numbers(curve, column))
                for column in ("q_min_mvar", "q_max_mvar")
            ]
    return limits

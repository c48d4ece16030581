"""What pandapower's tables say beyond the columns that its OPF converts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.formats.pandapower.document import Net

FRACTION_COLUMNS = ("const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent")


def numbers(table: pd.DataFrame, *columns: str, default: float | Floats = np.nan) -> Floats:
    """Per row, the first of some optional columns that holds a number."""
    values = np.full(len(table), default, dtype=float)
    for column in reversed(columns):
        if column in table:
            given = table[column].to_numpy(dtype=float, na_value=np.nan)
            values = np.where(np.isnan(given), values, given)
    return values


def readable(table: pd.DataFrame, *columns: str) -> Floats:
    """As `numbers`, for columns that a power flow can do without: what is no finite number is NaN."""
    given = {column: pd.to_numeric(table[column], errors="coerce") for column in columns if column in table}
    values = numbers(pd.DataFrame(given, index=table.index), *columns)
    return np.where(np.isfinite(values), values, np.nan)


def load_fractions(net: Net) -> Complexes:
    """Of shape (2, loads), as `Buses.load_shares`. Older nets have one column for both powers."""
    percent = np.nan_to_num(
        [readable(net.load, column, f"{column[:7]}_percent") for column in FRACTION_COLUMNS]
    ) * bool(net.user_pf_options.get("voltage_depend_loads", True))
    return np.asarray(percent[:2] / 100 + 1j * (percent[2:] / 100), dtype=complex)


def termwise(shares: Complexes, power: Complexes | Floats) -> Complexes:
    """The real share of the real power, and the imaginary share of the reactive."""
    return np.asarray(shares.real * power.real + 1j * shares.imag * power.imag, dtype=np.complex128)


def voltage_terms(v: Floats) -> Floats:
    """What a unit of constant current, and one of constant admittance, draw beyond their power at 1 p.u."""
    return np.array([v - 1, v**2 - 1])


@dataclass(frozen=True)
class DependentLoads:
    """The loads that depend on the voltage, and are no units."""

    rows: Ints
    buses: Ints
    """Their positions in the grid."""
    parts: Complexes
    """Of shape (2, loads): the power of constant current, and of constant admittance, in MVA at 1 p.u."""

    def beyond_nominal(self, v: Floats) -> Complexes:
        """In MVA per load, at these voltages of the grid's buses."""
        return np.asarray((self.parts * voltage_terms(v[self.buses])).sum(axis=0))

    def add_to(self, loads: pd.DataFrame, power: Complexes) -> None:
        """Raise what each draws by this power, in MVA."""
        change = np.zeros(len(loads), dtype=complex)
        change[self.rows] = power / numbers(loads, "scaling")[self.rows]
        loads["p_mw"], loads["q_mvar"] = loads.p_mw + change.real, loads.q_mvar + change.imag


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

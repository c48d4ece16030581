"""The loads of a net that depend on the voltage."""

import numpy as np

from scacopf.arrays import Complexes, Flags
from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.controls import AT_FIXED_Q
from scacopf.formats.pandapower.conversion import Conversion
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.tables import load_fractions, readable, termwise
from scacopf.grid import Buses

NO_POWER = 1e-10
"""In per unit."""


def load_shares(
    net: Net, conversion: Conversion, buses: Buses, file: str, findings: Findings
) -> Complexes | None:
    """For `Buses.load_shares`. Each load counts by its power."""
    dependent = load_fractions(net).any(axis=0) & net.load.in_service.to_numpy(dtype=bool)
    for table, row in conversion.units:
        if table == "load" and dependent[row]:
            message = "Controllable loads draw constant power, whatever the voltage"
            findings.warn(file, message, f"load {net.load.index[row]}")
    for former in ("const_z_percent", "const_i_percent"):
        overruled = (np.nan_to_num(readable(net.load, former)) != 0) & ~dependent
        for index in net.load.index[overruled & net.load.in_service.to_numpy(dtype=bool)]:
            findings.warn(file, f"{former} is left out, as in runpp", f"load {index}")
    if not dependent.any():
        return None
    message = (
        "Each load depends on the voltage by its own percentages, but runpp applies their mean to a whole bus"
    )
    for number in buses.number[differs_in_runpp(net, conversion, buses)]:
        findings.warn(file, message, f"bus {number}")
    parts, demand = _parts_by_bus(net, conversion), buses.demand
    real, reactive = (
        np.divide(part, whole, out=np.zeros_like(part), where=np.abs(whole) > NO_POWER)
        for part, whole in ((parts.real, demand.real), (parts.imag, demand.imag))
    )
    shares = real + 1j * reactive
    for number in buses.number[(np.abs(termwise(shares, demand) - parts) > 2 * NO_POWER).any(axis=0)]:
        findings.warn(
            file, "Loads that cancel each other at a bus are taken as constant power", f"bus {number}"
        )
    return shares if shares.any() else None


def differs_in_runpp(net: Net, conversion: Conversion, buses: Buses) -> Flags:
    """Per bus. `runpp` applies the plain mean of its loads' percentages to all that it draws, less its sgens.

    Of buses that switches join, it takes the mean of any one.
    """
    differs, fractions = np.zeros(len(buses), dtype=bool), load_fractions(net)
    live = net.load.in_service.to_numpy(dtype=bool) & conversion.energised(net.load.bus)
    if not fractions[:, live].any():
        return differs
    indices, group, counts = np.unique(
        net.load.bus.to_numpy(dtype=np.int64)[live], return_inverse=True, return_counts=True
    )
    means, rows = np.zeros((2, len(indices)), dtype=complex), conversion.position[indices]
    np.add.at(means.T, group, (fractions[:, live] / counts[group]).T)
    theirs = termwise(means, (buses.p_load + 1j * buses.q_load)[rows])
    units = [
        conversion.position[net[table].bus.iat[row]] for table, row in conversion.units if table in AT_FIXED_Q
    ]
    unlike = (np.abs(theirs - _parts_by_bus(net, conversion)[:, rows]) > NO_POWER).any(axis=0)
    differs[rows[unlike | (np.isin(rows, units) & means.any(axis=0))]] = True
    return differs


def _parts_by_bus(net: Net, conversion: Conversion) -> Complexes:
    parts, dependent = np.zeros((2, len(conversion.bus)), dtype=complex), conversion.dependent_loads
    np.add.at(parts.T, dependent.buses, dependent.parts.T / net.sn_mva)
    return parts

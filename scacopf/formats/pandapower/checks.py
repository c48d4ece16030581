"""What is wrong with a net, and what in it cannot be modelled."""

from numbers import Real

import numpy as np
import pandas as pd

from scacopf.errors import Fault
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.pandapower.catalogue import REFUSED, tables_left_out
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.tables import curve_limits, numbers

GREATEST_INDEX = 50_000_000
"""pandapower's conversion allocates arrays as long as the greatest index."""
TERMINALS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage", "shunt", "ward", "xward"), ("bus",)),
    **dict.fromkeys(("motor", "switch", "asymmetric_load", "asymmetric_sgen"), ("bus",)),
}
_IGNORED_OPTIONS = ("enforce_p_lims", "neglect_open_switch_branches", "tdpf")
"""Of those in `user_pf_options` that change what `runpp` finds."""
_NEEDED = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "shunt": ("p_mw", "q_mvar", "step"),
    "bus": ("vn_kv",),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu", "va_degree"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
}


def check_net(net: Net, file: str, findings: Findings, rules: str) -> None:
    """Note warnings, and raise all faults at once."""
    branches = len(net.line) + len(net.trafo) + 3 * len(net.trafo3w) + len(net.impedance)
    check_counts(file, buses=len(net.bus), branches=branches, units=len(net.gen) + len(net.ext_grid))

    def refuse(table: str, rows: "pd.Series[bool] | np.ndarray", cause: str, remedy: str) -> None:
        findings.faults += [
            Fault(f"{table} {index} {cause}", remedy, file) for index in net[table].index[rows]
        ]

    for name in ("sn_mva", "f_hz"):
        if not (isinstance(net[name], Real) and 0 < net[name] < np.inf):
            findings.faults.append(Fault(f"{name} is {net[name]!r:.40}", "Give it a positive number", file))
    for table in ("bus", *TERMINALS):
        index = net[table].index
        refuse(table, index.duplicated(), "is there twice", "Give each row its own index")
        outside = np.asarray((index < 0) | (index > GREATEST_INDEX))
        refuse(table, outside, f"has an index outside 0 to {GREATEST_INDEX:,}", "Number the rows anew")
        for column in TERMINALS.get(table, ()):
            missing = ~net[table][column].isin(net.bus.index)
            refuse(table, missing, f"has a {column} that does not exist", "Connect it to a bus of the net")
    for table, columns in _NEEDED.items():
        for column in columns:
            blank = ~np.isfinite(net[table][column].astype(float)) & _live(net[table])
            refuse(table, blank, f"has no finite {column}", "Give it a number")
    for table in REFUSED:
        if len(net.get(table, ())):
            remedy = "Replace it by a fixed injection or impedance, or take it out of service"
            refuse(table, _live(net[table]), "cannot be modelled", remedy)
    raise_faults(findings)
    _warn(net, file, findings, rules)


def raise_faults(findings: Findings) -> None:
    """The faults move into the error, so that a caller who collects it has each of them once."""
    if findings.faults:
        error = findings.error()
        findings.faults.clear()
        raise error


def _live(table: pd.DataFrame) -> "pd.Series[bool]":
    return table.in_service.astype(bool)


def _warn(net: Net, file: str, findings: Findings, rules: str) -> None:
    def warn(table: str, rows: "pd.Series[bool] | np.ndarray", message: str) -> None:
        for index in net[table].index[rows & _live(net[table])]:
            findings.warn(file, message, f"{table} {index}")

    warned = ["controller"] if _live(net.controller).any() else []
    if tables := [table for table in tables_left_out(net) if table not in warned]:
        # As one element, so that a long list is not cut short.
        findings.warn(file, "Tables that are not modelled are left out", "; ".join(tables))
    for table in ("gen", "sgen"):
        left_out = numbers(net[table], "reactive_capability_curve") == 1
        if rules == "file":
            left_out &= np.isnan(curve_limits(net, table)).any(axis=0)
        warn(table, left_out, "Capability curves are left out, in favour of min_q_mvar and max_q_mvar")
    for index in net.switch.index[net.switch.closed.astype(bool) & (numbers(net.switch, "in_ka") > 0)]:
        findings.warn(file, "The rated currents of switches are not checked", f"switch {index}")
    heated = np.isfinite(numbers(net.line, "max_temperature_degree_celsius"))
    warn("line", heated, "The temperature limits of lines are not checked")
    for option in filter(net.user_pf_options.get, _IGNORED_OPTIONS):
        findings.warn(file, "Options in user_pf_options are not followed", option)
    if rules == "file":
        return
    dependent = (net.load.filter(regex="^const_[zi]_").fillna(0) != 0).any(axis=1) & _live(net.load)
    megawatts = (net.load.p_mw * net.load.scaling)[dependent].sum()
    warn("load", dependent, f"{megawatts:.6g} MW of voltage-dependent load is taken as constant power")
    if net.user_pf_options.get("trafo_loading") == "power":
        findings.warn(file, "Options in user_pf_options are not followed", "trafo_loading")
    warn("dcline", _live(net.dcline), "DC lines keep their set real power, and their costs are left out")
    for table in ("asymmetric_load", "asymmetric_sgen"):
        warn(table, _live(net[table]), "The competition's rules leave out asymmetric loads and sgens")
    for table in ("bus", "line", "trafo", "trafo3w"):
        given = net[table].filter(like="nminus1").notna().any(axis=1)
        warn(table, given, "The competition's rules keep the base case's limits after an outage")

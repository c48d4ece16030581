"""A net as pandapower's OPF sees it. The only module that calls pandapower's private functions."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np
import pandapower
from pandapower.auxiliary import _add_auxiliary_elements, _clean_up, _init_runopp_options
from pandapower.build_branch import _calc_branch_values_from_trafo_df, _trafo_df_from_trafo3w
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from pandapower.results import _copy_results_ppci_to_ppc, _extract_results, init_results

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.formats.pandapower.catalogue import DC_GRID, REFUSED
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.tables import (
    DependentLoads,
    asymmetric_power,
    curve_limits,
    load_fractions,
    numbers,
    termwise,
)
from scacopf.grid import State

_Origin = TypeVar("_Origin")

RATED_TABLES = ("line", "trafo", "trafo3w")
LOAD_ROUNDS = 8
SETTLED_VOLTAGE = 1e-5
"""The error of a load of constant current is half the square of this."""
_MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "trafo_model": "t",
}


@contextmanager
def quietly() -> Iterator[None]:
    """pandapower's remarks are about the working copy, and would mislead."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


class Conversion:
    """The energised part of a net in MATPOWER's columns, with the origin of each row."""

    def __init__(self, original: Net, rules: str) -> None:
        self._original, self.rules = original, rules
        options = {name: original.user_pf_options.get(name, usual) for name, usual in _MODEL_OPTIONS.items()}
        self._options = options
        self.net = net = _working_copy(original, rules)
        _init_runopp_options(net, check_connectivity=True, delta=0, init="flat", numba=False, **options)
        net._options["trafo_model"] = options["trafo_model"]
        if rules == "file" and original.user_pf_options.get("trafo_loading") == "power":
            net._options["trafo_loading"] = "power"
        _add_auxiliary_elements(net)
        net.gen.loc[net.gen.index[len(original.gen) :], "controllable"] = True
        init_results(net, "opf")
        self._whole, self._live = _pd2ppc(net)
        self.position: Ints = net._pd2ppc_lookups["bus"]
        """By a bus's index, its row; a row beyond the last if the bus is dead."""
        units = _kept(_unit_origins(net), self._live["internal"]["gen_is"])
        by_file = rules == "file"
        if by_file:
            self._add_asymmetric_power()
        last = [by_file and self.terminal(*origin) is not None for origin in units]
        self._order = np.argsort(last, kind="stable")
        self.bus, gen, self.branch = (self._live[name].real.copy() for name in ("bus", "gen", "branch"))
        self.gen = gen[self._order]
        self.units = [units[unit] for unit in self._order]
        """(table, position in the table). The to and the from end of each DC line continue the table `gen`.
        Under the file's rules they come last."""
        self.keys = [self._key(*origin) for origin in self.units]
        """(table, index), by which the user knows each unit."""
        self.branches = _kept(_branch_origins(net), self._live["internal"]["branch_is"])
        self.sides = _kept(_transformer_sides(net), self._live["internal"]["branch_is"])
        """Per branch, the terminals of a transformer that it stands for."""
        self.dependent_loads = self._dependent_loads()

    def _dependent_loads(self) -> DependentLoads:
        loads = self._original.load
        power = (numbers(loads, "p_mw") + 1j * numbers(loads, "q_mvar")) * numbers(loads, "scaling")
        parts = termwise(load_fractions(self._original), power)
        counts = parts.any(axis=0) & loads.in_service.to_numpy(dtype=bool) & self.energised(loads.bus)
        counts[[row for table, row in self.units if table == "load"]] = False
        rows = np.flatnonzero(counts & (self.rules == "file"))
        return DependentLoads(rows, self.position[loads.bus.to_numpy(dtype=np.int64)[rows]], parts[:, rows])

    def transformers_at(self, table: str, rows: Ints, column: str, positions: Floats) -> Complexes:
        """For transformers at `positions`, of shape (knots, rows), an array of shape (4, knots, legs, rows):
        the logarithm of the complex ratio, the series impedance, and the π section's two admittances."""
        net, rows = copy.copy(self.net), np.tile(rows, len(positions))
        changed = net[table].iloc[rows].reset_index(drop=True).assign(**{column: positions.ravel()})
        if table == "trafo3w":
            stars = net._pd2ppc_lookups["aux"]["trafo3w"][rows]
            net["trafo3w"], net["_pd2ppc_lookups"] = (
                changed,
                net._pd2ppc_lookups | {"aux": {"trafo3w": stars}},
            )
            changed = _trafo_df_from_trafo3w(net)
        r, x, g, b, more_g, more_b, ratio, shift = _calc_branch_values_from_trafo_df(
            net, self._whole, changed
        )
        at_from, at_to = (g + 1j * b) / 2, (g + more_g + 1j * (b + more_b)) / 2
        values = np.array([np.log(ratio) + 1j * np.radians(shift), r + 1j * x, at_from, at_to], dtype=complex)
        return values.reshape(4, -1, *positions.shape).swapaxes(1, 2)

    def terminal(self, table: str, row: int) -> tuple[int, str] | None:
        """If a unit is an end of a DC line, the line's position in its table, and "to" or "from"."""
        line, end = divmod(row - len(self._original.gen), 2)
        return (line, ("to", "from")[end]) if table == "gen" and line >= 0 else None

    def energised(self, buses: Any) -> Flags:
        """Whether the buses with these indices are part of the grid."""
        rows = self.position[np.asarray(buses, dtype=np.int64)]
        in_service = self._original.bus.in_service.loc[buses].to_numpy(dtype=bool)
        return np.asarray(in_service & (rows >= 0) & (rows < len(self._live["bus"])))

    def _key(self, table: str, row: int) -> tuple[str, int]:
        if self.rules == "file" and (terminal := self.terminal(table, row)):
            table, row = "dcline", terminal[0]
        return table, int((self.net if table == "gen" else self._original)[table].index[row])

    def _add_asymmetric_power(self) -> None:
        """`runpp` adds up the phases, and the OPF's conversion leaves them out."""
        for name, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
            table = self.net[name][self.energised(self.net[name].bus)]
            power, rows = sign * asymmetric_power(table), self.position[table.bus.to_numpy(dtype=np.int64)]
            np.add.at(self._live["bus"][:, idx_bus.PD], rows, power.real)
            np.add.at(self._live["bus"][:, idx_bus.QD], rows, power.imag)

    def operating_point(self, **options: bool) -> tuple[State, bool]:
        """The power flow of the set points and True; or, if it fails, an estimate and False.

        `options` go to `runpp`.
        """
        bus, gen = self.bus.copy(), self.gen.copy()
        net = _working_copy(self._original, self.rules)
        solved = False
        # pandapower refuses to distribute the slack over several islands, or over weights without a sum.
        refusals = (NotImplementedError, ValueError) if options.get("distributed_slack") else ()
        try:
            self._run_power_flow(net, options)
            solved = True
            bus = net._ppc["bus"][: len(bus)]
            outputs = dict(zip(_unit_origins(net), net._ppc["gen"], strict=True))
            gen = np.array([outputs.get(origin, row) for origin, row in zip(self.units, gen, strict=True)])
        except (pandapower.LoadflowNotConverged, UserWarning, *refusals):
            with suppress(pandapower.LoadflowNotConverged, UserWarning):
                pandapower.rundcpp(net)
                bus[:, idx_bus.VA] = np.nan_to_num(net._ppc["bus"][: len(bus), idx_bus.VA])
        p, q = gen[:, [idx_gen.PG, idx_gen.QG]].T / net.sn_mva
        return State(
            bus[:, idx_bus.VM].copy(), np.radians(bus[:, idx_bus.VA]), np.zeros(len(bus)), p, q
        ), solved

    def _run_power_flow(self, net: Net, options: dict[str, bool]) -> None:
        """A ward beside each load gives its own dependence on the voltage, where `runpp` would take a bus's.

        A constant current is i·v ≈ i·(u + v²/u)/2 near the last voltage u, so this is Newton's method.
        """
        loads, wards = self.dependent_loads, None
        (current, admittance), last = loads.parts, np.ones(len(loads.rows))
        if len(loads.rows):
            wards = pandapower.create_wards(net, net.load.bus.to_numpy()[loads.rows], 0.0, 0.0, 0.0, 0.0)
        for _ in range(LOAD_ROUNDS):
            if wards is not None:
                fixed, square = current * (last / 2 - 1) - admittance, admittance + current / last / 2
                powers = np.array([fixed.real, fixed.imag, square.real, square.imag]).T
                net.ward.loc[wards, ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]] = powers
            pandapower.runpp(
                net, numba=False, lightsim2grid=False, voltage_depend_loads=False, **self._options, **options
            )
            before, last = last, net._ppc["bus"][loads.buses, idx_bus.VM]
            if np.all((np.abs(last - before) < SETTLED_VOLTAGE) | (current == 0)):
                return

    def results(self, state: State, cost: float) -> tuple[dict[str, Any], Complexes]:
        """The `res_*` entries of a state, and the power that each bus lacks, in MVA. It works only once."""
        live, net, base = self._live, self.net, self.net.sn_mva
        bus, gen, branch = live["bus"], live["gen"], live["branch"]
        bus[:, idx_bus.VM], bus[:, idx_bus.VA] = state.v, np.degrees(state.theta)
        extra = self.dependent_loads.beyond_nominal(state.v)
        self.dependent_loads.add_to(net.load, extra)
        np.add.at(bus[:, idx_bus.PD], self.dependent_loads.buses, extra.real)
        np.add.at(bus[:, idx_bus.QD], self.dependent_loads.buses, extra.imag)
        bus[:, [idx_bus.LAM_P, idx_bus.LAM_Q]] = np.nan
        gen[self._order, idx_gen.PG], gen[self._order, idx_gen.QG] = state.p * base, state.q * base
        voltage = state.v * np.exp(1j * state.theta)
        at_bus, at_from, at_to = (matrix @ voltage for matrix in makeYbus(base, bus, branch))
        for end, current, columns in (
            (idx_brch.F_BUS, at_from, [idx_brch.PF, idx_brch.QF]),
            (idx_brch.T_BUS, at_to, [idx_brch.PT, idx_brch.QT]),
        ):
            power = base * voltage[self.branch[:, end].astype(int)] * current.conj()
            branch[:, columns] = np.column_stack([power.real, power.imag])
        imbalance = base * voltage * at_bus.conj() + bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]
        np.subtract.at(imbalance, self.gen[:, idx_gen.GEN_BUS].astype(int), base * (state.p + 1j * state.q))
        live.update(success=True, et=0.0, f=cost)
        _extract_results(net, _copy_results_ppci_to_ppc(live, self._whole, mode="opf"))
        _clean_up(net)
        net.res_ext_grid.index = self._original.ext_grid.index
        for table in _without_effect(self._original):
            net[f"res_{table}"] = net[f"res_{table}"].reindex(self._original[table].index)
        return {name: net[name] for name in net if name.startswith("res_")}, imbalance


def _working_copy(original: Net, rules: str) -> Net:
    net = copy.deepcopy(original)
    net.user_pf_options = {}
    net.pop("q_capability_characteristic", None)
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    # Even out of service, a converter makes the OPF's conversion fail.
    for table in _without_effect(net):
        net[table] = net[table].iloc[:0]
    if rules == "file":
        _apply_reactive_limits(net)
        for table in RATED_TABLES:
            net[table]["max_loading_percent"] = 100.0
    # The OPF's conversion takes an ext_grid's index for its position, and leaves a fixed gen unscaled.
    net.ext_grid = net.ext_grid.reset_index(drop=True)
    net.gen["p_mw"] *= net.gen.scaling
    net.gen["scaling"] = 1.0
    for table, usual in (("ext_grid", False), ("gen", True)):
        given = net[table].get("controllable")
        net[table]["controllable"] = usual if given is None else given.fillna(usual).astype(bool)
    for column, bus_limit in (("min_vm_pu", 0.0), ("max_vm_pu", 2.0)):
        if column in net.gen:
            net.gen[column] = (
                net.gen[column].fillna(net.gen.bus.map(net.bus.get(column, {}))).fillna(bus_limit)
            )
    return net


def _without_effect(net: Net) -> list[str]:
    """The tables with rows that cannot change the AC flows of a net that was not refused."""
    return [table for table in REFUSED + DC_GRID if len(net.get(table, ()))]


def _apply_reactive_limits(net: Net) -> None:
    """As in `runpp`, a capability curve comes before the columns, and an sgen stays within its range."""
    for table in ("gen", "sgen"):
        for column, on_curve in zip(("min_q_mvar", "max_q_mvar"), curve_limits(net, table), strict=True):
            net[table][column] = np.where(np.isnan(on_curve), numbers(net[table], column), on_curve)
    net.sgen["q_mvar"] = net.sgen.q_mvar.clip(net.sgen.min_q_mvar, net.sgen.max_q_mvar)


def _unit_origins(net: Net) -> list[tuple[str, int]]:
    return [
        (kind.removesuffix("_controllable"), int(row))
        for kind in net._gen_order
        for row in np.flatnonzero(net._is_elements[kind])
    ]


def _branch_origins(net: Net) -> list[tuple[str, int]]:
    origins = []
    for table, (start, end) in net._pd2ppc_lookups["branch"].items():
        rows = np.flatnonzero(net._impedance_bb_switches) if table == "switch" else np.arange(len(net[table]))
        origins += [(table, int(row)) for row in np.resize(rows, end - start)]
    return origins


def _transformer_sides(net: Net) -> list[tuple[str, ...]]:
    """In the order of `_branch_origins`. The three windings come side by side, all `hv` ones first."""
    sides: list[tuple[str, ...]] = []
    for table, (start, end) in net._pd2ppc_lookups["branch"].items():
        if table == "trafo3w":
            sides += [(side,) for side in ("hv", "mv", "lv") for _ in range(len(net.trafo3w))]
        else:
            sides += [("hv", "lv") if table == "trafo" else ()] * (end - start)
    return sides


def _kept(origins: list[_Origin], flags: Any) -> list[_Origin]:
    return [origin for origin, flag in zip(origins, flags, strict=True) if flag]

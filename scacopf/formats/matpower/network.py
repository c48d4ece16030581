"""Turns MATPOWER's bus, gen, branch and dcline matrices into the parts of a grid."""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.formats.conventions import (
    ISOLATED_BUS,
    ON_ISOLATED_BUS,
    REACTANCE_FLOOR,
    ZERO_IMPEDANCE,
    circuit_ids,
    unit_ids,
)
from scacopf.formats.elements import own_names
from scacopf.formats.matpower.tables import LOAD_BUS, NO_ANGLE_LIMIT, Table
from scacopf.grid import Branches, Buses, State, Units

UNLIMITED_RAMP = 1e15
"""In MW. From here on, a ramp limit is taken for Inf, which is no limit."""
UNLIMITED_OUTPUT = 10.0
"""An infinite limit of a unit becomes this many times the total demand, or the MVA base if that is more."""


class Network:
    """The buses of a case, and the equipment that is attached to them."""

    def __init__(self, table: Table, base_mva: float) -> None:
        self.table, self.base_mva = table, base_mva
        number = table.integers("BUS_I")
        self.positions: dict[int, int] = {}
        for row, bus in enumerate(number.tolist()):
            if (first := self.positions.setdefault(bus, row)) != row:
                table.refuse_row(row, f"it is already defined in row {first + 1}", "Remove or renumber one")
        table.refuse(number < 0, "the number is negative", "Renumber the bus")
        self.kind = table.integers("BUS_TYPE")
        table.refuse(
            (self.kind < LOAD_BUS) | (self.kind > ISOLATED_BUS), "BUS_TYPE is unknown", "Write 1 to 4"
        )
        self.isolated = self.kind == ISOLATED_BUS
        demand = np.array([table.numbers(column) for column in ("PD", "QD", "GS", "BS")]) / base_mva
        table.warn(self.isolated & demand.any(axis=0), ON_ISOLATED_BUS)
        table.findings.unsupplied_mw += float(table.raw("PD")[self.isolated & (demand[0] > 0)].sum())
        demand[:, self.isolated] = 0.0
        v_min, v_max = table.numbers("VMIN"), table.numbers("VMAX")
        table.refuse(v_min > v_max, "VMIN is above VMAX", "Correct the limits")
        table.refuse((v_max <= 0) & ~self.isolated, "VMAX is not positive", "Write the limit in per unit")
        self.buses = Buses(
            number=number,
            name=table.names(),
            base_kv=table.numbers("BASE_KV"),
            area=table.integers("BUS_AREA"),
            v_min=v_min,
            v_max=v_max,
            v_min_emergency=v_min.copy(),
            v_max_emergency=v_max.copy(),
            p_load=demand[0],
            q_load=demand[1],
            g_shunt=demand[2],
            b_shunt=demand[3],
            b_min=np.zeros(len(table)),
            b_max=np.zeros(len(table)),
        )

    @property
    def unlimited(self) -> float:
        """What stands in for an infinite limit of a unit."""
        return UNLIMITED_OUTPUT * max(float(np.hypot(self.buses.p_load, self.buses.q_load).sum()), 1.0)

    def units(self, table: Table) -> Units:
        (bus,), in_service = self.attach(table, ("GEN_BUS",), table.numbers("GEN_STATUS") > 0)
        p_min, p_max = self.output_limits(table, "PMIN", "PMAX", in_service)
        q_min, q_max = self.output_limits(table, "QMIN", "QMAX", in_service)
        factor = np.nan_to_num(table.raw("APF"))
        ramps = np.nan_to_num([table.raw(name) for name in ("RAMP_10", "RAMP_30", "RAMP_AGC")]).clip(0.0)
        ramp_10, ramp_30, per_minute = np.where(ramps < UNLIMITED_RAMP, ramps, np.inf)
        table.refuse(factor < 0, "APF is negative", "Write a share, or 0 for a unit that does not respond")
        ramp = np.where(ramp_10 > 0, ramp_10, np.where(ramp_30 > 0, ramp_30, np.nan))
        per_hour = [2 * ramp_30, 6 * ramp_10, 60 * per_minute]
        return Units(
            bus=bus,
            id=unit_ids(bus),
            in_service=in_service,
            p_min=p_min,
            p_max=p_max,
            q_min=q_min,
            q_max=q_max,
            participation=table.numbers("APF") if factor[in_service].any() else np.maximum(p_max, 0.0),
            ramp=ramp / self.base_mva,
            name=own_names(table.names()),
            ramp_rate=np.select([rate > 0 for rate in per_hour], per_hour, np.nan) / self.base_mva,
        )

    def stray_branches(self, table: Table) -> Flags:
        """The rows that are out of service and lead to a missing bus. The grid does not hold them."""
        known = np.isin([table.raw("F_BUS"), table.raw("T_BUS")], self.buses.number).all(axis=0)
        return ~known & (table.raw("BR_STATUS") == 0)

    def branches(self, table: Table) -> Branches:
        stray = self.stray_branches(table)
        table.warn(stray, "Branches out of service to a missing bus are left out")
        table = table.without(stray)
        ends, in_service = self.attach(table, ("F_BUS", "T_BUS"), table.numbers("BR_STATUS") != 0)
        loop = in_service & (table.raw("F_BUS") == table.raw("T_BUS"))
        table.refuse(loop, "both ends are on one bus", "Correct a bus number, or remove the branch")
        r, x, tap, shift = (table.numbers(column) for column in ("BR_R", "BR_X", "TAP", "SHIFT"))
        shorted = np.hypot(r, x) < ZERO_IMPEDANCE
        table.warn(shorted & in_service, f"Zero impedance becomes a reactance of {REACTANCE_FLOOR:g} p.u.")
        table.refuse(tap < 0, "TAP is negative", "Write the turns ratio, or 0 for a line")
        rating, rating_emergency = self._ratings(table, in_service)
        return Branches(
            from_bus=ends[0],
            to_bus=ends[1],
            circuit=circuit_ids(*ends),
            in_service=in_service,
            is_transformer=(tap != 0) | (shift != 0),
            r=r,
            x=np.where(shorted, REACTANCE_FLOOR, x),
            charging=table.numbers("BR_B"),
            tap=np.where(tap == 0, 1.0, tap),
            shift=np.radians(shift),
            shunt_from=np.zeros(len(table), dtype=np.complex128),
            shunt_to=np.zeros(len(table), dtype=np.complex128),
            rating=rating,
            rating_emergency=rating_emergency,
            limits_current=np.zeros(len(table), dtype=np.bool_),
            angle_limits=_angle_limits(table, in_service),
            name=own_names(table.names()),
        )

    def add_dc_lines(self, table: Table) -> None:
        """Add the flows that the file gives to the demand at both ends."""
        ends, in_service = self.attach(table, ("F_BUS", "T_BUS"), table.numbers("BR_STATUS") > 0)
        sent = table.numbers("PF")
        received = table.numbers("PT")
        if table.has("LOSS1"):
            received = sent - table.numbers("LOSS0") - table.numbers("LOSS1") * sent
        scale, before = in_service / self.base_mva, self.buses.p_load + 1j * self.buses.q_load
        np.add.at(self.buses.p_load, ends, scale * np.array([sent, -received]))
        np.add.at(self.buses.q_load, ends, -scale * np.array([table.numbers("QF"), table.numbers("QT")]))
        if in_service.any():
            self.buses = replace(self.buses, fixed_supply=before - self.buses.p_load - 1j * self.buses.q_load)
        table.warn(in_service, "DC lines are fixed injections of PF, less losses, and of QF and QT")

    def start(self, table: Table, units: Units) -> State:
        """The file's operating point. As in MATPOWER's power flow, VG overrides VM where it is held."""
        v, set_point = self.table.numbers("VM"), table.numbers("VG")
        holds = units.in_service & (self.kind[units.bus] != LOAD_BUS) & (set_point > 0)
        v[units.bus[holds]] = set_point[holds]
        p, q = (np.where(units.in_service, table.numbers(name), 0.0) / self.base_mva for name in ("PG", "QG"))
        return State(np.where(v > 0, v, 1.0), np.radians(self.table.numbers("VA")), np.zeros(len(v)), p, q)

    def attach(self, table: Table, columns: tuple[str, ...], switched_on: Flags) -> tuple[Ints, Flags]:
        """The positions of the buses in some columns, and whether each row is in service."""
        ends = np.zeros((len(columns), len(table)), dtype=np.int64)
        for end, column in zip(ends, columns, strict=True):
            numbers = table.integers(column).tolist()
            end[:] = [self.positions.get(number, -1) for number in numbers]
            for row in np.flatnonzero(end < 0).tolist():
                cause = f"bus {numbers[row]} is not in the bus data"
                table.refuse_row(row, cause, "Add the bus or correct the number")
        dead = self.isolated[ends].any(axis=0)
        table.warn(switched_on & dead, ON_ISOLATED_BUS)
        return ends, switched_on & ~dead

    def output_limits(self, table: Table, least: str, most: str, in_service: Flags) -> tuple[Floats, Floats]:
        limits = np.array([table.limits(least), table.limits(most)]) / self.base_mva
        inverted = (limits[0] > limits[1]) | (limits[0] == np.inf) | (limits[1] == -np.inf)
        table.refuse(
            in_service & inverted, f"no output lies between {least} and {most}", "Correct the limits"
        )
        large = self.unlimited
        upper = np.where(np.isinf(limits[1]), large, limits[1])
        lower = np.where(np.isinf(limits[0]), np.minimum(-large, upper), limits[0])
        return lower, np.maximum(lower, upper)

    def _ratings(self, table: Table, in_service: Flags) -> tuple[Floats, Floats]:
        normal, short_term, emergency = (table.limits(f"RATE_{letter}") for letter in "ABC")
        negative = (normal < 0) | (short_term < 0) | (emergency < 0)
        table.refuse(negative, "a rating is negative", "Write a rating in MVA, or 0 for no limit")
        normal = np.where(normal > 0, normal, np.inf)
        emergency = np.where(emergency > 0, emergency, np.where(short_term > 0, short_term, normal))
        table.warn(in_service & (emergency < normal), "The rating after an outage is below RATE_A")
        return normal / self.base_mva, emergency / self.base_mva


def _angle_limits(table: Table, in_service: Flags) -> Floats | None:
    """A limit at or beyond ±360° is none, and so are two limits of zero."""
    least, most = table.limits("ANGMIN"), table.limits("ANGMAX")
    table.refuse(in_service & (least > most), "ANGMIN is above ANGMAX", "Correct the limits")
    free = (least == 0) & (most == 0)
    least[free | (least <= -NO_ANGLE_LIMIT)] = -np.inf
    most[free | (most >= NO_ANGLE_LIMIT)] = np.inf
    limits = np.radians([least, most])
    return limits if np.isfinite(limits).any() else None

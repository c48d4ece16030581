"""The network while it is being read: one row per element, which become the arrays of a `Grid`."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from scacopf.arrays import Complexes, Floats
from scacopf.formats.conventions import (
    CONFLICTING_SET_POINTS,
    ISOLATED_BUS,
    ON_ISOLATED_BUS,
    SET_POINT_TOLERANCE,
)
from scacopf.formats.elements import BranchKey, Elements, branch_name, own_names
from scacopf.formats.psse.circuits import SpareCircuits
from scacopf.formats.psse.records import Record
from scacopf.grid import Branches, Buses, Grid, Links, State, Units
from scacopf.grid.devices import BankRow, Banks, TapRow, Taps

LOAD_BUS, VOLTAGE_BUS, REFERENCE_BUS = 1, 2, 3
LEAST_DEMAND = 1e-9
"""In per unit. Below this, what is left of loads that cancel is rounding."""


@dataclass(slots=True)
class BusRow:
    number: int
    name: str
    base_kv: float
    area: int
    kind: int
    v: float
    theta: float
    v_min: float
    v_max: float
    v_min_emergency: float
    v_max_emergency: float
    p_load: float = 0.0
    q_load: float = 0.0
    fixed_supply: complex = 0.0
    g_shunt: float = 0.0
    b_shunt: float = 0.0
    b_min: float = 0.0
    b_max: float = 0.0
    b: float = 0.0
    shunt_band: tuple[float, float] | None = None
    set_point: float | None = None
    """The voltage that its units hold, under the file's own rules."""
    v_estimate: float | None = None
    """Its voltage at the start, if its units hold that of another bus."""
    current: complex = 0j
    admittance: complex = 0j
    """With `current`, the parts of the load that depend on the voltage, at 1 p.u."""

    @property
    def isolated(self) -> bool:
        return self.kind == ISOLATED_BUS

    @property
    def v_start(self) -> float:
        return next(v for v in (self.set_point, self.v_estimate, self.v) if v is not None)

    @property
    def demand(self) -> complex:
        return complex(self.p_load, self.q_load) + self.fixed_supply

    def v_beside(self, remote: "BusRow", set_point: float) -> float:
        """Its voltage when another bus is at a set point, if the file's difference between them stays."""
        return self.v + set_point - remote.v if min(remote.v, self.v) > 0 else set_point


@dataclass(slots=True)
class UnitRow:
    bus: int
    id: str
    in_service: bool
    p: float
    q: float
    p_min: float
    p_max: float
    q_min: float
    q_max: float
    fixed_q: bool = False
    name: str = ""
    regulated_bus: int | None = None
    reactive_share: float = 1.0


Plant = list[tuple[Record, UnitRow]]
"""The units of one bus that hold a voltage."""


@dataclass(slots=True)
class ShuntRow:
    """A switched shunt or a shunt FACTS device in service, as a part of its bus's bank."""

    record: Record
    low: float
    high: float
    settings: Floats | None
    """None if it is continuous."""
    controller: tuple[int, tuple[float, float]] | None = None
    """The position of a bus, and its band."""


@dataclass(slots=True)
class LinkRow:
    sending: int
    receiving: int
    efficiency: float
    fixed_loss: float


@dataclass(slots=True)
class BranchRow:
    from_bus: int
    to_bus: int
    circuit: str
    in_service: bool
    is_transformer: bool
    r: float
    x: float
    rating: float
    rating_emergency: float
    charging: float = 0.0
    tap: float = 1.0
    shift: float = 0.0
    shunt_from: complex = 0j
    shunt_to: complex = 0j
    name: str = ""


@dataclass(slots=True)
class Correction:
    """A winding that names an impedance correction table. The tables come later in the file."""

    record: Record
    branch: BranchRow
    table: int
    ratio: float
    shifts_phase: bool


@dataclass(slots=True)
class AdjustableWinding:
    """A winding whose COD gives it a tap changer or a phase shifter."""

    record: Record
    branch: int
    code: int
    written_ratio: float
    """WINDV, in the unit that RMA and RMI have too."""
    correction: Correction | None


@dataclass
class RawElements(Elements):
    unlike_loads: set[int] = field(default_factory=set)
    """The positions of the buses whose loads depend on the voltage in different ways."""


@dataclass
class Draft:
    """Everything read so far, in per unit."""

    base_mva: float
    revision: int
    rules: str
    lines_limit_current: bool = True
    transformers_limit_current: bool = False
    buses: list[BusRow] = field(default_factory=list)
    units: list[UnitRow] = field(default_factory=list)
    branches: list[BranchRow] = field(default_factory=list)
    links: list[LinkRow] = field(default_factory=list)
    generators: list[tuple[Record, UnitRow]] = field(default_factory=list)
    """Those in service, whose controls are read once all units of their bus are known."""
    plants: dict[int, Plant] = field(default_factory=dict)
    loads: dict[int, list[tuple[Record, complex, complex, complex]]] = field(default_factory=dict)
    """By bus, each load's whole demand, and its parts of constant current and of constant admittance."""
    shunts: dict[int, list[ShuntRow]] = field(default_factory=dict)
    banks: list[BankRow] = field(default_factory=list)
    changers: list[AdjustableWinding] = field(default_factory=list)
    taps: list[TapRow] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    correction_tables: dict[int, list[tuple[float, complex]]] = field(default_factory=dict)
    guessed_stars: list[BranchRow] = field(default_factory=list)
    """Legs whose star point starts at the voltage of their winding."""
    overruled: dict[str, list[Record]] = field(default_factory=dict)
    """The file's settings that the competition's rules set aside, by their kind."""
    bus_positions: dict[int, int] = field(default_factory=dict)
    largest_bus_number: int = 0
    elements: RawElements = field(default_factory=RawElements)
    _first_lines: dict[Hashable, int] = field(default_factory=dict)
    _spare_circuits: SpareCircuits | None = None

    @property
    def follows_file(self) -> bool:
        return self.rules == "file"

    def controls(self, record: Record) -> Record:
        """The record, to read control fields from. The competition's rules need none, and refuse none."""
        return record if self.follows_file else record.lenient()

    def follows(self, record: Record, setting: str) -> bool:
        """Whether to apply a setting that departs from the competition's rules. If not, it is noted."""
        if not self.follows_file:
            self.overruled.setdefault(setting, []).append(record)
        return self.follows_file

    def hold_voltage(self, record: Record, bus: BusRow, set_point: float) -> None:
        if bus.set_point is not None and abs(bus.set_point - set_point) > SET_POINT_TOLERANCE:
            record.warn(CONFLICTING_SET_POINTS, f"{set_point:g} p.u. after {bus.set_point:g}")
        bus.set_point = set_point

    def add_bus(self, bus: BusRow) -> int:
        self.buses.append(bus)
        self.largest_bus_number = max(self.largest_bus_number, bus.number)
        return len(self.buses) - 1

    def is_new(self, record: Record) -> bool:
        """Whether no earlier record names the same element. If one does, this one is refused."""
        first = self._first_lines.setdefault(record.element, record.line)
        if first != record.line:
            record.refuse(f"it is already defined on line {first}", "Remove or rename one of the two")
        return first == record.line

    def name_branch(self, record: Record, kind: str, key: BranchKey) -> BranchKey:
        """Its key, with a new circuit ID if an earlier record has this one."""
        record.identify(branch_name(kind, key))
        if not record.failed and (first := self._first_lines.get(record.element)):
            self._spare_circuits = self._spare_circuits or SpareCircuits(record.source)
            key = key[0], self._spare_circuits.take(key[0])
            record.warn(
                "Branches that repeat a circuit ID get a new one, and count as parallel circuits",
                f"now {key[1]!r}, beside that of line {first}",
            )
            record.identify(branch_name(kind, key))
        return key

    def find_bus(self, record: Record, number: int) -> int | None:
        """The position of a bus. If there is none, the record is refused."""
        position = self.bus_positions.get(number)
        if position is None:
            record.refuse(f"bus {number} is not in the bus data", "Add the bus or correct the number")
        return position

    def is_energised(self, record: Record, *positions: int) -> bool:
        """Whether equipment that is marked as in service can be, with a warning if not."""
        for position in positions:
            if self.buses[position].isolated:
                record.warn(ON_ISOLATED_BUS)
                return False
        return True

    def live_bus(self, record: Record, number: int) -> BusRow | None:
        """The bus that equipment in service adds to, if it exists and is not isolated."""
        position = self.find_bus(record, number)
        if position is None or not self.is_energised(record, position):
            return None
        return self.buses[position]

    def local_set_point(self, record: Record, bus: BusRow, set_point: float, regulated: int) -> float:
        """The voltage of a device's own bus that stands in for a set point at the bus numbered `regulated`.

        It keeps the file's difference between the two buses, which is exact in a solved base case.
        """
        if regulated in (0, bus.number):
            return set_point
        position = self.bus_positions.get(regulated)
        remote = None if position is None else self.buses[position]
        if remote and remote.kind not in (LOAD_BUS, VOLTAGE_BUS):
            return set_point  # As in PSS/E, no other kind of bus is regulated from afar.
        local = bus.v_beside(remote, set_point) if remote else set_point
        if self.follows(record, "remote regulation"):
            record.warn(
                "Devices that regulate another bus hold the voltage of their own instead",
                f"{local:.5g} p.u. for {set_point:g} at bus {regulated}",
            )
        return local

    def ratings(self, record: Record, first: int) -> tuple[float, float]:
        """The normal and the emergency rating: the first of a record's ratings, and the third or second."""
        normal = record.number(first, "the normal rating", 0.0)
        emergency = record.number(first + 2, "the emergency rating", 0.0)
        if emergency == 0:
            second = self.controls(record).number(first + 1, "the second rating", 0.0)
            if second not in (0, normal) and self.follows(record, "a second rating without a third"):
                emergency = second
        if normal < 0 or emergency < 0:
            record.refuse("a rating is negative", "Write a rating in MVA, or 0 for no limit")
        normal = normal or math.inf
        return normal / self.base_mva, (emergency or normal) / self.base_mva

    def grid(self) -> Grid:
        """The network, without costs, and with participation in proportion to capacity."""
        supply = _column(self.buses, "fixed_supply", np.complex128)
        buses = Buses(
            number=_column(self.buses, "number", np.int64),
            name=tuple(bus.name for bus in self.buses),
            area=_column(self.buses, "area", np.int64),
            **_columns(self.buses, "base_kv", "v_min", "v_max", "v_min_emergency", "v_max_emergency"),
            **_columns(self.buses, "p_load", "q_load", "g_shunt", "b_shunt", "b_min", "b_max"),
            shunt_band=self._shunt_bands(),
            fixed_supply=supply if supply.any() else None,
            load_shares=self._load_shares(),
        )
        participation, fixed_q = (
            np.maximum(_column(self.units, "p_max"), 0.0),
            _column(self.units, "fixed_q", np.bool_),
        )
        links = None
        if self.links:
            links = Links(
                **_columns(self.links, "sending", "receiving", dtype=np.int64),
                **_columns(self.links, "efficiency", "fixed_loss"),
            )
            participation[links.sending] = participation[links.receiving] = 0.0
        units = Units(
            bus=_column(self.units, "bus", np.int64),
            id=tuple(unit.id for unit in self.units),
            in_service=_column(self.units, "in_service", np.bool_),
            name=own_names(unit.name for unit in self.units),
            participation=participation,
            fixed_q=fixed_q if fixed_q.any() else None,
            **_columns(self.units, "p_min", "p_max", "q_min", "q_max"),
            **self._regulation(),
        )
        is_transformer = _column(self.branches, "is_transformer", np.bool_)
        branches = Branches(
            circuit=tuple(branch.circuit for branch in self.branches),
            in_service=_column(self.branches, "in_service", np.bool_),
            is_transformer=is_transformer,
            limits_current=np.where(
                is_transformer, self.transformers_limit_current, self.lines_limit_current
            ),
            name=own_names(branch.name for branch in self.branches),
            **_columns(self.branches, "from_bus", "to_bus", dtype=np.int64),
            **_columns(self.branches, "r", "x", "charging", "tap", "shift", "rating", "rating_emergency"),
            **_columns(self.branches, "shunt_from", "shunt_to", dtype=np.complex128),
        )
        taps = Taps.joined(self.taps) if self.taps else None
        banks = Banks.joined(self.banks) if self.banks else None
        return Grid(self.base_mva, buses, units, branches, costs=None, links=links, taps=taps, banks=banks)

    def start(self) -> State:
        """The operating point that the file holds."""
        v, theta = _column(self.buses, "v_start"), _column(self.buses, "theta")
        if self.follows_file:
            v[v <= 0] = 1.0
        for leg in self.guessed_stars:
            v[leg.to_bus], theta[leg.to_bus] = v[leg.from_bus] / leg.tap, theta[leg.from_bus] - leg.shift
        return State(v, theta, _column(self.buses, "b"), **_columns(self.units, "p", "q"), delta=0.0)

    def _load_shares(self) -> Complexes | None:
        parts = np.array([_column(self.buses, name, np.complex128) for name in ("current", "admittance")])
        if not parts.any():
            return None
        demand = _column(self.buses, "demand", np.complex128)
        real, reactive = (
            np.divide(part, whole, out=np.zeros(part.shape), where=np.abs(whole) > LEAST_DEMAND)
            for part, whole in ((parts.real, demand.real), (parts.imag, demand.imag))
        )
        return real + 1j * reactive if real.any() or reactive.any() else None

    def _regulation(self) -> dict[str, NDArray[Any]]:
        if all(unit.regulated_bus is None for unit in self.units):
            return {}
        buses = [unit.bus if unit.regulated_bus is None else unit.regulated_bus for unit in self.units]
        return {"regulated_bus": np.array(buses, dtype=np.int64), **_columns(self.units, "reactive_share")}

    def _shunt_bands(self) -> Floats | None:
        if not any(bus.shunt_band for bus in self.buses):
            return None
        return np.array([bus.shunt_band or (math.nan, math.nan) for bus in self.buses]).T.copy()


def _column(rows: Sequence[object], name: str, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    return np.fromiter(map(attrgetter(name), rows), dtype, len(rows))


def _columns(rows: Sequence[object], *names: str, dtype: DTypeLike = np.float64) -> dict[str, NDArray[Any]]:
    return {name: _column(rows, name, dtype) for name in names}

"""The network while it is being read: one row per element, which become the arrays of a `Grid`."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from scacopf.formats.conventions import ON_ISOLATED_BUS
from scacopf.formats.elements import Elements, own_names
from scacopf.formats.psse.records import Record
from scacopf.grid import Branches, Buses, Grid, State, Units


@dataclass(slots=True)
class BusRow:
    number: int
    name: str
    base_kv: float
    area: int
    isolated: bool
    v: float
    theta: float
    v_min: float
    v_max: float
    v_min_emergency: float
    v_max_emergency: float
    p_load: float = 0.0
    q_load: float = 0.0
    g_shunt: float = 0.0
    b_shunt: float = 0.0
    b_min: float = 0.0
    b_max: float = 0.0
    b: float = 0.0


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


@dataclass
class Draft:
    """Everything read so far, in per unit."""

    base_mva: float
    revision: int
    buses: list[BusRow] = field(default_factory=list)
    units: list[UnitRow] = field(default_factory=list)
    branches: list[BranchRow] = field(default_factory=list)
    bus_positions: dict[int, int] = field(default_factory=dict)
    largest_bus_number: int = 0
    elements: Elements = field(default_factory=Elements)
    _first_lines: dict[Hashable, int] = field(default_factory=dict)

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

    def ratings(self, record: Record, first: int) -> tuple[float, float]:
        """The normal and the emergency rating: the first and the third of a record's ratings."""
        normal = record.number(first, "the normal rating", 0.0)
        emergency = record.number(first + 2, "the emergency rating", 0.0)
        if normal < 0 or emergency < 0:
            record.refuse("a rating is negative", "Write a rating in MVA, or 0 for no limit")
        normal = normal or math.inf
        return normal / self.base_mva, (emergency or normal) / self.base_mva

    def grid(self) -> Grid:
        """The network, without costs, and with participation in proportion to capacity."""
        buses = Buses(
            number=_column(self.buses, "number", np.int64),
            name=tuple(bus.name for bus in self.buses),
            area=_column(self.buses, "area", np.int64),
            **_columns(self.buses, "base_kv", "v_min", "v_max", "v_min_emergency", "v_max_emergency"),
            **_columns(self.buses, "p_load", "q_load", "g_shunt", "b_shunt", "b_min", "b_max"),
        )
        units = Units(
            bus=_column(self.units, "bus", np.int64),
            id=tuple(unit.id for unit in self.units),
            in_service=_column(self.units, "in_service", np.bool_),
            name=(),
            participation=np.maximum(_column(self.units, "p_max"), 0.0),
            **_columns(self.units, "p_min", "p_max", "q_min", "q_max"),
        )
        is_transformer = _column(self.branches, "is_transformer", np.bool_)
        branches = Branches(
            circuit=tuple(branch.circuit for branch in self.branches),
            in_service=_column(self.branches, "in_service", np.bool_),
            is_transformer=is_transformer,
            limits_current=~is_transformer,
            name=own_names(branch.name for branch in self.branches),
            **_columns(self.branches, "from_bus", "to_bus", dtype=np.int64),
            **_columns(self.branches, "r", "x", "charging", "tap", "shift", "rating", "rating_emergency"),
            **_columns(self.branches, "shunt_from", "shunt_to", dtype=np.complex128),
        )
        return Grid(self.base_mva, buses, units, branches, costs=None)

    def start(self) -> State:
        """The operating point that the file holds."""
        return State(**_columns(self.buses, "v", "theta", "b"), **_columns(self.units, "p", "q"), delta=0.0)


def _column(rows: Sequence[object], name: str, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    return np.fromiter(map(attrgetter(name), rows), dtype, len(rows))


def _columns(rows: Sequence[object], *names: str, dtype: DTypeLike = np.float64) -> dict[str, NDArray[Any]]:
    return {name: _column(rows, name, dtype) for name in names}

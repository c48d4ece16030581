"""Builds one outage from its events. Each acts on what the earlier ones have left."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from scacopf.formats.elements import DeviceKey, Elements, generators
from scacopf.formats.findings import Findings
from scacopf.formats.psse.draft import RawElements
from scacopf.grid import Grid, Outage, State


class Reporter(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def findings(self) -> Findings: ...


@dataclass(frozen=True)
class Amount:
    """Of a change: `size` is in MW, MVAR or PERCENT, and is either the new value or an addition."""

    size: float
    unit: str
    is_absolute: bool

    def added_to(self, present: complex, base_mva: float) -> complex:
        """In per unit. A change of real power keeps the power factor, where there is one."""
        if self.unit == "PERCENT":
            return present * (self.size / 100 - self.is_absolute)
        if self.unit == "MVAR":
            return 1j * (self.size / base_mva - present.imag * self.is_absolute)
        real = self.size / base_mva - present.real * self.is_absolute
        return present * real / present.real if present.real else complex(real)


@dataclass(frozen=True, eq=False)
class Equipment:
    """What stands at each bus."""

    grid: Grid
    start: State
    elements: Elements

    @cached_property
    def position(self) -> dict[int, int]:
        return {number: bus for bus, number in enumerate(self.grid.buses.number.tolist())}

    @cached_property
    def branches(self) -> dict[int, list[int]]:
        ends, live = (
            np.append(self.grid.branches.from_bus, self.grid.branches.to_bus),
            self.grid.branches.in_service,
        )
        return _by_bus(
            (bus, end % len(live)) for end, bus in enumerate(ends.tolist()) if live[end % len(live)]
        )

    @cached_property
    def units(self) -> dict[int, list[int]]:
        units = self.grid.units
        return _by_bus((bus, unit) for unit, bus in enumerate(units.bus.tolist()) if units.in_service[unit])

    @cached_property
    def generators(self) -> set[int]:
        return set(np.flatnonzero(generators(self.grid)).tolist())

    @cached_property
    def demand(self) -> dict[int, complex]:
        """Of the loads, without the fixed injections of DC lines and the like."""
        demand: dict[int, complex] = defaultdict(complex)
        for bus, p, q in self.elements.loads.values():
            demand[bus] += complex(p, q)
        return demand


def _by_bus(pairs: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    found: dict[int, list[int]] = defaultdict(list)
    for bus, element in pairs:
        found[bus].append(element)
    return found


class Changes:
    def __init__(self, equipment: Equipment, label: str, source: Reporter) -> None:
        self._equipment, self._grid, self._label, self._source = equipment, equipment.grid, label, source
        # Dictionaries keep the order, and drop an element that is named twice.
        self.branches: dict[int, None] = {}
        self.units: dict[int, None] = {}
        self._named: set[tuple[str, DeviceKey]] = set()
        self._loads: list[tuple[int, float, float]] = []
        self._injections: list[tuple[int, float, float]] = []
        self._shunts: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(4))
        self._limits: dict[int, float] = {}
        self._held: dict[int, None] = {}
        self._dead: set[int] = set()

    def outage(self, weight: float = 1.0) -> Outage:
        buses = self._grid.buses
        loads = [load for load in (*self._loads, *self._injections) if load[0] not in self._dead]
        loads += [
            (bus, float(buses.p_load[bus]), float(buses.q_load[bus]))
            for bus in sorted(self._dead)
            if buses.p_load[bus] or buses.q_load[bus]
        ]
        shunts = {**self._shunts, **{bus: self._whole_shunt(bus) for bus in sorted(self._dead)}}
        return Outage(
            self._label,
            tuple(self.branches),
            tuple(self.units),
            tuple(loads),
            weight,
            tuple(
                (bus, float(x[0]), float(x[1]), float(x[2]), float(x[3]))
                for bus, x in shunts.items()
                if x.any()
            ),
            tuple((unit, p, p) for unit, p in self._limits.items() if unit not in self.units),
            tuple(unit for unit in self._held if unit not in self.units),
        )

    def lose_bus(self, bus: int) -> None:
        self.branches.update(dict.fromkeys(sorted(self._equipment.branches.get(bus, ()))))
        self.units.update(dict.fromkeys(self._equipment.units.get(bus, ())))
        self._dead.add(bus)
        if (mw := self._grid.buses.p_load[bus] * self._grid.base_mva) > 0:
            self._warn(
                "The load of a bus that is lost goes with it, and counts as no violation", f"{mw:,.6g} MW"
            )

    def lose_load(self, key: DeviceKey) -> None:
        elements = self._equipment.elements
        if self._is_new("load", key):
            self._loads.append(load := elements.loads[key])
            if isinstance(elements, RawElements) and load[0] in elements.unlike_loads and any(load[1:]):
                message = "What an outage leaves of a bus's load depends on the voltage as the whole did"
                self._warn(message, f"bus {key[0]}")

    def lose_shunt(self, key: DeviceKey, switched: bool) -> None:
        elements = self._equipment.elements
        if self._is_new("switched" if switched else "fixed", key):
            bus, *parts = (elements.switched_shunts if switched else elements.shunts)[key]
            self._shunts[bus] += [0.0, 0.0, *parts] if switched else [*parts, 0.0, 0.0]

    def lose_shunts(self, bus: int, switched: bool) -> None:
        part = slice(2, 4) if switched else slice(0, 2)
        self._shunts[bus][part] = self._whole_shunt(bus)[part]

    def has(self, kind: str, bus: int) -> bool:
        """Whether the case has a load, a shunt or a switched shunt in service there."""
        if kind == "load":
            return bool(self._equipment.demand.get(bus))
        return bool(self._whole_shunt(bus)[slice(0, 2) if kind == "shunt" else slice(2, 4)].any())

    def change_shunt(self, bus: int, amount: Amount) -> None:
        present = complex(*(self._whole_shunt(bus) - self._shunts[bus])[:2])
        added = amount.added_to(present, self._grid.base_mva)
        self._shunts[bus][:2] -= [added.real, added.imag * (amount.unit != "MW")]

    def change_load(self, bus: int, amount: Amount, towards: int | None = None) -> None:
        """With `towards`, what the bus loses appears there."""
        present = self._equipment.demand.get(bus, 0j) - sum(
            complex(p, q) for at, p, q in self._loads if at == bus
        )
        if added := amount.added_to(present, self._grid.base_mva):
            self._loads.append((bus, -added.real, -added.imag))
            self._loads += [] if towards is None else [(towards, added.real, added.imag)]

    def change_generation(self, bus: int, amount: Amount) -> bool:
        """False if the bus has no unit left. The units that are changed take no part in the response."""
        equipment, units = self._equipment, self._grid.units
        if not (
            own := [
                each
                for each in equipment.units.get(bus, ())
                if each in equipment.generators and each not in self.units
            ]
        ):
            return False
        self._held.update(dict.fromkeys(own))
        if amount.unit == "PERCENT" and amount.size != 100 * (amount.is_absolute - 1):
            self._warn(
                "A percentage of generation is taken of the outputs in the case's file",
                f"bus {self._grid.buses.number[bus]}",
            )
        present = sum(self._limits.get(unit, float(equipment.start.p[unit])) for unit in own)
        added = amount.added_to(present, self._grid.base_mva).real
        if amount.is_absolute or amount.unit == "PERCENT" or own[0] in self._limits:
            shares = np.maximum(units.p_max[own], 1e-9)
            self._limits.update(zip(own, ((present + added) * shares / shares.sum()).tolist(), strict=True))
        else:
            self._injections.append((bus, added, 0.0))
            self._warn(
                "A change of generation by some MW is a fixed injection, whatever the units' limits",
                f"bus {self._grid.buses.number[bus]}",
            )
        return True

    def _whole_shunt(self, bus: int) -> np.ndarray:
        buses = self._grid.buses
        return np.array([buses.g_shunt[bus], buses.b_shunt[bus], buses.b_min[bus], buses.b_max[bus]])

    def _is_new(self, kind: str, key: DeviceKey) -> bool:
        is_new = (kind, key) not in self._named
        self._named.add((kind, key))
        return is_new

    def _warn(self, message: str, detail: str) -> None:
        self._source.findings.warn(self._source.name, message, f"{self._label} ({detail})")

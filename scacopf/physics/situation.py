"""The network as it stands, intact or after an outage: what is in service and which limits apply."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.grid import Buses, Grid, Outage, State
from scacopf.physics.devices import FIXED, TIED, Devices
from scacopf.physics.flows import Ends, ends_of
from scacopf.physics.remote import Groups
from scacopf.physics.taps import branches_at, rating_factors

NO_INTERFACES = np.empty(0)


@dataclass(frozen=True, eq=False)
class Situation:
    """Make one with `intact`, and from that the others with `after`. A solver then takes `following`."""

    grid: Grid
    ends: Ends
    """Of all branches, live or not."""
    live_branches: Flags
    live_units: Flags
    responding: Flags
    """The units that follow the droop rule."""
    load: Complexes
    v_min: Floats
    v_max: Floats
    rating: Floats
    confined: tuple[int, ...] = ()
    """The units whose limits an event has changed. Their base outputs may lie beyond them."""
    interface_rating: Floats | None = None
    varying: Complexes | None = None
    """Of shape (2, buses): the parts of `load` that go with v, and with v²."""
    devices: Devices | None = None
    taps: Floats | None = None
    """The positions that `ends` are for."""
    base_v: Floats | None = None
    """Those of the base case, where limits on their change have narrowed `v_min` and `v_max`."""
    settings: Floats | None = None
    freedom: Ints | None = None
    """With `settings`, per device after an outage."""
    is_relaxed: bool = False
    """Whether discrete actions are taken as continuous."""

    @classmethod
    def intact(cls, grid: Grid) -> "Situation":
        buses, devices = grid.buses, Devices.chosen(grid)
        load = buses.p_load + 1j * buses.q_load
        intact = cls(
            grid=grid,
            ends=ends_of(grid.branches),
            live_branches=grid.branches.in_service,
            live_units=grid.units.in_service,
            responding=np.zeros(len(grid.units), dtype=bool),
            load=load,
            v_min=buses.v_min,
            v_max=buses.v_max,
            rating=grid.branches.rating,
            interface_rating=grid.interfaces.rating if grid.interfaces else None,
            varying=_varying(buses, load),
            devices=devices,
        )
        return intact.at(devices.taps.position if devices and devices.moves_taps else None)

    def at(self, taps: Floats | None) -> "Situation":
        """With the tap changers at these positions. With None, they stay."""
        if taps is None or taps is self.taps or (self.taps is not None and np.array_equal(taps, self.taps)):
            return self
        return replace(self, taps=taps, ends=ends_of(branches_at(self.grid, taps)))

    def following(self, base: State, settings: Floats | None = None, relaxed: bool = False) -> "Situation":
        """After an outage, with all that the base case and the devices' `settings` decide.

        A bank's range shrinks to its setting, unless that is NaN. By default no device has acted.
        """
        buses, situation = self.grid.buses, self
        if buses.v_change is not None:
            v_min, v_max = np.clip(base.v + buses.v_change * [[-1], [1]], self.v_min, self.v_max)
            situation = replace(self, v_min=v_min, v_max=v_max, base_v=base.v)
        if (devices := self.devices) is None:
            return situation.at(base.taps)
        settings = devices.at_rest(base, relaxed) if settings is None else settings.copy()
        at, banks, ranges = devices.banks.bus, ~devices.is_tap, np.array([buses.b_min, buses.b_max])
        settings[banks] = np.clip(settings[banks], *ranges[:, at])
        ranges[:, at] = np.where(np.isnan(settings[banks]), ranges[:, at], settings[banks])
        return replace(
            situation.at(settings[devices.is_tap] if devices.moves_taps else base.taps),
            grid=replace(self.grid, buses=replace(buses, b_min=ranges[0], b_max=ranges[1])),
            settings=settings,
            freedom=devices.freedom(base, settings, relaxed),
            is_relaxed=relaxed,
        )

    def without_banks(self, buses: Flags) -> "Situation":
        """Those at these buses no longer follow the base case."""
        if self.devices is None or self.freedom is None:
            return self
        lost = np.append(np.zeros(len(self.devices.taps), dtype=bool), buses[self.devices.banks.bus])
        return replace(self, freedom=np.where(lost & (self.freedom == TIED), FIXED, self.freedom))

    @property
    def own_v_limits(self) -> tuple[Floats, Floats]:
        """Without those on a change."""
        buses = self.grid.buses
        return (
            (self.v_min, self.v_max)
            if self.base_v is None
            else (buses.v_min_emergency, buses.v_max_emergency)
        )

    def with_load_times(self, factor: Floats | Flags | float) -> "Situation":
        varying = None if self.varying is None else self.varying * factor
        return replace(self, load=self.load * factor, varying=varying)

    def load_at(self, v: Floats) -> Complexes:
        if self.varying is None:
            return self.load
        return self.load + self.varying[0] * (v - 1) + self.varying[1] * (v * v - 1)

    def load_slopes(self, v: Floats) -> Complexes | None:
        return None if self.varying is None else self.varying[0] + 2 * v * self.varying[1]

    def after(self, outage: Outage) -> "Situation":
        """Emergency limits apply, and the units respond in every area, or island, that the outage touches."""
        buses, units, branches = self.grid.buses, self.grid.units, self.grid.branches
        live_branches, live_units, load = self.live_branches.copy(), self.live_units.copy(), self.load.copy()
        touched = []
        for branch in outage.branches:
            live_branches[branch] = False
            touched += [branches.from_bus[branch], branches.to_bus[branch]]
        for unit in outage.units:
            for lost in {unit, self._other_end.get(unit, unit)}:
                live_units[lost] = False
                touched.append(units.bus[lost])
        for bus, p, q in outage.loads:
            load[bus] -= complex(p, q)
            touched.append(bus)
        touched += [bus for bus, *_ in outage.shunts] + [units.bus[unit] for unit, *_ in outage.limits]
        responding = np.full(len(units), bool(outage.scenario))
        for region in set(self._region[touched].tolist()):
            responding |= self._unit_region == region
        return replace(
            self,
            grid=_changed(self.grid, outage),
            confined=tuple(unit for unit, *_ in outage.limits),
            live_branches=live_branches,
            live_units=live_units,
            responding=responding & live_units,
            load=load,
            v_min=buses.v_min_emergency,
            v_max=buses.v_max_emergency,
            rating=branches.rating_emergency,
            interface_rating=self.grid.interfaces.rating_emergency if self.grid.interfaces else None,
            varying=_varying(buses, load) if outage.loads else self.varying,
        )

    @cached_property
    def groups(self) -> Groups | None:
        """A unit that is cut off from the bus that it regulates holds its own."""
        units = self.grid.units
        if units.regulated_bus is None:
            return None
        return Groups.of(
            self.grid, self.live_units & (self.island[units.bus] == self.island[units.regulated_bus])
        )

    @cached_property
    def held_bus(self) -> Ints:
        """Per unit, the bus whose voltage it holds."""
        held, groups = self.grid.units.bus, self.groups
        if groups is not None:
            held = held.copy()
            held[groups.members] = groups.targets[groups.group]
        return held

    @cached_property
    def sources(self) -> Flags:
        """The live units that could supply an island alone: no DC link, and none that holds no voltage."""
        sources = self.live_units & self.grid.units.regulating
        sources[list(self._other_end)] = False
        return sources

    @property
    def formers(self) -> Floats:
        """Per bus, the live units that keep an island alive: they regulate, and can move an output."""
        units = self.grid.units
        return self.by_bus(
            1.0 * (units.regulating & ((units.q_max > units.q_min) | (units.p_max > units.p_min)))
        )

    @property
    def has_delta_per_island(self) -> bool:
        return self.grid.pickup == "island"

    @cached_property
    def _region(self) -> Ints:
        """Per bus. The units of one region make up a loss together."""
        return self.island if self.grid.pickup == "island" else self.grid.buses.area

    @cached_property
    def _unit_region(self) -> Ints:
        return self._region[self.grid.units.bus]

    @cached_property
    def _other_end(self) -> dict[int, int]:
        """Of each unit that is an end of a DC link."""
        if (links := self.grid.links) is None:
            return {}
        ends = np.array([links.sending, links.receiving])
        return dict(zip(ends.ravel().tolist(), ends[::-1].ravel().tolist(), strict=True))

    @cached_property
    def live_ends(self) -> Flags:
        return np.concatenate([self.live_branches, self.live_branches])

    @cached_property
    def end_rating(self) -> Floats:
        both = np.concatenate([self.rating, self.rating])
        return both if self.taps is None else both * rating_factors(self.grid).ravel()

    @cached_property
    def interface_ends(self) -> Ints:
        """Per member of an interface."""
        interfaces = self.grid.interfaces
        assert interfaces is not None
        return interfaces.branch + len(self.rating) * interfaces.at_to_end

    def interface_excess(self, flows: Complexes) -> Floats:
        """Of each interface's flow over its rating, and then of each one's flow the other way."""
        if (interfaces := self.grid.interfaces) is None or (rating := self.interface_rating) is None:
            return NO_INTERFACES
        total = np.bincount(interfaces.interface, flows.real[self.interface_ends], len(interfaces))
        return np.append(total - rating, -total - rating)

    @cached_property
    def island(self) -> Ints:
        """Each bus's island, numbered from the largest down."""
        branches, count = self.grid.branches, len(self.grid.buses)
        links = (branches.from_bus[self.live_branches], branches.to_bus[self.live_branches])
        graph = coo_array((np.ones(len(links[0])), links), shape=(count, count))
        _, label = connected_components(graph, directed=False)
        by_size = np.argsort(-np.bincount(label), kind="stable")
        return np.argsort(by_size)[label]

    def share_islands(self, other: "Situation") -> None:
        """They are known to be those of the `other`, and need not be found again."""
        vars(self)["island"] = other.island

    @cached_property
    def references(self) -> Ints:
        """Per island, the bus whose angle is fixed: its best connected one."""
        degree = np.bincount(self.ends.near[self.live_ends], minlength=len(self.island))
        order = np.lexsort((-degree, self.island))
        return order[np.searchsorted(self.island[order], np.arange(self.island.max() + 1))]

    @cached_property
    def _cycles(self) -> list[int]:
        """Per branch, a random signature of the cycles that it lies on.

        Each branch off a spanning forest closes a cycle, and adds its signature to the branches on it, modulo
        two. Every cycle crosses a cut an even number of times, so the signatures of a cut cancel.
        """
        branches, root = self.grid.branches, len(self.island)
        live = np.flatnonzero(self.live_branches)
        first = np.concatenate([branches.from_bus[live], self.references])
        second = np.concatenate([branches.to_bus[live], np.full(len(self.references), root)])
        graph = coo_array((np.ones(len(first)), (first, second)), shape=(root + 1, root + 1))
        order, parents = breadth_first_order(graph.tocsr(), root, directed=False)
        parent, rank = parents.tolist(), np.argsort(order).tolist()
        signatures = np.random.default_rng(0).integers(1, 2**63, len(branches)).tolist()
        uplink, leaving = {}, [0] * (root + 1)
        for branch, one, other in zip(live.tolist(), first.tolist(), second.tolist(), strict=False):
            child, above = (one, other) if rank[one] > rank[other] else (other, one)
            if parent[child] == above and child not in uplink:
                uplink[child] = branch
            else:
                leaving[one] ^= signatures[branch]
                leaving[other] ^= signatures[branch]
        for bus in reversed(order.tolist()):
            if bus in uplink:
                signatures[uplink[bus]] = leaving[bus]
                leaving[parent[bus]] ^= leaving[bus]
        return list(signatures)

    @cached_property
    def bridges(self) -> Flags:
        """The branches whose loss alone splits an island."""
        return np.array(self._cycles, dtype=np.int64) == 0

    def may_split(self, branches: Iterable[int]) -> bool:
        """False only if no island falls apart without these branches, and true otherwise but by chance."""
        independent: list[int] = []
        for branch in set(branches):
            signature = self._cycles[branch]
            for other in independent:
                signature = min(signature, signature ^ other)
            if not signature:
                return True
            independent.append(signature)
        return False

    def by_bus(self, per_unit: np.ndarray) -> Floats:
        """Sum a quantity of the live units over their buses."""
        total = np.bincount(self.grid.units.bus, per_unit * self.live_units, len(self.load))
        return total.astype(float, copy=False)

    def by_held_bus(self, per_unit: Floats) -> Floats:
        """Sum a quantity of the live units that regulate over the buses whose voltages they hold."""
        counted = per_unit * (self.live_units & self.grid.units.regulating)
        return np.bincount(self.held_bus, counted, len(self.load)).astype(float, copy=False)

    def flows(self, v: Floats, theta: Floats) -> Complexes:
        """The power into every end; zero where the branch is out."""
        return self._live(self.ends.power(v, theta))

    def flows_at(self, voltage: Complexes) -> Complexes:
        return self._live(self.ends.power_at(voltage))

    def _live(self, power: Complexes) -> Complexes:
        power[~self.live_ends] = 0.0
        return power


def _varying(buses: Buses, load: Complexes) -> np.ndarray | None:
    if (shares := buses.load_shares) is None:
        return None
    demand = load if buses.fixed_supply is None else load + buses.fixed_supply
    return shares.real * demand.real + 1j * shares.imag * demand.imag


def _changed(grid: Grid, outage: Outage) -> Grid:
    """Without the shunts that are lost, and with the event's limits on units."""
    if outage.shunts:
        names = ("g_shunt", "b_shunt", "b_min", "b_max")
        left = np.array([getattr(grid.buses, name) for name in names])
        for bus, *lost in outage.shunts:
            left[:, bus] -= lost
        left[np.abs(left) < 1e-12] = 0.0
        grid = replace(grid, buses=replace(grid.buses, **dict(zip(names, left, strict=True))))
    if not (outage.limits or outage.held):
        return grid
    units = grid.units
    limits, alpha = np.array([units.p_min, units.p_max]), units.participation.copy()
    ramp = np.full(len(units), np.nan) if units.ramp is None else units.ramp.copy()
    alpha[list(outage.held)] = ramp[list(outage.held)] = 0.0
    for unit, low, high in outage.limits:
        # A corrective screen has ramp windows for limits, and must stay within them where it can.
        limits[:, unit] = np.clip(limits[:, unit], low, high) if grid.corrective else (low, high)
        if not outage.scenario or low > units.p_min[unit]:  # Less available power lifts no limit on a rise.
            ramp[unit] = np.inf
    return replace(
        grid, units=replace(units, p_min=limits[0], p_max=limits[1], participation=alpha, ramp=ramp)
    )

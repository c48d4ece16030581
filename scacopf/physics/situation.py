"""The network as it stands, intact or after an outage: what is in service and which limits apply."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.grid import Grid, Outage
from scacopf.physics.flows import Ends, ends_of


@dataclass(frozen=True, eq=False)
class Situation:
    """Make one with `intact`, and from that the others with `after`."""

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

    @classmethod
    def intact(cls, grid: Grid) -> "Situation":
        buses = grid.buses
        return cls(
            grid=grid,
            ends=ends_of(grid.branches),
            live_branches=grid.branches.in_service,
            live_units=grid.units.in_service,
            responding=np.zeros(len(grid.units), dtype=bool),
            load=buses.p_load + 1j * buses.q_load,
            v_min=buses.v_min,
            v_max=buses.v_max,
            rating=grid.branches.rating,
        )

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
        )

    @cached_property
    def sources(self) -> Flags:
        """The live units that could supply an island alone: no DC link, and none that holds no voltage."""
        sources = self.live_units & self.grid.units.regulating
        sources[list(self._other_end)] = False
        return sources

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
        return np.concatenate([self.rating, self.rating])

    @cached_property
    def island(self) -> Ints:
        """Each bus's island, numbered from the largest down."""
        branches, count = self.grid.branches, len(self.grid.buses)
        links = (branches.from_bus[self.live_branches], branches.to_bus[self.live_branches])
        graph = coo_array((np.ones(len(links[0])), links), shape=(count, count))
        _, label = connected_components(graph, directed=False)
        by_size = np.argsort(-np.bincount(label), kind="stable")
        return np.argsort(by_size)[label]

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

    def by_bus(self, per_unit: Floats) -> Floats:
        """Sum a quantity of the live units over their buses."""
        total = np.bincount(self.grid.units.bus, per_unit * self.live_units, len(self.load))
        return total.astype(float, copy=False)

    def flows(self, v: Floats, theta: Floats) -> Complexes:
        """The power into every end; zero where the branch is out."""
        return self._live(self.ends.power(v, theta))

    def flows_at(self, voltage: Complexes) -> Complexes:
        return self._live(self.ends.power_at(voltage))

    def _live(self, power: Complexes) -> Complexes:
        power[~self.live_ends] = 0.0
        return power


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

"""The part of the base case that an outage sees."""

import numpy as np
from scipy.sparse import csr_array

from scacopf.arrays import Floats, Ints
from scacopf.grid import Grid, State
from scacopf.physics.devices import Devices
from scacopf.physics.remote import Groups

VOLTAGE_STEP = 0.1
"""A step of this size in a voltage, a ratio or an angle counts as much as one of 1 in an output."""


class Coupling:
    """The vector u: real outputs of the units in service, the voltages of the buses that they regulate,
    the reactive outputs of those that regulate none or share a bus, and the settings of the devices.

    A voltage whose change is limited belongs to it too.
    """

    def __init__(self, grid: Grid, with_loads: bool = False) -> None:
        """For prices, slopes in u are followed by those in each bus's real, then reactive load."""
        self.loads = 2 * len(grid.buses) * with_loads
        units = grid.units
        self.units: Ints = np.flatnonzero(units.in_service)
        adjustable = units.in_service & (units.q_max > units.q_min)
        self.buses: Ints = np.unique(units.bus[adjustable & units.regulating])
        self.fixed_q: Ints = np.flatnonzero(adjustable & ~units.regulating)
        if groups := Groups.of(grid, adjustable):
            self.buses = np.union1d(self.buses, groups.targets)
            self.fixed_q = np.union1d(self.fixed_q, groups.members[groups.is_shared])
        if grid.buses.v_change is not None:
            self.buses = np.union1d(self.buses, np.flatnonzero(np.isfinite(grid.buses.v_change).any(axis=0)))
        self._all_devices = devices = Devices.chosen(grid)
        self.devices: Ints = devices.coupled if devices else np.empty(0, dtype=np.int64)
        self._periods, self._counts = grid.periods, (len(units), len(grid.buses))
        self._sizes = [len(self.units), len(self.buses), len(self.fixed_q), len(self.devices)]
        self.typical_step: Floats = np.repeat([1.0, VOLTAGE_STEP, 1.0, 1.0], self._sizes)
        if devices:
            self.split(self.typical_step)[3][devices.is_tap[self.devices]] = VOLTAGE_STEP

    def __len__(self) -> int:
        return sum(self._sizes)

    def places(self) -> list[Ints]:
        """Per period of a schedule, where its own u and loads are in those of all."""
        units, buses = (np.arange(count) // (count // self._periods) for count in self._counts)
        devices = self._all_devices.period if self._all_devices else None
        period = np.append(self.pick(units, buses, units, devices), np.tile(buses, 2)[: self.loads])
        return np.split(np.argsort(period, kind="stable"), self._periods)

    def of(self, state: State) -> Floats:
        devices = self._all_devices
        return self.pick(state.p, state.v, state.q, devices.size * devices.of(state) if devices else None)

    def split(self, u: np.ndarray) -> list[np.ndarray]:
        """The parts that belong to `units`, `buses`, `fixed_q` and `devices`."""
        return np.split(u, np.cumsum(self._sizes[:3]))

    def pick(
        self, p: np.ndarray, v: np.ndarray, q: np.ndarray, devices: np.ndarray | None = None
    ) -> np.ndarray:
        """The entries that belong to u, along the last axis."""
        parts = [p[..., self.units], v[..., self.buses], q[..., self.fixed_q]]
        return np.concatenate(parts if devices is None else [*parts, devices[..., self.devices]], axis=-1)

    def extended(self, in_u: Floats, in_loads: Floats) -> Floats:
        """The last two axes of `in_loads` have the shape (2, buses)."""
        if not self.loads:
            return in_u
        return np.concatenate([in_u, in_loads.reshape(*in_u.shape[:-1], self.loads)], axis=-1)

    def thinned(self, slopes: Floats) -> csr_array:
        """Rows of slopes, without the entries that are only rounding."""
        size = np.abs(slopes[:, : len(self)]) * self.typical_step
        least = 1e-6 * size.max(axis=1, keepdims=True, initial=0.0)
        kept = np.hstack([size > least, np.ones((len(slopes), self.loads), dtype=bool)])
        return csr_array(np.where(kept, slopes, 0.0))

"""The part of the base case that an outage sees."""

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import Grid


class Coupling:
    """The vector u: real outputs of the units in service, then voltages of the buses that they control."""

    def __init__(self, grid: Grid) -> None:
        units = grid.units
        self.units: Ints = np.flatnonzero(units.in_service)
        self.buses: Ints = np.unique(units.bus[units.in_service & (units.q_max > units.q_min)])

    def __len__(self) -> int:
        return len(self.units) + len(self.buses)

    def pick(self, per_unit: Floats | Ints, per_bus: Floats | Ints) -> np.ndarray:
        """The entries that belong to u, along the last axis."""
        return np.concatenate([per_unit[..., self.units], per_bus[..., self.buses]], axis=-1)

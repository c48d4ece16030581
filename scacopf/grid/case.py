"""Operating points, outages, and the case that a run is about."""

from dataclasses import dataclass

from scacopf.arrays import Floats
from scacopf.grid.network import Grid


@dataclass(frozen=True, eq=False)
class State:
    """An operating point, of the intact network or after an outage."""

    v: Floats
    theta: Floats
    b: Floats
    """Switched susceptance per bus."""
    p: Floats
    """Output per unit; zero for a unit that is out of service."""
    q: Floats
    delta: float = 0.0
    """Δ of the droop rule; zero in the base case."""


@dataclass(frozen=True)
class Outage:
    """Elements that are lost together, by their position in the grid."""

    label: str
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    loads: tuple[tuple[int, float, float], ...] = ()
    """(bus, p, q) of each load that is lost."""
    weight: float = 1.0
    """Positive. Its share of all weights is its share of the mean penalty."""


@dataclass(frozen=True, eq=False)
class Case:
    """A grid, the outages that it must survive, and the operating point that its file holds."""

    grid: Grid
    outages: tuple[Outage, ...]
    start: State
    warnings: tuple[str, ...] = ()
    source: str = ""
    """Where the case was read from, for messages and records only."""

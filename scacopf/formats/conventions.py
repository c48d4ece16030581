"""What the formats share where a file leaves something open, or gives what the model cannot take."""

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Iterator
from itertools import count

import numpy as np

from scacopf.arrays import Ints

ZERO_IMPEDANCE = 1e-9
REACTANCE_FLOOR = 1e-4
"""Stands in for a zero impedance. It is PSS/E's default threshold for one."""
STAR_REACTANCE_FLOOR = 1e-6
"""The same for a winding's leg to its star point, under a file's own rules. Sound data can make it zero."""
STAR_VOLTAGE_LIMITS = (0.5, 1.5)
"""Wide enough never to bind: a star point is no real bus."""
CONVEXITY_TOLERANCE = 1e-6
"""A slope may fall by this fraction through the rounding of the points."""
ISOLATED_BUS = 4
ON_ISOLATED_BUS = f"Equipment in service on an isolated bus (type {ISOLATED_BUS}) is left out"
SET_POINT_TOLERANCE = 1e-4
"""Voltage set points that are closer than this, in per unit, differ only through rounding."""
CONFLICTING_SET_POINTS = "Voltage set points at one bus differ, and the last one is held"


def unit_ids(bus: Ints) -> tuple[str, ...]:
    return _count_up(bus.tolist())


def terminal_ids(taken: Container[str]) -> Iterator[str]:
    """IDs for the units at the ends of DC links. Both ends of a link have the same."""
    return (name for number in count(1) if (name := f"DC{number}") not in taken)


def circuit_ids(from_bus: Ints, to_bus: Ints) -> tuple[str, ...]:
    return _count_up(zip(*np.sort([from_bus, to_bus], axis=0).tolist(), strict=True))


def _count_up(places: Iterable[Hashable]) -> tuple[str, ...]:
    """IDs 1, 2, … for the elements that share a place."""
    seen: Counter[Hashable] = Counter()
    names = []
    for place in places:
        seen[place] += 1
        names.append(str(seen[place]))
    return tuple(names)

"""A long schedule as windows that are solved side by side.

Periods that nothing ties are a window each. Otherwise a short solve across every seam between two windows
first fixes the stores' energy and the units' output there. The windows then depend on nothing else.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.grid.horizon import Horizon, Seam
from scacopf.physics.ties import ramps_that_can_bind, stored_energy


class Span(NamedTuple):
    """The periods of one solve, counted from zero."""

    start: int
    stop: int
    seam: int | None = None
    """If it is solved only for the sake of a seam: the period after that."""

    @property
    def periods(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True)
class Plan:
    edges: tuple[int, ...]
    """The first period of each window, and then the number of periods."""
    overlap: int
    """How far the solve of a seam reaches into each of its windows. Zero if nothing ties the periods."""

    @property
    def windows(self) -> list[Span]:
        return [Span(*ends) for ends in pairwise(self.edges)]

    @property
    def seams(self) -> list[Span]:
        return [Span(t - self.overlap, t + self.overlap, t) for t in self.edges[1:-1] if self.overlap]

    @property
    def longest(self) -> int:
        return int(np.diff(self.edges).max())

    def seams_of(self, span: Span) -> list[int]:
        """Those that must be known before it can be solved."""
        is_bound = self.overlap and span.seam is None
        return [t for t in (span.start, span.stop) if is_bound and 0 < t < self.edges[-1]]


def plan_windows(horizon: Horizon, hours: float | None) -> Plan | None:
    """Windows of at least those `hours`, or of a length that suits the ties; None for one joint solve."""
    count, ramp_hours = len(horizon), _longest_ramp_hours(horizon)
    if hours == math.inf:
        return None
    if not (len(horizon.stores) or ramp_hours):
        is_apart = count >= (tuning.PERIODS_APART if hours is None else 2)
        return Plan(tuple(range(count + 1)), 0) if is_apart else None
    if hours is None:
        if count <= tuning.JOINT_PERIODS or ramp_hours == math.inf:
            return None
        cycle = min(tuning.WINDOW_PER_STORE * longest_store_hours(horizon), tuning.LONGEST_WINDOW_HOURS)
        hours = tuning.WINDOW_HOURS * math.ceil(max(cycle, 2 * ramp_hours, 1.0) / tuning.WINDOW_HOURS - 0.1)
    length = max(round(max(hours, horizon.hours) / horizon.hours), 2)
    if count < 2 * length:
        return None
    overlap = min(max(length / tuning.WINDOW_PER_OVERLAP, ramp_hours / horizon.hours), length // 2)
    return Plan((*range(0, count - length + 1, length), count), math.ceil(overlap))


def longest_store_hours(horizon: Horizon) -> float:
    """To go from full to empty."""
    stores = horizon.stores
    power = horizon.case.grid.units.p_max[stores.unit]
    return float(((stores.most - stores.least)[power > 0] / power[power > 0]).max(initial=0.0))


def _longest_ramp_hours(horizon: Horizon) -> float:
    """For a unit whose ramp limit can bind to cross its range."""
    units, ties = horizon.case.grid.units, horizon.ties
    slow = ramps_that_can_bind(ties, horizon.p_min, horizon.p_max).any(axis=0)
    if not slow.any():
        return 0.0
    assert units.ramp_rate is not None
    width = units.p_max - units.p_min
    if horizon.own_p_min is not None:
        width = np.maximum(width, horizon.p_max.max(axis=0) - horizon.p_min.min(axis=0))
    with np.errstate(divide="ignore"):
        return float((width[slow] / units.ramp_rate[slow]).max())


def across_seam(horizon: Horizon, span: Span) -> Horizon:
    """At both ends, the stores are on the straight line from their first energy to their last.

    So each window has a way from the energy of one seam to that of the next.
    """
    stores = horizon.stores
    before, after = (
        Seam(stores.first + (stores.last - stores.first) * t / len(horizon), None)
        for t in (span.start, span.stop)
    )
    return horizon.window(span.start, span.stop, before, after)


def seam_in(across: Horizon, p: Floats) -> Seam:
    """In the middle of those periods, given their outputs. It is within reach even if these break a limit."""
    t, ties, stores, units = len(across) // 2, across.ties, across.stores, across.case.grid.units
    rise = t * across.hours * -units.p_min[stores.unit] * stores.charging
    fall = t * across.hours * units.p_max[stores.unit] / stores.discharging
    lowest = np.max([stores.least, stores.first - fall, stores.last - rise], axis=0)
    highest = np.min([stores.most, stores.first + rise, stores.last + fall], axis=0)
    energy = stored_energy(ties, p)[t - 1].clip(lowest, highest)
    return Seam(energy, ties.by_period(p)[t - 1 : t + 1].mean(axis=0))

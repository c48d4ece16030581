"""A long schedule as windows that are solved side by side.

Periods that nothing ties are a window each. Otherwise a short solve across every seam between two windows
first fixes the stores' energy and the units' output there. The windows then depend on nothing else.
A cyclic store adds a seam between the last window and the first.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.grid.horizon import Horizon, Seam
from scacopf.physics.ties import ramps_that_can_bind, stored_energy

LEAST_KEPT = 1e-9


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
    wraps: bool = False
    """Whether there is a seam at the last edge, which is also the first."""

    @property
    def windows(self) -> list[Span]:
        return [Span(*ends) for ends in pairwise(self.edges)]

    @property
    def seams(self) -> list[Span]:
        edges = self.edges[1:] if self.wraps else self.edges[1:-1]
        return [Span(t - self.overlap, t + self.overlap, t) for t in edges if self.overlap]

    @property
    def longest(self) -> int:
        return int(np.diff(self.edges).max())

    def seams_of(self, span: Span) -> list[int]:
        """Those that must be known before it can be solved."""
        is_bound = self.overlap and span.seam is None
        ends, last = (span.start, span.stop), self.edges[-1]
        return [t or last for t in ends if is_bound and (self.wraps or 0 < t < last)]


def plan_windows(horizon: Horizon, hours: float | None) -> Plan | None:
    """Windows of at least those `hours`, or of a length that suits the ties; None for one joint solve.

    By default a window is one day, or as many as hold six times the hours in which a store runs empty, up to
    a week. It also holds twice the time in which the slowest unit crosses its range. The last window takes
    the periods that are left over. A seam's solve, which has the outages too, reaches a quarter of a window
    to each side, or up to half of one for slow units.
    """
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
    edges = (*range(0, count - length + 1, length), count)
    return Plan(edges, math.ceil(overlap), bool(horizon.stores.cyclic.any()))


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
    """At both ends, the stores are on their steady course.

    So each window has a way from the energy of one seam to that of the next.
    """
    before = _steady_energy(horizon, span.start)
    if span.stop <= len(horizon):
        after = _steady_energy(horizon, span.stop)
    else:
        after = np.minimum(before, _highest_after(horizon, before, span.periods))
    return horizon.window(span.start, span.stop, Seam(before, None), Seam(after, None))


def between_seams(horizon: Horizon, span: Span, seams: Mapping[int, Seam]) -> Horizon:
    """Of the seam between the last window and the first, only the cyclic stores' energy counts."""
    ends, stores = dict(seams), horizon.stores
    if wrap := seams.get(len(horizon)):
        for t, own in ((0, stores.first), (len(horizon), stores.last)):
            ends[t] = Seam(np.where(stores.cyclic, wrap.energy, own), None)
    return horizon.window(span.start, span.stop, ends.get(span.start), ends.get(span.stop))


def _steady_energy(horizon: Horizon, t: int) -> Floats:
    """Before that period, if each store goes from its first energy to its last at one power.

    One whose last energy is open stays as full as it begins, and a cyclic one half full, if they can.
    """
    stores, count = horizon.stores, len(horizon)
    first = stores.first
    if stores.cyclic.any():
        lost, most_added = 1 - stores.kept(horizon.hours), _highest_after(horizon, np.zeros(len(stores)), 1)
        lasting = np.divide(most_added, lost, out=stores.most.copy(), where=lost > 0)
        first = np.where(stores.cyclic, np.minimum((stores.least + stores.most) / 2, lasting), first)
    open_end = np.minimum(first, _highest_after(horizon, first, count))
    last = np.where(np.isnan(stores.last), open_end, stores.last)
    if stores.decay is None:
        return first + (last - first) * t / count
    return first + (last - first) * stores.gained(t * horizon.hours) / stores.gained(count * horizon.hours)


def _highest_after(horizon: Horizon, energy: Floats, periods: int) -> Floats:
    """If the stores charge at full power, whatever their capacity."""
    stores, hours = horizon.stores, periods * horizon.hours
    power = -horizon.case.grid.units.p_min[stores.unit]
    return energy * stores.kept(hours) + stores.gained(hours) * power * stores.charging


def seam_in(across: Horizon, p: Floats) -> Seam:
    """In the middle of those periods, given their outputs. It is within reach even if these break a limit."""
    t, ties, stores, units = len(across) // 2, across.ties, across.stores, across.case.grid.units
    kept, gained = stores.kept(t * across.hours).clip(LEAST_KEPT), stores.gained(t * across.hours)
    rise = gained * -units.p_min[stores.unit] * stores.charging
    fall = gained * units.p_max[stores.unit] / stores.discharging
    lowest = np.max([stores.least, kept * stores.first - fall, (stores.last - rise) / kept], axis=0)
    highest = np.min([stores.most, kept * stores.first + rise, (stores.last + fall) / kept], axis=0)
    energy = stored_energy(ties, p)[t - 1].clip(lowest, highest)
    return Seam(energy, ties.by_period(p)[t - 1 : t + 1].mean(axis=0))

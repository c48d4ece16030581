"""A tap changer as PSS/E and MATPOWER files have it: evenly spaced ratios, or shifts in degrees."""

import math
from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Complexes, Floats
from scacopf.grid import Grid
from scacopf.grid.devices import NOTHING, TapRow

MOST_POSITIONS = 256
TAKEN_AS_CONTINUOUS = f"Tap changers with more than {MOST_POSITIONS} positions are taken as continuous"
CONTINUOUS_KNOTS = 33
LARGEST_SHIFT = 360.0
ROUNDING = 0.02
"""Of a step. A file's value that is this near to a position stands for it."""
_EVEN = 1e-9


@dataclass(frozen=True)
class TapRange:
    """`present`, `least` and `most` are the branch's ratio or its shift. The band is in per unit."""

    branch: int
    is_shifter: bool
    present: float
    least: float
    most: float
    positions: int
    """Zero if it is continuous."""
    regulates: int = NOTHING
    regulated_bus: int = 0
    band: tuple[float, float] = (math.nan, math.nan)

    @property
    def is_discrete(self) -> bool:
        return 0 < self.positions <= MOST_POSITIONS

    @property
    def position(self) -> float:
        if not self.is_discrete:
            return self.present
        exact = 1 + (self.positions - 1) * (self.present - self.least) / (self.most - self.least)
        whole = min(max(round(exact), 1), self.positions)
        return whole if abs(exact - whole) <= ROUNDING else exact

    def values(self) -> Floats:
        """At each knot. They take up the file's rounding, so that its position gives its branch exactly."""
        if not self.is_discrete:
            return np.linspace(self.least, self.most, CONTINUOUS_KNOTS)
        step = (self.most - self.least) / (self.positions - 1)
        values = self.present + step * (np.arange(1, self.positions + 1) - self.position)
        return values if self.is_shifter else values.clip(self.least / 2)

    def row(self, log_impedance: Complexes | float = 0.0) -> TapRow:
        values = self.values()
        low, high = (1, self.positions) if self.is_discrete else (self.least, self.most)
        return TapRow(
            self.branch,
            self.is_shifter,
            low,
            high,
            self.position,
            self.is_discrete,
            1j * np.radians(values - self.present) if self.is_shifter else np.log(values / self.present),
            log_impedance,
            regulates=self.regulates,
            regulated_bus=self.regulated_bus,
            band=self.band,
        )


def even_ranges(grid: Grid) -> list[tuple[TapRange, Complexes]]:
    """The devices of a grid that have such a range, each with the factors on its impedance at its knots."""
    taps, found = grid.taps, []
    if taps is None:
        return []
    for device, branch in enumerate(taps.branch.tolist()):
        knots = slice(taps.first_knot[device], taps.first_knot[device] + taps.knots[device])
        logs, is_shifter = taps.log_ratio[knots], bool(taps.is_shifter[device])
        if is_shifter:
            present = math.degrees(grid.branches.shift[branch])
            values, other_part = present + np.degrees(logs.imag), logs.real
        else:
            present = float(grid.branches.tap[branch])
            values, other_part = present * np.exp(logs.real), logs.imag
        is_even = np.abs(np.diff(values, 2)).max(initial=0.0) < _EVEN or not taps.is_discrete[device]
        if not is_even or np.abs(other_part).max() > _EVEN or abs(values[-1] - values[0]) < _EVEN:
            continue
        rising = slice(None, None, 1 if values[0] < values[-1] else -1)
        tap_range = TapRange(
            branch,
            is_shifter,
            present,
            float(values.min()),
            float(values.max()),
            len(values) if taps.is_discrete[device] else 0,
            int(taps.regulates[device]),
            int(taps.regulated_bus[device]),
            (float(taps.band[0, device]), float(taps.band[1, device])),
        )
        found.append((tap_range, np.exp(taps.log_impedance[knots])[rising]))
    return found


def changes_impedance(factors: Complexes) -> bool:
    return bool(np.abs(factors - 1).max() > _EVEN)

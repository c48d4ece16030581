"""The units and the rounding of the numbers in solution files.

A number is written as `digits / 10**places`, with at most 15 digits. Both are exact as doubles, so their
quotient is the double nearest to the text: what any correct parser returns. Fifteen digits also survive the
conversion to per unit and back, so rounding twice changes nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import Grid, State

VOLTAGE_PLACES = 13
ANGLE_PLACES = 11
POWER_PLACES = 9
TAP_PLACES = 11
DELTA_PLACES = 15
"""Participation factors multiply the error of Δ, so it gets all the digits there are."""
MOST_DIGITS = 15

_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(MOST_DIGITS + 1)])
_DEGREES_PER_RADIAN = 180 / math.pi


@dataclass(frozen=True, eq=False)
class Decimals:
    """A table of numbers `digits / 10**places`, with a row for each column of the file."""

    digits: Ints
    places: Ints

    def values(self) -> Floats:
        return self.digits / _POWERS_OF_TEN[self.places]


def bus_decimals(grid: Grid, state: State) -> Decimals:
    """v in per unit, θ in degrees and b in Mvar."""
    columns = [state.v, state.theta * _DEGREES_PER_RADIAN, state.b * grid.base_mva]
    return _round(np.array(columns), [VOLTAGE_PLACES, ANGLE_PLACES, POWER_PLACES])


def unit_decimals(grid: Grid, state: State) -> Decimals:
    """p in MW and q in Mvar."""
    return _round(np.array([state.p, state.q]) * grid.base_mva, [POWER_PLACES, POWER_PLACES])


def tap_decimals(taps: Floats) -> Decimals:
    return _round(taps[None], [TAP_PLACES])


def delta_decimals(grid: Grid, state: State) -> Decimals:
    """Δ in MW."""
    return _round(np.array([[state.delta * grid.base_mva]]), [DELTA_PLACES])


def state_from_columns(
    grid: Grid, buses: Floats, units: Floats, delta_mw: float = 0.0, taps: Floats | None = None
) -> State:
    """The state that a file's columns, (v, θ, b) and (p, q), stand for."""
    v, degrees, b_mvar = buses
    p, q = units / grid.base_mva
    return State(
        v, degrees / _DEGREES_PER_RADIAN, b_mvar / grid.base_mva, p, q, delta_mw / grid.base_mva, taps
    )


def as_written(grid: Grid, state: State) -> State:
    """The state that a reader gets back from either solution file, bit for bit."""
    return state_from_columns(
        grid,
        bus_decimals(grid, state).values(),
        unit_decimals(grid, state).values(),
        delta_decimals(grid, state).values().item(),
        None if state.taps is None else tap_decimals(state.taps).values()[0],
    )


def _round(columns: Floats, wanted_places: list[int]) -> Decimals:
    """Round each column to its number of places, or to fewer where a value is too large for them."""
    wanted = np.array(wanted_places, dtype=np.int64)[:, np.newaxis]
    places = np.repeat(wanted, columns.shape[1], axis=1)
    scaled = columns * _POWERS_OF_TEN[wanted]
    if not np.abs(scaled).max(initial=0.0) < _POWERS_OF_TEN[-1]:
        whole_digits = np.searchsorted(_POWERS_OF_TEN, np.abs(columns), side="right")
        if whole_digits.max() > MOST_DIGITS:
            raise ValueError(f"a solution file cannot hold the value {columns.flat[whole_digits.argmax()]}")
        places = np.minimum(places, MOST_DIGITS - whole_digits)
        scaled = columns * _POWERS_OF_TEN[places]
    return Decimals(np.rint(scaled).astype(np.int64), places)

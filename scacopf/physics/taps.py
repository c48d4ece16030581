"""What tap changers and phase shifters do to their branches."""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.grid import Branches, Grid
from scacopf.grid.devices import Taps
from scacopf.physics.flows import Ends

SAME_POSITION = 1e-7


def logarithms(taps: Taps, devices: Ints, positions: Floats) -> Complexes:
    """Of shape (3, 2, devices): the values, slopes and second derivatives, in the position, of the
    logarithms of the factors on the ratio and on the impedance."""
    per_position = ((taps.knots - 1) / (taps.high - taps.low))[devices]
    along = (positions - taps.low[devices]) * per_position
    knot = np.clip(np.floor(along).astype(np.int64), 0, taps.knots[devices] - 2)
    right, at = along - knot, taps.first_knot[devices] + knot
    left = 1 - right
    before, after = (np.array([taps.log_ratio[each], taps.log_impedance[each]]) for each in (at, at + 1))
    bend_before, bend_after = taps.bends[:, at], taps.bends[:, at + 1]
    bent = ((left**3 - left) * bend_before + (right**3 - right) * bend_after) / 6
    slope = after - before + ((3 * right**2 - 1) * bend_after - (3 * left**2 - 1) * bend_before) / 6
    bend = left * bend_before + right * bend_after
    return np.array([left * before + right * after + bent, slope * per_position, bend * per_position**2])


def branches_at(grid: Grid, positions: Floats | None) -> Branches:
    """With the ratios, shifts and impedances that `State.taps` gives them."""
    branches, taps = grid.branches, grid.taps
    if taps is None or positions is None:
        return branches
    moved = np.flatnonzero(np.abs(positions - taps.position) > SAME_POSITION)
    logs = np.zeros((2, len(branches)), dtype=complex)
    np.add.at(logs.T, taps.branch[moved], logarithms(taps, moved, positions[moved])[0].T)
    size, factor = np.exp(logs[0].real), np.exp(logs[1])
    series, charging = (branches.r + 1j * branches.x) * factor, 1j * branches.charging / factor
    inside = np.isin(np.arange(len(branches)), taps.branch[taps.moves_shunts])
    tap = branches.tap * size
    return replace(
        branches,
        r=series.real,
        x=series.imag,
        charging=charging.imag,
        tap=tap,
        shift=branches.shift + logs[0].imag,
        shunt_from=branches.shunt_from / np.where(inside, factor * size**2, 1.0) + charging.real / 2 / tap**2,
        shunt_to=branches.shunt_to / np.where(inside, factor, 1.0) + charging.real / 2,
    )


def rating_factors(grid: Grid) -> Floats:
    """Of shape (2, branches)."""
    factors = np.ones((2, len(grid.branches)))
    if grid.taps is not None:
        factors[:, grid.taps.branch] = grid.taps.rating_factors
    return factors


def grid_at(grid: Grid, positions: Floats | None) -> Grid:
    """The grid of a file that has its devices at these positions, with one rating for both ends."""
    if (taps := grid.taps) is None or positions is None:
        return grid
    branches, (at_from, at_to) = branches_at(grid, positions), rating_factors(grid)
    inverse = np.where(branches.limits_current, 1 / branches.tap, 1.0)
    factor = np.maximum(inverse, 1.0) / np.maximum(inverse / at_from, 1 / at_to)
    branches = replace(
        branches, rating=factor * branches.rating, rating_emergency=factor * branches.rating_emergency
    )
    logs = logarithms(taps, np.arange(len(taps)), positions)[0]
    ratio, impedance = np.repeat(
        logs * (np.abs(positions - taps.position) > SAME_POSITION), taps.knots, axis=1
    )
    taps = replace(
        taps,
        position=positions,
        log_ratio=taps.log_ratio - ratio,
        log_impedance=taps.log_impedance - impedance,
        rating_factors=taps.rating_factors / factor[taps.branch],
    )
    return replace(grid, branches=branches, taps=taps)


def exponents(logs: Complexes) -> Complexes:
    """From `logarithms`, those of the factors on the terms of the power S into each end.

    The two axes in place of the last but one are: the own term and the one across; the from and the to end.
    """
    ratio, scale = logs[..., 0, :], -np.conj(logs[..., 1, :])
    own = np.stack([scale - 2 * ratio.real, scale], axis=-2)
    across = np.stack([scale - ratio, scale - np.conj(ratio)], axis=-2)
    return np.stack([own, across], axis=-3)


def fixed_shunts(grid: Grid, branches: Ints) -> Complexes:
    """Of shape (2, branches): the admittances at both ends that no device changes."""
    inside = np.isin(branches, grid.taps.branch[grid.taps.moves_shunts]) if grid.taps else False
    return np.where(inside, 0.0, [grid.branches.shunt_from[branches], grid.branches.shunt_to[branches]])


def power_slopes(grid: Grid, ends: Ends, positions: Floats, v: Floats, flows: Complexes) -> Complexes:
    """Of shape (2, taps): ∂S/∂position at both ends of each device's branch, whose `ends` carry `flows`."""
    taps = grid.taps
    assert taps is not None
    at = taps.branch + np.array([[0], [len(grid.branches)]])
    square, y_own = v[ends.near[at]] ** 2, ends.y_own[at]
    own, across = exponents(logarithms(taps, np.arange(len(taps)), positions)[1])
    moving = np.conj(y_own - fixed_shunts(grid, taps.branch)) * square
    return own * moving + across * (flows[at] - np.conj(y_own) * square)

"""The costs of generation and of moving devices, as part of a program's objective."""

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import Grid, State
from scacopf.optimize.program import Builder
from scacopf.physics.devices import Devices
from scacopf.physics.score import table_cost


def add_costs(builder: Builder, grid: Grid, p: Ints, start: Floats) -> None:
    """Polynomials enter as they are. A table becomes one bounded variable per segment."""
    if grid.costs is None:
        return
    units = grid.units
    builder.polynomial(p[units.in_service], grid.costs.polynomial[units.in_service].T)
    tabled: list[int] = []
    segments = []
    for unit in np.flatnonzero(units.in_service).tolist():
        if len(table := grid.costs.tables[unit]):
            knots, costs = _convex_knots(table, units.p_min[unit], units.p_max[unit])
            builder.offset += costs[0]
            if len(knots) > 1:
                widths = np.diff(knots)
                filled = np.clip(start[unit] - knots[:-1], 0.0, widths)
                segments.append([np.full(len(widths), len(tabled)), widths, filled, np.diff(costs) / widths])
                tabled.append(unit)
    if tabled:
        owner, widths, filled, slopes = np.hstack(segments)
        sums = builder.rows(units.p_min[tabled], units.p_min[tabled])
        builder.linear(sums, p[tabled], 1.0)
        builder.linear(sums[owner.astype(int)], builder.variables(0.0, widths, filled, slopes), -1.0)


def _convex_knots(table: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """The corners of a table's lower convex hull between a unit's limits."""
    narrowest = 1e-7
    inner = table[(table[:, 0] > low + narrowest) & (table[:, 0] < high - narrowest), 0]
    knots = np.array([low, *inner, high] if high > low else [low])
    hull: list[tuple[float, float]] = []
    for p, cost in zip(knots.tolist(), table_cost(table, knots).tolist(), strict=True):
        while len(hull) > 1:
            (p0, cost0), (p1, cost1) = hull[-2:]
            if (cost1 - cost0) / (p1 - p0) < (cost - cost1) / (p - p1) - 1e-9:
                break
            hull.pop()
        hull.append((p, cost))
    corners = np.array(hull)
    return corners[:, 0], corners[:, 1]


def add_move_costs(builder: Builder, devices: Devices, settings: Ints, start: State) -> None:
    """Of each step from the file's position, or from that of the period before."""
    priced = np.flatnonzero(devices.move_prices)
    earlier, size = devices.earlier[priced], devices.size[priced]
    origin = np.where(earlier < 0, size * devices.initial[priced], 0.0)
    rows = builder.rows(origin, origin)
    builder.linear(rows, settings[priced], 1.0)
    builder.linear(rows[earlier >= 0], settings[earlier[earlier >= 0]], -1.0)
    moved = size * (devices.step * devices.steps_taken(start))[priced]
    moves = builder.variables(0.0, np.inf, [moved, -moved], devices.move_prices[priced] / size)
    builder.linear(rows, moves, [[-1.0], [1.0]])

"""Real outputs, priced by a convex function that never exceeds their cost."""

import numpy as np
from numpy.polynomial import Polynomial

from scacopf.arrays import Floats, Ints
from scacopf.grid import Costs, Units
from scacopf.physics.score import table_cost
from scacopf.relaxation.conic import Cone, ConicProgram

SAMPLES = 201
"""Knots for a polynomial that is not a convex quadratic."""


def add_outputs(program: ConicProgram, units: Units, costs: Costs) -> Ints:
    """A variable for each unit in service. A convex quadratic enters as it is, the rest by its envelope."""
    live = np.flatnonzero(units.in_service)
    polynomial = np.pad(costs.polynomial[live], ((0, 0), (0, 3)))
    is_simple = (polynomial[:, 2] >= 0) & ~polynomial[:, 3:].any(axis=1)
    simple = polynomial * is_simple[:, None]
    program.offset += simple[:, 0].sum()
    outputs = program.variables(units.p_min[live], units.p_max[live], simple[:, 1], simple[:, 2])
    for unit, output, rest in zip(live, outputs, polynomial - simple, strict=True):
        low, high, table = units.p_min[unit], units.p_max[unit], costs.tables[unit]
        if len(table):
            knots = np.unique(np.clip([low, *table[:, 0], high], low, high))
            _add_envelope(program, output, knots, table_cost(table, knots))
        if rest.any():
            _add_envelope(program, output, *_table_below(Polynomial(rest), low, high))
    return outputs


def _table_below(cost: Polynomial, low: float, high: float) -> tuple[Floats, Floats]:
    """Chords of width h exceed a function by at most h²/8 times its greatest second derivative."""
    knots, width = np.linspace(low, high, SAMPLES, retstep=True)
    candidates = np.clip([low, high, *cost.deriv(3).trim().roots().real], low, high)
    return knots, cost(knots) - width**2 / 8 * max(cost.deriv(2)(candidates).max(), 0.0)


def _add_envelope(program: ConicProgram, output: int, knots: Floats, values: Floats) -> None:
    """The cheapest mixture of knots that gives the output costs what their lower convex hull does."""
    program.offset += values.min()
    shares = program.variables(0.0, 1.0, values - values.min(), loose_upper=True)
    whole, mixture = program.rows(Cone.ZERO, np.array([-1.0, 0.0]))
    program.add(whole, shares, 1.0)
    program.add(mixture, shares, knots)
    program.add(mixture, output, -1.0)

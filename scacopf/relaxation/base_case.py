"""The base case in the products of voltages, in which flows and balances are linear."""

from collections.abc import Sequence

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.grid import Buses, Costs, Grid
from scacopf.physics.flows import Ends
from scacopf.physics.rules import Rules
from scacopf.physics.score import BASE_WEIGHT, tiers
from scacopf.physics.situation import Situation
from scacopf.relaxation.conic import Cone, ConicProgram
from scacopf.relaxation.costs import add_outputs
from scacopf.relaxation.products import Products
from scacopf.relaxation.taps import with_taps

AMPLE = 100.0
"""On the greatest violation, where taps move or loads vary."""
Prices = Sequence[tuple[float, float]]
"""Each tier's width and price."""


def relax(
    grid: Grid,
    costs: Costs,
    semidefinite: bool,
    prices: Prices | None = None,
    varying: Complexes | None = None,
) -> ConicProgram:
    """A convex program whose optimum is at most cost + ½·penalty of every base case within hard limits.

    With `prices`, imbalances and overloads have those instead, whatever the grid's rules. `varying` replaces
    the parts of the load that depend on the voltage. The limits of interfaces are left out.
    """
    program, intact = ConicProgram(), Situation.intact(grid)
    buses, units, live = grid.buses, grid.units, grid.units.in_service
    products = Products(program, grid, semidefinite)
    ends = intact.ends[intact.live_ends]
    variables, coefficients = with_taps(program, intact, products, *_flows(products, ends))

    real, reactive = balances = program.rows(Cone.ZERO, -np.array([buses.p_load, buses.q_load]))
    outputs = np.zeros(len(units), dtype=np.int64)
    outputs[live] = add_outputs(program, units, costs)
    program.add(real[units.bus[live]], outputs[live], 1.0)
    if (links := grid.links) is not None:
        ties = program.rows(Cone.ZERO, links.fixed_loss)
        program.add(ties, outputs[links.receiving], 1.0)
        program.add(ties, outputs[links.sending], links.efficiency)
    program.add(reactive[units.bus[live]], program.variables(units.q_min[live], units.q_max[live]), 1.0)
    program.add(balances, products.square, [-buses.g_shunt, buses.b_shunt])
    program.add(real[ends.near], variables, -coefficients.real)
    program.add(reactive[ends.near], variables, -coefficients.imag)
    _add_switched_shunts(program, buses, products, reactive)
    if (varying := intact.varying if varying is None else varying) is not None:
        _add_varying_loads(program, buses, products, varying, balances)

    rating = intact.end_rating[intact.live_ends]
    rated = np.isfinite(rating)
    limits = _add_limits(
        program, buses, products, ends[rated], rating[rated], (variables[:, rated], coefficients[:, rated])
    )

    if prices is None and Rules.of(grid).limits.price(grid) < np.inf:
        prices = [(width, BASE_WEIGHT * price) for width, price in zip(*tiers(grid), strict=True)]
    if prices is not None:
        ceiling = _greatest_violation(grid, ends) * (AMPLE if intact.devices or varying is not None else 1.0)
        for sign in (1.0, -1.0):
            _add_priced_slack(program, prices, balances.reshape(1, -1), sign, ceiling)
        _add_priced_slack(program, prices, limits.reshape(2, -1), 1.0, ceiling)
    return program


def _flows(products: Products, ends: Ends) -> tuple[Ints, Complexes]:
    """S = conj(y_own)·W[near, near] + conj(y_across)·W[near, far], as terms of shape (3, ends)."""
    variables, coefficients = products.between(ends.near, ends.far)
    return (
        np.vstack([products.square[ends.near], variables]),
        np.vstack([np.conj(ends.y_own), np.conj(ends.y_across) * coefficients]),
    )


def _add_switched_shunts(program: ConicProgram, buses: Buses, products: Products, reactive: Ints) -> None:
    """Their injection lies between b_min·v² and b_max·v²."""
    at = np.flatnonzero((buses.b_min != 0) | (buses.b_max != 0))
    largest = np.maximum(abs(buses.b_min), abs(buses.b_max))[at] * buses.v_max[at] ** 2
    injection = program.variables(-largest, largest)
    program.add(reactive[at], injection, 1.0)
    rows = program.rows(Cone.NONNEGATIVE, np.zeros((2, len(at))))
    program.add(rows, injection, [[1.0], [-1.0]])
    program.add(rows, products.square[at], [-buses.b_min[at], buses.b_max[at]])


def _add_limits(
    program: ConicProgram,
    buses: Buses,
    products: Products,
    ends: Ends,
    rating: Floats,
    flows: tuple[Ints, Complexes],
) -> Ints:
    """|S| ≤ rating, or |S| ≤ rating·v with v² ≤ W_ii. Returns the rows of the right-hand sides."""
    variables, coefficients = flows
    current = ends.limits_current
    limit, real, reactive = program.rows(Cone.SECOND_ORDER, np.outer(rating * ~current, [1.0, 0, 0])).T
    program.add(real, variables, coefficients.real)
    program.add(reactive, variables, coefficients.imag)

    at, position = np.unique(ends.near[current], return_inverse=True)
    program.add(limit[current], _voltages(program, buses, products, at)[position], rating[current])
    return limit


def _voltages(program: ConicProgram, buses: Buses, products: Products, at: Ints) -> Ints:
    """Variables v with v² ≤ W_ii."""
    v = program.variables(buses.v_min[at], buses.v_max[at])
    roots = program.rows(Cone.SECOND_ORDER, np.tile([1.0, -1.0, 0.0], (len(at), 1)))
    program.add(roots[:, :2], products.square[at, None], 1.0)
    program.add(roots[:, 2], v, 2.0)
    return v


def _add_varying_loads(
    program: ConicProgram, buses: Buses, products: Products, varying: Complexes, balances: Ints
) -> None:
    """A constant admittance is linear in W_ii. A constant current has v between the root and its secant."""
    at = np.flatnonzero(varying.any(axis=0))
    current, admittance = np.array([varying.real, varying.imag]).swapaxes(0, 1)[:, :, at]
    v, low, high = _voltages(program, buses, products, at), buses.v_min[at], buses.v_max[at]
    secants = program.rows(Cone.NONNEGATIVE, -low * high)
    program.add(secants, v, low + high)
    program.add(secants, products.square[at], -1.0)
    program.add(balances[:, at], v, -current)
    program.add(balances[:, at], products.square[at], -admittance)
    program.add(balances[:, at], program.variables(np.ones(1), np.ones(1)), current + admittance)


def _add_priced_slack(program: ConicProgram, prices: Prices, rows: Ints, sign: float, ceiling: float) -> None:
    """One violation, in tiers, for each column of `rows`."""
    for width, price in prices:
        slope = np.full(rows.shape[1], price)
        slack = program.variables(0.0, min(width, ceiling), slope, loose_upper=bool(np.isinf(width)))
        program.add(rows, slack, sign)


def _greatest_violation(grid: Grid, ends: Ends) -> float:
    """No imbalance or overload exceeds all that can enter or leave one bus."""
    buses, units = grid.buses, grid.units
    admittance = np.abs([buses.g_shunt, buses.b_shunt, buses.b_min, buses.b_max]).sum(axis=0)
    admittance += np.bincount(ends.near, abs(ends.y_own) + abs(ends.y_across), len(buses))
    outputs = np.abs([units.p_min, units.p_max, units.q_min, units.q_max]).sum(axis=0)
    power = np.hypot(buses.p_load, buses.q_load) + np.bincount(units.bus, outputs, len(buses))
    return float((power + admittance * buses.v_max.max() ** 2).max())

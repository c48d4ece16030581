"""MATPOWER's gencost matrix: a polynomial or a piecewise-linear cost per unit."""

import numpy as np

from scacopf.arrays import Flags, Floats
from scacopf.formats.conventions import CONVEXITY_TOLERANCE
from scacopf.formats.matpower.tables import COLUMNS, LARGEST_NUMBER, PIECEWISE, POLYNOMIAL, Table
from scacopf.grid import Costs

_FIRST_VALUE = len(COLUMNS["gencost"])
_LEAST_TERMS, _MOST_TERMS = 3, 16


def read_costs(table: Table, in_service: Flags, base_mva: float) -> Costs | None:
    """Costs of real output in per unit. Each row is read as far as its NCOST says."""
    count = len(in_service)
    if len(table) not in (count, 2 * count):
        cause = f"there are {len(table)} rows for {count} units"
        table.refuse_row(len(table) - 1, cause, "Give one row per row of gen")
        return None
    models, sizes = table.integers("MODEL").tolist(), table.integers("NCOST").tolist()
    polynomial = np.zeros((count, _MOST_TERMS))
    tables = [np.zeros((0, 2))] * count
    reactive, concave = np.zeros((2, len(table)), dtype=bool)
    for row, (model, size) in enumerate(zip(models, sizes, strict=True)):
        values = _values(table, row, model, size)
        if values is None:
            continue
        if row >= count:
            reactive[row] = (values[1::2] if model == PIECEWISE else values).any()
        elif model == POLYNOMIAL:
            terms = values[np.logical_or.accumulate(values != 0)][::-1]
            if len(terms) > _MOST_TERMS:
                table.refuse_row(row, f"the polynomial has over {_MOST_TERMS} terms", "Lower its degree")
                continue
            polynomial[row, : len(terms)] = terms * base_mva ** np.arange(len(terms))
            concave[row] = len(terms) == _LEAST_TERMS and terms[-1] < 0
        elif (points := _points(table, row, values)) is not None:
            tables[row] = points / (base_mva, 1.0)
            slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
            concave[row] = (np.diff(slopes) < -CONVEXITY_TOLERANCE * np.abs(slopes).max()).any()
    concave[:count] &= in_service
    table.warn(concave, "Costs that are not convex may lead to a local optimum")
    table.warn(reactive, "Costs of reactive power are not applied")
    width = np.flatnonzero(polynomial.any(axis=0)).max(initial=_LEAST_TERMS - 1) + 1
    return Costs(polynomial[:, :width].copy(), tuple(tables))


def mirrored(costs: Costs) -> Costs:
    """The costs as functions of −p: the flow into a DC line is the negative of its sending unit's output."""
    signs = (-1.0) ** np.arange(costs.polynomial.shape[1])
    return Costs(costs.polynomial * signs, tuple(table[::-1] * (-1.0, 1.0) for table in costs.tables))


def _values(table: Table, row: int, model: int, size: int) -> Floats | None:
    if model not in (PIECEWISE, POLYNOMIAL):
        table.refuse_row(row, f"MODEL is {model}", "Write 1 for piecewise linear, or 2 for a polynomial")
        return None
    needed = 2 * size if model == PIECEWISE else size
    values = table.values[row, _FIRST_VALUE : _FIRST_VALUE + max(needed, 0)]
    if len(values) != needed or not (np.abs(values) <= LARGEST_NUMBER).all():
        cause = f"NCOST is {size}, but the row does not go on with {needed} finite numbers"
        table.refuse_row(row, cause, "Correct NCOST or the numbers")
        return None
    return values


def _points(table: Table, row: int, values: Floats) -> Floats | None:
    """Rows (MW, $/h), without those that repeat the one before."""
    points = values.reshape(-1, 2)
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
    if len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        table.refuse_row(row, "the cost needs two or more points, with rising MW", "Correct the points")
        return None
    return points

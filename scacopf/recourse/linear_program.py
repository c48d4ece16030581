"""Small dense linear programs, solved by HiGHS."""

from dataclasses import dataclass
from functools import cache

import highspy
import numpy as np

from scacopf.arrays import Flags, Floats, Ints

LEAST_SECONDS = 0.2
SIFTED_ENTRIES = 3000
COST_SCALE = 1e-5
"""Brings the cheapest tier's price near one."""


@dataclass(frozen=True, eq=False)
class Columns:
    """min cost·w subject to constant + matrix·w ≤ 0 and 0 ≤ w ≤ upper."""

    matrix: Floats
    cost: Floats
    upper: Floats
    constant: Floats

    def beside(self, more: "Columns") -> "Columns":
        cost, upper = np.append(self.cost, more.cost), np.append(self.upper, more.upper)
        return Columns(np.hstack([self.matrix, more.matrix]), cost, upper, self.constant)


def largest(values: Floats, count: int) -> Ints:
    """The places of the largest positive values, largest first."""
    (positive,) = np.nonzero(values > 0)
    return positive[np.argsort(-values[positive], kind="stable")[:count]]


@cache
def _highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    return highs


def solve_program(
    columns: Columns, seconds: float, likely: Flags | None = None
) -> tuple[Floats, Floats] | None:
    """The columns' amounts and the rows' duals; None if HiGHS fails, or runs out of time.

    A large program begins with its `likely` columns, and takes in the others where their reduced cost asks.
    """
    highs, (rows, count) = _highs(), columns.matrix.shape
    is_sifted = likely is not None and columns.matrix.size > SIFTED_ENTRIES
    new = np.flatnonzero(likely) if likely is not None and is_sifted else np.arange(count)
    taken, nothing = np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int32)
    highs.clearModel()
    highs.addRows(
        rows, np.full(rows, -np.inf), -columns.constant, 0, np.zeros(rows, np.int32), nothing, np.empty(0)
    )
    highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, LEAST_SECONDS))
    while True:
        taken = np.append(taken, new)
        if not (_add_columns(highs, columns, new) and _is_solved(highs)):
            return solve_program(columns, seconds) if len(taken) < count else None
        solution = highs.getSolution()
        duals = np.maximum(-np.array(solution.row_dual) / COST_SCALE, 0.0)
        wanted = (columns.cost + duals @ columns.matrix < -1e-6 * columns.cost) & is_sifted
        wanted[taken] = False
        if not len(new := np.flatnonzero(wanted)):
            amounts = np.zeros(count)
            amounts[taken] = solution.col_value
            return amounts.clip(0.0), duals


def _add_columns(highs: highspy.Highs, columns: Columns, new: Ints) -> bool:
    by_column = columns.matrix.T[new]
    column, row = np.nonzero(is_entry := np.abs(by_column) > 1e-8)
    starts = np.searchsorted(column, np.arange(len(new))).astype(np.int32)
    bounds = np.zeros(len(new)), columns.upper[new]
    status = highs.addCols(
        len(new),
        COST_SCALE * columns.cost[new],
        *bounds,
        len(row),
        starts,
        row.astype(np.int32),
        by_column[is_entry],
    )
    return bool(status != highspy.HighsStatus.kError)


def _is_solved(highs: highspy.Highs) -> bool:
    status = highs.run()
    if status == highspy.HighsStatus.kError and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
        # HiGHS refuses any other number of threads than its first use in this process had. Zero takes that
        # number, and the simplex method still uses one.
        highs.setOptionValue("threads", 0)
        status = highs.run()
    return bool(
        status != highspy.HighsStatus.kError and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    )

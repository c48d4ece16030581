"""The course of a schedule: what its page needs of all periods. A year's tables would not fit in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Floats
from scacopf.report.columns import COLUMNS, Table, Tables, row_count

SERIES = {
    **dict.fromkeys(["cost_per_h", "penalty_per_h", "violations"], "outages"),
    **dict.fromkeys(["p_mw", "curtailed_mw", "is_store"], "dispatch"),
}
"""Columns, each with its table."""


@dataclass(frozen=True, eq=False)
class Course:
    by_period: Table
    state_of_charge: Table
    series: Mapping[str, Floats]
    """With a row per period. What is not known is NaN."""
    tables_of: Callable[[int], Tables]
    """Those of one period, by its number from 1."""

    @classmethod
    def of(cls, tables: Tables) -> "Course":
        def tables_of(number: int) -> Tables:
            return {name: _of_period(tables[name], number) for name in COLUMNS}

        series = series_of(tables, row_count(tables["by_period"]))
        return cls(tables["by_period"], tables["state_of_charge"], series, tables_of)


def series_of(tables: Tables, periods: int) -> dict[str, Floats]:
    return {column: by_period(tables[name], column, periods) for column, name in SERIES.items()}


def by_period(table: Table, column: str, periods: int) -> Floats:
    cells = np.array(table[column], dtype=float)
    return np.resize(cells, (periods, len(cells) // periods))


def _of_period(table: Table, number: int) -> Table:
    rows = [row for row, period in enumerate(table["period"]) if period == number]
    return {name: [column[row] for row in rows] for name, column in table.items()}

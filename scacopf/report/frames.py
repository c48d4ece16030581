"""Tables as DataFrames."""

from collections.abc import Mapping

import pandas as pd

from scacopf.report.columns import Table


def data_frame(table: Table, types: Mapping[str, type]) -> pd.DataFrame:
    """A missing number is NaN, or <NA> in a column of whole numbers."""
    return pd.DataFrame(
        {name: pd.Series(cells, dtype=_dtype(types[name], None in cells)) for name, cells in table.items()}
    )


def _dtype(kind: type, has_gaps: bool) -> type | str:
    return {int: "Int64", bool: "boolean"}.get(kind, kind) if has_gaps else kind

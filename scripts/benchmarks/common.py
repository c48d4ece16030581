"""What the parts share: the rows they measure, and the tables they print."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from tabulate import tabulate

Row = dict[str, Any]
"""One measurement. A later row of a part replaces an earlier one with the same "name"."""
Item = TypeVar("Item")
MEGABYTE = 1e6


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` items, evenly spaced."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(count, len(items))).astype(int)]


@dataclass(frozen=True)
class Table:
    title: str
    columns: Mapping[str, tuple[str, str]]
    """Per heading, the key in a row and its format."""
    note: str = ""

    def show(self, rows: Iterable[Row]) -> str:
        """As Markdown, with the reason under it for each row that failed."""
        rows = list(rows)
        cells = [[_cell(row.get(key), style) for key, style in self.columns.values()] for row in rows]
        body = tabulate(cells, list(self.columns), tablefmt="github", disable_numparse=True)
        failures = "\n".join(f"- {row['name']} failed: {row['error']}" for row in rows if "error" in row)
        return "\n\n".join(filter(None, [f"## {self.title}", body, self.note, failures]))


def _cell(value: object, style: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(_cell(item, style) for item in value)
    return format(value, style).replace("|", "\\|")

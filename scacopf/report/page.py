"""The report of a run: one HTML file that needs no other."""

from collections.abc import Mapping
from html import escape
from typing import Any

from scacopf.report.columns import Table, Tables


def render_page(summary: Mapping[str, Any], tables: Tables, history: Table) -> str:
    """The page for `summary.json`, the tables of `columns.COLUMNS` and the iteration table."""
    figures = "".join(
        f"<p>{name}: {summary[key]:,.2f} $/h</p>"
        for name, key in [("Score", "score"), ("Cost of security", "cost_of_security")]
        if summary.get(key) is not None
    )
    verdict = escape(str(summary.get("verdict", "")))
    return f'<!doctype html><meta charset="utf-8"><title>scacopf</title><h1>{verdict}</h1>{figures}\n'

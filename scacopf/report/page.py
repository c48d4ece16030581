"""The report of a run: one HTML file that needs no other."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from scacopf.report.columns import Table, Tables
from scacopf.report.course import Course
from scacopf.report.day import most_stressed, schedule_payload
from scacopf.report.headline import headline
from scacopf.report.payload import OutageDigest, payload

STYLES = ["colours.css", "page.css", "widgets.css"]
SCRIPTS = [
    *["dom.js", "format.js", "run.js", "caveats.js", "table.js", "chart.js"],
    *["colourings.js", "scene.js", "paint.js", "labels.js", "viewer.js", "details.js", "network.js"],
    *["outages.js", "violations.js", "redispatch.js", "devices.js", "voltages.js"],
    *["convergence.js", "time.js"],
    *["day_charts.js", "day.js", "scenarios.js", "main.js"],
]
"""They share one scope, in this order."""


def render_page(
    summary: Mapping[str, Any], tables: Tables, history: Table, outages: OutageDigest | None = None
) -> str:
    """The page for `summary.json`, the tables of `columns.COLUMNS` and the iteration table."""
    if "periods" in summary:
        return render_schedule(summary, Course.of(tables), history)
    return _filled(summary, tables, payload(summary, tables, history, outages))


def render_schedule(summary: Mapping[str, Any], course: Course, history: Table) -> str:
    tables = course.tables_of((t := most_stressed(course)) + 1)
    return _filled(summary, tables, schedule_payload(summary, course, t, tables, history))


def _filled(summary: Mapping[str, Any], tables: Tables, content: dict[str, Any]) -> str:
    style = "".join(map(_asset, STYLES))
    script = '"use strict";\n' + "".join(map(_asset, SCRIPTS))
    data = json.dumps(content, separators=(",", ":"), allow_nan=False)
    parts = headline(summary, tables) | {
        "policy": f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
        "img-src data:; base-uri 'none'; form-action 'none'",
        "style": style,
        "script": script,
        # The JSON is ASCII, and without a "<" nothing in it can end its element.
        "data": data.replace("<", "\\u003c"),
    }
    # One pass, so that a name such as "{{data}}" is not filled in.
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], _asset("page.html"))


def _asset(name: str) -> str:
    return (files("scacopf.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()

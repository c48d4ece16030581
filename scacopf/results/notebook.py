"""A result at a prompt and in a notebook. Both views take its fields by name."""

from collections.abc import Mapping
from html import escape
from typing import Any

WARNINGS_SHOWN = 10
_LEFT = 'style="text-align: left"'


def short_text(kind: str, fields: Mapping[str, Any]) -> str:
    shown = {name: fields[name] for name in ("status", "secure", "periods") if name in fields}
    shown |= {"score": round(float(fields["score"]), 2), "folder": str(fields["folder"])}
    return f"{kind}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def html_view(fields: Mapping[str, Any], costliest: Mapping[str, float]) -> str:
    """It sets no colours, so it fits any theme. Labels and warnings come from users' files."""
    rows = "".join(
        f"<tr><th {_LEFT}>{name}</th><td {_LEFT}>{_text(figure)}</td></tr>"
        for name, figure in _figures(fields, costliest).items()
    )
    parts = [f"<p><strong>{_text(fields['verdict'])}</strong></p>", f"<table>{rows}</table>"]
    if fields["status"] not in ("converged", "assessed"):
        parts.append(f"<p>{_text(fields['message'])}</p>")
    if warnings := fields["warnings"]:
        items = "".join(f"<li>{_text(warning)}</li>" for warning in warnings[:WARNINGS_SHOWN])
        items += "<li>The others are in <code>warnings</code>.</li>" * (len(warnings) > WARNINGS_SHOWN)
        parts.append(f"<details><summary>Warnings: {len(warnings):,}</summary><ul>{items}</ul></details>")
    # Without these classes, Jupyter reads the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _figures(fields: Mapping[str, Any], costliest: Mapping[str, float]) -> dict[str, str]:
    unit = "$" if "periods" in fields else "$/h"

    def shown(name: str, style: str, suffix: str = "") -> str:
        return "" if fields.get(name) is None else f"{fields[name]:{style}} {suffix}".rstrip()

    figures = {
        "Status": fields["status"] + ", not feasible" * (not fields["feasible"]),
        "Periods": shown("periods", ",", f"of {60 * fields.get('hours', 0):g} minutes"),
        "Generation cost": shown("cost", "z,.2f", unit),
        "Penalty": shown("penalty", "z,.2f", unit),
        "Score": shown("score", "z,.2f", unit),
        "Cost of security": shown("cost_of_security", "z,.2f", unit),
        "Costliest outages": "; ".join(f"{label}, {cost:,.2f} {unit}" for label, cost in costliest.items()),
        "Outages with a violation": shown("violated_outages", ","),
        "Periods with a violation": shown("violated_periods", ","),
        "Probability of a violation": shown("violation_probability", ".2%"),
        "Gap, at most": shown("gap", ".3%"),
        "Time": shown("seconds", ",.1f", "s"),
        "Folder": str(fields["folder"]),
    }
    return {name: figure for name, figure in figures.items() if figure}


def _text(text: str) -> str:
    """A path may hold bytes that are no UTF-8, which a notebook cannot store."""
    return escape(text.encode(errors="replace").decode())

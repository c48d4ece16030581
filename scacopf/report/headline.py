"""The parts of the page that can be read without JavaScript, as HTML."""

import html
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from scacopf.report.columns import Tables, finite, row_count
from scacopf.report.remarks import Remark, money, money_unit, remarks, short_verdict

MOST_WARNINGS = 50


def headline(summary: Mapping[str, Any], tables: Tables) -> dict[str, str]:
    """By the name of its slot in `page.html`. Of a schedule, the `tables` are those of one period."""
    checked = ", as far as checked" if summary.get("not_checked") else ""
    badges = {True: f"✓ Secure{checked}", None: "Base case only", False: "✕ Not secure"}
    secure = None if summary.get("secure") is None else bool(summary["secure"])
    case = str(summary.get("case") or "")
    return {
        "case": _text(PurePath(case).name or case or "Report"),
        "mood": "insecure" if secure is False else "secure",
        "badge": badges[secure] if summary.get("feasible") else "✕ Not feasible",
        "verdict": _text(short_verdict(summary)),
        "remarks": "".join(map(_remark, remarks(summary))),
        "figures": _score(summary, tables) + _cost_of_security(summary) + _violated(summary),
        "facts": _text(" · ".join(_facts(summary, tables))),
        "warnings": _warnings(summary.get("warnings") or []),
        "version": _text((summary.get("versions") or {}).get("scacopf", "")),
    }


def _text(value: object) -> str:
    """Lone surrogates, which no UTF-8 file can hold, become question marks."""
    return html.escape(str(value)).encode(errors="replace").decode()


def _known(summary: Mapping[str, Any], key: str) -> float | None:
    return finite(summary.get(key))


def _remark(remark: Remark) -> str:
    items = "".join(f"<li>{_text(item)}</li>" for item in remark.items)
    listed = f"<ul>{items}</ul>" if items else ""
    return f'<div class="remark"><b>{_text(remark.title)}</b> {_text(remark.text)}{listed}</div>'


def _figure(name: str, value: str, unit: str, note: str) -> str:
    return f'<div><dt>{name}</dt><dd><b>{value}</b> {unit}</dd><dd class="note">{note}</dd></div>'


def _score(summary: Mapping[str, Any], tables: Tables) -> str:
    score, cost, penalty, gap = (_known(summary, key) for key in ("score", "cost", "penalty", "gap"))
    if score is None:
        return _figure("Score", "–", "", "not known")
    notes = []
    if all(cell is None for cell in tables["dispatch"]["cost_per_h"]):
        notes.append("penalties alone, as the case has no costs")
    elif cost is not None and penalty is not None:
        notes.append(f"generation {money(cost)} plus penalties&nbsp;{money(penalty)}")
    if gap is not None and summary.get("feasible"):
        notes.append(f"the best possible is at most {max(gap, 0):.2%} lower")
    return _figure("Score", money(score), money_unit(summary), "; ".join(notes))


def _cost_of_security(summary: Mapping[str, Any]) -> str:
    cost, without = _known(summary, "cost_of_security"), _known(summary, "score_without_outages")
    if cost is None or not summary.get("outages"):
        return _figure("Cost of security", "–", "", "not known for this run")
    share = f"{cost / without:z.2%} on top of {money(without)} without outages" if without else ""
    name = "Cost of security" if summary.get("secure") else "Cost of the outages"
    return _figure(name, money(cost), money_unit(summary), share)


def _violated(summary: Mapping[str, Any]) -> str:
    violated, outages = summary.get("violated_outages"), summary.get("outages")
    if "periods" in summary:
        note = (
            f"with a violation in the base case, or after any of {outages:,} outages"
            if outages
            else "in the base case"
        )
        return _figure(
            "Violated periods",
            f"{summary.get('violated_periods') or 0:,}",
            f"of {summary['periods']:,}",
            note,
        )
    if (probability := _known(summary, "violation_probability")) is not None:
        note = (
            f"{violated or 0:,} of {outages:,} events; "
            f"{_known(summary, 'expected_unserved_mw') or 0:,.3f} MW expected unserved"
        )
        return _figure("Probability of a violation", f"{100 * probability:.3g}", "%", note)
    if not outages or violated is None:
        return _figure(
            "Outages", f"{outages or 0:,}", "", "" if outages else "only the base case was studied"
        )
    return _figure(
        "Violated outages",
        f"{violated:,}",
        f"of {outages:,}",
        "with a limit exceeded, or power out of balance",
    )


def _facts(summary: Mapping[str, Any], tables: Tables) -> list[str]:
    nouns = {"buses": ("bus", "buses"), "branches": ("branch", "branches"), "dispatch": ("unit", "units")}
    sizes = {name: row_count(tables[name]) for name in nouns}
    facts = [f"{size:,} {nouns[name][size != 1]}" for name, size in sizes.items()]
    if "periods" in summary:
        facts.append(f"periods of {60 * summary['hours']:g} minutes")
    if isinstance(windows := summary.get("windows"), int) and windows < summary["periods"]:
        facts.append(f"solved in {windows:,} windows")
    if summary.get("response"):
        facts.append(f"{summary['response']} response")
    if summary.get("rules"):
        facts.append(f"{summary['rules']} rules")
    if summary.get("pickup") and summary.get("response") != "corrective":
        facts.append(f"{summary['pickup']} pickup")
    if summary.get("status"):
        facts.append(f"status: {summary['status']}")
    return facts


def _warnings(warnings: list[str]) -> str:
    if not warnings:
        return ""
    items = "".join(f"<li>{_text(warning)}</li>" for warning in warnings[:MOST_WARNINGS])
    if len(warnings) > MOST_WARNINGS:
        items += "<li>The others are in summary.json.</li>"
    title = "1 warning" if len(warnings) == 1 else f"{len(warnings):,} warnings"
    opened = " open" if len(warnings) <= 3 else ""
    return f'<details class="warnings"{opened}><summary>{title}</summary><ul>{items}</ul></details>'

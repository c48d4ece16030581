"""What qualifies the verdict: how the search ended, what it could not secure, and what was not checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from scacopf.report.columns import finite

MOST_UNSECURABLE = 10
COMPLETE = ("converged", "assessed")


@dataclass(frozen=True)
class Remark:
    """Plain text."""

    title: str
    text: str = ""
    items: tuple[str, ...] = ()


def money(value: float) -> str:
    return f"{value:z,.2f}".replace("-", "−")


def money_unit(summary: Mapping[str, Any]) -> str:
    return "$" if "periods" in summary else "$/h"


def has_true_flows(summary: Mapping[str, Any]) -> bool:
    """The tables have held them for as long as the summary has said what was not checked."""
    return "not_checked" in summary


def remarks(summary: Mapping[str, Any]) -> list[Remark]:
    found = (make(summary) for make in (_ending, _last_violations, _unsecurable, _not_checked))
    return [remark for remark in found if remark is not None]


def short_verdict(summary: Mapping[str, Any]) -> str:
    """Without the sentence that a remark repeats as a list."""
    listed = f" Not checked: {'; '.join(summary.get('not_checked') or [])}."
    return str(summary.get("verdict") or "").replace(listed, "")


def _ending(summary: Mapping[str, Any]) -> Remark | None:
    if summary.get("status") == "converged" and summary.get("positions_complete") is False:
        return Remark("Other positions may be better.", str(summary.get("message") or ""))
    if not (status := summary.get("status")) or status in COMPLETE:
        return None
    cause = summary.get("message") or f"Its status is “{status}”."
    return Remark("The search did not converge.", f"{cause} A better dispatch may exist.")


def _last_violations(summary: Mapping[str, Any]) -> Remark | None:
    """Against the dispatch that the search had reached before it raised any price."""
    stages, score, now = summary.get("stages"), finite(summary.get("score")), summary.get("violated_outages")
    if not stages or score is None or now is None or not (before := stages[0]["violated_outages"]):
        return None
    first, factor = stages[0]["score"], (summary.get("options") or {}).get("violation_price", 1)
    prices = "the standard prices" if factor == 1 else f"{factor:g} times the standard prices"
    violated = "1 outage" if before == 1 else f"{before:,} outages"
    start = (
        f"At {prices}, the search reached {money(first)} {money_unit(summary)}, and left {violated} violated."
    )
    share = f" ({abs(score / first - 1):.2%})" if first else ""
    change = f"{money(abs(score - first))} {money_unit(summary)}{share} {'less' if score < first else 'more'}"
    if now >= before:
        return Remark(
            "The last violations remain.", f"{start} This dispatch leaves {now:,}, and scores {change}."
        )
    gain = f"secures {'it' if before == 1 else 'them all'}" if not now else f"leaves {before - now:,} fewer"
    return Remark("The last violations.", f"{start} This dispatch {gain}, and scores {change}.")


def _unsecurable(summary: Mapping[str, Any]) -> Remark | None:
    if not (least := summary.get("unsecurable")):
        return None
    items = [f"{label}: {reason}" for label, reason in list(least.items())[:MOST_UNSECURABLE]]
    if len(least) > MOST_UNSECURABLE:
        items.append(f"And {len(least) - MOST_UNSECURABLE:,} more, which summary.json lists.")
    text = "Unless a finding is proven, it is local, and a very different dispatch might do better."
    return Remark("Could not be secured.", text, tuple(items))


def _not_checked(summary: Mapping[str, Any]) -> Remark | None:
    if not has_true_flows(summary):
        text = (
            "It did not record what was not checked. After an outage, its loadings and voltages are those "
            "of the priced response, whose imbalances can hide a larger overload or a low voltage."
        )
        return Remark("An earlier version made this run.", text)
    clauses = summary["not_checked"]
    return Remark("Not checked:", items=tuple(clauses)) if clauses else None

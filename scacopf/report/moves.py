"""The base case's moves of taps, shifters and shunts in words, for the page and the terminal."""

from collections.abc import Mapping
from typing import Any

from scacopf.report.columns import finite


def move_phrases(summary: Mapping[str, Any], unit: str) -> dict[str, str]:
    """By heading, those that apply: what has moved, what that saves, and what the positions cost."""
    is_searched, moved, phrases = summary.get("position_nodes") is not None, summary.get("moved") or {}, {}
    if moved:
        counts = ", ".join(f"{count:,} {kind}{'s' * (count != 1)}" for kind, count in moved.items())
        over = ", added up over the periods" * ("periods" in summary)
        phrases["moved"] = f"{counts} from the file's positions{over}"
    elif is_searched:
        phrases["moved"] = "no device from the file's position"
    if not is_searched or not summary.get("feasible"):
        return phrases
    has_outages = summary.get("saving_has_outages")
    if moved and (saving := finite(summary.get("saving_of_moves"))) is not None:
        phrases["moves save"] = f"{saving:z,.2f} {unit}{' in the base case alone' * (not has_outages)}"
    elif moved and has_outages is not None:
        kind = "that is feasible and as secure " * has_outages
        in_time = " in time" * (summary.get("status") == "time limit")
        phrases["moves save"] = (
            f"an unknown amount: no dispatch {kind}was found{in_time} with the file's positions"
        )
    if (rounding := finite(summary.get("rounding_cost"))) is not None:
        phrases["rounding"] = f"costs {rounding:z,.2f} {unit} against continuous devices"
    if steps := finite(summary.get("cost_of_steps")):
        phrases["steps"] = f"cost {steps:,.2f} {unit}, which is no part of the score"
    return phrases

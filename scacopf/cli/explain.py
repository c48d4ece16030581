"""Show one outage of a run: its response, its limits, and the set points that would relieve it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING

import scacopf
from scacopf.cli.arguments import declare_json
from scacopf.cli.console import Column, Exit, say, say_figures, say_json, say_table, warn

if TYPE_CHECKING:
    from scacopf.study.explain import Explanation

MOST_ROWS = 10
METHODS = {
    "screen": "a power flow",
    "repair": "a power flow, repaired by linear programs",
    "ipopt": "Ipopt",
    "fallback": "nothing: the response is the base case's voltages",
}
VIOLATION = [("kind", "s"), ("at", "s"), ("size", ",.3f"), ("", "s")]
LOADING = [("branch", "s"), ("base case %", ".1f"), ("after %", ".1f")]
LIMIT = [("unit", "s"), ("limit", "s"), ("base case", ",.1f"), ("after", ",.1f"), ("", "s")]
RELIEF = [("set point", "s"), ("now", "s"), ("move", "s"), ("gain $/h", ",.3f"), ("room", "s")]


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the run's folder")
    parser.add_argument("label", metavar="LABEL", help="the outage, as in outages.csv")
    declare_json(parser)


def run(arguments: Namespace) -> Exit:
    explanation = scacopf.explain(arguments.folder, arguments.label)
    for warning in explanation.warnings:
        warn(warning)
    if arguments.json:
        say_json(explanation.to_dict())
    else:
        _say_response(explanation)
        _say_relief(explanation)
    return Exit.SUCCESS


def _say_response(it: "Explanation") -> None:
    figures = {"outage": it.outage, "loses": it.lost, "solved by": METHODS[it.method]}
    figures["penalty"] = f"{it.penalty:,.2f} $/h of the score"
    if it.penalty_before is not None:
        figures["before"] = f"{it.penalty_before:,.2f} $/h, at the dispatch without outages"
    if it.delta_mw is not None:
        figures["delta"] = f"{it.delta_mw:+,.3f} MW, times each responding unit's participation factor"
    say_figures(
        figures
        | {"units add": f"{it.pick_up_mw:+,.2f} MW", "imbalance": f"{it.imbalance_mw:,.2f} MW over all buses"}
    )
    now, before = (
        [(v.kind, v.element, v.size, v.unit) for v in of] for of in (it.violations, it.violations_before)
    )
    _section("Overloads and other violations", VIOLATION, now)
    if before:
        _section("Violations at the dispatch without outages", VIOLATION, before)
    _section("Most loaded branches", LOADING, list(map(astuple, it.most_loaded)))
    limits = [(*astuple(unit), "Mvar" if unit.limit.startswith("Q") else "MW") for unit in it.units_at_limits]
    _section("Units at limits", LIMIT, limits)


def _say_relief(it: "Explanation") -> None:
    rows = [
        (
            f"{point.quantity} of {point.element}",
            *(
                f"{amount:{sign},.{digits}f} {point.unit}"
                for amount, sign in ((point.value, ""), (point.step, "+"))
            ),
            point.gain,
            f"{point.room:,.{digits}f} {point.unit}",
        )
        for point in it.relief
        for digits in [1 if point.unit == "MW" else 3]
    ]
    if it.relief_is_spent and not rows:
        say("\nNothing needs relief.")
    elif it.relief_is_spent:
        title = (
            "Nothing needs relief now. Nearer the dispatch without outages, these set points would give it"
        )
        _section(title, RELIEF, rows, len(rows))
    else:
        _section("Base set points that would relieve it", RELIEF, rows, len(rows))
    if rows:
        say(
            "A gain is this outage's alone, to first order. It leaves out the move's cost, and other outages."
        )


def _section(
    title: str, columns: list[Column], rows: Sequence[Sequence[object]], most: int = MOST_ROWS
) -> None:
    say(f"\n{title}:" + ("" if rows else " none"))
    if rows:
        say_table(columns, rows[:most], indent="  ")
    if len(rows) > most:
        say(f"  and {len(rows) - most:,} more, which --json lists")

"""Show one outage of a run: its response, its limits, and the set points that would relieve it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING

import scacopf
from scacopf.cli.arguments import declare_json, declare_period
from scacopf.cli.console import Column, Exit, say, say_figures, say_json, say_table, warn

if TYPE_CHECKING:
    from scacopf.analysis.explain import Action, Explanation
    from scacopf.analysis.set_points import SetPoint
    from scacopf.results.violations import Violation

MOST_ROWS = 10
IMBALANCES_NAMED = 2
METHODS = {
    "screen": "a power flow",
    "repair": "a power flow, repaired by linear programs",
    "ipopt": "Ipopt",
    "fallback": "nothing: the response is the base case's voltages",
}
AFTER_A_COLLAPSE = {
    "voltage collapse": "with that load shed",
    "export collapse": "with that generation lowered",
    "no power flow": "of the priced response",
}
VIOLATION = [("kind", "s"), ("at", "s"), ("size", ",.3f"), ("", "s")]
LOADING = [("branch", "s"), ("base case %", ".1f"), ("after %", ".1f")]
LIMIT = [("unit", "s"), ("limit", "s"), ("base case", ",.1f"), ("after", ",.1f"), ("", "s")]
ACTION = [("moves", "s"), ("at", "s"), ("base case", ""), ("after", ""), ("", "s")]
STYLES = {"MW": ",.1f", "Mvar": ",.2f", "position": ".0f", "deg": ".2f"}
RELIEF = [("set point", "s"), ("now", ""), ("move", ""), ("room", ""), ("", "s"), ("gain $/h", ",.3f")]


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the run's folder")
    parser.add_argument("label", metavar="LABEL", help="the outage, as in outages.csv")
    declare_period(parser)
    declare_json(parser)


def run(arguments: Namespace) -> Exit:
    explanation = scacopf.explain(arguments.folder, arguments.label, arguments.period)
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
    figures["units add"] = f"{it.pick_up_mw:+,.2f} MW"
    figures["imbalance"] = (
        f"{it.shortage_mw:,.2f} MW of load unserved, and {it.surplus_mw:,.2f} MW in surplus"
    )
    for name, voltage in (("lowest voltage", it.lowest_voltage), ("highest voltage", it.highest_voltage)):
        if voltage is not None:
            figures[name] = f"{voltage.after:.4f} p.u. at {voltage.bus}, from {voltage.base:.4f}"
    say_figures(figures)
    if it.given_up:
        say(f"\nIt was given up: {it.given_up}.")
    for violation in it.violations:
        if figures_are := AFTER_A_COLLAPSE.get(violation.kind):
            say(f"\nNo power flow was found: {violation}. The figures are those {figures_are}.")
    _section("Overloads and other violations", VIOLATION, _folded(it.violations))
    if it.violations_before:
        _section("Violations at the dispatch without outages", VIOLATION, _folded(it.violations_before))
    if it.actions or it.after_outage != "units":
        _section("Actions after the outage", ACTION, list(map(_action_row, it.actions)))
    _section("Most loaded branches", LOADING, list(map(astuple, it.most_loaded)))
    limits = [(*astuple(unit), "Mvar" if unit.limit.startswith("Q") else "MW") for unit in it.units_at_limits]
    _section("Units at limits", LIMIT, limits)


def _action_row(action: "Action") -> tuple[str, ...]:
    style = "z" + STYLES.get(action.unit, ".4f")
    return action.kind, action.element, f"{action.base:{style}}", f"{action.after:{style}}", action.unit


def _folded(violations: "Sequence[Violation]") -> list[tuple[str, str, float, str]]:
    """Small imbalances come by the dozen, and would hide the overloads."""
    rows = [(each.kind, each.element, each.size, each.unit) for each in violations]
    for kind in ("real imbalance", "reactive imbalance"):
        if len(rest := [row for row in rows if row[0] == kind][IMBALANCES_NAMED:]) > 1:
            folded = set(rest)
            rows = [row for row in rows if row not in folded]
            rows.append((kind, f"{len(rest):,} more buses", sum(row[2] for row in rest), rest[0][3]))
    return rows


def _say_relief(it: "Explanation") -> None:
    if it.relief_is_spent and not it.relief:
        say("\nNothing needs relief.")
        return
    title = "Base set points that would relieve it"
    if it.relief_is_spent:
        title = "Nothing needs relief now. Nearer the dispatch without outages, these would give it"
    _section(title, RELIEF, list(map(_relief_row, it.relief)), len(it.relief))
    if it.relief:
        say("A gain is this outage's alone, to first order: without the move's cost, or other outages.")


def _relief_row(point: "SetPoint") -> tuple[object, ...]:
    style = STYLES.get(point.unit, ".3f")
    now, move, room = (f"{point.value:{style}}", f"{point.step:+{style}}", f"{point.room:{style}}")
    return f"{point.quantity} of {point.element}", now, move, room, point.unit, point.gain


def _section(
    title: str, columns: list[Column], rows: Sequence[Sequence[object]], most: int = MOST_ROWS
) -> None:
    say(f"\n{title}:" + ("" if rows else " none"))
    if rows:
        say_table(columns, rows[:most], indent="  ")
    if len(rows) > most:
        say(f"  and {len(rows) - most:,} more, which --json lists")

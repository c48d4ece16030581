"""Score the solution files of any solver, and name the worst violations."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

import scacopf
from scacopf.cli.arguments import declare_case, declare_json, declare_pickup
from scacopf.cli.console import Exit, say, say_figures, say_json, verdict, warn
from scacopf.run.options import RESPONSES

if TYPE_CHECKING:
    from scacopf.results.violations import Violation


def declare(parser: ArgumentParser) -> None:
    declare_case(parser)
    declare_pickup(parser)
    parser.add_argument("folder", metavar="DIR", help="the folder of solution1.txt and solution2.txt")
    parser.add_argument(
        "--response",
        choices=RESPONSES,
        help="the rules after an outage (default: as in DIR's summary.json, or else droop)",
    )
    parser.add_argument(
        "--ramp",
        type=float,
        metavar="SHARE",
        help="ramp limit, as a share of capacity (default: as in summary.json, or else the case's)",
    )
    declare_json(parser)


def run(arguments: Namespace) -> Exit:
    evaluation = scacopf.evaluate(
        arguments.case,
        arguments.folder,
        contingencies=arguments.contingencies,
        response=arguments.response,
        ramp=arguments.ramp,
        rules=arguments.rules,
        pickup=arguments.pickup,
    )
    for warning in evaluation.warnings:
        warn(warning)
    if arguments.json:
        say_json(evaluation.to_dict())
    else:
        figures = verdict(evaluation.score, evaluation.cost, evaluation.penalty, evaluation.feasible)
        say_figures({**figures, "outages": evaluation.outages})
        if evaluation.response == "corrective":
            say("\nScored by the corrective rules: this is not a competition solution.")
        _say_violations("Worst breaches of hard limits", evaluation.worst_hard)
        _say_violations("Worst priced violations", evaluation.worst_soft)
    return Exit.SUCCESS if evaluation.feasible else Exit.FAILURE


def _say_violations(title: str, violations: "Sequence[Violation]") -> None:
    if violations:
        say(f"\n{title}:")
    for violation in violations:
        when = "in the base case" if violation.outage is None else f"after outage {violation.outage}"
        say(f"{violation.size:12.4g} {violation.unit:<4}  {violation.kind}, {violation.element}, {when}")

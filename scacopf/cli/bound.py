"""Prove a lower bound on a case's score."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

import scacopf
from scacopf.cli.arguments import declare_controls, declare_json, declare_rules
from scacopf.cli.console import Exit, say_figures, say_json, warn


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case with generation costs; its outages play no part")
    parser.add_argument(
        "--relaxation",
        choices=("soc", "sdp"),
        default="soc",
        help="second-order cone, or the tighter and slower semidefinite one (default: soc)",
    )
    declare_rules(parser)
    declare_controls(parser)
    declare_json(parser)


def run(arguments: Namespace) -> Exit:
    result = scacopf.bound(
        arguments.case, arguments.relaxation, controls=arguments.controls, rules=arguments.rules
    )
    for warning in result.warnings:
        warn(warning)
    if arguments.json:
        say_json(asdict(result))
    else:
        say_figures({"lower_bound": f"{result.lower_bound:,.2f} $/h", "relaxation": result.relaxation})
    return Exit.SUCCESS

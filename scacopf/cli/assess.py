"""Find the best response to every outage for a given base case."""

from argparse import ArgumentParser, Namespace

import scacopf
from scacopf.cli.arguments import declare_case, declare_run, options_from
from scacopf.cli.console import Exit
from scacopf.cli.display import show_run


def declare(parser: ArgumentParser) -> None:
    declare_case(parser)
    parser.add_argument(
        "--dispatch", metavar="FILE", help="the base case, as a solution1.txt (default: the case's own)"
    )
    declare_run(parser)


def run(arguments: Namespace) -> Exit:
    case, dispatch, out, options = arguments.case, arguments.dispatch, arguments.out, options_from(arguments)
    return show_run(lambda display: scacopf.assess(case, dispatch, out, options, observer=display))

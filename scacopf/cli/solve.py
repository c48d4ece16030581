"""Find the cheapest dispatch that survives the outages."""

from argparse import ArgumentParser, Namespace

import scacopf
from scacopf.cli.arguments import declare_case, declare_run, options_from
from scacopf.cli.console import Exit
from scacopf.cli.display import show_run


def declare(parser: ArgumentParser) -> None:
    declare_case(parser)
    declare_run(parser)


def run(arguments: Namespace) -> Exit:
    options = options_from(arguments)
    return show_run(lambda display: scacopf.solve(arguments.case, arguments.out, options, observer=display))

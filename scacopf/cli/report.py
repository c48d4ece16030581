"""Write a finished run's report.html again, from its tables."""

from argparse import ArgumentParser, Namespace

import scacopf
from scacopf.cli.console import Exit, say


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the run's folder")
    parser.add_argument(
        "--period", metavar="N", help="of a schedule: that one's own report, by its number or time"
    )


def run(arguments: Namespace) -> Exit:
    say(f"Wrote {scacopf.write_report(arguments.folder, arguments.period)}")
    return Exit.SUCCESS

"""Write the solved case as MATPOWER, pandapower or the competition's four files."""

from argparse import ArgumentParser, Namespace

import scacopf
from scacopf.cli.arguments import declare_period
from scacopf.cli.console import Exit, say, warn


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", nargs="?", help="the case (default: the run's own)")
    parser.add_argument("folder", metavar="DIR", help="the run's folder")
    parser.add_argument("--to", required=True, metavar="PATH", help="a .m file, a .json file or a folder")
    parser.add_argument(
        "--format", choices=["matpower", "pandapower", "competition"], help="default: by the suffix of PATH"
    )
    parser.add_argument("--contingencies", metavar="LIST", help="the outages of case.con, as for solve")
    parser.add_argument(
        "--outage", metavar="LABEL", help="write the case after this outage, with its actions"
    )
    declare_period(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def run(arguments: Namespace) -> Exit:
    notes = scacopf.export(
        arguments.case,
        arguments.folder,
        arguments.to,
        format=arguments.format,
        contingencies=arguments.contingencies,
        overwrite=arguments.overwrite,
        period=arguments.period,
        outage=arguments.outage,
    )
    for note in notes:
        warn(note)
    say(f"Wrote {arguments.to}")
    return Exit.SUCCESS

"""The arguments that several subcommands share."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import fields

from scacopf.study.options import Options


def declare_case(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="the folder of a case, or one of its files")
    parser.add_argument("--contingencies", metavar="FILE", help="an outage list in place of the case's own")


def declare_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def declare_run(parser: ArgumentParser) -> None:
    """The run folder, and a flag for each field of `Options`, which alone holds the defaults."""
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write the run to")
    add = parser.add_argument_group("run options", argument_default=SUPPRESS).add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="wall clock for the whole run (default: none)")
    add("--workers", type=int, metavar="N", help="local processes (default: all cores); ignored under MPI")
    add("--mu", type=float, help=f"penalty weight of the outage subproblems (default: {Options.mu:g})")
    add(
        "--tolerance",
        type=float,
        metavar="SHARE",
        help=f"gains below this share of the score are not pursued (default: {Options.tolerance:g})",
    )
    add("--overwrite", action="store_true", help="replace an earlier run in DIR")
    add("--no-solution2", action="store_false", dest="solution2", help="do not write solution2.txt")


def options_from(arguments: Namespace) -> Options:
    given = vars(arguments)
    return Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})

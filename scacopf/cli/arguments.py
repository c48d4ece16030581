"""The arguments that several subcommands share."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer
from dataclasses import fields

from scacopf.run.options import AFTER_OUTAGE, PICKUPS, RECOURSES, RESPONSES, RULES, Options


def declare_case(parser: ArgumentParser) -> None:
    parser.add_argument(
        "case", metavar="CASE", help="a MATPOWER, pandapower or PSS/E file, or a case's folder"
    )
    parser.add_argument(
        "--contingencies",
        metavar="LIST",
        help="a file, n-1, branches, generators or none (default: the case's own list, else n-1)",
    )
    declare_rules(parser)


def declare_rules(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--rules",
        choices=RULES,
        help="whether devices follow the competition's conventions or the file's settings "
        "(default: competition with a .rop file, else file)",
    )


def declare_lists(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--subsystems", metavar="FILE", help="the .sub file of the list's rules (default: the one beside it)")
    add(
        "--monitor",
        metavar="FILE",
        help="a .mon file, or all (default: the list's or the case's own, else all)",
    )


def declare_pickup(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--pickup",
        choices=PICKUPS,
        help="whose units make up a loss (default: island, or by the competition area)",
    )


def declare_controls(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--controls",
        metavar="LIST",
        help="what the dispatch sets, at real positions: some of taps,shifters,shunts, or none "
        "(default: shunts, as if continuous)",
    )


def declare_json(parser: _ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def declare_run(parser: ArgumentParser) -> None:
    """The run folder, and a flag for each field of `Options`, which alone holds the defaults."""
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder to write the run to")
    declare_lists(parser)
    declare_pickup(parser)
    group = parser.add_argument_group("run options", argument_default=SUPPRESS)
    add = group.add_argument
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="wall clock for the whole run (default: none, or the rest of a Slurm job)",
    )
    add("--response", choices=RESPONSES, help="how units answer an outage (default: droop)")
    declare_controls(group)
    add(
        "--after-outage",
        choices=AFTER_OUTAGE,
        help="what acts after an outage: the units alone, also the devices' own controllers, or also the "
        "controls (default: optimised shunts, and no taps)",
    )
    add("--ramp", type=float, metavar="SHARE", help="the corrective ramp limit, of each unit's capacity")
    add(
        "--workers",
        type=int,
        metavar="N",
        help="local processes (default: all cores that are granted); ignored under MPI",
    )
    add("--mu", type=float, help=f"penalty weight of the outage subproblems (default: {Options.mu:g})")
    add(
        "--tolerance",
        type=float,
        metavar="SHARE",
        help=f"gains below this share of the score are not pursued (default: {Options.tolerance:g})",
    )
    add("--overwrite", action="store_true", help="replace an earlier run in DIR")
    add("--resume", action="store_true", help="go on from the checkpoint in DIR, if there is one")
    add("--warm-start", metavar="DIR", help="start from an earlier run on the same grid")
    declare_ipopt_option(group)
    add("--no-solution2", action="store_false", dest="solution2", help="do not write solution2.txt")
    add("--verbose", action="store_true", help="print every iteration, not only the main steps")


def declare_search(group: _ActionsContainer) -> None:
    add = group.add_argument
    add("--secure", action="store_true", help="find the cheapest dispatch that leaves no violation at all")
    add(
        "--violation-price", type=float, metavar="FACTOR", help="scale the prices of violations in the search"
    )
    add("--step-cost", type=float, metavar="COST", help="in $/h, of each step that a control is moved")
    add(
        "--recourse",
        choices=RECOURSES,
        help="ipopt: every outage with a penalty is solved by Ipopt (default: auto)",
    )


def declare_scenarios(group: _ActionsContainer) -> None:
    group.add_argument(
        "--scenarios", metavar="FILE", help="CSV: weighted scenarios of available power and load"
    )


def declare_period(parser: ArgumentParser) -> None:
    parser.add_argument("--period", metavar="N", help="of a schedule: its number from 1, or its time")


def declare_ipopt_option(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--ipopt-option",
        action="append",
        type=_key_and_value,
        dest="ipopt_options",
        metavar="KEY=VALUE",
        help="an option for Ipopt, such as linear_solver=ma57; may be repeated",
    )


def _key_and_value(text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key and value):
        raise ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value


def options_from(arguments: Namespace) -> Options:
    given = dict(vars(arguments))
    given["ipopt_options"] = dict(given.get("ipopt_options", ()))
    return Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})

"""Find the cheapest dispatch over a day or more that survives the outages in every period."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace

import scacopf
from scacopf.cli.arguments import declare_case, declare_run, declare_search, options_from
from scacopf.cli.console import Exit
from scacopf.cli.display import show_run

USES_RANKS = True
KEYWORDS = (
    "reactive_loads",
    "availability",
    "storage",
    "periods",
    "step",
    "ramp_rate",
    "timezone",
    "date_order",
    "window",
    "period_folders",
)


def declare(parser: ArgumentParser) -> None:
    declare_case(parser)
    add = parser.add_argument_group("the periods").add_argument
    add("--loads", metavar="FILE", required=True, help="CSV: times, and MW per bus or one column of factors")
    add("--reactive-loads", metavar="FILE", help="CSV: times, and Mvar per bus (default: power factors stay)")
    add("--availability", metavar="FILE", help="CSV: times, and the MW that each unit can give at most")
    add("--storage", metavar="FILE", help="CSV: a row per store, with bus, power_mw, energy_mwh and more")
    add("--periods", type=int, metavar="N", help="schedule only the first N")
    add(
        "--step",
        type=float,
        metavar="MINUTES",
        help="average to periods of this length (default: the loads')",
    )
    add(
        "--ramp-rate",
        type=float,
        metavar="SHARE",
        help="of each unit's capacity per hour (default: the case's)",
    )
    add("--timezone", metavar="ZONE", help="of times without a UTC offset, such as Europe/Berlin or UTC")
    add("--date-order", choices=("dmy", "mdy"), help="how dates such as 01/07/2017 are meant")
    add("--window", type=float, metavar="HOURS", help="solve in windows this long; inf for one joint solve")
    add(
        "--period-folders",
        action=BooleanOptionalAction,
        help="a folder for each (default: up to 999 periods)",
    )
    declare_run(parser)
    declare_search(parser.add_argument_group("search options", argument_default=SUPPRESS))


def run(arguments: Namespace) -> Exit:
    options, chosen = options_from(arguments), {name: getattr(arguments, name) for name in KEYWORDS}
    case, loads, out = arguments.case, arguments.loads, arguments.out
    return show_run(
        lambda display: scacopf.schedule(case, loads, out, options, observer=display, **chosen),
        options.secure,
    )

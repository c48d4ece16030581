"""Find the cheapest dispatch over a day or more that survives the outages in every period."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable

import scacopf
from scacopf.cli.arguments import declare_case, declare_run, declare_search, options_from
from scacopf.cli.console import Exit, say
from scacopf.cli.display import show_run

USES_RANKS = True
KEYWORDS = (
    *("reactive_loads", "availability", "costs", "storage", "start", "periods", "step", "ramp_rate"),
    *("timezone", "date_order", "time_marks", "row_minutes", "columns", "per_unit", "decimal"),
    *("window", "period_folders"),
)


def declare_periods(parser: ArgumentParser, required: bool) -> Callable[..., object]:
    """Returns what adds a flag to the group of the periods."""
    add = parser.add_argument_group("the periods").add_argument
    add("--loads", metavar="FILE", required=required, help="times, and loads by bus, area or element; or net")
    add("--reactive-loads", metavar="FILE", help="times, and Mvar per bus (default: power factors stay)")
    add("--availability", metavar="FILE", help="times, and the MW that each unit can give at most")
    add("--costs", metavar="FILE", help="times, and per unit a price [$/MWh] or a [factor] on its cost")
    add("--storage", metavar="FILE", help="a row per store, with bus, power_mw, energy_mwh and more")
    add("--start", metavar="TIME", help="when the first period begins (default: with the profiles)")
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
    choose = parser.add_argument_group("where a profile can be read in two ways").add_argument
    choose("--timezone", metavar="ZONE", help="of times without a UTC offset, such as Europe/Berlin or UTC")
    choose("--date-order", choices=("dmy", "mdy"), help="how dates such as 01/07/2017 are meant")
    choose("--time-marks", choices=("start", "end"), help="which end of its row a time gives")
    choose("--row-minutes", type=float, metavar="MINUTES", help="the length of rows that are only numbered")
    choose("--columns", choices=("bus", "area", "element", "system"), help="what a heading such as 2 names")
    choose("--per-unit", choices=("own", "base"), help="whether [pu] is of an element's power or the base")
    choose("--decimal", choices=("point", "comma"), help="the decimal mark of numbers such as 1.094")
    return add


def declare(parser: ArgumentParser) -> None:
    declare_case(parser)
    add = declare_periods(parser, required=True)
    add("--window", type=float, metavar="HOURS", help="solve in windows this long; inf for one joint solve")
    add(
        "--period-folders",
        action=BooleanOptionalAction,
        help="a folder for each (default: up to 999 periods)",
    )
    declare_run(parser)
    declare_search(parser.add_argument_group("search options", argument_default=SUPPRESS))


def _say_read(text: str) -> None:
    say(f"{text}\n")


def run(arguments: Namespace) -> Exit:
    options, chosen = options_from(arguments), {name: getattr(arguments, name) for name in KEYWORDS}
    case, loads, out = arguments.case, arguments.loads, arguments.out
    return show_run(
        lambda display: scacopf.schedule(
            case, loads, out, options, observer=display, on_read=_say_read, **chosen
        ),
        options.secure,
    )

"""Check a case and show its size; with --loads, also how its profiles are read."""

from argparse import ArgumentParser, Namespace

import scacopf
from scacopf.cli.arguments import declare_case, declare_json, declare_lists
from scacopf.cli.console import Exit, say, say_figures, say_json, warn
from scacopf.cli.schedule import KEYWORDS, declare_periods
from scacopf.errors import Fault, InputError

LOAD_DECIMALS = 6
"""Enough for any file, and hides the rounding of the way through per unit."""


def declare(parser: ArgumentParser) -> None:
    declare_case(parser)
    declare_lists(parser)
    declare_json(parser)
    declare_periods(parser, required=False)


def run(arguments: Namespace) -> Exit:
    case = scacopf.load_case(
        arguments.case,
        arguments.contingencies,
        rules=arguments.rules,
        subsystems=arguments.subsystems,
        monitor=arguments.monitor,
    )
    grid, units = case.grid, case.grid.units
    shifters = int(grid.taps.is_shifter.sum()) if grid.taps else 0
    banks = {*(grid.buses.b_min < grid.buses.b_max).nonzero()[0], *(grid.banks.bus if grid.banks else ())}
    is_remote = units.in_service & (units.regulated_bus is not None) & (units.regulated_bus != units.bus)
    figures = {
        "buses": len(grid.buses),
        "generators": len(grid.units),
        "generators_in_service": int(grid.units.in_service.sum()),
        "branches": len(grid.branches),
        "branches_in_service": int(grid.branches.in_service.sum()),
        "taps": len(grid.taps or ()) - shifters,
        "shifters": shifters,
        "banks": len(banks),
        "interfaces": len(grid.interfaces or ()),
        "remote_regulators": int(is_remote.sum()),
        "contingencies": len(case.outages),
        "load_mw": round(float(grid.buses.p_load.sum()) * grid.base_mva, LOAD_DECIMALS),
    }
    warnings, text = case.warnings, ""
    profiles: dict[str, object] = {}
    if arguments.loads is not None:
        warnings, text, profiles = _read_profiles(case, arguments)
    elif given := [name for name in KEYWORDS if getattr(arguments, name, None) is not None]:
        raise InputError(Fault(f"--{given[0].replace('_', '-')} belongs to a schedule", "Give --loads too"))
    for warning in warnings:
        warn(warning)
    if arguments.json:
        say_json({**figures, **profiles, "warnings": warnings})
    else:
        say_figures(figures)
        if text:
            say(f"\n{text}")
    return Exit.SUCCESS


def _read_profiles(case: "scacopf.Case", given: Namespace) -> tuple[tuple[str, ...], str, dict[str, object]]:
    """The warnings, and the account as text and for JSON."""
    from scacopf.formats.profiles.choices import Choices
    from scacopf.formats.profiles.periods import Timing
    from scacopf.run.schedule import read_periods

    sources = {name: getattr(given, name) for name in ("loads", "reactive_loads", "availability", "costs")}
    timing = Timing(
        given.periods, given.step, given.timezone, given.date_order, given.start, given.row_minutes
    )
    choices = Choices(given.columns, given.per_unit, given.decimal, given.time_marks)
    horizon, account = read_periods(
        given.case, case, sources, given.storage, timing, choices, given.ramp_rate
    )
    return horizon.case.warnings, account.text(), {"profiles": account.files, "schedule": account.schedule}

"""Check a case and show its size."""

from argparse import ArgumentParser, Namespace

import scacopf
from scacopf.cli.arguments import declare_case, declare_json, declare_lists
from scacopf.cli.console import Exit, say_figures, say_json, warn

LOAD_DECIMALS = 6
"""Enough for any file, and hides the rounding of the way through per unit."""


def declare(parser: ArgumentParser) -> None:
    declare_case(parser)
    declare_lists(parser)
    declare_json(parser)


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
    for warning in case.warnings:
        warn(warning)
    if arguments.json:
        say_json({**figures, "warnings": case.warnings})
    else:
        say_figures(figures)
    return Exit.SUCCESS

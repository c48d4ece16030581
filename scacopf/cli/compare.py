"""Tabulate runs, such as those of a job array, with geometric means."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict

import scacopf
from scacopf.cli.arguments import declare_json
from scacopf.cli.console import Exit, say_bytes, say_json, say_table, warn
from scacopf.report.columns import from_rows
from scacopf.report.csv_files import format_csv

# Column: heading, format.
SHOWN = {
    "run": ("run", "s"),
    "status": ("status", "s"),
    "feasible": ("feasible", ""),
    "score": ("score $/h", ",.2f"),
    "penalty": ("penalty $/h", ",.2f"),
    "cost_of_security": ("security $/h", ",.2f"),
    "outages": ("outages", ","),
    "violated_outages": ("violated", ","),
    "seconds": ("seconds", ",.1f"),
}


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", nargs="+", help="a run's folder, or a folder of them")
    formats = parser.add_mutually_exclusive_group()
    declare_json(formats)
    formats.add_argument("--csv", action="store_true", help="print CSV")


def run(arguments: Namespace) -> Exit:
    comparison = scacopf.compare(*arguments.folders)
    for warning in comparison.warnings:
        warn(warning)
    rows = [*comparison.runs, {"run": "geometric mean", **comparison.geometric_means}]
    if arguments.json:
        say_json(asdict(comparison))
    elif arguments.csv:
        say_bytes(format_csv(from_rows(rows, rows[0])))
    else:
        say_table(list(SHOWN.values()), [[row.get(name) for name in SHOWN] for row in rows])
    return Exit.SUCCESS

"""The command `scacopf`. Nothing here imports a numerical library before a subcommand runs.

A subcommand is a module in `COMMANDS`. Its name and docstring are the subcommand's name and help,
`declare(parser)` adds its arguments, and `run(arguments)` returns the exit status.
"""

import argparse
import os
import traceback
from collections.abc import Sequence
from importlib import import_module

from scacopf import __version__
from scacopf.cli import (
    assess,
    bound,
    compare,
    contingencies,
    doctor,
    evaluate,
    example,
    explain,
    export,
    info,
    report,
    solve,
)
from scacopf.cli.console import Exit, complain, flush
from scacopf.errors import InputError, ScacopfError
from scacopf.parallel import ONE_THREAD, is_master, on_master, set_exit_status
from scacopf.parallel.launcher import detect_launch

COMMANDS = [
    solve,
    assess,
    report,
    explain,
    compare,
    evaluate,
    bound,
    export,
    info,
    contingencies,
    example,
    doctor,
]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on rank 0, with any other ranks as its workers. All return its exit status."""
    os.environ.update(ONE_THREAD)
    if detect_launch():
        # Otherwise the workers would start to load the solver only after rank 0 has.
        import_module("scacopf.run.api")
    try:
        status = on_master(lambda: _execute(argv))
    except ScacopfError as error:
        if is_master():
            complain(f"error: {error}")
        status = Exit.FAILURE
    set_exit_status(status)
    return status


def _execute(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
        return int(arguments.run(arguments))
    except SystemExit as request:
        return Exit.BAD_INPUT if request.code else Exit.SUCCESS
    except ScacopfError as error:
        complain(f"error: {error}")
        return Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILURE
    except KeyboardInterrupt:
        complain("error: interrupted")
        return Exit.FAILURE
    except Exception:
        complain(traceback.format_exc().rstrip())
        return Exit.FAILURE
    finally:
        flush()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scacopf",
        description="Security-constrained AC optimal power flow.",
        epilog="Exit status: 0 for a feasible solution, 2 for bad input, "
        "3 if --secure leaves a violation, 1 otherwise.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"scacopf {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        name = command.__name__.rpartition(".")[2]
        subparser = subparsers.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        command.declare(subparser)
        subparser.set_defaults(run=command.run)
    return parser

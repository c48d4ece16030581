"""The command `scacopf`. Nothing here imports a numerical library before a subcommand runs.

A subcommand is a module in `COMMANDS`. Its name and docstring are the subcommand's name and help,
`declare(parser)` adds its arguments, and `run(arguments)` returns the exit status. One that has work for
other MPI ranks sets `USES_RANKS = True`; no other starts MPI.
"""

import argparse
import atexit
import gc
import io
import os
import traceback
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stderr, redirect_stdout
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
    schedule,
    solve,
)
from scacopf.cli.console import Exit, complain, flush, lost_output
from scacopf.cli.display import verbose
from scacopf.collector import collector_paused
from scacopf.errors import InputError, ScacopfError
from scacopf.parallel import ONE_THREAD, is_master, on_master, set_exit_status
from scacopf.parallel.launcher import detect_launch, mpi_turned_off

COMMANDS = [
    solve,
    schedule,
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
    """Run the command on rank 0.

    If it uses ranks, the others are its workers, and all return its exit status. If not, they return 0.
    """
    os.environ.update(ONE_THREAD)
    arguments = _parse_silently(argv)
    with mpi_turned_off() if getattr(arguments, "no_mpi", False) else nullcontext():
        if arguments is not None and arguments.uses_ranks:
            return _execute_with_ranks(argv)
        if not is_master():
            return Exit.SUCCESS
        with mpi_turned_off():
            return _execute(argv)


def _parse_silently(argv: Sequence[str] | None) -> argparse.Namespace | None:
    """None if the arguments are wrong, or ask only for help or the version."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            return _parser().parse_args(argv)
        except SystemExit:
            return None


def _execute_with_ranks(argv: Sequence[str] | None) -> int:
    if detect_launch():
        # Otherwise the workers would start to load the solver only after rank 0 has.
        _load_solver(argv)
    try:
        status = on_master(lambda: _execute(argv))
    except ScacopfError as error:
        if is_master():
            complain(f"error: {error}")
        status = Exit.FAILURE
    set_exit_status(status)
    return status


def _load_solver(argv: Sequence[str] | None) -> None:
    """If the process is the command's own, the garbage collector need never look at the modules."""
    with collector_paused():
        import_module("scacopf.run.api")
        if argv is None:
            gc.freeze()
            atexit.register(gc.freeze)


def _execute(argv: Sequence[str] | None) -> int:
    lost_output.clear()
    try:
        arguments = _parser().parse_args(argv)
        verbose.set(getattr(arguments, "verbose", False))
        if arguments.uses_ranks:
            _load_solver(argv)
        return int(arguments.run(arguments)) or (Exit.FAILURE if lost_output else Exit.SUCCESS)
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
    _declare_no_mpi(parser)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        name = command.__name__.rpartition(".")[2]
        subparser = subparsers.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        command.declare(subparser)
        _declare_no_mpi(subparser)
        subparser.set_defaults(run=command.run, uses_ranks=getattr(command, "USES_RANKS", False))
    return parser


def _declare_no_mpi(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-mpi",
        action="store_true",
        default=argparse.SUPPRESS,
        help="work alone, whatever launcher started this process (or set SCACOPF_MPI=0)",
    )

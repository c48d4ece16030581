"""Write out a shipped case to try."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from scacopf.cli.console import Exit, say
from scacopf.errors import Fault, InputError
from scacopf.system.terminal import command_line

CASES = ("ieee14", "ieee14-day", "ieee118")
DEFAULT_CASE = "ieee118"


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder to write the case to")
    parser.add_argument("--case", choices=CASES, default=DEFAULT_CASE, help="default: %(default)s")


def run(arguments: Namespace) -> Exit:
    from scacopf.formats.files import write_atomically, write_error
    from scacopf.formats.shipped import shipped_cases

    folder, shipped = arguments.folder, shipped_cases()
    network, profiles = (
        shipped / arguments.case.removesuffix("-day"),
        sorted((shipped / arguments.case).glob("*.csv")),
    )
    sources = [*sorted(network.glob("case.*")), *profiles, shipped / "README.md"]
    taken = [folder / source.name for source in sources if os.path.lexists(folder / source.name)]
    if taken:
        raise InputError(Fault("The file exists", "Choose another folder", str(file)) for file in taken)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
    for source in sources:
        write_atomically(folder / source.name, source.read_bytes())
    say(f"Wrote {arguments.case} to {folder}. To solve it:")
    files = {"--loads": "loads.csv", "--availability": "wind.csv", "--storage": "storage.csv"}
    flags = [word for flag, name in files.items() for word in (flag, str(folder / name))]
    command = ["schedule", str(folder), *flags] if profiles else ["solve", str(folder)]
    say(f"    scacopf {command_line(command)} --out run")
    return Exit.SUCCESS

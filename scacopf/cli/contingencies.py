"""Write a list of single outages, or a sample of pairs, as a .con file."""

import math
import os
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import scacopf
from scacopf.cli.console import Exit, say, warn
from scacopf.errors import Fault, InputError

if TYPE_CHECKING:
    from scacopf.arrays import Flags
    from scacopf.grid import Buses

KINDS = ("n-1", "branches", "generators")


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="CASE", help="a MATPOWER, pandapower or PSS/E file, or a case's folder")
    add("--out", metavar="FILE", help="the file to write (default: standard output)")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--kind", choices=KINDS, default=KINDS[0], help="the elements to lose (default: %(default)s)")
    add("--min-kv", type=float, default=-math.inf, metavar="KV", help="only at buses of at least KV")
    add("--max-kv", type=float, default=math.inf, metavar="KV", help="only at buses of at most KV")
    add("--area", type=int, action="append", metavar="N", help="only at buses of this area; may be repeated")
    add("--pairs", type=int, metavar="N", help="write N random pairs (N-2) in place of the single outages")
    add("--seed", type=int, default=0, metavar="S", help="the seed of the pairs (default: %(default)s)")


def run(arguments: Namespace) -> Exit:
    from scacopf.formats.files import write_atomically
    from scacopf.formats.findings import Findings
    from scacopf.formats.outages.selection import sample_pairs, select_outages
    from scacopf.formats.psse.writer import con_lines

    _check(arguments)
    case = scacopf.load_case(arguments.case, "none")
    findings, within = Findings(), _chosen_buses(case.grid.buses, arguments)
    outages = select_outages(case.grid, arguments.kind, arguments.case, findings, within)
    if arguments.pairs:
        outages = sample_pairs(case.grid, outages, arguments.pairs, arguments.seed, arguments.case, findings)
    for warning in (*case.warnings, *findings.warnings):
        warn(warning)
    text = "\n".join(con_lines(case.grid, outages))
    if arguments.out is None:
        say(text)
    else:
        write_atomically(arguments.out, f"{text}\n".encode())
        say(f"Wrote {len(outages)} outage{'' if len(outages) == 1 else 's'} to {arguments.out}.")
    return Exit.SUCCESS


def _check(arguments: Namespace) -> None:
    faults, out = [], arguments.out
    if not arguments.min_kv <= arguments.max_kv:
        faults.append(Fault("--min-kv and --max-kv give no range", "Give numbers, the lower to --min-kv"))
    if arguments.pairs is not None and arguments.pairs < 1:
        faults.append(Fault(f"--pairs is {arguments.pairs}", "Ask for at least 1"))
    if out is not None and not out.lower().endswith(".con"):
        faults.append(Fault("The list is a .con file", "End the name in .con", out))
    elif out is not None and os.path.lexists(out) and not arguments.overwrite:
        faults.append(Fault("The file exists", "Choose another name, or add --overwrite", out))
    if faults:
        raise InputError(faults)


def _chosen_buses(buses: "Buses", arguments: Namespace) -> "Flags":
    import numpy as np

    areas = np.unique(buses.area).tolist()
    for area in arguments.area or ():
        if area not in areas:
            remedy = f"The nearest is {min(areas, key=lambda known: abs(known - area))}"
            raise InputError(Fault(f"There is no area {area}", remedy, arguments.case))
    chosen: Flags = (buses.base_kv >= arguments.min_kv) & (buses.base_kv <= arguments.max_kv)
    chosen &= np.isin(buses.area, arguments.area or areas)
    if not chosen.any():
        remedy = f"Widen them: the case has {buses.base_kv.min():g} to {buses.base_kv.max():g} kV"
        raise InputError(Fault("No bus passes the filters", remedy, arguments.case))
    return chosen

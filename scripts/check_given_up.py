"""Tries to secure each outage that `solve --secure` gives up, by Ipopt on the whole problem as one program.

The program has no costs, so it minimises violations alone. `assess` judges each dispatch that it finds.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from extensive.form import ExtensiveForm

import scacopf
from scacopf.decomposition.base_case import flat_start
from scacopf.formats.case import load_case
from scacopf.formats.solution import format_solution1, read_solution1
from scacopf.grid import Case, State
from scacopf.physics.choices import for_dispatch
from scacopf.physics.situation import Situation


def secure_dispatch(case: Case, starts: Sequence[State], seconds: float) -> State | None:
    """The first that is found from one of the `starts`, with `seconds` for each."""
    intact = Situation.intact(replace(case.grid, costs=None))
    for start in starts:
        found = ExtensiveForm(intact, case.outages, start).solve(seconds)
        with TemporaryDirectory() as folder:
            (dispatch := Path(folder, "solution1.txt")).write_bytes(format_solution1(case.grid, found))
            if scacopf.assess(case, dispatch, Path(folder, "run"), scacopf.Options(workers=1)).secure:
                return found
    return None


def attempts(
    case: Case, given_up: Sequence[str], start: State, seconds: float
) -> Iterator[tuple[str, bool, bool]]:
    """Each label; whether its outage is secured alone; and whether also beside all that are not given up."""
    kept = tuple(outage for outage in case.outages if outage.label not in given_up)
    flat = flat_start(Situation.intact(case.grid))
    for outage in case.outages:
        if outage.label in given_up:
            alone = secure_dispatch(replace(case, outages=(outage,)), [start, flat], seconds)
            beside = alone and secure_dispatch(replace(case, outages=(*kept, outage)), [start], seconds)
            yield outage.label, alone is not None, beside is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("--contingencies", default="n-1")
    parser.add_argument("--seconds", type=float, default=300.0, help="for each program")
    arguments = parser.parse_args()
    case = for_dispatch(load_case(arguments.case, arguments.contingencies))
    with TemporaryDirectory() as out:
        run = scacopf.solve(case, out, scacopf.Options(secure=True, workers=1))
        start = read_solution1(Path(out, "solution1.txt"), case.grid)
    print("| Given up | Finding | Secured alone | Secured beside the kept outages |\n|---|---|---|---|")
    wrong = 0
    for label, alone, beside in attempts(case, list(run.unsecurable), start, arguments.seconds):
        reason = run.unsecurable[label].partition(":")[0]
        wrong += beside or (alone and "even alone" in reason)
        print(
            f"| {label} | {reason} | {'yes' if alone else 'no'} | {'yes' if beside else 'no'} |", flush=True
        )
    print(f"\nThe run ended as {run.status}. Findings refuted: {wrong} of {len(run.unsecurable)}.")
    sys.exit(1 if wrong else 0)


if __name__ == "__main__":
    main()

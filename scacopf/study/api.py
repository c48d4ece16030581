"""`solve` and `assess`: from a case to a run folder."""

import os

from scacopf.errors import Fault, InputError
from scacopf.formats.case import load_case
from scacopf.formats.solution import read_solution1
from scacopf.grid import Case
from scacopf.parallel import on_master
from scacopf.parallel.allocation import seconds_left
from scacopf.study.journal import Journal
from scacopf.study.options import Options
from scacopf.study.progress import Observer
from scacopf.study.result import Result
from scacopf.study.run import open_run

ALLOCATION_MARGIN_SECONDS = 30.0
"""Of a Slurm job's time: for the ranks to end, and for the rest of the job script."""

PathLike = str | os.PathLike[str]


def solve(
    case: Case | PathLike, out: PathLike, options: Options | None = None, *, observer: Observer | None = None
) -> Result:
    """Find the cheapest dispatch that survives the outages, and write it and their responses to `out`.

    Under an MPI launcher, call it on every rank; all get the result.
    """
    chosen = options or Options()

    def work() -> Result:
        journal = _journal(chosen, observer)
        loaded = _load(case, chosen, journal)
        if loaded.grid.costs is None:
            remedy = "Put a .rop file beside the .raw file, or study a given dispatch with assess"
            raise InputError(Fault("The case has no generation costs", remedy, loaded.source))
        with open_run(loaded, out, chosen, journal) as run:
            return run.solve()

    return on_master(work)


def assess(
    case: Case | PathLike,
    dispatch: PathLike,
    out: PathLike,
    options: Options | None = None,
    *,
    observer: Observer | None = None,
) -> Result:
    """Find the best response to every outage for the base case in the `solution1.txt` file `dispatch`."""
    chosen = options or Options()

    def work() -> Result:
        journal = _journal(chosen, observer)
        loaded = _load(case, chosen, journal)
        base = read_solution1(dispatch, loaded.grid)
        with open_run(loaded, out, chosen, journal, base) as run:
            return run.assess(base)

    return on_master(work)


def _journal(options: Options, observer: Observer | None) -> Journal:
    limit = options.time_limit
    if limit is None and (left := seconds_left()) is not None:
        limit = left - min(ALLOCATION_MARGIN_SECONDS, 0.2 * left)
    return Journal(limit, observer or Observer())


def _load(case: Case | PathLike, options: Options, journal: Journal) -> Case:
    if not isinstance(case, Case):
        with journal.phase("read"):
            case = load_case(case, options.contingencies)
    elif options.contingencies is not None:
        raise InputError(Fault("A loaded case already has its outages", "Give contingencies to load_case"))
    for warning in case.warnings:
        journal.warn(warning)
    return case

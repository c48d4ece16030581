"""`solve` and `assess`: from a case to a run folder."""

import os
import tempfile

from scacopf.errors import Fault, InputError
from scacopf.formats.solution import read_solution1
from scacopf.formats.source import CaseSource, resolve_case
from scacopf.grid import Case
from scacopf.parallel import on_master
from scacopf.parallel.allocation import seconds_left
from scacopf.physics.choices import with_response
from scacopf.results.result import Result
from scacopf.run.log import Journal
from scacopf.run.opening import open_run
from scacopf.run.operating_point import operating_point
from scacopf.run.options import Options
from scacopf.run.progress import Observer

ALLOCATION_MARGIN_SECONDS = 30.0
"""Of a Slurm job's time: for the ranks to end, and for the rest of the job script."""

PathLike = str | os.PathLike[str]


def solve(
    case: CaseSource,
    out: PathLike | None = None,
    options: Options | None = None,
    *,
    observer: Observer | None = None,
) -> Result:
    """Find the cheapest dispatch that survives the outages, and write it and their responses to `out`.

    Without `out`, they go to a new temporary folder, which is kept.
    Under an MPI launcher, call it on every rank; all get the result.
    """
    chosen = options or Options()

    def work() -> Result:
        journal = _journal(chosen, observer)
        loaded = _load(case, chosen, journal)
        if loaded.grid.costs is None:
            remedy = "Add them (for a .raw file, in a .rop file beside it), or study the case with assess"
            raise InputError(Fault("The case has no generation costs", remedy, loaded.source))
        with open_run(loaded, _folder(out), chosen, journal) as run:
            return run.solve()

    return on_master(work)


def assess(
    case: CaseSource,
    dispatch: PathLike | None = None,
    out: PathLike | None = None,
    options: Options | None = None,
    *,
    observer: Observer | None = None,
) -> Result:
    """Find the best response to every outage for the base case in the `solution1.txt` file `dispatch`.

    Without one, the base case is the operating point in the case: an ordinary N-1 analysis.
    """
    chosen = options or Options()

    def work() -> Result:
        journal = _journal(chosen, observer)
        loaded = _load(case, chosen, journal)
        base = operating_point(loaded, journal) if dispatch is None else read_solution1(dispatch, loaded.grid)
        with open_run(loaded, _folder(out), chosen, journal, base) as run:
            return run.assess(base)

    return on_master(work)


def _journal(options: Options, observer: Observer | None) -> Journal:
    limit = options.time_limit
    if limit is None and (left := seconds_left()) is not None:
        limit = left - min(ALLOCATION_MARGIN_SECONDS, 0.2 * left)
    return Journal(limit, observer or Observer())


def _load(source: CaseSource, options: Options, journal: Journal) -> Case:
    with journal.phase("read"):
        case = with_response(resolve_case(source, options.contingencies), options.response, options.ramp)
    for warning in case.warnings:
        journal.warn(warning)
    if case.grid.corrective:
        journal.warn("A corrective response has its own rules: the files are no competition solution.")
    return case


def _folder(out: PathLike | None) -> PathLike:
    return tempfile.mkdtemp(prefix="scacopf-") if out is None else out

"""`solve` and `assess`: from a case to a run folder."""

import os
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.formats.solution import read_solution1
from scacopf.formats.source import CaseSource
from scacopf.parallel import on_master
from scacopf.physics.choices import for_dispatch, for_plain_flow
from scacopf.results.result import Result
from scacopf.run.loading import PathLike, case_for, case_to_dispatch, folder_for
from scacopf.run.log import RunLog
from scacopf.run.opening import open_run
from scacopf.run.operating_point import operating_point
from scacopf.run.options import Options, options_from
from scacopf.run.progress import Observer


def solve(
    case: CaseSource,
    out: PathLike | None = None,
    options: Options | None = None,
    *,
    observer: Observer | None = None,
    **keywords: Any,
) -> Result:
    """Find the cheapest dispatch that survives the outages, and write it and their responses.

    Under an MPI launcher, call it on every rank; all get the result or the exception.

    Parameters
    ----------
    case : Case, path or pandapower net
        Anything but a `Case` is read by `load_case`.
    out : path, optional
        The run's folder. By default a new temporary folder, which is kept.
    options : Options, optional
        The outages, the time limit, the workers and other choices.
    observer : Observer, optional
        Is told of the run's progress.
    **keywords
        Any field of `Options`, such as `contingencies` or `workers`. They count over those of `options`.

    Returns
    -------
    Result
        The figures and tables of a local optimum. A run that reaches its time limit, or finds no feasible
        dispatch, returns too: see `status` and `feasible`.

    Raises
    ------
    InputError
        If the case cannot be read or has no costs, the options do not fit it, or `out` holds a run that may
        be neither replaced nor resumed.
    ScacopfError
        If the run cannot go on, as after a failed write or a signal to stop.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", workers=1)
    >>> print(result.verdict.replace(". ", ".\\n"))
    Secure: the dispatch survives all 6 outages without a violation.
    After an outage, the shunts are optimised anew; actions.csv lists the moves.
    >>> round(result.score, -2)
    4700.0
    """
    chosen = options_from(options, keywords)

    def work() -> Result:
        log = RunLog(Observer() if observer is None else observer)
        loaded = case_to_dispatch(case, out, chosen, log)
        with open_run(loaded, folder_for(out), chosen, log) as run:
            return run.solve()

    return on_master(work)


def assess(
    case: CaseSource,
    dispatch: PathLike | None = None,
    out: PathLike | None = None,
    options: Options | None = None,
    *,
    observer: Observer | None = None,
    **keywords: Any,
) -> Result:
    """Find the best response to every outage, for a base case that is given.

    Under an MPI launcher, call it on every rank; all get the result or the exception.

    Parameters
    ----------
    case : Case, path or pandapower net
        Anything but a `Case` is read by `load_case`. It needs no costs.
    dispatch : path, optional
        A `solution1.txt` file with the base case. Without one, the base case is the operating point in the
        case: an ordinary N-1 analysis.
    out : path, optional
        The run's folder. By default a new temporary folder, which is kept.
    options : Options, optional
        The outages, the time limit, the workers and other choices.
    observer : Observer, optional
        Is told of the run's progress.
    **keywords
        Any field of `Options`, such as `contingencies` or `workers`. They count over those of `options`.

    Returns
    -------
    Result
        The figures and tables. It has no prices and no cost of security.

    Raises
    ------
    InputError
        If the case or the dispatch cannot be read, the options do not fit, or `out` holds a run that may be
        neither replaced nor resumed.
    ScacopfError
        If the run cannot go on, as after a failed write or a signal to stop.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.assess("data/ieee14", out="run", contingencies=["LINE-1-2-1", "UNIT-2-1"], workers=1)
    >>> result.status, result.violated_outages
    ('assessed', 0)
    """
    if not isinstance(dispatch, str | os.PathLike | None):
        remedy = "Give the path of a solution1.txt; options go in the argument named options"
        raise InputError(Fault(f"dispatch is of type {type(dispatch).__name__}", remedy))
    chosen = options_from(options, keywords)

    def work() -> Result:
        log = RunLog(Observer() if observer is None else observer)
        loaded = case_for(case, out, chosen, log, for_plain_flow if dispatch is None else for_dispatch)
        base = (
            operating_point(loaded, log.warn) if dispatch is None else read_solution1(dispatch, loaded.grid)
        )
        with open_run(loaded, folder_for(out), chosen, log, base) as run:
            return run.assess(base)

    return on_master(work)

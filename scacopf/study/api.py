"""`solve` and `assess`, from a case to a run folder."""

import os
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.first_stage.base_case import Dispatch, base_score, solve_base_case
from scacopf.formats.case import load_case
from scacopf.formats.files import atomic_stream, write_atomically
from scacopf.formats.solution import BlockFormatter, as_written, format_solution1, read_solution1
from scacopf.grid import Case, State
from scacopf.parallel import on_master, open_pool, single_threaded
from scacopf.physics.score import HARD_TOLERANCE, hard_violations, unit_costs
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Effort, Memory, Method
from scacopf.recourse.worker import Briefing, Worker
from scacopf.study.crew import Crew
from scacopf.study.final_sweep import final_sweep
from scacopf.study.folder import RunFolder
from scacopf.study.journal import Journal
from scacopf.study.options import Options
from scacopf.study.progress import Observer
from scacopf.study.result import Result
from scacopf.study.search import Search, Standing

PathLike = str | os.PathLike[str]


def solve(
    case: Case | PathLike, out: PathLike, options: Options | None = None, *, observer: Observer | None = None
) -> Result:
    """Find the cheapest dispatch that survives the outages, and write it and their responses to the folder `out`.

    Under an MPI launcher, call it on every rank; all get the result.
    """
    return on_master(lambda: _run(case, None, out, options or Options(), observer or Observer()))


def assess(
    case: Case | PathLike,
    dispatch: PathLike,
    out: PathLike,
    options: Options | None = None,
    *,
    observer: Observer | None = None,
) -> Result:
    """Find the best response to every outage for the base case in the `solution1.txt` file `dispatch`."""
    return on_master(lambda: _run(case, dispatch, out, options or Options(), observer or Observer()))


def _run(
    source: Case | PathLike, dispatch: PathLike | None, out: PathLike, options: Options, observer: Observer
) -> Result:
    journal = Journal(options.time_limit, observer)
    with journal.phase("read"):
        case = source if isinstance(source, Case) else load_case(source, options.contingencies)
        given = None if dispatch is None else read_solution1(dispatch, case.grid)
    grid = case.grid
    for warning in case.warnings:
        journal.warn(warning)
    folder, intact = RunFolder(out), Situation.intact(grid)
    folder.prepare(options.overwrite)
    briefing = Briefing(case, {}, as_written, BlockFormatter(grid).format)
    with single_threaded(), open_pool(Worker, briefing, options.workers) as pool:
        crew = Crew(case, pool, journal)

        def save(d):
            write_atomically(folder.solution1, format_solution1(grid, d.state))

        memories = {}
        if given is None:
            with journal.phase("base_case"):
                d, ok = solve_base_case(intact, case.start, {}, journal.remaining)
            journal.record("base", base_score(intact, d.state), 0)
            save(d)
            standing = Standing(d, np.zeros(len(case.outages)))
            status = Search(intact, crew, options, lambda: 0.0).run(standing, save)
            given, memories = standing.best.state, standing.best_memories
        else:
            status = "assessed"
        base = as_written(grid, given)
        write_atomically(folder.solution1, format_solution1(grid, base))
        floor = base_score(intact, base)
        tolerance = options.tolerance * floor
        gain = tolerance * len(grid.buses) / 500
        with journal.phase("responses"), atomic_stream(folder.solution2) as stream:
            ledger = final_sweep(
                crew,
                base,
                memories,
                Effort(0.3 * tolerance / len(case.outages), ipopt_gain=gain, polish=10 * gain),
                stream.write,
            )
    score, cost = floor + float(crew.weights @ ledger.penalty), float(unit_costs(grid, base.p).sum())
    journal.record("final", score, len(case.outages))
    result = Result(
        status,
        score,
        cost,
        score - cost,
        bool(ledger.hard_violation.max() < HARD_TOLERANCE),
        journal.iterations,
        journal.seconds,
        folder.path,
        tuple(journal.warnings),
    )
    folder.write_history(journal.history)
    folder.write_summary(
        {
            **asdict(result),
            "options": asdict(options),
            "phase_seconds": journal.phase_seconds,
            "counts": journal.counts,
        }
    )
    return result

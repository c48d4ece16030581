"""Opens a run: claims its folder, picks up what is there, starts the workers, and saves on a signal."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scacopf import tuning
from scacopf.compiled import is_cached
from scacopf.decomposition.context import Context
from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.load_range import LoadRange
from scacopf.errors import InputError, Interrupted
from scacopf.formats.files import WriteError
from scacopf.formats.solution import BlockFormatter, as_written
from scacopf.grid import Case, State
from scacopf.grid.horizon import Horizon
from scacopf.optimize.ipopt import checked_options
from scacopf.parallel import Pool, open_pool
from scacopf.parallel.allocation import in_job
from scacopf.parallel.launcher import process_name
from scacopf.parallel.pool import Factory
from scacopf.physics.situation import Situation
from scacopf.recourse.kernels import residual
from scacopf.recourse.worker import WorkerSetup
from scacopf.run.clock import Clock
from scacopf.run.job_limit import JobLimit
from scacopf.run.log import RunLog
from scacopf.run.options import Options
from scacopf.run.progress import COMPILING
from scacopf.run.run import Run
from scacopf.run.signals import StopRequested
from scacopf.run.study import Study, study_of
from scacopf.storage.checkpointer import Checkpointer
from scacopf.storage.draft import ResponseDraft
from scacopf.storage.fingerprint import fingerprint
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_run import read_summary


@contextmanager
def open_run(
    subject: Case | Horizon,
    out: str | os.PathLike[str],
    options: Options,
    log: RunLog,
    given: State | None = None,
) -> Iterator[Run]:
    """`given` is the base case to assess."""
    case = (study := study_of(subject)).case
    checked_options(options.ipopt_options)
    store = study.checkpointer(folder := RunFolder(out), question_of(case, options, given), log.snapshot)
    with claimed(folder, log):
        resumed = options.resume and folder.checkpoint.exists() and _load(store, log, options.overwrite)
        earlier = (
            None if resumed or options.warm_start is None else study.warm_start(Path(options.warm_start))
        )
        if finished := resumed and _finished_options(folder, store):
            kept = {name: finished[name] for name in ("method", "mu", "tolerance")}
            options = replace(options, bound=options.bound or finished["bound"], **kept)
        folder.prepare(subject, options.solution2, options.resume, options.overwrite, resumed)
        if not is_cached(residual):
            log.activity(COMPILING)
        workers = options.workers if case.outages or case.grid.periods > 1 else 1
        with open_pool(*worker_for(study, options), workers) as pool:
            limit = time_limit(options, log)
            run = assemble_run(study, folder, options, log, pool, store, limit, earlier, bool(finished))
            if run.clock.spare() < 0 and not finished:
                log.warn(
                    "The time limit is too short: the responses alone need about "
                    f"{-run.clock.spare():.0f} s more. "
                    "The files will be complete but poor, and may be late. Raise --time-limit, "
                    "or add workers."
                )

            def save() -> None:
                store.save()
                run.summary.write_interrupted(store.state, store.responses)

            with saved_on_a_stop(folder, save):
                yield run


@contextmanager
def claimed(folder: RunFolder, log: RunLog) -> Iterator[None]:
    with log.signals.caught(), folder.claimed(log.warn), log.signals.watching(folder.stop_request):
        yield


@contextmanager
def saved_on_a_stop(folder: RunFolder, save: Callable[[], None]) -> Iterator[None]:
    try:
        yield
    except StopRequested as request:
        save()
        raise Interrupted(f"Stopped by {request}. Add --resume to go on from {folder.path}.") from None
    except WriteError as error:
        raise WriteError(f"{error} What was saved is intact: add --resume to go on.") from error


def worker_for(study: Study, options: Options) -> tuple[Factory, Any]:
    formatter, ipopt_options = (
        BlockFormatter(study.period.grid).format,
        checked_options(options.ipopt_options),
    )
    return study.worker(
        WorkerSetup(study.period, ipopt_options, as_written, formatter, process_name, options.tolerance)
    )


def assemble_run(
    study: Study,
    folder: RunFolder,
    options: Options,
    log: RunLog,
    pool: Pool,
    store: Checkpointer,
    limit: float | JobLimit,
    earlier: Candidate | None,
    was_finished: bool,
) -> Run:
    case, ipopt_options = study.case, checked_options(options.ipopt_options)
    buses, outages = len(study.period.grid.buses), len(case.outages)
    clock = Clock(limit, log.started, buses, outages, pool.size, case.grid.periods)
    clock.unwritten = int(np.count_nonzero(~store.responses.done))
    base_price = options.violation_price * (tuning.SECURE_BASE_FACTOR if options.secure else 1.0)
    intact = Situation.intact(replace(case.grid, base_price=base_price))
    draft = ResponseDraft(study.own_folder(folder).partial_solution2, outages, options.solution2)
    context = Context(
        case=case,
        intact=intact,
        service=study.service(pool, clock, log),
        clock=clock,
        log=log,
        save=store.save,
        as_written=partial(as_written, case.grid),
        ipopt_options=ipopt_options,
        load_range=options.load_range and LoadRange(intact, options.load_range, ipopt_options, clock.spare),
        method=options.method,
        mu=options.mu,
        tolerance_share=options.tolerance,
        recourse=options.recourse,
        secure=options.secure,
        violation_price=options.violation_price,
        drafts=None if study.horizon else draft,
        horizon=study.horizon,
    )
    summary = study.summary(context.service, folder, options, log, pool, clock, was_finished)
    return Run(context, options, clock, store, draft, summary, earlier)


def question_of(case: Case, options: Options, given: State | None) -> str:
    """The standard prices leave no trace in it, so that older checkpoints keep their fingerprints."""
    chosen = {"secure": options.secure, "violation_price": float(options.violation_price)}
    prices = [chosen] if given is None and (options.secure or options.violation_price != 1) else []
    return fingerprint(case, given, *map(float, options.load_range or ()), *prices)


def time_limit(options: Options, log: RunLog) -> float | JobLimit:
    """From the start of the run."""
    if options.time_limit is not None:
        return options.time_limit
    if not in_job():
        return np.inf
    if not (limit := JobLimit(log.started)).is_known:
        log.warn("squeue does not tell when this job ends, so the run may be cut off. Give --time-limit.")
    return limit


def _load(store: Checkpointer, log: RunLog, may_overwrite: bool) -> bool:
    """Whether there is a run to go on with."""
    try:
        log.resume(store.load())
    except InputError:
        if not may_overwrite:
            raise
    return store.state is not None


def _finished_options(folder: RunFolder, store: Checkpointer) -> dict[str, Any]:
    """Those that the run was finished with; none if it was not."""
    if store.responses.done.all():
        with suppress(InputError):
            return dict(read_summary(folder)["options"])
    return {}

"""Opens a run: claims its folder, picks up what is there, starts the workers, and saves on a signal."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from scacopf.decomposition.scheduler import Scheduler
from scacopf.errors import InputError, Interrupted
from scacopf.formats.solution import BlockFormatter, as_written
from scacopf.grid import Case, State
from scacopf.optimize.ipopt import checked_options
from scacopf.parallel import open_pool
from scacopf.parallel.launcher import process_name
from scacopf.recourse.worker import Worker, WorkerSetup
from scacopf.run.log import Journal
from scacopf.run.options import Options
from scacopf.run.run import Run
from scacopf.run.signals import StopRequested
from scacopf.run.summary import Summary
from scacopf.run.warm_start import read_warm_start
from scacopf.storage.checkpoint import fingerprint
from scacopf.storage.checkpointer import Keeper
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_run import read_summary


@contextmanager
def open_run(
    case: Case, out: str | os.PathLike[str], options: Options, journal: Journal, given: State | None = None
) -> Iterator[Run]:
    """`given` is the base case to assess."""
    folder, ipopt_options = RunFolder(out), checked_options(options.ipopt_options)
    keeper = Keeper(case, folder, journal, fingerprint(case, given, *map(float, options.load_range or ())))
    with journal.signals.caught(), folder.claimed():
        resumed = options.resume and folder.checkpoint.exists() and _load(keeper, options.overwrite)
        warm = (
            None if resumed or options.warm_start is None else read_warm_start(Path(options.warm_start), case)
        )
        if finished := resumed and _finished_options(folder, keeper):
            kept = {name: finished[name] for name in ("method", "mu", "tolerance")}
            options = replace(options, bound=options.bound or finished["bound"], **kept)
        folder.prepare(case, options, resumed)
        setup = WorkerSetup(case, ipopt_options, as_written, BlockFormatter(case.grid).format, process_name)
        with open_pool(Worker, setup, options.workers if case.outages else 1) as pool:
            scheduler = Scheduler(case, pool, journal)
            summary = Summary(case, folder, options, scheduler, bool(finished))
            try:
                yield Run(case, options, scheduler, keeper, summary, ipopt_options, warm)
            except StopRequested as request:
                keeper.save()
                summary.write_interrupted(keeper.standing, keeper.ledger)
                message = f"Stopped by {request}. Add --resume to go on from {folder.path}."
                raise Interrupted(message) from None


def _load(keeper: Keeper, may_overwrite: bool) -> bool:
    """Whether there is a run to go on with."""
    try:
        keeper.load()
    except InputError:
        if not may_overwrite:
            raise
    return keeper.standing is not None


def _finished_options(folder: RunFolder, keeper: Keeper) -> dict[str, Any]:
    """Those that the run was finished with; none if it was not."""
    if keeper.ledger.done.all():
        with suppress(InputError):
            return dict(read_summary(folder)["options"])
    return {}

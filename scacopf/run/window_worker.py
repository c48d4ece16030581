"""What a worker does with a window of a schedule: a whole run of its own, in a folder that it then packs."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from scacopf.decomposition import endings
from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.state import Reason
from scacopf.decomposition.windows import seam_in
from scacopf.formats.files import write_error
from scacopf.grid import State
from scacopf.grid.horizon import Horizon, Seam
from scacopf.parallel.launcher import process_name
from scacopf.parallel.pool import Handler, SerialPool
from scacopf.results.history import RunRecord
from scacopf.results.schedule_tables import schedule_tables
from scacopf.results.unserved import WITHIN_WINDOW
from scacopf.run.log import RunLog
from scacopf.run.opening import assemble_run, worker_for
from scacopf.run.options import Options
from scacopf.run.progress import Observer
from scacopf.run.run import Run
from scacopf.run.schedule_summary import ScheduleSummary
from scacopf.run.study import PeriodStudy, study_of
from scacopf.storage.folder import RunFolder
from scacopf.storage.packed_periods import pack_periods
from scacopf.storage.window_results import WindowResult, pack_result


@dataclass(frozen=True, eq=False)
class WindowTask:
    horizon: Horizon
    options: Options
    is_seam: bool
    seams: str
    """A fingerprint of those at its ends."""
    seconds: float
    """Its time limit."""
    elapsed: float
    """The seconds of the whole run so far."""
    earlier: State | None
    """The warm start."""
    out: Path
    staging: Path | None
    """For long solution files: a folder of the run. A worker that does not see it sends them instead."""


@dataclass(frozen=True, eq=False)
class WindowAnswer:
    worker: str
    record: RunRecord
    reason: Reason
    seam: Seam | None = None
    result: bytes = b""
    periods: bytes | Path = b""
    """Their folders, packed."""


def window_handler(_nothing: None) -> Handler:
    return solve_window


def solve_window(task: WindowTask) -> WindowAnswer:
    horizon, log = task.horizon, RunLog(Observer())
    log.warnings += horizon.case.warnings
    staging = task.staging if task.staging and task.staging.is_dir() else None
    with _scratch(staging) as folder:
        run = _run_in(folder, task, log)
        if task.is_seam:
            state = run.searched()
            seam, record = seam_in(horizon, state.best.dispatch.state.p), replace(log.snapshot(), history=[])
            return WindowAnswer(process_name(), record, state.reason, seam)
        ending, solved = run.solved()
        assert isinstance(run.summary, ScheduleSummary)
        with log.phase("tables"):
            folder.store_periods(horizon)
            run.store.write_solution1(solved.state.best.dispatch.state)
            outcomes, own_tables, causes = run.summary.close_periods(ending, solved, RunFolder(task.out))
            tables = schedule_tables(horizon, solved.base, outcomes, own_tables, causes)
            periods = _packed(folder, horizon, staging)
    if ending.reason == Reason.INFEASIBLE and all(cause.endswith(WITHIN_WINDOW) for cause in causes.values()):
        ending = endings.HELD_BY_SEAMS if causes else ending
    outcomes[0].warnings += log.warnings[len(horizon.case.warnings) :]
    record = replace(log.snapshot(), history=[])
    stored = replace(record, seconds=task.elapsed + record.seconds)
    result = WindowResult(
        ending, outcomes, causes, solved.state.stages, stored, task.seams, task.options.solution2
    )
    return WindowAnswer(process_name(), record, ending.reason, None, pack_result(result, tables), periods)


@contextmanager
def _scratch(inside: Path | None) -> Iterator[RunFolder]:
    try:
        scratch = tempfile.TemporaryDirectory(prefix="scacopf-", dir=inside)
    except OSError as error:
        raise write_error(Path(inside or error.filename or "The temporary folder"), error) from error
    with scratch as path:
        yield RunFolder(path)


def _run_in(folder: RunFolder, task: WindowTask, log: RunLog) -> Run:
    horizon, options = task.horizon, task.options
    study = study_of(horizon) if len(horizon) > 1 else PeriodStudy.of(horizon)
    folder.make_periods(horizon)
    store = study.checkpointer(folder, "", log.snapshot)
    store.is_scratch = True
    grid, unknown = study.case.grid, np.zeros(len(study.case.outages))
    start = None if task.earlier is None else Candidate(Dispatch.unpriced(grid, task.earlier), unknown)
    pool = SerialPool(*worker_for(study, options))
    return assemble_run(study, folder, options, log, pool, store, task.seconds, start, False)


def _packed(folder: RunFolder, horizon: Horizon, staging: Path | None) -> bytes | Path:
    pack = partial(pack_periods, folder, horizon.numbers)
    if staging is None:
        pack(stream := io.BytesIO())
        return stream.getvalue()
    try:
        with tempfile.NamedTemporaryFile(dir=staging, delete=False) as file:
            pack(file)
    except OSError as error:
        raise write_error(staging, error) from error
    return Path(file.name)

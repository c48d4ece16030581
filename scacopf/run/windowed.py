"""A schedule that is solved in windows. Rank 0 only hands them out, and stores what comes back."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from scacopf import tuning
from scacopf.compiled import is_cached
from scacopf.decomposition.state import Reason
from scacopf.decomposition.windows import Plan, Span, across_seam, between_seams, longest_store_hours
from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_error
from scacopf.grid import State
from scacopf.grid.horizon import Horizon, joined_states
from scacopf.optimize.ipopt import checked_options
from scacopf.parallel import open_pool
from scacopf.recourse.kernels import residual
from scacopf.recourse.worker import longest_seconds
from scacopf.results.schedule_result import Schedule
from scacopf.run.clock import Clock
from scacopf.run.log import RunLog
from scacopf.run.opening import claimed, question_of, saved_on_a_stop, time_limit
from scacopf.run.options import Options
from scacopf.run.progress import COMPILING
from scacopf.run.warm_start import read_period_starts
from scacopf.run.window_queue import WindowQueue
from scacopf.run.window_summary import WindowSummary
from scacopf.run.window_worker import WindowAnswer, WindowTask, window_handler
from scacopf.storage.fingerprint import digest
from scacopf.storage.folder import RunFolder
from scacopf.storage.window_store import WindowStore

STAGING = ".windows-"
HISTORY_ROWS = 100


def _question(horizon: Horizon, options: Options) -> str:
    profiles = (horizon.times, horizon.hours, horizon.load, horizon.p_max, horizon.ties)
    named = (part for pair in horizon.optional_profiles.items() for part in pair)
    return digest(question_of(horizon.case, options, None), *profiles, *named)


def earlier_plan(horizon: Horizon, out: RunFolder, options: Options) -> Plan | None:
    """That of the same schedule, if the folder holds it. Whoever resumes the run reports any damage."""
    with suppress(InputError):
        return WindowStore(out, _question(horizon, options), False, bool(horizon.stores.cyclic.any())).plan
    return None


def solve_in_windows(
    horizon: Horizon, plan: Plan, folders: bool, out: RunFolder, options: Options, log: RunLog
) -> Schedule:
    """Without `folders`, the periods' files stay packed."""
    checked_options(options.ipopt_options)
    question = _question(horizon, options)
    with claimed(out, log):
        store = _earlier_store(out, question, plan, folders, options)
        starts = (
            None if options.warm_start is None else _starts(horizon, Path(options.warm_start), out, store)
        )
        was_finished = store is not None and len(store.results) == len(store.plan.windows)
        out.prepare(horizon, options.solution2, options.resume, options.overwrite, store is not None, False)
        store = store or WindowStore.created(out, question, plan, folders)
        log.resume(replace(log.snapshot(), phase_seconds={}, seconds=_seconds_so_far(store)))
        _warn_of_long_stores(horizon, store.plan, log)
        if not is_cached(residual):
            log.activity(COMPILING)
        with open_pool(window_handler, None, 1 if was_finished else options.workers) as pool:
            buses = len(horizon.case.grid.buses)
            clock = Clock(time_limit(options, log), log.started, buses, 0, pool.size, len(horizon))
            summary = WindowSummary(
                horizon.case, out, options, log, pool, clock, was_finished, horizon, store
            )
            with (
                saved_on_a_stop(out, summary.write_stopped),
                _staging(out, horizon, plan, options) as staging,
            ):
                store.unpack_all()
                if result := summary.earlier_schedule():
                    return result
                _Windows(horizon, store, summary, starts, staging).solve()
                return summary.write_schedule()


def _earlier_store(
    out: RunFolder, question: str, plan: Plan, folders: bool, options: Options
) -> WindowStore | None:
    if not (options.resume and out.windows.exists()):
        return None
    try:
        store = WindowStore(out, question, folders, plan.wraps)
        if plan != store.plan:
            remedy = "Leave out --window, or start again with --overwrite"
            raise InputError(Fault("The run was begun with other windows", remedy, str(out.windows)))
    except InputError:
        if not options.overwrite:
            raise
        return None
    store.load(options.solution2)
    return store


def _starts(horizon: Horizon, path: Path, out: RunFolder, store: WindowStore | None) -> list[State] | None:
    """A run that began from the earlier one in its own folder has replaced that."""
    is_gone = store is not None and path.exists() and os.path.samefile(path, out.path)
    return None if is_gone else read_period_starts(path, horizon)


def _seconds_so_far(store: WindowStore) -> float:
    return max((result.record.seconds for result in store.results.values()), default=0.0)


def _warn_of_long_stores(horizon: Horizon, plan: Plan, log: RunLog) -> None:
    window, store = plan.edges[1] * horizon.hours, longest_store_hours(horizon)
    if 2 * store > window:
        log.warn(
            f"A store holds {store:,.0f} h of its power, and windows of {window:,.0f} h cannot use all "
            "of that. A longer --window may lower the cost."
        )


@contextmanager
def _staging(out: RunFolder, horizon: Horizon, plan: Plan, options: Options) -> Iterator[Path | None]:
    """For solution files that are too long to wait in rank 0's memory. Only this run has its name."""
    for left in out.path.glob(f"{STAGING}{'[0-9a-f]' * 16}"):
        shutil.rmtree(left, ignore_errors=True)
    size = plan.longest * len(horizon.case.outages) * len(horizon.case.grid.buses)
    if not options.solution2 or size <= tuning.STAGED_SIZE:
        yield None
        return
    path = out.path.absolute() / f"{STAGING}{secrets.token_hex(8)}"
    try:
        path.mkdir()
    except OSError as error:
        raise write_error(path, error) from error
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


@dataclass(eq=False)
class _Windows:
    horizon: Horizon
    store: WindowStore
    summary: WindowSummary
    starts: list[State] | None
    staging: Path | None

    def solve(self) -> None:
        store, summary, horizon, log = self.store, self.summary, self.horizon, self.summary.log
        spans = [span for span in store.plan.seams if span.seam not in store.seams]
        spans += [span for span in store.plan.windows if span not in store.results]
        for span, result in store.results.items():
            summary.count(span, result.record)
        if summary.is_complete():
            summary.write_stopped()  # Its score no longer holds.
        queue = WindowQueue(store.plan, spans, store.seams, summary.pool, summary.clock.spare, log)
        buses, outages = len(horizon.case.grid.buses), len(horizon.case.outages)
        longest = (
            tuning.PERIOD_PATIENCE * longest_seconds(buses) * max(outages * buses / tuning.DRAFT_SIZE, 1)
        )
        done = sum(span.periods for span in store.results)
        log.progress("periods", done, len(horizon))
        with log.phase("windows"):
            for span, answer in queue.answers(self._task, longest, self._name):
                with log.phase("storing"):
                    before, done = done, done + self._take(span, answer)
                if done * HISTORY_ROWS // len(horizon) > before * HISTORY_ROWS // len(horizon):
                    event = f"{done:,} of {len(horizon):,} periods"
                    log.record("window", summary.score_so_far(), done * outages, event=event)
                if span.seam is None:
                    log.progress("periods", done, len(horizon))
                elif not done:
                    log.activity(f"Solving the seams: {len(store.seams):,} of {len(store.plan.seams):,}")

    def _task(self, span: Span, seconds: float) -> WindowTask:
        store, seams, summary = self.store, self.store.seams, self.summary
        if span.seam is None:
            own = between_seams(self.horizon, span, seams)
        else:
            own = across_seam(self.horizon, span)
        periods = (t % len(self.horizon) for t in range(span.start, span.stop))
        start = self.starts and joined_states([self.starts[t] for t in periods])
        about = (span.seam is not None, self.store.seams_fingerprint(span), seconds, summary.log.seconds)
        return WindowTask(own, summary.options, *about, start or None, store.folder.path, self.staging)

    def _name(self, span: Span) -> str:
        return f"the period{'s from' if span.periods > 1 else ' at'} {self.horizon.times[span.start]}"

    def _take(self, span: Span, answer: WindowAnswer) -> int:
        """Returns how many periods it completes."""
        self.summary.count(span, answer.record, answer.worker)
        if span.seam is not None and answer.seam is not None:
            self.store.add_seam(span.seam, answer.seam)
            if answer.reason != Reason.CONVERGED:
                self.summary.log.warn(
                    f"The solve of at least one seam ended as {answer.reason.value!r}, so the windows "
                    "beside it may cost more than they must."
                )
            return 0
        self.store.add_window(span, answer.result, answer.periods)
        return span.periods

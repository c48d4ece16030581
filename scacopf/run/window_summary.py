"""Closes a schedule that was solved in windows. Its long tables never stand in memory."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from scacopf.arrays import Floats
from scacopf.decomposition.state import Ending, Reason, Stage
from scacopf.decomposition.windows import Span
from scacopf.errors import InputError
from scacopf.grid.horizon import Horizon
from scacopf.report.columns import Table
from scacopf.results.history import RunRecord
from scacopf.results.schedule_figures import schedule_figures, warn_of_periods
from scacopf.results.schedule_result import COST_COLUMNS, Schedule
from scacopf.results.verdict import counted
from scacopf.run.schedule_summary import horizon_details
from scacopf.run.summary import Summary, warn_of_failures
from scacopf.storage.stored_run import (
    peek_at_summary,
    stored_course,
    stored_tables,
    write_history,
    write_schedule_page,
    write_summary,
)
from scacopf.storage.window_results import WindowResult, write_window_tables
from scacopf.storage.window_store import WindowStore

GRAVEST_FIRST = (Reason.INFEASIBLE, Reason.TIME_LIMIT, Reason.STALLED, Reason.ITERATION_LIMIT)


@dataclass(frozen=True)
class WindowSummary(Summary):
    horizon: Horizon
    store: WindowStore

    def count(self, span: Span, record: RunRecord, worker: str | None = None) -> None:
        """Take in what was done for a seam or a window, in this run or before it."""
        suffix = f" at {self.horizon.times[span.start]}" * (span.periods == 1)
        failures = [each | {"outage": each["outage"] + suffix} for each in record.failures]
        self.log.add(record, failures * (span.seam is None), worker and self.pool.name_of(worker))

    def score_so_far(self) -> float:
        """In $/h, added up over the periods that are done."""
        return sum(
            each.figures["score"] for result in self.store.results.values() for each in result.outcomes
        )

    def is_complete(self) -> bool:
        try:
            return bool(peek_at_summary(self.folder).get("complete"))
        except InputError:
            return False

    def earlier_schedule(self) -> Schedule | None:
        return result if isinstance(result := self.earlier_result(), Schedule) else None

    def write_stopped(self) -> None:
        self.store.archive.synchronise()
        if not (self.was_finished and self.is_complete()):
            self._write_unfinished(self._window_details())

    def write_schedule(self) -> Schedule:
        horizon, log, store = self.horizon, self.log, self.store
        results = {span: store.results[span] for span in store.plan.windows}
        outcomes = [outcome for result in results.values() for outcome in result.outcomes]
        causes = {span.start + t: cause for span, each in results.items() for t, cause in each.causes.items()}
        warn_of_failures(log)
        warn_of_periods(horizon, outcomes, causes, log.warn)
        if older := sum("action_count" not in outcome.figures for outcome in outcomes):
            log.warn(
                f"actions.csv and controls.csv lack {counted(older, 'period')} that an earlier release "
                "solved. explain and export have their moves."
            )
        if self.clock.remaining() < 0:
            log.warn("The time limit is too short for so many periods. Raise --time-limit, or add workers.")
        ending, stages = self._ending(results), _stages(list(results.values()))
        figures = schedule_figures(horizon, stages, outcomes, causes, ending, not self.options.secure)
        log.activity("Writing the tables")
        with log.phase("tables"), log.interruptible():
            store.archive.synchronise()
            write_window_tables(self.folder, store.archive)
            course = stored_course(self.folder)
            log.record("final", figures["score"] / horizon.hours, len(horizon) * len(self.case.outages))
            history = write_history(self.folder, log.snapshot().history)
        done = {"folder": self.folder.path, "complete": True}
        summary = write_summary(self.folder, figures | done | self._window_details())
        write_schedule_page(self.folder, summary, course, history)
        labels = [outage.label for outage in self.case.outages]
        excerpt = _costliest_periods(labels, course.series["cost_per_h"], course.series["penalty_per_h"])
        return Schedule.of(summary, self.folder.path, stored_tables(self.folder, excerpt))

    def _ending(self, results: dict[Span, WindowResult]) -> Ending:
        noun = "window" if self.store.plan.overlap else "period"
        for reason in GRAVEST_FIRST:
            if spans := [span for span, result in results.items() if result.ending.reason == reason]:
                first, others = self.horizon.times[spans[0].start], len(spans) - 1
                likewise = f", and likewise in {others:,} more" * bool(others)
                message = results[spans[0]].ending.message
                where = f"In the {noun} {'from' if self.store.plan.overlap else 'at'} {first}{likewise}"
                return Ending(reason, f"{where}: {message}")
        message = f"Each of the {counted(len(results), noun)} has converged to a local optimum"
        if self.store.plan.overlap:
            message += " between its seams. One joint solve of all periods may cost a little less"
        return Ending(Reason.CONVERGED, f"{message}.")

    def _window_details(self) -> dict[str, Any]:
        results, responses = self.store.results.values(), Counter[str]()
        for outcome in (outcome for result in results for outcome in result.outcomes):
            responses.update(outcome.responses)
        is_done = len(results) == len(self.store.plan.windows)
        details = self._details(is_done, is_done, dict(responses))
        details["done"] |= {
            "solution2": is_done and all(result.solution2 for result in results),
            "periods": sum(span.periods for span in self.store.results),
        }
        return details | horizon_details(self.horizon) | {"windows": len(self.store.plan.windows)}


def _stages(results: list[WindowResult]) -> list[Stage]:
    """A window whose prices never rose counts as it ended."""
    if not any(result.stages for result in results):
        return []
    firsts = [
        stage
        for result in results
        for stage in result.stages[:1]
        or [Stage(each.figures["score"], each.figures["violated_outages"]) for each in result.outcomes]
    ]
    return [Stage(sum(each.score for each in firsts), sum(each.violated_outages for each in firsts))]


def _costliest_periods(labels: list[str], costs: Floats, penalties: Floats) -> Table:
    """A row per outage that stands for its rows of all periods. The arrays have a row per period."""
    worst = np.where(
        np.isnan(costs).any(axis=0), penalties.argmax(axis=0), np.nan_to_num(costs).argmax(axis=0)
    )
    columns = (
        labels,
        (worst + 1).tolist(),
        np.nansum(costs, axis=0).tolist(),
        penalties.max(axis=0).tolist(),
    )
    return {name: list(cells) for name, cells in zip(COST_COLUMNS, columns, strict=True)}

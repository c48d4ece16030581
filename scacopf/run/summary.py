"""Closes a run, finished or not: its result, `summary.json`, the tables and the report."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from scacopf.decomposition.state import Ending, SearchState
from scacopf.errors import InputError, ScacopfError
from scacopf.grid import Case
from scacopf.parallel import Pool
from scacopf.physics.rules import is_competition
from scacopf.results.figures import figures_of
from scacopf.results.responses import WrittenResponses
from scacopf.results.result import Result
from scacopf.results.solved import Solved
from scacopf.run.clock import Clock
from scacopf.run.log import RunLog
from scacopf.run.options import Options
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_run import (
    load_result,
    write_history,
    write_page,
    write_report,
    write_summary,
)

SEMIDEFINITE_BUSES = 120
"""Up to this size the tighter relaxation takes only seconds."""
COUNTS = (
    "screens",
    "divergences",
    "repairs",
    "ipopt_solves",
    "ipopt_subgradients",
    "ipopt_failures",
    "timeouts",
    "retries",
    "fallbacks",
    "lp_failures",
    "qp_failures",
    "stuck_workers",
    "restorations",
)
SETBACKS = {
    "qp_failures": "The master's quadratic program failed {}, and was solved again for a shorter step.",
    "lp_failures": (
        "An outage's linear program failed {}. Its best response so far was kept, or Ipopt took over."
    ),
    "ipopt_failures": (
        "Ipopt failed on an outage {}. The response from the power flow and the repair was kept."
    ),
    "timeouts": "An outage reached its cap on time {}, and kept its best response so far.",
}


@dataclass(frozen=True)
class Summary:
    case: Case
    folder: RunFolder
    options: Options
    log: RunLog
    pool: Pool
    clock: Clock
    was_finished: bool
    """Whether the folder held this run, complete, when it was opened."""

    def earlier_result(self) -> Result | None:
        """That of the finished run, if its tables are whole and it has any bound that is asked for."""
        try:
            result = load_result(self.folder.path) if self.was_finished else None
        except InputError:
            return None
        if result is None or not result.verdict or (self.options.bound and result.lower_bound is None):
            return None
        if not self.folder.report.exists():
            write_report(self.folder.path)
        for warning in result.warnings:
            self.log.warn(warning)
        return result

    def write_finished(self, ending: Ending, solved: Solved) -> Result:
        """The summary says that the run is complete, so only the report, which it can give, comes later."""
        from scacopf.run.tables import write_run_tables  # Spares the workers the page's imports.

        log, written = self.log, solved.responses
        score = solved.score
        warn_of_failures(log)
        figures = {
            **figures_of(solved, ending, self.options.load_range, self._may_secure(), log.warn),
            **self._gap(score),
            "folder": self.folder.path,
            "complete": True,
        }
        log.record("final", score, len(self.case.outages))
        with log.phase("tables"):
            tables = write_run_tables(self.folder, solved, "scenarios" in figures, log.warn)
            history = write_history(self.folder, log.snapshot().history)
        summary = write_summary(self.folder, figures | self._details(True, True, written.counts()))
        write_page(self.folder, summary, tables.for_page, history, tables.outages)
        return Result.of(summary, self.folder.path, tables.for_result)

    def write_interrupted(self, state: SearchState | None, written: WrittenResponses) -> None:
        """There is no score, because the files are not complete."""
        if self.was_finished and written.done.all():
            return
        searched = state is not None and state.has_ended
        self._write_unfinished(self._details(state is not None, searched, written.counts()))

    def _write_unfinished(self, details: dict[str, Any]) -> None:
        figures = {"status": "interrupted", **dict.fromkeys(["score", "cost", "penalty", "feasible"])}
        write_history(self.folder, self.log.snapshot().history)
        write_summary(self.folder, {**figures, "complete": False, **details})

    def _may_secure(self) -> bool:
        return self.case.grid.costs is not None and not self.options.secure

    def _gap(self, score: float) -> dict[str, float | None]:
        """If a bound is asked for and none can be proven, a warning says why."""
        from scacopf.analysis.bound import bound

        log, lower = self.log, None
        try:
            if self.options.bound:
                with log.phase("bound"), log.interruptible():
                    small = len(self.case.grid.buses) <= SEMIDEFINITE_BUSES
                    lower = bound(self.case, "sdp" if small else "soc").lower_bound
        except ScacopfError as error:
            log.warn(f"There is no lower bound. {error}")
        return {"lower_bound": lower, "gap": None if lower is None else (score - lower) / (abs(score) or 1.0)}

    def _details(self, based: bool, searched: bool, responses: dict[str, int]) -> dict[str, Any]:
        record, pool = self.log.snapshot(), self.pool
        stages = {"solution1": based, "search": searched, "responses": sum(responses.values())}
        workers = sorted(record.worker_seconds, key=lambda name: (len(name), name))
        return {
            "iterations": record.iterations,
            "seconds": record.seconds,
            "warnings": self.log.warnings,
            "done": stages | {"solution2": self.folder.solution2.exists()},
            "case": os.path.abspath(source) if os.path.exists(source := self.case.source) else source,
            "outages": len(self.case.outages),
            "response": self.options.response,
            "ramp": self.options.ramp,
            "rules": self.case.grid.rules,
            "pickup": self.case.grid.pickup,
            "competition_solution": is_competition(self.case.grid) and self.options.scenarios is None,
            "responses": responses,
            "ipopt_subgradients": record.counts["ipopt_subgradients"],
            "counts": {name: record.counts[name] for name in COUNTS},
            "failures": record.failures,
            "phase_seconds": record.phase_seconds,
            "task_seconds": record.task_seconds,
            "worker_seconds": {name: record.worker_seconds[name] for name in workers},
            "pool": {"kind": pool.kind, "workers": pool.size},
            "time_limit": self.clock.limit if self.clock.limit < np.inf else None,
            "options": self.options.to_dict(),
        }


def warn_of_failures(log: RunLog) -> None:
    for name, text in SETBACKS.items():
        if count := log.counts[name]:
            log.warn(text.format("once" if count == 1 else f"{count:,} times"))

"""Closes a run, finished or not: its result, `summary.json`, the tables and the report."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.state import Standing
from scacopf.errors import InputError, ScacopfError
from scacopf.grid import Case
from scacopf.physics.score import unit_costs
from scacopf.recourse.tasks import Method
from scacopf.results.result import Result
from scacopf.results.tabulate import Solved, tabulate
from scacopf.results.verdict import check_feasible, check_responses, sentence
from scacopf.run.options import Options
from scacopf.storage.folder import RunFolder
from scacopf.storage.response_file import Ledger
from scacopf.storage.stored_run import (
    load_result,
    write_history,
    write_page,
    write_report,
    write_summary,
    write_tables,
)

SEMIDEFINITE_BUSES = 120
"""Up to this size the tighter relaxation takes only seconds."""
COUNTS = (
    "screens",
    "divergences",
    "repairs",
    "ipopt_solves",
    "ipopt_failures",
    "timeouts",
    "retries",
    "fallbacks",
)


@dataclass(frozen=True)
class Summary:
    case: Case
    folder: RunFolder
    options: Options
    scheduler: Scheduler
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
            self.scheduler.journal.warn(warning)
        return result

    def write_finished(self, status: str, solved: Solved) -> Result:
        """The summary says that the run is complete, so only the report, which it can give, comes later."""
        journal, ledger = self.scheduler.journal, solved.ledger
        score = solved.base_score + float(solved.weights @ ledger.penalty)
        cost = float(unit_costs(self.case.grid, solved.base.p).sum())
        feasible = check_feasible(solved, self.options.load_range, journal)
        violated = solved.violated_outages
        cheapest = solved.score_without_outages if feasible else None
        secure = feasible and not violated and not solved.base_finding.count
        figures = {
            "status": status,
            "verdict": sentence(solved, feasible, self.options.load_range),
            **{"score": score, "cost": cost, "penalty": score - cost, "feasible": feasible},
            "secure": None if secure and not self.case.outages else secure,
            "violated_outages": len(violated),
            "score_without_outages": cheapest,
            "cost_of_security": None if cheapest is None else score - cheapest,
            "cut_off_mw": check_responses(solved, journal),
            **self._gap(score),
            "folder": self.folder.path,
            "complete": True,
        }
        journal.record("final", score, len(self.case.outages))
        with journal.phase("tables"):
            write_tables(self.folder, tables := tabulate(solved))
            history = write_history(self.folder, journal.history)
        summary = write_summary(self.folder, figures | self._details(True, True, ledger))
        write_page(self.folder, summary, tables, history)
        return Result.of(summary, self.folder.path, tables)

    def write_interrupted(self, standing: Standing | None, ledger: Ledger) -> None:
        """There is no score, because the files are not complete."""
        if self.was_finished and ledger.done.all():
            return
        figures = {"status": "interrupted", **dict.fromkeys(["score", "cost", "penalty", "feasible"])}
        details = self._details(standing is not None, standing is not None and bool(standing.status), ledger)
        write_history(self.folder, self.scheduler.journal.history)
        write_summary(self.folder, {**figures, "complete": False, **details})

    def _gap(self, score: float) -> dict[str, float | None]:
        """If a bound is asked for and none can be proven, a warning says why."""
        from scacopf.analysis.bound import bound

        journal, lower = self.scheduler.journal, None
        try:
            if self.options.bound:
                with journal.phase("bound"), journal.signals.interruptible():
                    small = len(self.case.grid.buses) <= SEMIDEFINITE_BUSES
                    lower = bound(self.case, "sdp" if small else "soc").lower_bound
        except ScacopfError as error:
            journal.warn(f"There is no lower bound. {error}")
        return {"lower_bound": lower, "gap": None if lower is None else (score - lower) / (abs(score) or 1.0)}

    def _details(self, based: bool, searched: bool, ledger: Ledger) -> dict[str, Any]:
        journal, pool = self.scheduler.journal, self.scheduler.pool
        stages = {"solution1": based, "search": searched, "responses": int(ledger.done.sum())}
        workers = sorted(journal.worker_seconds, key=lambda name: (len(name), name))
        return {
            "iterations": journal.iterations,
            "seconds": journal.seconds,
            "warnings": journal.warnings,
            "done": stages | {"solution2": self.folder.solution2.exists()},
            "case": os.path.abspath(source) if os.path.exists(source := self.case.source) else source,
            "outages": len(self.case.outages),
            "response": self.options.response,
            "ramp": self.options.ramp,
            "competition_solution": not (self.case.grid.corrective or self.case.grid.hard_limits),
            "responses": {m.name.lower(): int(np.sum(ledger.method[ledger.done] == m)) for m in Method},
            "counts": {name: journal.counts[name] for name in COUNTS},
            "phase_seconds": journal.phase_seconds,
            "task_seconds": journal.task_seconds,
            "worker_seconds": {name: journal.worker_seconds[name] for name in workers},
            "pool": {"kind": pool.kind, "workers": pool.size},
            "time_limit": journal.time_limit if journal.time_limit < np.inf else None,
            "options": self.options.to_dict(),
        }

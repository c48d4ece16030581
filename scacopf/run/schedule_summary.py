"""Closes a schedule: each period as a run of its own, and then the whole."""

from dataclasses import dataclass
from typing import Any

from scacopf.decomposition.period_service import PeriodService
from scacopf.decomposition.state import Ending, Reason
from scacopf.formats.files import write_atomically
from scacopf.optimize.ipopt import checked_options
from scacopf.recourse.period_worker import PeriodCall
from scacopf.results.history import RunRecord
from scacopf.results.period import PeriodOutcome, PeriodPart, describe_period, period_part
from scacopf.results.responses import WrittenResponses
from scacopf.results.result import Result
from scacopf.results.schedule_figures import schedule_figures, warn_of_periods
from scacopf.results.schedule_result import Schedule
from scacopf.results.schedule_tables import schedule_tables
from scacopf.results.solved import Solved
from scacopf.results.tabulate import costs_add_up
from scacopf.results.unserved import binding_ties, cause_of, cause_within, cut_short
from scacopf.run.summary import Summary, response_counts, warn_of_failures
from scacopf.storage.checkpoint import Checkpoint, write_checkpoint
from scacopf.storage.fingerprint import layout
from scacopf.storage.stored_run import write_history, write_page, write_summary, write_tables

NOT_RESUMABLE = "a period of a schedule"
"""In place of a fingerprint."""


@dataclass(frozen=True)
class ScheduleSummary(Summary):
    service: PeriodService

    def write_finished(self, ending: Ending, solved: Solved) -> Result:
        log, horizon = self.log, self.service.horizon
        warn_of_failures(log)
        log.activity("Writing the periods' tables")
        with log.phase("tables"):
            parts = [period_part(horizon, solved, t) for t in range(len(horizon))]
            has_costs = costs_add_up(solved)
            calls = (
                PeriodCall(t, describe_period, (part, ending, has_costs)) for t, part in enumerate(parts)
            )
            details, outcomes = super()._details(True, True, solved.responses), []
            for t, outcome in enumerate(self.service.called(calls)):
                self._write_period(t, parts[t], outcome, details)
                outcomes.append(outcome)
            causes = self._causes(solved, outcomes, ending)
            warn_of_periods(horizon, outcomes, causes, log.warn)
            figures = schedule_figures(horizon, solved, outcomes, causes, ending, not self.options.secure)
            log.record("final", solved.score, len(self.case.outages))
            write_tables(self.folder, tables := schedule_tables(horizon, solved.base, outcomes, causes))
            history = write_history(self.folder, log.snapshot().history)
        done = {"folder": self.folder.path, "complete": True}
        summary = write_summary(self.folder, figures | done | self._details(True, True, solved.responses))
        write_page(self.folder, summary, tables, history)
        return Schedule.of(summary, self.folder.path, tables)

    def _causes(self, solved: Solved, outcomes: list[PeriodOutcome], ending: Ending) -> dict[int, str]:
        """Of each period whose base case has a violation. Those in doubt are solved again alone."""
        horizon, options = self.service.horizon, checked_options(self.options.ipopt_options)
        violations = {
            t: outcome.base_violation for t, outcome in enumerate(outcomes) if outcome.base_violation
        }
        causes = {t: cause_of("", [], violation, True) for t, violation in violations.items()}
        doubtful = [t for t in violations if not outcomes[t].is_served_without_outages]
        calls = (PeriodCall(t, cause_within, (options, self.clock.spare())) for t in doubtful)
        is_unfinished = ending.reason == Reason.TIME_LIMIT and not solved.state.base_converged
        for t, within in zip(doubtful, self.service.called(calls), strict=True):
            if is_unfinished and not within:
                causes[t] = cut_short(violations[t])
            else:
                ties = binding_ties(horizon, solved.base, t)
                causes[t] = cause_of(within, ties, violations[t], self.clock.spare() > 0)
        return causes

    def _write_period(
        self, t: int, part: PeriodPart, outcome: PeriodOutcome, details: dict[str, Any]
    ) -> None:
        """The times and the counts in its summary are those of the whole schedule."""
        horizon, folder = self.service.horizon, self.folder.period(t + 1)
        labels = tuple(outage.label for outage in horizon.case.outages)
        progress = (part.state, part.responses, part.prices, RunRecord())
        write_checkpoint(
            folder.checkpoint, Checkpoint(NOT_RESUMABLE, layout(horizon.case), labels, *progress)
        )
        for name, content in outcome.csv.items():
            write_atomically(folder.tables[name], content)
        write_history(folder, [])
        own = {
            **{"period": t + 1, "time": horizon.times[t], "case": f"{details['case']} at {horizon.times[t]}"},
            **{"outages": len(labels), "responses": response_counts(part.responses)},
            "warnings": [*details["warnings"], *outcome.warnings],
            "done": details["done"] | {"responses": len(labels), "solution2": folder.solution2.exists()},
            **{"lower_bound": None, "gap": None, "folder": folder.path, "complete": True},
        }
        write_summary(folder, outcome.figures | details | own)

    def _details(self, based: bool, searched: bool, written: WrittenResponses) -> dict[str, Any]:
        horizon, details = self.service.horizon, super()._details(based, searched, written)
        whole = all(self.folder.period(t + 1).solution2.exists() for t in range(len(horizon)))
        return details | {
            **{"periods": len(horizon), "hours": horizon.hours, "times": horizon.times},
            **{"outages": len(horizon.case.outages), "stores": len(horizon.stores)},
            "done": details["done"] | {"solution2": whole},
        }

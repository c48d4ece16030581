"""Closes a schedule: each period as a run of its own, and then the whole."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from scacopf.decomposition.state import Ending, Reason
from scacopf.formats.files import write_atomically
from scacopf.grid.horizon import Horizon
from scacopf.optimize.ipopt import checked_options
from scacopf.recourse.period_worker import PeriodCall
from scacopf.report.columns import Tables
from scacopf.results.controls import position_figures, qualified
from scacopf.results.history import RunRecord
from scacopf.results.period import PeriodOutcome, PeriodPart, describe_period, period_part
from scacopf.results.result import Result
from scacopf.results.schedule_figures import schedule_figures, warn_of_periods
from scacopf.results.schedule_result import Schedule
from scacopf.results.schedule_tables import schedule_tables
from scacopf.results.solved import Solved
from scacopf.results.tabulate import costs_add_up
from scacopf.results.unserved import binding_ties, cause_of, cause_within, cut_short
from scacopf.run.summary import Summary, warn_of_failures
from scacopf.storage.checkpoint import Checkpoint, write_checkpoint
from scacopf.storage.fingerprint import layout
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_run import write_history, write_page, write_summary, write_tables

NOT_RESUMABLE = "a period of a schedule"
"""In place of a fingerprint."""


@dataclass(frozen=True)
class ScheduleSummary(Summary):
    horizon: Horizon
    called: Callable[[Iterable[PeriodCall]], Iterator[Any]]
    """Makes the calls, and gives their results in order."""

    def write_finished(self, ending: Ending, solved: Solved) -> Result:
        log, horizon, responses = self.log, self.horizon, solved.responses.counts()
        warn_of_failures(log)
        log.activity("Writing the periods' tables")
        with log.phase("tables"):
            outcomes, parts, causes = self.close_periods(ending, solved, self.folder)
            warn_of_periods(horizon, outcomes, causes, log.warn)
            may_secure = not self.options.secure
            figures = schedule_figures(horizon, solved.state.stages, outcomes, causes, ending, may_secure)
            log.record("final", solved.score, len(self.case.outages))
            write_tables(
                self.folder, tables := schedule_tables(horizon, solved.base, outcomes, parts, causes)
            )
            history = write_history(self.folder, log.snapshot().history)
        done = {"folder": self.folder.path, "complete": True}
        summary = write_summary(self.folder, figures | done | self._details(True, True, responses))
        write_page(self.folder, summary, tables, history)
        return Schedule.of(summary, self.folder.path, tables)

    def close_periods(
        self, ending: Ending, solved: Solved, home: RunFolder
    ) -> tuple[list[PeriodOutcome], list[Tables], dict[int, str]]:
        """Writes each as a run of its own, whose place is in `home`.

        Returns their outcomes, their tables, and why any is not served.
        """
        parts = [period_part(self.horizon, solved, t) for t in range(len(self.horizon))]
        has_costs, positions = costs_add_up(solved), position_figures(solved)
        ending = qualified(ending, positions)
        calls = (PeriodCall(t, describe_period, (part, ending, has_costs)) for t, part in enumerate(parts))
        details, outcomes, tables = super()._details(True, True, {}), [], []
        for t, (outcome, own, csv) in enumerate(self.called(calls)):
            place = {"folder": home.period(self.horizon.numbers[t]).path}
            self._write_period(t, parts[t], outcome, csv, details | place)
            outcomes.append(outcome)
            tables.append(own)
        outcomes[0].positions = positions
        return outcomes, tables, self._causes(solved, outcomes, ending)

    def _causes(self, solved: Solved, outcomes: list[PeriodOutcome], ending: Ending) -> dict[int, str]:
        """Of each period whose base case has a violation. Those in doubt are solved again alone."""
        horizon, options = self.horizon, checked_options(self.options.ipopt_options)
        violations = {
            t: outcome.base_violation for t, outcome in enumerate(outcomes) if outcome.base_violation
        }
        causes = {t: cause_of("", [], violation, True) for t, violation in violations.items()}
        doubtful = [t for t in violations if not outcomes[t].is_served_without_outages]
        calls = (PeriodCall(t, cause_within, (options, self.clock.spare())) for t in doubtful)
        is_unfinished = ending.reason == Reason.TIME_LIMIT and not solved.state.base_converged
        for t, within in zip(doubtful, self.called(calls), strict=True):
            if is_unfinished and not within:
                causes[t] = cut_short(violations[t])
            else:
                ties = binding_ties(horizon, solved.base, t)
                causes[t] = cause_of(within, ties, violations[t], self.clock.spare() > 0)
        return causes

    def _write_period(
        self, t: int, part: PeriodPart, outcome: PeriodOutcome, csv: dict[str, bytes], details: dict[str, Any]
    ) -> None:
        """The times and the counts in its summary are those of all periods that were solved with it."""
        horizon, folder = self.horizon, self.folder.period(self.horizon.numbers[t])
        labels = tuple(outage.label for outage in horizon.case.outages)
        progress = (part.state, part.responses, part.prices, RunRecord())
        write_checkpoint(
            folder.checkpoint, Checkpoint(NOT_RESUMABLE, layout(horizon.case), labels, *progress)
        )
        for name, content in csv.items():
            write_atomically(folder.tables[name], content)
        write_history(folder, [])
        own = {
            **{
                "period": horizon.numbers[t],
                "time": horizon.times[t],
                "case": f"{details['case']} at {horizon.times[t]}",
            },
            **{"outages": len(labels), "responses": outcome.responses},
            "warnings": [*details["warnings"], *outcome.warnings],
            "done": details["done"] | {"responses": len(labels), "solution2": folder.solution2.exists()},
            **{"lower_bound": None, "gap": None, "complete": True},
        }
        write_summary(folder, outcome.figures | details | own)

    def _details(self, based: bool, searched: bool, responses: dict[str, int]) -> dict[str, Any]:
        details = super()._details(based, searched, responses) | horizon_details(self.horizon)
        whole = all(self.folder.period(number).solution2.exists() for number in self.horizon.numbers)
        return details | {"done": details["done"] | {"solution2": whole}}


def horizon_details(horizon: Horizon) -> dict[str, Any]:
    return {
        **{"periods": len(horizon), "hours": horizon.hours, "times": horizon.times},
        **{"outages": len(horizon.case.outages), "stores": len(horizon.stores)},
    }

"""One period of a finished schedule, cut out so that it reads like a run of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from scacopf.arrays import Floats
from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.incumbent import Candidate, Incumbent
from scacopf.decomposition.state import Baseline, Ending, SearchState
from scacopf.grid import Case, State
from scacopf.grid.horizon import Horizon
from scacopf.physics.outage_findings import OutageFindings, PackedRows, RowLists
from scacopf.physics.situation import Situation
from scacopf.physics.violations import Extremes
from scacopf.report.columns import Tables
from scacopf.report.csv_files import format_csv
from scacopf.results.figures import figures_of
from scacopf.results.prices import Prices
from scacopf.results.responses import WrittenResponses
from scacopf.results.solved import Solved
from scacopf.results.tabulate import tabulate
from scacopf.results.verdict import finding_of
from scacopf.results.violations import worst_of

Entry = TypeVar("Entry")


@dataclass(frozen=True, eq=False)
class PeriodPart:
    """The fields of `Solved` that do not follow from the period's case."""

    base: State
    responses: WrittenResponses
    state: SearchState
    prices: Prices | None
    tie_violations: dict[str, Floats]
    shared_redispatch: float | None

    def solved(self, case: Case) -> Solved:
        return Solved(case, Situation.intact(case.grid), **vars(self))


@dataclass(eq=False)
class PeriodOutcome:
    """What the summary of the whole schedule needs of a period. It is plain data."""

    figures: dict[str, Any]
    """Those of its `summary.json`."""
    responses: dict[str, int]
    """How many each method gave."""
    warnings: list[str]
    base_violation: str
    """The worst, in words; empty if there is none."""
    is_served_without_outages: bool
    """Whether the cheapest schedule without outages is known, and has no violation in this period."""
    finding: str
    """The first sentence of its verdict."""
    positions: dict[str, Any] | None = None
    """In the first of the periods that were solved together, the `position_figures` of them all."""


def describe_period(
    case: Case, part: PeriodPart, ending: Ending, has_costs: bool
) -> tuple[PeriodOutcome, Tables, dict[str, bytes]]:
    """It runs on a worker. `has_costs` says whether the outages' costs add up over the whole schedule."""
    solved, warnings = part.solved(case), list[str]()
    figures = figures_of(solved, ending, None, False, warnings.append)
    tables = tabulate(solved, has_costs, warnings.append)
    csv = {name: format_csv(table) for name, table in tables.items()}
    worst = str(worst_of(case.grid, solved.base_finding)) if solved.base_finding.count else ""
    baseline = solved.baseline
    clean = (
        baseline is not None
        and not replace(solved, base=baseline.dispatch.state, tie_violations={}).base_finding.count
    )
    finding = finding_of(solved, figures["feasible"], None)
    return PeriodOutcome(figures, part.responses.counts(), warnings, worst, clean, finding), tables, csv


def period_part(horizon: Horizon, whole: Solved, t: int) -> PeriodPart:
    if whole.case.grid.ties is None:  # It was solved as a case of its own.
        return PeriodPart(whole.base, whole.responses, whole.state, whole.prices, {}, None)
    cut, written, prices = _Slicer(horizon, t), whole.responses, whole.prices
    done, penalty, hard, method = map(
        cut.of, (written.done, written.penalty, written.hard_violation, written.method)
    )
    responses = WrittenResponses(done, penalty, hard, method, findings=cut.findings(written.findings))
    responses.actions.put(cut.lists(written.actions))
    if (extremes := written.extremes) is not None:
        responses.extremes = Extremes(cut.of(extremes.value), cut.of(extremes.outage))
    return PeriodPart(
        horizon.state(whole.base, t),
        responses,
        cut.search(whole.state),
        prices and Prices(cut.of(prices.load), None if prices.shares is None else cut.of(prices.shares)),
        {kind: cut.of(whole.base_violations[kind]) for kind in ("ramp", "state of charge")},
        whole.redispatch_cost,
    )


@dataclass(frozen=True)
class _Slicer:
    horizon: Horizon
    t: int

    def of(self, whole: np.ndarray) -> np.ndarray:
        return self.horizon.part(whole, self.t)

    def entries(self, by_outage: Mapping[int, Entry]) -> dict[int, Entry]:
        count = len(self.horizon.case.outages)
        return {k: by_outage[at] for k in range(count) if (at := self.t * count + k) in by_outage}

    def findings(self, whole: OutageFindings) -> OutageFindings:
        return OutageFindings(self.entries(whole))

    def lists(self, whole: RowLists) -> PackedRows:
        """Those that are not empty."""
        count = len(self.horizon.case.outages)
        counts = whole.counts()[self.t * count : (self.t + 1) * count]
        listed = np.flatnonzero(counts > 0).tolist()
        return PackedRows.of({k: (whole[self.t * count + k], counts[k]) for k in listed})

    def dispatch(self, whole: Dispatch) -> Dispatch:
        return Dispatch(
            self.horizon.state(whole.state, self.t), self.of(whole.bus_prices), self.of(whole.limit_prices)
        )

    def search(self, whole: SearchState) -> SearchState:
        """What is needed to solve an outage again. The incumbent's score is not cut, and so not known."""
        best, baseline = whole.best, whole.baseline
        by_outage = (
            self.entries(best.warm_starts),
            self.entries(best.responses),
            self.entries(best.violations),
        )
        own = Candidate(self.dispatch(best.dispatch), self.of(best.penalties), *by_outage)
        return replace(
            SearchState(
                whole.reason, own, self.of(whole.severity), self.of(whole.factors), ending=whole.ending
            ),
            incumbent=whole.incumbent and Incumbent(own, np.inf),
            baseline=baseline
            and Baseline(self.dispatch(baseline.dispatch), self.findings(baseline.findings)),
            obstacles={
                k: replace(each, conflicts=tuple(j % len(self.horizon.case.outages) for j in each.conflicts))
                for k, each in self.entries(whole.obstacles).items()
            },
        )

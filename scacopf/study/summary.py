"""The result of a run, finished or not, and its `summary.json` and `history.csv`."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from scacopf.errors import ScacopfError
from scacopf.first_stage.base_case import base_score
from scacopf.grid import Case, State
from scacopf.physics.islanding import cut_off_mw
from scacopf.physics.score import HARD_TOLERANCE, base_violations, unit_costs
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Method
from scacopf.study.crew import Crew
from scacopf.study.evaluate import ViolationRecord
from scacopf.study.folder import RunFolder
from scacopf.study.ledger import Ledger
from scacopf.study.options import Options
from scacopf.study.result import Result
from scacopf.study.standing import Standing

NAMED_OUTAGES = 5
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
    crew: Crew

    def write_finished(self, status: str, base: State, ledger: Ledger) -> Result:
        journal, intact = self.crew.journal, Situation.intact(self.case.grid)
        score = base_score(intact, base) + float(self.crew.weights @ ledger.penalty)
        journal.record("final", score, len(self.case.outages))
        cost, feasible = float(unit_costs(intact.grid, base.p).sum()), self._is_feasible(intact, base, ledger)
        if fallbacks := int(np.sum(ledger.method == Method.FALLBACK)):
            journal.warn(f"{fallbacks} outages have only the base case's voltages as their response.")
        cut_off = self._cut_off(intact)
        proven = self._gap(score) if self.options.bound else ()
        figures = (score, cost, score - cost, feasible, journal.iterations, journal.seconds)
        result = Result(status, *figures, self.folder.path, tuple(journal.warnings), *proven)
        self._write(asdict(result) | {"complete": True, "cut_off_mw": cut_off}, True, True, ledger)
        return result

    def write_interrupted(self, standing: Standing | None, ledger: Ledger) -> None:
        """There is no score, because the files are not complete."""
        journal = self.crew.journal
        figures = {"status": "interrupted", **dict.fromkeys(["score", "cost", "penalty", "feasible"])}
        more = {"iterations": journal.iterations, "seconds": journal.seconds, "warnings": journal.warnings}
        searched = standing is not None and bool(standing.status)
        self._write({**figures, **more, "complete": False}, standing is not None, searched, ledger)

    def _is_feasible(self, intact: Situation, base: State, ledger: Ledger) -> bool:
        record, warn = ViolationRecord(), self.crew.journal.warn
        record.add(None, base_violations(intact, base))
        if not (feasible := record.largest() <= HARD_TOLERANCE):
            named = [f"{v.kind} of {v.size:.4g} {v.unit} at {v.element}" for v in record.worst(intact.grid)]
            warn(f"The base case breaks hard limits: {'; '.join(named)}.")
        if not (broken := ledger.hard_violation.max(initial=0.0)) <= HARD_TOLERANCE:
            warn(f"A response breaks a hard limit by {broken:.3g} p.u. `scacopf evaluate` names it.")
            return False
        return feasible

    def _gap(self, score: float) -> tuple[float, ...]:
        """The lower bound and the gap; nothing, with a warning, if no bound can be proven."""
        from scacopf.study.bound import bound

        journal = self.crew.journal
        try:
            with journal.phase("bound"), journal.signals.interruptible():
                small = len(self.case.grid.buses) <= SEMIDEFINITE_BUSES
                lower = bound(self.case, "sdp" if small else "soc").lower_bound
        except ScacopfError as error:
            journal.warn(f"There is no lower bound. {error}")
            return ()
        return lower, (score - lower) / (abs(score) or 1.0)

    def _cut_off(self, intact: Situation) -> dict[str, float]:
        amounts = {outage.label: cut_off_mw(intact, outage) for outage in self.case.outages}
        cut = dict(sorted(((label, mw) for label, mw in amounts.items() if mw), key=lambda item: -item[1]))
        if cut:
            named = "; ".join(f"{label}: {mw:,.1f} MW" for label, mw in list(cut.items())[:NAMED_OUTAGES])
            self.crew.journal.warn(
                f"{len(cut)} outages cut load off from the main grid. The largest: {named}."
            )
        return cut

    def _write(self, figures: dict[str, Any], based: bool, searched: bool, ledger: Ledger) -> None:
        journal, pool = self.crew.journal, self.crew.pool
        self.folder.write_history(journal.history)
        stages = {"solution1": based, "search": searched, "responses": int(ledger.done.sum())}
        self.folder.write_summary(
            {
                **figures,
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
                "pool": {"kind": pool.kind, "workers": pool.size},
                "time_limit": journal.time_limit if journal.time_limit < np.inf else None,
                "options": self.options.to_dict(),
            }
        )

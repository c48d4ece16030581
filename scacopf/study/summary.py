"""The result of a run, finished or not, and its `summary.json` and `history.csv`."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from scacopf.first_stage.base_case import base_score
from scacopf.grid import Case, State
from scacopf.physics.score import HARD_TOLERANCE, hard_violations, unit_costs
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Method
from scacopf.study.crew import Crew
from scacopf.study.folder import RunFolder
from scacopf.study.ledger import Ledger
from scacopf.study.options import Options
from scacopf.study.result import Result
from scacopf.study.standing import Standing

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
        figures = (score, cost, score - cost, feasible, journal.iterations, journal.seconds)
        result = Result(status, *figures, self.folder.path, tuple(journal.warnings))
        self._write(asdict(result) | {"complete": True}, True, True, ledger)
        return result

    def write_interrupted(self, standing: Standing | None, ledger: Ledger) -> None:
        """There is no score, because the files are not complete."""
        journal = self.crew.journal
        figures = {"status": "interrupted", **dict.fromkeys(["score", "cost", "penalty", "feasible"])}
        more = {"iterations": journal.iterations, "seconds": journal.seconds, "warnings": journal.warnings}
        searched = standing is not None and bool(standing.status)
        self._write({**figures, **more, "complete": False}, standing is not None, searched, ledger)

    def _is_feasible(self, intact: Situation, base: State, ledger: Ledger) -> bool:
        worst = {
            f"The base case breaks a {kind} limit": amounts.max(initial=0.0)
            for kind, amounts in hard_violations(intact, base).items()
        }
        worst["A response breaks a hard limit"] = ledger.hard_violation.max(initial=0.0)
        broken = {what: amount for what, amount in worst.items() if not amount <= HARD_TOLERANCE}
        for what, amount in broken.items():
            self.crew.journal.warn(f"{what} by {amount:.3g} p.u. `scacopf evaluate` names the elements.")
        return not broken

    def _write(self, figures: dict[str, Any], based: bool, searched: bool, ledger: Ledger) -> None:
        journal, pool = self.crew.journal, self.crew.pool
        self.folder.write_history(journal.history)
        stages = {"solution1": based, "search": searched, "responses": int(ledger.done.sum())}
        self.folder.write_summary(
            {
                **figures,
                "done": stages | {"solution2": self.folder.solution2.exists()},
                "case": self.case.source,
                "outages": len(self.case.outages),
                "responses": {m.name.lower(): int(np.sum(ledger.method[ledger.done] == m)) for m in Method},
                "counts": {name: journal.counts[name] for name in COUNTS},
                "phase_seconds": journal.phase_seconds,
                "task_seconds": journal.task_seconds,
                "pool": {"kind": pool.kind, "workers": pool.size},
                "time_limit": journal.time_limit if journal.time_limit < np.inf else None,
                "options": self.options.to_dict(),
            }
        )

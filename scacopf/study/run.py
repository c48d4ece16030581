"""One run, step by step: the base case, the search, the responses, the summary."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict

import numpy as np

from scacopf.first_stage.base_case import Dispatch, base_score, solve_base_case
from scacopf.formats.files import atomic_stream, write_atomically
from scacopf.formats.solution import BlockFormatter, as_written, format_solution1
from scacopf.grid import Case, State
from scacopf.parallel import open_pool
from scacopf.physics.score import HARD_TOLERANCE, hard_violations, unit_costs
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Method
from scacopf.recourse.worker import Briefing, Worker
from scacopf.study.crew import Crew
from scacopf.study.final_sweep import FinalSweep, Ledger
from scacopf.study.folder import RunFolder
from scacopf.study.journal import Journal
from scacopf.study.options import Options
from scacopf.study.ranking import lost_power, worst_first
from scacopf.study.result import Result
from scacopf.study.search import Search
from scacopf.study.standing import Candidate, Standing


@contextmanager
def open_run(case: Case, out: str | os.PathLike[str], options: Options, journal: Journal) -> Iterator["Run"]:
    """Claim the folder and start the workers."""
    folder = RunFolder(out)
    folder.prepare(options.overwrite)
    briefing = Briefing(case, {}, as_written, BlockFormatter(case.grid).format)
    with open_pool(Worker, briefing, options.workers if case.outages else 1) as pool:
        yield Run(case, folder, options, Crew(case, pool, journal))


class Run:
    def __init__(self, case: Case, folder: RunFolder, options: Options, crew: Crew) -> None:
        self._case, self._folder, self._options = case, folder, options
        self._crew, self._journal = crew, crew.journal
        self._intact = Situation.intact(case.grid)
        self._final_sweep = FinalSweep(crew)
        if (needed := self._final_sweep.seconds(Method.SCREEN)) > self._journal.remaining:
            self._journal.warn(
                f"The time limit is too short: one power flow per outage takes about {needed:.0f} s. "
                "The files will be complete but poor, and may be late. Raise --time-limit, or add workers."
            )

    def solve(self) -> Result:
        journal = self._journal
        with journal.phase("base_case"):
            seconds = journal.remaining - self._final_sweep.seconds(Method.SCREEN)
            dispatch, converged = solve_base_case(self._intact, self._case.start, {}, seconds)
        self._write_base(dispatch.state)
        journal.record("base", base_score(self._intact, dispatch.state), 0)
        if not converged:
            journal.warn("Ipopt did not converge on the base case, so the search starts from its last point.")
        standing = Standing.at(dispatch, len(self._case.outages))
        if not self._case.outages:
            standing.status = "converged" if converged else "stalled"
        search = Search(self._case, self._crew, self._options, self._final_sweep.expected_seconds)
        while not standing.status:
            search.step(standing)
            if standing.best.dispatch is not dispatch:
                dispatch = standing.best.dispatch
                self._write_base(dispatch.state)
        return self._finish(standing.status, standing.best)

    def assess(self, base: State) -> Result:
        self._write_base(base)
        return self._finish(
            "assessed", Candidate(Dispatch.unpriced(self._case.grid, base), np.zeros(len(self._case.outages)))
        )

    def _write_base(self, base: State) -> None:
        write_atomically(self._folder.solution1, format_solution1(self._case.grid, base))

    def _finish(self, status: str, best: Candidate) -> Result:
        """Write the responses to the base case as it stands in its file, and score the two together."""
        journal, grid = self._journal, self._case.grid
        base = as_written(grid, best.dispatch.state)
        order = worst_first(best.penalties, lost_power(self._intact, self._case.outages, base))
        floor = base_score(self._intact, base)
        output = atomic_stream(self._folder.solution2) if self._options.solution2 else nullcontext()
        with journal.phase("responses"), output as stream:
            ledger = self._final_sweep.run(
                base, order, best.memories, self._options.tolerance * max(abs(floor), 1.0), stream
            )
        score = floor + float(self._crew.weights @ ledger.penalty)
        journal.record("final", score, len(self._case.outages))
        cost, feasible = float(unit_costs(grid, base.p).sum()), self._is_feasible(base, ledger)
        self._folder.write_history(journal.history)
        figures = (score, cost, score - cost, feasible, journal.iterations, journal.seconds)
        result = Result(status, *figures, self._folder.path, tuple(journal.warnings))
        self._write_summary(result, ledger)
        return result

    def _is_feasible(self, base: State, ledger: Ledger) -> bool:
        worst = {
            f"The base case breaks a {kind} limit": amounts.max(initial=0.0)
            for kind, amounts in hard_violations(self._intact, base).items()
        }
        worst["A response breaks a hard limit"] = ledger.hard_violation.max(initial=0.0)
        broken = {what: amount for what, amount in worst.items() if not amount <= HARD_TOLERANCE}
        for what, amount in broken.items():
            self._journal.warn(f"{what} by {amount:.3g} p.u. `scacopf evaluate` names the elements.")
        return not broken

    def _write_summary(self, result: Result, ledger: Ledger) -> None:
        journal, pool = self._journal, self._crew.pool
        self._folder.write_summary(
            {
                **asdict(result),
                "case": self._case.source,
                "outages": len(self._case.outages),
                "responses": {m.name.lower(): int(np.sum(ledger.method == m)) for m in Method},
                "counts": {
                    "screens": 0,
                    "divergences": 0,
                    "repairs": 0,
                    "ipopt_solves": 0,
                    "ipopt_failures": 0,
                }
                | journal.counts,
                "phase_seconds": journal.phase_seconds,
                "task_seconds": journal.task_seconds,
                "pool": {"kind": pool.kind, "workers": pool.size},
                "options": asdict(self._options),
            }
        )

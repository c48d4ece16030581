"""One run, step by step: the base case, the search, the responses, the summary."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from scacopf.errors import Interrupted
from scacopf.first_stage.base_case import Dispatch, base_score, is_operating_point, solve_base_case
from scacopf.formats.solution import BlockFormatter, as_written
from scacopf.grid import Case, State
from scacopf.optimize.ipopt import IpoptOptions, checked_options
from scacopf.parallel import open_pool
from scacopf.parallel.launcher import process_name
from scacopf.physics.score import is_feasible
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Method
from scacopf.recourse.worker import Briefing, Worker
from scacopf.study.checkpoint import fingerprint
from scacopf.study.crew import Crew
from scacopf.study.final_sweep import FinalSweep
from scacopf.study.folder import RunFolder
from scacopf.study.journal import Journal
from scacopf.study.keeper import Keeper
from scacopf.study.ledger import Ledger
from scacopf.study.load_range import LoadRange
from scacopf.study.options import Options
from scacopf.study.pricing import Prices, find_prices
from scacopf.study.ranking import lost_power, worst_first
from scacopf.study.result import Result
from scacopf.study.search import Search
from scacopf.study.signals import StopRequested
from scacopf.study.standing import Baseline, Standing
from scacopf.study.summary import Summary
from scacopf.study.tabulate import Solved
from scacopf.study.warm_start import WarmStart, read_warm_start


@contextmanager
def open_run(
    case: Case, out: str | os.PathLike[str], options: Options, journal: Journal, given: State | None = None
) -> Iterator["Run"]:
    """Check the options, claim the folder and start the workers. `given` is the base case to assess."""
    folder, ipopt_options = RunFolder(out), checked_options(options.ipopt_options)
    keeper = Keeper(case, folder, journal, fingerprint(case, given, *map(float, options.load_range or ())))
    warm = None if options.warm_start is None else read_warm_start(Path(options.warm_start), case)
    with journal.signals.caught(), folder.claimed():
        if options.resume and folder.checkpoint.exists():
            keeper.load()
        folder.prepare(case, options)
        briefing = Briefing(case, ipopt_options, as_written, BlockFormatter(case.grid).format, process_name)
        with open_pool(Worker, briefing, options.workers if case.outages else 1) as pool:
            crew = Crew(case, pool, journal)
            summary = Summary(case, folder, options, crew)
            try:
                yield Run(case, options, crew, keeper, summary, ipopt_options, warm)
            except StopRequested as request:
                keeper.save()
                summary.write_interrupted(keeper.standing, keeper.ledger)
                raise Interrupted(
                    f"Stopped by {request}. Add --resume to go on from {folder.path}."
                ) from None


class Run:
    def __init__(
        self,
        case: Case,
        options: Options,
        crew: Crew,
        keeper: Keeper,
        summary: Summary,
        ipopt_options: IpoptOptions,
        warm: WarmStart | None,
    ) -> None:
        self._case, self._options, self._crew, self._journal = case, options, crew, crew.journal
        self.keeper, self._summary, self._ipopt_options, self._warm = keeper, summary, ipopt_options, warm
        self._intact = Situation.intact(case.grid)
        self._final_sweep = FinalSweep(crew, keeper)
        self._range = options.load_range and LoadRange(
            self._intact, options.load_range, ipopt_options, self._spare_seconds
        )
        if (needed := self._final_sweep.seconds(Method.SCREEN)) > self._journal.remaining:
            self._journal.warn(
                f"The time limit is too short: one power flow per outage takes about {needed:.0f} s. "
                "The files will be complete but poor, and may be late. Raise --time-limit, or add workers."
            )

    def solve(self) -> Result:
        keeper, began_earlier = self.keeper, bool(self.keeper.standing or self._warm)
        standing = keeper.standing = keeper.standing or self._first_standing()
        keeper.save()
        reserve = self._final_sweep.expected_seconds
        search = Search(self._intact, self._case, self._crew, self._options, reserve, keeper)
        while not standing.status:
            search.step(standing)
            keeper.save()
        if self._range and not keeper.ledger.done.any():
            self._restore_range(self._range, standing)
        base = self._respond(standing)
        if began_earlier and standing.baseline is None and self._spare_seconds() > 0:
            dispatch, converged = self._solve_without_outages(None)
            standing.baseline = Baseline(dispatch) if converged else None
            keeper.save()
        return self._finish(standing, base, self._prices(standing, search.iteration_seconds))

    def assess(self, base: State) -> Result:
        standing = self.keeper.standing = Standing.at(Dispatch.unpriced(self._case.grid, base), self._case)
        standing.status = "assessed"
        if self._warm is not None:
            standing.best.memories = self._warm.memories
        self.keeper.save()
        return self._finish(standing, self._respond(standing), None)

    def _first_standing(self) -> Standing:
        journal, warm = self._journal, self._warm if self._case.outages else None
        dispatch, converged = self._solve_without_outages(warm)
        journal.record("base", base_score(self._intact, dispatch.state), 0)
        standing = Standing.at(dispatch, self._case)
        if not converged:
            journal.warn("Ipopt did not converge on the base case, so the run goes on from its last point.")
        if warm is not None or not converged:
            # Round zero would take a dispatch without penalties for the optimum.
            standing.rounds, standing.current.memories = 1, dict(warm.memories) if warm else {}
        else:
            standing.baseline = Baseline(dispatch)
        if not self._case.outages:
            standing.status = "converged" if converged else "stalled"
        if not is_feasible(self._intact, dispatch.state):
            standing.status = "infeasible" if converged else "stalled"
        return standing

    def _solve_without_outages(self, warm: WarmStart | None) -> tuple[Dispatch, bool]:
        """The cheapest dispatch, or one near the warm start's; and whether Ipopt converged."""
        journal, near = self._journal, None if warm is None else warm.dispatch.state
        if warm is not None and is_operating_point(self._intact, warm.dispatch.state):
            dispatch, converged = warm.dispatch, True
        else:
            with journal.phase("base_case"), journal.signals.interruptible():
                dispatch, converged = solve_base_case(
                    self._intact, self._case.start, self._ipopt_options, self._spare_seconds(), near
                )
        if self._range:
            with journal.phase("load_range"), journal.signals.interruptible():
                held = self._range.held(dispatch, near)
            dispatch, converged = held or dispatch, converged or held is not None
        return dispatch, converged

    def _restore_range(self, load_range: LoadRange, standing: Standing) -> None:
        """The search keeps only the levels it was given. Any limit broken between them is restored here."""
        best = standing.best
        with self._journal.phase("load_range"), self._journal.signals.interruptible():
            if load_range.holds(best.dispatch.state):
                return
            held = load_range.held(best.dispatch, best.dispatch.state)
        if held is not None:
            best.dispatch = held
        else:
            standing.status = "stalled" if self._spare_seconds() > 0 else "time limit"
        self.keeper.save()

    def _spare_seconds(self) -> float:
        return self._journal.remaining - self._final_sweep.seconds(Method.SCREEN)

    def _tolerance(self, base: State) -> float:
        return self._options.tolerance_at(base_score(self._intact, base))

    def _respond(self, standing: Standing) -> State:
        """Write the responses to the base case as it stands in its file, and return that base case."""
        keeper, outages, best = self.keeper, self._case.outages, standing.best
        base = as_written(self._case.grid, best.dispatch.state)
        order = worst_first(best.penalties, lost_power(self._intact, outages, base))
        written = self._options.solution2
        if written and not keeper.responses.holds(keeper.ledger):
            self._journal.warn("The responses written so far are missing or damaged, and are solved again.")
            keeper.ledger = Ledger.empty(len(outages))
        if not written and not keeper.ledger.done.all():
            keeper.ledger.size = 0
        with (
            self._journal.phase("responses"),
            keeper.responses.continued(keeper.ledger) if written else nullcontext(),
        ):
            self._final_sweep.run(base, order, best.memories, self._tolerance(base), written)
            keeper.save()
        return base

    def _prices(self, standing: Standing, iteration_seconds: float) -> Prices | None:
        """They take about as long as an iteration of the SQP, and must not make the run late."""
        journal, base = self._journal, standing.best.dispatch.state
        if not is_feasible(self._intact, base):
            return None
        with journal.phase("prices"), journal.signals.interruptible():
            prices = find_prices(
                self._intact, self._crew, standing, self._tolerance(base),
                lambda: self._spare_seconds() - iteration_seconds,
            )  # fmt: skip
        if prices is None:
            late = self._spare_seconds() <= iteration_seconds
            cause = "the time limit left no room. --resume adds them" if late else "their QP failed"
            journal.warn(f"The tables have no prices, as {cause}.")
        return prices

    def _finish(self, standing: Standing, base: State, prices: Prices | None) -> Result:
        solved = Solved(self._case, self._intact, base, self.keeper.ledger, standing.baseline, prices)
        return self._summary.write_finished(standing.status, solved)

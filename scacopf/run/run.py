"""One run, step by step: the base case, the search, the responses, the prices, the summary."""

from contextlib import nullcontext

from scacopf.decomposition.base_case import Dispatch, base_score, is_operating_point, solve_base_case
from scacopf.decomposition.load_range import LoadRange
from scacopf.decomposition.ranking import lost_power, worst_first
from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.search import Search
from scacopf.decomposition.state import Baseline, Prices, Standing
from scacopf.formats.solution import as_written
from scacopf.grid import Case, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.score import is_feasible
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Method
from scacopf.results.prices import find_prices
from scacopf.results.result import Result
from scacopf.results.tabulate import Solved
from scacopf.run.final_sweep import FinalSweep
from scacopf.run.options import Options
from scacopf.run.summary import Summary
from scacopf.run.warm_start import EarlierRun
from scacopf.storage.checkpointer import Keeper
from scacopf.storage.response_file import Ledger


class Run:
    def __init__(
        self,
        case: Case,
        options: Options,
        scheduler: Scheduler,
        keeper: Keeper,
        summary: Summary,
        ipopt_options: IpoptOptions,
        warm: EarlierRun | None,
    ) -> None:
        self._case, self._options, self._scheduler, self._journal = (
            case,
            options,
            scheduler,
            scheduler.journal,
        )
        self.keeper, self._summary, self._ipopt_options, self._warm = keeper, summary, ipopt_options, warm
        self._intact = Situation.intact(case.grid)
        self._final_sweep = FinalSweep(scheduler, keeper)
        self._range = options.load_range and LoadRange(
            self._intact, options.load_range, ipopt_options, self._spare_seconds
        )
        if (needed := self._final_sweep.seconds(Method.SCREEN)) > self._journal.remaining:
            self._journal.warn(
                f"The time limit is too short: the responses alone need about {needed:.0f} s more. "
                "The files will be complete but poor, and may be late. Raise --time-limit, or add workers."
            )

    def solve(self) -> Result:
        keeper = self.keeper
        standing = keeper.standing = keeper.standing or self._first_standing()
        if not self._lacks_prices(standing) and (result := self._earlier_result()):
            return result
        if not standing.base_converged:
            self._journal.warn(
                "Ipopt did not converge on the base case, so the run goes on from its last point."
            )
        keeper.save()
        reserve = self._final_sweep.expected_seconds
        search = Search(self._intact, self._case, self._scheduler, self._options, reserve, keeper)
        while not standing.status:
            search.step(standing)
            keeper.save()
        if self._range and not keeper.ledger.done.any():
            self._restore_range(self._range, standing)
        base = self._respond(standing)
        if standing.baseline is None and standing.base_converged and self._spare_seconds() > 0:
            # A warm start has none, nor has a version 1 checkpoint.
            dispatch, converged = self._solve_without_outages(None)
            standing.baseline = Baseline(dispatch) if converged else None
        if self._lacks_prices(standing):
            standing.prices = self._prices(standing, search.iteration_seconds)
        return self._finish(standing, base)

    def assess(self, base: State) -> Result:
        if result := self._earlier_result():
            return result
        if (standing := self.keeper.standing) is None:
            standing = Standing.at(Dispatch.unpriced(self._case.grid, base), self._case)
            standing.status, standing.best.memories = "assessed", self._warm.memories if self._warm else {}
        self.keeper.standing = standing
        self.keeper.save()
        return self._finish(standing, self._respond(standing))

    def _earlier_result(self) -> Result | None:
        """A finished run is left as it is, unless it lacks something that is asked for."""
        result, keeper = self._summary.earlier_result(), self.keeper
        if result and self._options.solution2 and not keeper.responses.holds(keeper.ledger):
            return None
        return result

    def _lacks_prices(self, standing: Standing) -> bool:
        return standing.prices is None and is_feasible(self._intact, standing.best.dispatch.state)

    def _first_standing(self) -> Standing:
        warm = self._warm if self._case.outages else None
        dispatch, converged = self._solve_without_outages(warm)
        self._journal.record("base", base_score(self._intact, dispatch.state), 0)
        standing = Standing.at(dispatch, self._case)
        standing.base_converged = converged
        if warm is not None or not converged:
            # Round zero would take a dispatch without penalties for the optimum.
            standing.rounds, standing.current.memories = 1, dict(warm.memories) if warm else {}
        else:
            standing.baseline = Baseline(dispatch)
        if not is_feasible(self._intact, dispatch.state):
            standing.status = "infeasible" if converged else self._why_short()
        elif not self._case.outages:
            standing.status = "converged" if converged else self._why_short()
        return standing

    def _why_short(self) -> str:
        return "stalled" if self._spare_seconds() > 0 else "time limit"

    def _solve_without_outages(self, warm: EarlierRun | None) -> tuple[Dispatch, bool]:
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
            standing.status = self._why_short()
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
            self._summary.write_interrupted(standing, keeper.ledger)  # Any earlier score no longer holds.
        if not written and not keeper.ledger.done.all():
            keeper.responses.discard(keeper.ledger)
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
        with journal.phase("prices"), journal.signals.interruptible():
            prices = find_prices(
                self._intact, self._scheduler, standing, self._tolerance(base),
                lambda: self._spare_seconds() - iteration_seconds,
            )  # fmt: skip
        if prices is None:
            late = self._spare_seconds() <= iteration_seconds
            cause = "the time limit left no room. --resume adds just them" if late else "their QP failed"
            journal.warn(f"The tables have no prices, as {cause}.")
        return prices

    def _finish(self, standing: Standing, base: State) -> Result:
        self.keeper.save()
        solved = Solved(
            self._case, self._intact, base, self.keeper.ledger, standing.baseline, standing.prices
        )
        return self._summary.write_finished(standing.status, solved)

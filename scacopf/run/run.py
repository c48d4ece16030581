"""One run, step by step: the base case, the search, the responses, the prices, the summary."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

from scacopf import kernel_cache
from scacopf.decomposition import endings
from scacopf.decomposition.base_case import Dispatch, within_limits
from scacopf.decomposition.context import Context
from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.positions import at_leaf, at_root, has_positions, search_with_positions
from scacopf.decomposition.search import search
from scacopf.decomposition.start import first_state, solve_without_outages
from scacopf.decomposition.state import Baseline, Ending, Reason, SearchState
from scacopf.grid import State
from scacopf.parallel.alongside import alongside
from scacopf.physics.rules import is_feasible
from scacopf.results.prices import Prices, begin_prices
from scacopf.results.responses import WrittenResponses
from scacopf.results.result import Result
from scacopf.results.solved import Solved
from scacopf.run.clock import Clock
from scacopf.run.final_sweep import final_sweep
from scacopf.run.options import Options
from scacopf.run.summary import Summary
from scacopf.storage.checkpointer import Checkpointer
from scacopf.storage.draft import ResponseDraft


@dataclass(frozen=True)
class Run:
    context: Context
    options: Options
    clock: Clock
    store: Checkpointer
    draft: ResponseDraft
    summary: Summary
    earlier: Candidate | None
    """The warm start."""

    def solve(self) -> Result:
        if (
            self.store.state
            and not self._lacks_prices(self.store.state)
            and (result := self._earlier_result())
        ):
            return result
        return self.summary.write_finished(*self.solved())

    def searched(self) -> SearchState:
        state = self.store.state or self._first_state()
        if not state.base_converged:
            self.context.log.warn(
                "Ipopt did not converge on the base case, so the run goes on from its last point."
            )
        self.store.save(state)
        return (search_with_positions if has_positions(self.context) else search)(self.context, state)

    def solved(self) -> tuple[Ending, Solved]:
        context, state = self.context, self.searched()
        is_early = state.baseline and self._lacks_prices(state) and not self.clock.is_short_for_responses()
        pricing = self._begin_prices(state) if is_early else None
        self._respond(state)
        if state.baseline is None and state.base_converged and self.clock.spare() > 0:
            # A warm start has none.
            dispatch, converged = solve_without_outages(at_leaf(context, state), lambda _base: None)
            state = replace(state, baseline=Baseline(dispatch) if converged else None)
        if self._lacks_prices(state):
            self._find_prices(pricing or self._begin_prices(state))
        return self._finished(state)

    def assess(self, base: State) -> Result:
        near = (self.options.threshold / 100, self.options.voltage_margin)
        if near == self.store.responses.near and (result := self._earlier_result()):
            return result
        if (state := self.store.state) is None:
            case = self.context.case
            state = SearchState.at(Dispatch.unpriced(case.grid, base), len(case.outages)).ended(
                endings.ASSESSED
            )
            if self.earlier is not None:
                state = replace(state, iterate=replace(state.iterate, warm_starts=self.earlier.warm_starts))
        self.store.save(state)
        self._respond(state, near)
        return self.summary.write_finished(*self._finished(state))

    def _first_state(self) -> SearchState:
        context = at_root(self.context)

        def offer(base: State) -> None:
            if context.load_range is None:  # A range is held only once the base case is solved.
                self.store.offer(self.context.intact, base)

        offer(
            within_limits(context.intact, self.earlier.dispatch.state if self.earlier else context.case.start)
        )
        return first_state(context, self.earlier, offer)

    def _earlier_result(self) -> Result | None:
        """A finished run is left as it is, unless it lacks something that is asked for."""
        result, store = self.summary.earlier_result(), self.store
        if result and self.options.solution2 and not store.file.holds(store.responses):
            return None
        return result

    def _lacks_prices(self, state: SearchState) -> bool:
        return self.store.prices is None and is_feasible(self.context.intact, state.best.dispatch.state)

    def _respond(self, state: SearchState, near: tuple[float, float] | None = None) -> None:
        store, log, text = self.store, self.context.log, self.options.solution2
        if drafted := self.draft.responses_to(self.context.as_written(state.best.dispatch.state)):
            store.responses = drafted
        elif text and not store.file.holds(store.responses):
            log.warn("The responses written so far are missing or damaged, and are solved again.")
            store.responses = WrittenResponses.empty(len(self.context.case.outages))
            self.summary.write_interrupted(state, store.responses)  # Any earlier score no longer holds.
        if not text and not store.responses.done.all():
            store.file.discard(store.responses)
        with log.phase("responses"), store.file.continued(store.responses) if text else nullcontext():
            final_sweep(self.context, self.clock, store, state, text, near)
            store.save()

    def _begin_prices(self, state: SearchState) -> Callable[[], Prices | None]:
        """Their QP needs no worker, so it is solved while the workers are at the last responses."""
        with self.context.log.phase("prices"), self.context.log.interruptible():
            rest = begin_prices(at_leaf(self.context, state), state)
        return rest if self.context.service.pool.kind == "serial" else alongside(rest)

    def _find_prices(self, finish: Callable[[], Prices | None]) -> None:
        log = self.context.log
        log.activity("The master is finding the prices")
        with log.phase("prices"), log.interruptible():
            self.store.prices = finish()
        if self.store.prices is None:
            failed = self.clock.spare() > 0 and log.counts["price_failures"]
            remedy = "" if self.store.is_scratch else ". --resume adds just them"
            cause = "their QP failed" if failed else f"the time limit left no room{remedy}"
            log.warn(f"The tables have no prices, as {cause}.")

    def _finished(self, state: SearchState) -> tuple[Ending, Solved]:
        context, store = self.context, self.store
        base = context.as_written(state.best.dispatch.state)
        solved = Solved(context.case, context.intact, base, store.responses, state, store.prices)
        lost = state.incumbent and solved.score > state.incumbent.score + context.resolution(state.best)
        if lost and state.reason == Reason.CONVERGED:
            state = state.ended(endings.RESPONSES_LOST)
        for trouble in kernel_cache.troubles:
            context.log.warn(trouble)
        store.save(state)
        assert state.ending is not None
        return state.ending, solved

"""Step 4: one run of the SQP, on the working set."""

import math
from collections import Counter
from dataclasses import replace

from scacopf import tuning
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.master import Master
from scacopf.decomposition.recourse_choice import first_span, ipopt_gain, regularised_outages, stage_mu
from scacopf.decomposition.state import Ending, MasterValue, SearchState
from scacopf.decomposition.working_set import WorkingSet, term_effort
from scacopf.optimize.outcome import QP_FAILED, Iteration, Status
from scacopf.optimize.problem import Iterate
from scacopf.optimize.settings import Settings
from scacopf.optimize.sqp import nonsmooth_sqp
from scacopf.physics.coupling import Coupling
from scacopf.recourse.effort import Method
from scacopf.recourse.requests import Slopes


def descend(
    context: Context, state: SearchState, span: float | None = None, phase: str = "sqp"
) -> SearchState:
    """Returns a state that has moved, or the same one with the master's verdict on it."""
    start, log, coupling = state.iterate, context.log, Coupling(context.case.grid)
    tolerance, gain = context.tolerance(start.dispatch.state), context.least_gain(start.dispatch.state)
    outages = state.working_set(start, tolerance, context.periods)
    outside = math.fsum(state.factors * start.penalties) - math.fsum(
        count * state.factors[k] * start.penalties[k] for k, count in outages.items()
    )
    progress = _Progress(
        tuning.ITERATIONS_PER_ROUND * (state.rounds_at_these_prices + 1),
        tuning.ESCAPE_REJECTIONS if phase == "escape" else math.inf,
        gain,
    )

    def budget() -> float:
        """Until there is a step, there is nothing that a sweep would have to check."""
        return context.clock.for_descent() if progress.steps and state.incumbent else context.clock.spare()

    span = first_span(context, state) if span is None else span
    effort = term_effort(max(gain, tolerance), len(outages), state.roughness(tolerance))
    effort = replace(
        effort,
        crawl=context.crawl(start.dispatch.state),
        mu=stage_mu(context, state),
        ipopt_gain=ipopt_gain(context, state),
    )
    slopes = Slopes(span, spans_first=context.recourse == "auto" or phase == "escape")
    regularised = regularised_outages(context, state, outages)
    if context.holds_outages:
        effort, regularised = effort.up_to(Method.REPAIR), []
    working = WorkingSet(
        context, outages, start, state.factors, effort, slopes, coupling, budget, regularised
    )
    master = Master(context.intact, start.dispatch, working, coupling)
    first_rho = max(
        tuning.FIRST_RHO, tuning.RHO_PER_PENALTY * float(state.factors @ start.penalties) / context.periods
    )
    curvature = master.curvature(state.rho if state.rounds else first_rho)
    doubted_above = curvature.doubted_above
    if phase == "escape":
        curvature.doubted_above = math.inf  # Until it has taken a step, no verdict rests on an escape.
    settings = Settings(
        decrease_tolerance=gain,
        violation_tolerance=max(
            0.4 * gain / master.first_penalty,
            min(1e-9, 1e-4 * context.tolerance_share) * len(context.case.grid.buses),
        ),
        first_penalty=master.first_penalty,
        backtracking=0.3,
        max_trials=2,
        corrections=4,
        safeguard=tuning.SAFEGUARD,
        budget=budget,
        last_step=gain > tolerance,
    )

    def on_iteration(row: Iteration, iterate: Iterate) -> bool:
        with log.interruptible(False):
            working.accept(iterate.terms)
            progress.add(row)
            log.counts["qp_failures"] += row.event == QP_FAILED
            log.record_iteration(phase, row, len(outages), effort.mu if working.uses_ipopt else None)
            if row.step_length:
                if curvature.doubted_above == math.inf and progress.steps == 1:
                    curvature.doubted_above = doubted_above
                moved = state.moved_to(working.candidate(master.base.dispatch(iterate.x, master.multipliers)))
                context.save(replace(moved, rounds=state.rounds + 1), tuning.LONG_ROUND_SECONDS)
        return progress.is_over or budget() <= 0

    with log.phase("master"), log.interruptible():
        outcome = nonsmooth_sqp(
            master.problem, master.start, settings, curvature=curvature, multipliers=master.multipliers,
            model=working.model(negligible=0.4 * gain / context.periods), callback=on_iteration,
        )  # fmt: skip

    converged = outcome.status == Status.CONVERGED
    # Until μ is final, or while its gap matters, the master has converged on another problem.
    unfinished = working.uses_ipopt and (
        effort.mu < context.mu
        or (context.recourse == "auto" and working.gap > tolerance and bool(regularised))
    )
    # Only time stops the SQP before the round is over, or leaves the outages undefined.
    cut_short = outcome.status in (Status.STOPPED, Status.UNDEFINED) and not progress.is_over
    if cut_short and not progress.steps:
        return replace(state, master=None)
    value = MasterValue(
        outcome.objective + working.gap + outside,
        converged and not unfinished,
        cut_short,
        0.0 if converged else progress.promise,
        outcome.residual if converged else 0.0,
    )
    ending = _ending(context, working, progress, outcome.status, converged, tolerance)
    if context.holds_outages:
        value, ending = replace(value, converged=False), None
    after = replace(state, rounds=state.rounds + 1, rho=min(curvature.rho, tuning.LARGEST_CARRIED_RHO))
    assert state.objective is not None
    if not progress.steps and not (
        converged and value.objective < state.objective - context.resolution(start)
    ):
        # The sweep of this dispatch stands. A master that finds a higher value there has missed a response.
        if value.objective - working.gap <= state.objective <= value.objective:
            value = replace(value, objective=state.objective)  # The gap is known only from above.
        is_above = converged and value.objective > state.objective + context.resolution(start)
        return replace(
            after,
            master=replace(value, converged=value.converged and not is_above),
            ending=endings.NOT_CONFIRMED if is_above else ending,
        )
    moved = after.moved_to(working.candidate(master.base.dispatch(outcome.x, outcome.multipliers)), value)
    if any(level.switched for level in moved.iterate.dispatch.levels):
        # In their new regimes the load levels may allow more, unless this round has gained nothing.
        assert state.incumbent is not None
        idle = value.objective > state.incumbent.objective - tolerance
        return replace(moved, master=replace(value, converged=converged and idle))
    return replace(moved, ending=ending if converged else None)


def _ending(
    context: Context,
    working: WorkingSet,
    progress: "_Progress",
    status: Status,
    converged: bool,
    tolerance: float,
) -> Ending | None:
    """What keeps the master from going on, or from being believed."""
    if converged:
        blind = working.without_slopes
        if sum(blind.values()) > tuning.CONFIRMATION * tolerance:
            worst = sorted(blind, key=lambda k: (-blind[k], k))
            return endings.without_slopes([context.case.outages[k].label for k in worst])
        return None
    if progress.events[QP_FAILED] >= tuning.MOST_QP_FAILURES:
        return endings.QP_FAILED
    return endings.NO_STEP if status != Status.STOPPED else None


class _Progress:
    """The iterations of one round, and whether it is over."""

    def __init__(self, length: int, most_rejections: float, least_gain: float) -> None:
        self._most_rejections, self._rejections = most_rejections, 0
        self._length, self._least_gain = length, least_gain
        self._rows: list[Iteration] = []
        self.steps = 0
        self.events: Counter[str] = Counter()

    def add(self, row: Iteration) -> None:
        self._rows.append(row)
        self._rejections = 0 if row.step_length else self._rejections + 1
        self.steps += row.step_length > 0
        self.events[row.event] += 1

    @property
    def promise(self) -> float:
        return next((row.predicted_decrease for row in reversed(self._rows) if row.event != QP_FAILED), 0.0)

    @property
    def is_over(self) -> bool:
        """A round without a step goes on, as a sweep would have nothing new to say.

        One that is about to converge gets one more iteration, as its sweep can then write the responses.
        """
        length = self._length + (self.promise < self._least_gain)
        return (
            self._rejections >= self._most_rejections
            or self.events[QP_FAILED] >= tuning.MOST_QP_FAILURES
            or (self.steps > 0 and len(self._rows) >= length)
        )

"""The last sweep: the response to every outage, scored as written and streamed to `solution2.txt`.

Each begins as the incumbent's, and is improved where that is worth the time.
"""

from dataclasses import replace

import numpy as np

from scacopf.decomposition.context import Context
from scacopf.decomposition.ranking import lost_power, sample_first, worst_first
from scacopf.decomposition.service import Jobs, Progress
from scacopf.decomposition.state import Reason, SearchState
from scacopf.grid import Grid
from scacopf.physics.outage_findings import RowLists, most_near_limits
from scacopf.recourse.effort import Method, final_effort
from scacopf.recourse.requests import Hint, NearLimits, Write
from scacopf.recourse.true_flow import has_free_shunts
from scacopf.results.actions import after_outage
from scacopf.results.responses import WrittenResponses
from scacopf.run.clock import Clock
from scacopf.storage.checkpointer import Checkpointer


def final_sweep(
    context: Context,
    clock: Clock,
    store: Checkpointer,
    state: SearchState,
    text: bool,
    near: tuple[float, float] | None,
) -> None:
    """Complete `store.responses`. The outages go in the list's order, or if time is short, worst first."""
    best, written, outages = state.best, store.responses, context.case.outages
    base, order = context.as_written(best.dispatch.state), np.arange(len(outages))
    clock.unwritten = int(np.count_nonzero(~written.done))
    if clock.is_short_for_responses():
        order = worst_first(best.penalties, lost_power(context.intact, outages, base))
        order = order if state.incumbent else sample_first(order)
    tolerance, penalties = context.tolerance(base) / context.periods, state.best_penalties / context.periods
    effort = final_effort(tolerance, context.buses, len(outages) // context.periods, penalties)
    if _leaves_no_choice(context.case.grid) or state.reason == Reason.INFEASIBLE:
        effort = effort.up_to(Method.SCREEN)

    optimal = best.held.slopes if best.held and state.reason == Reason.CONVERGED else {}

    factors = state.factors.clip(1.0)

    def hint(k: int) -> Hint:
        kept = best.responses.get(k)
        as_kept = bool(kept and kept.is_settled and factors[k] * best.penalties[k] < effort.polish)
        return Hint(best.warm_starts.get(k), kept, as_kept or k in optimal)

    jobs = Jobs(base, order, factors, {k: hint(k) for k in {*best.warm_starts, *best.responses, *optimal}})
    request = Write(effort, near=near and NearLimits(*near, most_near_limits(len(outages))))
    if near != written.near:
        written.near, written.near_limits = near, RowLists()
    _add_findings(context, written, request, jobs)

    request, jobs = replace(request, text=text), jobs.where(~written.done)
    pace, hurried = clock.for_responses(scored=state.incumbent is not None), 0
    for reply in context.service.replies(request, jobs, pace, Progress("responses", 0, len(jobs)), text):
        if text:
            store.file.append(reply.content, written)
        written.add(reply.content)
        hurried += int(np.count_nonzero(reply.work.hurried * reply.content.findings.lists.counts))
        store.save(least_seconds=0.0)
    clock.unwritten = 0
    if hurried:
        context.log.warn(
            f"Time cut the last improvement of {hurried:,} responses short, so they may "
            "overstate violations. "
            "assess --dispatch with this run's solution1.txt solves them in full."
        )


def _leaves_no_choice(grid: Grid) -> bool:
    """Whether the file's own set points and controls fix each true flow, as in an ordinary N-1 analysis.

    The repair and Ipopt could then only trade one priced violation for another, and change no finding.
    """
    is_optimised = grid.corrective or has_free_shunts(grid) or grid.after_outage == "optimised"
    return grid.buses.set_point is not None and not is_optimised


def _add_findings(context: Context, written: WrittenResponses, request: Write, jobs: Jobs) -> None:
    """And actions, where a checkpoint holds responses without them. The same effort finds those again."""
    is_known = written.findings.lists.counts(len(jobs)) >= 0
    if request.near:
        is_known &= written.near_limits.counts(len(jobs)) >= 0
    grid, devices = context.case.grid, context.intact.devices
    lacks_actions = not written.has_actions and (grid.corrective or after_outage(grid) != "units")
    # Positions that the repair has chosen can leave a response that the screen alone solves.
    has_choices = devices is not None and devices.is_optimised.any()
    for method in Method:
        effort = request.effort if has_choices and method != Method.FALLBACK else request.effort.up_to(method)
        done = written.done & (written.method == method)
        for wanted, add in (
            (~is_known, written.add_findings),
            (is_known & lacks_actions, written.add_actions),
        ):
            own, again = jobs.where(done & wanted), replace(request, effort=effort)
            for reply in context.service.replies(again, own, lambda batch, _waiting: batch):
                add(reply.content)
    written.has_actions = True

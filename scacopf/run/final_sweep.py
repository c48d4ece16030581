"""The last sweep: the response to every outage, scored as written and streamed to `solution2.txt`.

Each begins as the incumbent's, and is improved where that is worth the time.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scacopf.decomposition.context import Context
from scacopf.decomposition.ranking import lost_power, sample_first, worst_first
from scacopf.decomposition.state import Reason, SearchState
from scacopf.grid import Grid
from scacopf.physics.outage_findings import RowLists, most_near_limits
from scacopf.recourse.tasks import Job, Jobs, Method, Task, final_effort
from scacopf.recourse.true_flow import has_free_shunts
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
    meanwhile: Callable[[], None] | None = None,
) -> None:
    """Complete `store.responses`. The outages go in the list's order, or if time is short, worst first.

    The master does its own work `meanwhile`, once every worker has a batch.
    """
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

    def job(k: int) -> Job:
        kept, factor = best.responses.get(k), max(state.factors.item(k), 1.0)
        as_kept = bool(kept and kept.is_settled and factor * best.penalties[k] < effort.polish)
        as_kept |= k in optimal
        return Job(k, best.warm_starts.get(k), kept=kept, factor=factor, as_kept=as_kept)

    jobs = Jobs(order, job)
    task = Task(base, (), effort, score=True, near=near, most_near=most_near_limits(len(outages)))
    if near != written.near:
        written.near, written.near_limits = near, RowLists()
    _add_findings(context, written, task, jobs)

    task, jobs = replace(task, text=text), jobs.where(~written.done[order])
    pace, hurried = clock.for_responses(scored=state.incumbent is not None), 0
    for reply in context.scheduler.replies(task, jobs, pace, "responses", ordered=text):
        if text:
            store.file.append(reply, written)
        written.add(reply)
        hurried += sum(each.hurried and bool(each.finding and each.finding.count) for each in reply.answers)
        store.save(least_seconds=0.0)
        if meanwhile:
            meanwhile()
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
    return grid.buses.set_point is not None and not grid.corrective and not has_free_shunts(grid)


def _add_findings(context: Context, written: WrittenResponses, task: Task, jobs: Jobs) -> None:
    """For responses that a checkpoint holds without them. The same effort gives the same response."""
    is_known = written.findings.lists.counts(len(jobs)) >= 0
    if task.near:
        is_known &= written.near_limits.counts(len(jobs)) >= 0
    for method in Method:
        own = jobs.where((written.done & ~is_known & (written.method == method))[jobs.outages])
        again = replace(task, effort=task.effort.up_to(method))
        for reply in context.scheduler.replies(again, own, lambda batch, _waiting: batch):
            written.add_findings(reply)

"""Step 3: every outage at the iterate, worst first. Only a complete sweep gives a score."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.incumbent import Candidate, Incumbent
from scacopf.decomposition.ranking import lost_power, sample, sample_first, worst_first
from scacopf.decomposition.recourse_choice import ipopt_gain
from scacopf.decomposition.restoration import is_admissible
from scacopf.decomposition.service import Jobs, Progress
from scacopf.decomposition.state import PartialSweep, Reason, SearchState
from scacopf.grid import State
from scacopf.physics.score import base_score
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.replies import Reply, Scores
from scacopf.recourse.requests import Batch, Hint, Score, Write
from scacopf.recourse.starts import WarmStart

SUMMING_ERROR = 1e-14
"""The files' penalties are added up in another order, and must still score no more than the sweep."""


def sweep(context: Context, state: SearchState) -> SearchState:
    outages = len(context.case.outages)
    found = state.sweep or PartialSweep.empty(outages)
    base, first = context.as_written(state.iterate.dispatch.state), state.incumbent is None
    _solve(context, replace(state, sweep=found), base, found)
    penalties = np.where(found.done, found.penalties, state.iterate.penalties)
    warm_starts = {**state.iterate.warm_starts, **found.warm_starts}
    violated = ((k, found.findings[k]) for k in found.findings.violated() if context.secure)
    violations = {k: replace(finding, worst=finding.worst[:1].copy()) for k, finding in violated}
    swept = Candidate(
        state.iterate.dispatch,
        penalties,
        warm_starts,
        found.responses,
        violations,
        state.iterate.held,
    )
    severity = np.maximum(state.factors * penalties, tuning.SEVERITY_MEMORY * state.severity)
    state = replace(state, iterate=swept, severity=severity, sweep=None)
    if state.rounds == 0 and state.baseline is not None:
        state = replace(state, baseline=replace(state.baseline, findings=found.findings))

    written = np.where(found.done, found.written_penalties, penalties)
    score = base_score(context.intact, base) + float(written.sum())
    score += SUMMING_ERROR * abs(score)
    surcharge = context.surcharge(swept, state.factors)
    total = score + surcharge
    if found.count < outages:
        context.log.record("sweep", total, found.count, event="cut short")
        if not first:
            return state.ended(endings.OUT_OF_TIME)
        is_piloted = context.is_large and state.baseline is not None and state.rounds
        return state.ended(
            endings.OUT_OF_TIME_AFTER_PILOT if is_piloted else endings.OUT_OF_TIME_IN_FIRST_SWEEP
        )
    admissible, incumbent = first or is_admissible(context, base), state.incumbent
    if admissible:
        challenger = Incumbent(swept, score, surcharge)
        incumbent = challenger if incumbent is None else incumbent.challenged(challenger)
    state = replace(state, reason=Reason.SWEPT, objective=total, incumbent=incumbent)
    with context.log.interruptible(False):
        context.log.record("sweep", total, outages, event="" if admissible else "not feasible")
    return state


def is_crowded(context: Context, state: SearchState) -> bool:
    """Whether so many outages of a large case have a penalty that their repairs would hold up the steps."""
    drawn = sample(count := len(context.case.outages))
    latest = (state.iterate if state.incumbent else state.sweep or PartialSweep.empty(count)).penalties[drawn]
    least = context.tolerance(state.iterate.dispatch.state) / count
    return context.is_large and bool(np.mean(np.greater(latest, least)) >= tuning.CROWDED_SHARE)


def solve_some(context: Context, state: SearchState, outages: list[int]) -> PartialSweep:
    """Begins the iterate's sweep, or goes on with it."""
    found = state.sweep or PartialSweep.empty(len(context.case.outages))
    base = context.as_written(state.iterate.dispatch.state)
    _solve(context, replace(state, sweep=found), base, found, outages)
    return found


def _solve(
    context: Context, state: SearchState, base: State, found: PartialSweep, only: list[int] | None = None
) -> None:
    """Add the outages that `found` lacks, for as long as there is time.

    If the master has converged, this sweep may be the last. The suspects then go first, and while they bear
    the master out, the others' responses are written as they are found.
    """
    iterate, drafts, count = state.iterate, context.drafts, len(context.case.outages)
    order = worst_first(state.severity, lost_power(context.intact, context.case.outages, base))
    drawn = sample(count) if state.incumbent is None else []
    waiting = np.array(only) if only else sample_first(order) if drawn else order
    jobs = Jobs(base, waiting, state.factors, _hints(context, state)).where(~found.done)
    at_baseline = state.baseline is not None and state.rounds == 0
    request = Score(_effort(context, state), findings=at_baseline or context.secure)
    pace = context.clock.for_sweep(state.incumbent is None)

    def solve(own: Jobs, later: int, drafting: Callable[[], bool] | None = None) -> Iterator[Reply[Scores]]:
        def paced(batch: Batch, waiting: int) -> Batch | None:
            if drafts and drafting and drafting():
                batch = replace(batch, request=replace(request, draft=Write(request.effort, drafts.text)))
            return pace(batch, waiting + later)

        progress = Progress("sweep", found.count, count)
        for reply in context.service.replies(request, own, paced, progress, drafting is not None):
            _add(found, reply, context.service.weights)
            context.save(state, 0.0)
            yield reply

    with context.log.phase("sweeps"):
        master = state.master
        if context.periods > 1:
            later = len(jobs)
            for wave in _waves(context, state, jobs, found):
                later -= len(wave)
                deque(solve(wave, later), 0)
            return
        if only or not (drafts and master and master.converged and count * context.buses > tuning.DRAFT_SIZE):
            deque(solve(jobs, 0), 0)
            return
        resolution, earlier = context.resolution(iterate), state.factors * iterate.penalties
        suspect = earlier > tuning.SUSPECT_PENALTY * resolution
        suspect[drawn] = True
        suspect[order[: int(tuning.SUSPECT_SHARE * count) * (state.incumbent is None)]] = True
        others = jobs.where(~suspect)
        deque(solve(jobs.where(suspect), len(others)), 0)
        allowance = master.objective + resolution - base_score(context.intact, base)
        allowance -= math.fsum(state.factors * found.penalties)
        if allowance < 0 or not context.clock.has_time_to_draft():
            deque(solve(others, 0), 0)
            return
        drafts.begin(base)

        def is_borne_out() -> bool:
            return allowance >= 0

        for reply in solve(replace(others, outages=np.sort(others.outages)), 0, is_borne_out):
            for paid in state.factors[reply.outages] * found.penalties[reply.outages]:
                allowance -= paid
            if is_borne_out() and reply.content.draft:
                drafts.add(reply.content.draft)
        if not is_borne_out():
            drafts.drop()


def _hints(context: Context, state: SearchState) -> dict[int, Hint]:
    """A joint program's response stands, unless the score may be reported.

    That is so once the program has converged, and before the prices of a secure run first rise.
    """
    iterate = state.iterate
    is_reported = bool(state.master and state.master.converged) or (context.secure and not state.stages)
    standing = {*iterate.responses, *state.obstacles} if iterate.held and not is_reported else set()
    return {
        k: Hint(iterate.warm_starts.get(k), iterate.responses.get(k), k in standing)
        for k in {*iterate.warm_starts, *iterate.responses, *standing}
    }


def _waves(context: Context, state: SearchState, jobs: Jobs, found: PartialSweep) -> Iterator[Jobs]:
    """Every other period goes first, so that each of the rest has its neighbours' latest answers."""
    count = len(context.case.outages)
    each = count // context.periods
    for wave in range(2):
        known: Candidate | PartialSweep = found if wave else state.iterate
        hints = dict(jobs.hints)
        for k in {j + step for j in known.warm_starts for step in (-each, each)}:
            own = hints.get(k, Hint())
            lent = own.warm_start or _lent(k, each, known.warm_starts, known.penalties)
            hints[k] = replace(own, warm_start=lent)
        yield replace(jobs, hints=hints).where(np.arange(count) // max(each, 1) % 2 == wave)


def _lent(k: int, each: int, warm_starts: Mapping[int, WarmStart], penalties: Floats) -> WarmStart | None:
    """The same outage's controls and watched limits, from the neighbouring period in which it costs more.

    With them it joins the working set, so the master sees its limits before a step runs into them.
    """
    paying = [j for j in (k - each, k + each) if j in warm_starts and penalties[j] > 0]
    return warm_starts[max(paying, key=penalties.__getitem__)] if paying else None


def _add(found: PartialSweep, reply: Reply[Scores], weights: Floats) -> None:
    outages, scores = reply.outages, reply.content
    found.done[outages], found.penalties[outages] = True, weights[outages] * scores.penalties
    found.written_penalties[outages] = weights[outages] * scores.written_penalties
    found.warm_starts |= scores.warm_starts
    found.responses |= scores.kept
    if scores.findings is not None:
        found.findings.put(scores.findings)


def _effort(context: Context, state: SearchState) -> Effort:
    base, master = state.iterate.dispatch.state, state.master
    left = tolerance = context.tolerance(base)
    if is_crowded(context, state) and not (state.rounds and master and master.converged):
        left = max(tolerance, tuning.CROWDED_TOLERANCE * abs(base_score(context.intact, base)))
    return Effort(
        left / len(context.case.outages),
        method=Method.REPAIR if context.holds_outages else Method.IPOPT,
        ipopt_gain=ipopt_gain(context, state),
        share=tuning.FIRST_ROUGHNESS if context.holds_outages else state.roughness(tolerance),
        crawl=context.crawl(state.iterate.dispatch.state),
        mu=context.mu,
    )

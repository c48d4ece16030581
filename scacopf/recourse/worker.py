"""What runs on a worker: it holds the grid, and answers batches in the time that they are given."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scacopf import timing, tuning
from scacopf.grid import Case, Grid, Outage, State
from scacopf.grid.case import is_same
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.parallel import Parcel
from scacopf.physics.score import outage_weights
from scacopf.physics.situation import Situation
from scacopf.recourse.answers import Answers, Bench, Job, Writing, answers_to, cold
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.jacobian import SingularJacobian
from scacopf.recourse.replies import Failure, Reply, Work
from scacopf.recourse.requests import Batch, Hint, Write
from scacopf.recourse.response import Response
from scacopf.recourse.sensitivity import Sensitivity

NO_HINT = Hint()
BACK_TO_BACK_SECONDS = 0.1


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker is told once. File formats and ranks come from above, as this layer knows neither."""

    case: Case
    ipopt_options: IpoptOptions
    as_written: Callable[[Grid, State], State]
    formatter: Callable[[str, State], bytes]
    own_name: Callable[[], str]
    tolerance: float = tuning.FLOW_TOLERANCE_SHARE
    """The run's, as a share of the score."""


def longest_seconds(buses: int) -> float:
    """What one outage may take."""
    return tuning.LONGEST_SECONDS + tuning.LONGEST_SECONDS_PER_BUS * buses


class Worker:
    def __init__(self, setup: WorkerSetup, load_kernels: bool = True, first: int = 0) -> None:
        """The master numbers the case's outages from `first` on."""
        grid = setup.case.grid
        self._setup, self._first = setup, first
        self._weights = outage_weights(setup.case.outages).tolist()
        self._responder = responder_for(Situation.intact(grid), setup.ipopt_options, setup.tolerance)
        self._bench: Bench | None = None
        self._longest = longest_seconds(len(grid.buses))
        self._last_batch = (0.0, 0.0)
        if load_kernels:
            self._load_kernels()

    def _load_kernels(self) -> None:
        """Now, while the master is busy with the base case, and before any deadline runs."""
        screen, start = self._responder.screen, self._setup.case.start
        screen.move_to(start)
        with suppress(SingularJacobian):  # The file's own voltages may be anything.
            Sensitivity(screen, screen.start).adjoints(np.zeros(0, dtype=np.int64))
        self._setup.formatter("", start)

    def __call__(self, parcel: Parcel[State, Batch]) -> Reply[Any]:
        """A batch that comes at once after another has waited for it, and its seconds have run meanwhile."""
        batch, begun, (last_begun, last_end) = parcel.own, timing.now(), self._last_batch
        waited = last_end - last_begun if batch.queued and begun - last_end < BACK_TO_BACK_SECONDS else 0.0
        reply = self.reply(parcel.common, replace(batch, seconds=batch.seconds - waited))
        self._last_batch = (begun, timing.now())
        return reply

    def reply(self, base: State, batch: Batch) -> Reply[Any]:
        responder, received = self._responder, timing.now()
        responder.counts.clear()
        bench = self._bench_at(base, batch.relaxed)
        answers, most = answers_to(batch.request, bench), batch.request.effort.up_to(batch.method)
        failures: list[Failure] = []
        taken: list[tuple[float, float, bool, bool]] = []
        writing_seconds, begun = None, timing.now()
        for job in self._jobs(batch):
            started, responder.improving_seconds = timing.now(), 0.0
            if taken and started - begun > batch.hand_back_after:
                break
            effort = replace(most, seconds=min(self._longest, batch.seconds - (started - begun)))
            if effort.seconds <= 0 or job.hint.as_kept:
                effort = effort.up_to(Method.SCREEN)
            response = self._answer_somehow(answers, job, effort, failures)
            seconds = timing.now() - started
            screening = (
                np.nan if response.method == Method.FALLBACK else seconds - responder.improving_seconds
            )
            hurried = bool(seconds >= effort.seconds) and job.matters(response, effort)
            responder.counts["timeouts"] += hurried and bool(effort.seconds == self._longest)
            taken.append((seconds, screening, job.number in answers.written, hurried))
            if batch.time_writing and writing_seconds is None:
                again = job._replace(hint=replace(job.hint, kept=answers.packed().kept.get(job.number)))
                rehearsal = Writing(Write(effort, text=True), bench)
                self._answer_somehow(rehearsal, again, effort.up_to(Method.SCREEN), failures)
                writing_seconds = timing.now() - started - seconds
        whole, screens, written, late = map(np.array, zip(*taken, strict=True))
        name, counts, setup = self._setup.own_name(), responder.counts.copy(), begun - received
        work = Work(name, whole, screens, written, late, counts, tuple(failures), setup, writing_seconds)
        return Reply(batch.outages[: len(taken)], answers.packed(), work)

    def _bench_at(self, base: State, relaxed: bool) -> Bench:
        if relaxed != self._responder.relaxed:
            self._bench, self._responder.relaxed = None, relaxed
        if self._bench is None or not (self._bench.base is base or is_same(self._bench.base, base)):
            self._bench = None
            self._responder.move_to(base)
            self._bench = Bench(self._responder, base, self._setup.as_written, self._setup.formatter)
        return self._bench

    def _jobs(self, batch: Batch) -> Iterator[Job]:
        for at, (k, factor) in enumerate(zip(batch.outages.tolist(), batch.factors.tolist(), strict=True)):
            if batch.listed is None:
                weight, outage = self._weights[k - self._first], self._setup.case.outages[k - self._first]
            else:
                weight, outage = batch.listed[at][0], Outage(*batch.listed[at][1])
            yield Job(k, outage, factor * weight, batch.hints.get(k, NO_HINT))

    def _answer_somehow(
        self, answers: Answers[Any], job: Job, effort: Effort, failures: list[Failure]
    ) -> Response:
        """An exception or a NaN is retried from a cold start without Ipopt. Then the fallback answers."""
        try:
            return answers.add(job, effort)
        except Exception as error:
            cause, consequence = _cause(error), "It was solved again from a cold start, without Ipopt"
            self._responder.counts["retries"] += 1
        try:
            response = answers.add(cold(job), effort.up_to(Method.REPAIR))
        except Exception as error:
            cause, consequence = _cause(error), "Its response is only the base case's voltages"
            self._responder.counts["fallbacks"] += 1
            response = answers.add(cold(job), effort.up_to(Method.FALLBACK))
        failures.append(Failure(job.number, cause, consequence))
        return response


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"

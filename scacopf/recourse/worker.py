"""What runs on a worker: it holds the grid, and answers tasks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scacopf import timing, tuning
from scacopf.grid import Case, Grid, Outage, State
from scacopf.grid.case import is_same
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.coupling import Coupling
from scacopf.physics.rules import Rules
from scacopf.physics.score import outage_weights, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.violations import (
    LEAST_LISTED,
    NO_ROWS,
    Extremes,
    Finding,
    TrueFlow,
    examine,
)
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.jacobian import SingularJacobian
from scacopf.recourse.response import Response
from scacopf.recourse.sensitivity import Sensitivity
from scacopf.recourse.tasks import Answer, Effort, Failure, Job, Method, Reply, Task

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


class _Solved(NamedTuple):
    response: Response
    answer: Answer
    text: bytes = b""
    extremes: Extremes | None = None


def longest_seconds(buses: int) -> float:
    """What one outage may take."""
    return tuning.LONGEST_SECONDS + tuning.LONGEST_SECONDS_PER_BUS * buses


class Worker:
    def __init__(self, setup: WorkerSetup, load_kernels: bool = True) -> None:
        grid = setup.case.grid
        self._setup, self._rule = setup, Rules.of(grid).response
        self._outages: Sequence[Outage] | Mapping[int, Outage] = setup.case.outages
        self._weights: Sequence[float] | Mapping[int, float] = outage_weights(setup.case.outages).tolist()
        self._responder = responder_for(Situation.intact(grid), setup.ipopt_options, setup.tolerance)
        self._with_loads = Coupling(grid, with_loads=True)
        self._base: State | None = None
        self._longest = longest_seconds(len(grid.buses))
        self._last_task = (0.0, 0.0)
        if load_kernels:
            self._load_kernels()

    def _load_kernels(self) -> None:
        """Now, while the master is busy with the base case, and before any deadline runs."""
        screen, start = self._responder.screen, self._setup.case.start
        screen.move_to(start)
        with suppress(SingularJacobian):  # The file's own voltages may be anything.
            Sensitivity(screen, screen.start).adjoints(np.zeros(0, dtype=np.int64))
        self._setup.formatter("", start)

    def __call__(self, task: Task) -> Reply:
        """A task that comes at once after another has waited for it, and its seconds have run meanwhile."""
        begun, (last_begun, last_end) = timing.now(), self._last_task
        waited = last_end - last_begun if task.queued and begun - last_end < BACK_TO_BACK_SECONDS else 0.0
        reply = self.reply(replace(task, seconds=task.seconds - waited))
        self._last_task = (begun, timing.now())
        return reply

    def reply(self, task: Task) -> Reply:
        responder, received = self._responder, timing.now()
        responder.counts.clear()
        if task.outages is not None:
            self._outages = {k: Outage(*fields) for k, (_, fields) in task.outages.items()}
            self._weights = {k: weight for k, (weight, _) in task.outages.items()}
        if self._base is None or not is_same(self._base, task.base):
            self._base = None
            responder.move_to(task.base)
            self._base = task.base
        answers: list[Answer] = []
        failures: list[Failure] = []
        blocks, extremes, writing_seconds, begun = [], None, None, timing.now()
        for job in task.jobs:
            started, responder.improving_seconds = timing.now(), 0.0
            if answers and started - begun > task.hand_back_after:
                break
            effort = replace(task.effort, seconds=min(self._longest, task.seconds - (started - begun)))
            if effort.seconds <= 0 or job.as_kept:
                effort = effort.up_to(Method.SCREEN)
            solved = self._answer_somehow(task, job, effort, failures)
            seconds = timing.now() - started
            hurried = bool(seconds >= effort.seconds) and self._matters(job, solved.response, effort)
            responder.counts["timeouts"] += hurried and bool(effort.seconds == self._longest)
            answers.append(
                replace(
                    solved.answer,
                    seconds=seconds,
                    improving_seconds=responder.improving_seconds,
                    hurried=hurried,
                )
            )
            blocks.append(solved.text)
            extremes = solved.extremes.joined(extremes) if solved.extremes else extremes
            if task.time_writing and writing_seconds is None:
                rehearsal, again = (
                    replace(task, keep=False, score=True, text=True),
                    replace(job, kept=solved.answer.kept),
                )
                self._answer_somehow(rehearsal, again, effort.up_to(Method.SCREEN), failures)
                writing_seconds = timing.now() - started - seconds
        name, counts = self._setup.own_name(), responder.counts.copy()
        return Reply(
            tuple(answers),
            counts,
            name,
            b"".join(blocks),
            extremes,
            tuple(failures),
            writing_seconds,
            begun - received,
        )

    def _answer_somehow(self, task: Task, job: Job, effort: Effort, failures: list[Failure]) -> _Solved:
        """An exception or a NaN is retried from a cold start without Ipopt. Then the fallback answers."""
        cold = replace(job, warm_start=None, ipopt_start=None)
        attempts = (
            (job, effort, "retries", "It was solved again from a cold start, without Ipopt"),
            (cold, effort.up_to(Method.REPAIR), "fallbacks", "Its response is only the base case's voltages"),
        )
        failure = None
        for attempt, chosen, count, consequence in attempts:
            try:
                solved = self._answer(task, attempt, chosen)
                break
            except Exception as error:
                failure = Failure(job.outage, f"{type(error).__name__}: {error}", consequence)
                self._responder.counts[count] += 1
        else:
            solved = self._answer(task, cold, effort.up_to(Method.FALLBACK))
        failures += [failure] if failure else []
        return solved

    def _answer(self, task: Task, job: Job, effort: Effort) -> _Solved:
        outage, weight = self._outages[job.outage], self._weight(job)
        effort = replace(effort, needs_slopes=task.slopes, regularised=job.regularised)
        response = self._responder.respond(
            outage, weight, job.warm_start, effort, job.model_rows > 0, job.kept, job.ipopt_start
        )
        if task.score and not task.keep:
            solved = self._score(task, job, response)
        elif task.score and (response.settled or not self._matters(job, response, effort)):
            solved = self._drafted(task, job, response)
        else:
            solved = self._value(task, job, response)
        slopes = solved.answer.subgradient
        if not (np.isfinite(solved.answer.penalty) and (slopes is None or np.isfinite(slopes).all())):
            raise FloatingPointError("the penalty or its slope is not a number")
        return solved

    def _weight(self, job: Job) -> float:
        return float(job.factor * self._weights[job.outage])

    def _matters(self, job: Job, response: Response, effort: Effort) -> bool:
        return bool(self._weight(job) * response.penalty > effort.tolerance)

    def _value(self, task: Task, job: Job, response: Response) -> _Solved:
        responder, matters = self._responder, self._matters(job, response, task.effort)
        answer = Answer(job.outage, response.penalty, response.method)
        if matters or job.warm_start is not None:
            answer = replace(answer, warm_start=responder.warm_start(response, job.warm_start))
        if task.slopes:
            coupling, span = self._with_loads if task.loads else responder.coupling, task.effort.span
            answer = replace(
                answer,
                subgradient=response.slopes(coupling, span),
                curvature=response.ipopt.curvature if response.ipopt else None,
                slope_unknown=matters and not response.has_slopes,
                model=response.model(coupling, span, job.model_rows) if job.model_rows else None,
                legal_penalty=response.legal_penalty or response.penalty,
                ipopt_start=response.ipopt.start if response.ipopt else job.ipopt_start,
                from_ipopt=response.ipopt is not None and not response.has_program_slopes,
            )
        if task.keep and response.regulated and response.penalty == 0:
            answer = replace(answer, written_penalty=responder.screen.noise)
        elif task.keep:
            tolerance = 0.1 * task.effort.tolerance / self._weight(job)
            kept, response = responder.kept(self._outages[job.outage], response, tolerance)
            soft = soft_violations(response.situation, self._written(task, response)[0])
            written_penalty = soft.penalty(response.situation.grid)
            answer = replace(answer, kept=kept, penalty=response.penalty, written_penalty=written_penalty)
        if task.findings:
            # Most responses have no penalty, and are not looked at.
            harmless = response.penalty == 0
            finding = (
                Finding(0.0, np.nan, 0.0, 0, NO_ROWS) if harmless else self._examined(task, job, response)[2]
            )
            answer = replace(answer, finding=finding)
        return _Solved(response, answer)

    def _drafted(self, task: Task, job: Job, response: Response) -> _Solved:
        """For a sweep, and at once as it is written."""
        value = self._value(replace(task, findings=False), job, response)
        scored = self._score(task, job, value.response)
        answer = replace(
            scored.answer,
            penalty=value.answer.penalty,
            warm_start=value.answer.warm_start,
            written_penalty=scored.answer.penalty,
            kept=value.answer.kept,
        )
        return scored._replace(answer=answer)

    def _written(self, task: Task, response: Response) -> tuple[State, dict[str, np.ndarray]]:
        """As the evaluator will see it, from the digits written; and its hard violations."""
        rounded = self._setup.as_written(response.situation.grid, response.state())
        return self._rule.judged(response.situation, task.base, rounded)

    def _examined(self, task: Task, job: Job, response: Response) -> tuple[State, TrueFlow, Finding, float]:
        """The state that is written, its true flow, their finding, and the largest hard violation."""
        written, broken = self._written(task, response)
        soft = soft_violations(response.situation, written)
        true = self._responder.true_flow(self._outages[job.outage], response, written, soft)
        finding = examine(
            written, soft, broken, true, LEAST_LISTED if response.method == Method.FALLBACK else None
        )
        return written, true, finding, float(max(amounts.max(initial=0.0) for amounts in broken.values()))

    def _score(self, task: Task, job: Job, response: Response) -> _Solved:
        written, true, finding, hard = self._examined(task, job, response)
        near = true.near_limits(*task.near, task.most_near) if task.near else None
        return _Solved(
            response,
            Answer(
                job.outage,
                finding.penalty,
                response.method,
                written=True,
                hard_violation=hard,
                finding=finding,
                near_limits=near,
            ),
            self._setup.formatter(self._outages[job.outage].label, written) if task.text else b"",
            Extremes.of(job.outage, true),
        )

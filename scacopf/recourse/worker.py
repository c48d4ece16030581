"""What runs on a worker: it holds the grid, and answers tasks."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scacopf.grid import Case, Grid, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import judged, outage_weights, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.violations import LEAST_LISTED, NO_ROWS, Extremes, Finding, examine
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.responder import Response
from scacopf.recourse.tasks import Answer, Effort, Job, Method, Reply, Task

LONGEST_SECONDS, LONGEST_SECONDS_PER_BUS = 60.0, 0.005
"""After this long, an outage keeps the best response found so far."""


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker is told once. File formats and ranks come from above, as this layer knows neither."""

    case: Case
    ipopt_options: IpoptOptions
    as_written: Callable[[Grid, State], State]
    formatter: Callable[[str, State], bytes]
    own_name: Callable[[], str]


class _Solved(NamedTuple):
    answer: Answer
    text: bytes = b""
    extremes: Extremes | None = None


class Worker:
    def __init__(self, setup: WorkerSetup) -> None:
        self._setup, self._outages = setup, setup.case.outages
        self._weights = outage_weights(self._outages)
        self._responder = responder_for(Situation.intact(setup.case.grid), setup.ipopt_options)
        self._with_loads = Coupling(setup.case.grid, with_loads=True)
        self._base: State | None = None
        self._longest = LONGEST_SECONDS + LONGEST_SECONDS_PER_BUS * len(setup.case.grid.buses)
        # Loads or compiles the kernels now, while the master is busy with the base case.
        self._responder.screen.move_to(setup.case.start)

    def __call__(self, task: Task) -> Reply:
        responder = self._responder
        if self._base is None or not _same(self._base, task.base):
            responder.move_to(task.base)
            self._base = task.base
        responder.counts.clear()
        answers, blocks, extremes = [], [], None
        deadline = time.perf_counter() + task.seconds
        for job in task.jobs:
            started = time.perf_counter()
            effort = replace(task.effort, seconds=min(self._longest, deadline - started))
            if effort.seconds <= 0:
                effort = replace(effort, method=min(effort.method, Method.SCREEN))
            answer, block, own = self._answer_somehow(task, job, effort)
            extremes = own and own.joined(extremes)
            answers.append(replace(answer, seconds=time.perf_counter() - started))
            blocks.append(block)
            responder.counts["timeouts"] += 0 < effort.seconds < answers[-1].seconds
        return Reply(
            tuple(answers), responder.counts.copy(), self._setup.own_name(), b"".join(blocks), extremes
        )

    def _answer_somehow(self, task: Task, job: Job, effort: Effort) -> _Solved:
        """A failure or a NaN is retried from a cold start without Ipopt. Then the fallback answers."""
        cold = replace(job, memory=None)
        retry = replace(effort, method=min(effort.method, Method.REPAIR))
        for attempt, chosen, failure in ((job, effort, "retries"), (cold, retry, "fallbacks")):
            with suppress(Exception):
                solved = self._answer(task, attempt, chosen)
                slopes = solved.answer.subgradient
                if np.isfinite(solved.answer.penalty) and (slopes is None or np.isfinite(slopes).all()):
                    return solved
            self._responder.counts[failure] += 1
        return self._answer(task, cold, replace(effort, method=Method.FALLBACK))

    def _answer(self, task: Task, job: Job, effort: Effort) -> _Solved:
        outage, weight = self._outages[job.outage], self._weights[job.outage]
        response = self._responder.respond(outage, weight, job.memory, effort, job.model_rows > 0)
        return self._score(task, job, response) if task.score else _Solved(self._value(task, job, response))

    def _value(self, task: Task, job: Job, response: Response) -> Answer:
        responder, relief, reach = self._responder, response.relief, task.effort.reach
        matters = self._weights[job.outage] * response.penalty > task.effort.tolerance
        memory = responder.memory(response, job.memory) if matters or job.memory is not None else None
        subgradient, model, finding = None, None, None
        if task.slopes:
            coupling = self._with_loads if task.loads else responder.coupling
            subgradient = response.slopes(coupling, reach)
            if job.model_rows and relief is not None:
                model = relief.model(coupling, reach, job.model_rows)
        if task.findings:
            finding = _finding(response)
        return Answer(
            job.outage, response.penalty, response.method, 0.0, subgradient, model, memory, 0.0, finding
        )

    def _score(self, task: Task, job: Job, response: Response) -> _Solved:
        """Scores the response as the evaluator will: from the digits written."""
        situation, grid = response.situation, response.situation.grid
        written, broken = judged(situation, task.base, self._setup.as_written(grid, response.state()))
        hard = float(max(amounts.max(initial=0.0) for amounts in broken.values()))
        soft = soft_violations(situation, written)
        finding = examine(
            grid, written, soft, broken, LEAST_LISTED if response.method == Method.FALLBACK else None
        )
        return _Solved(
            Answer(job.outage, finding.penalty, response.method, hard_violation=hard, finding=finding),
            self._setup.formatter(self._outages[job.outage].label, written) if task.text else b"",
            Extremes.of(job.outage, situation, written, soft),
        )


def _finding(response: Response) -> Finding:
    """Most responses have no penalty, and are not looked at."""
    if response.penalty == 0:
        return Finding(0.0, np.nan, 0.0, 0, NO_ROWS)
    situation, state = response.situation, response.state()
    return examine(situation.grid, state, soft_violations(situation, state), {})


def _same(one: State, other: State) -> bool:
    return all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in ("v", "theta", "b", "p", "q")
    )

"""What runs on a worker: it holds the grid, and answers tasks."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from scacopf.grid import Case, Grid, State
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.score import outage_weights, soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.corrective import CorrectiveResponder
from scacopf.recourse.responder import Responder, Response
from scacopf.recourse.tasks import Answer, Effort, Job, Method, Reply, Task
from scacopf.recourse.verdict import judged

LONGEST_SECONDS, LONGEST_SECONDS_PER_BUS = 60.0, 0.005
"""After this long, an outage keeps the best response found so far."""


@dataclass(frozen=True)
class Briefing:
    """What a worker is told once. The file format comes from above, as this layer knows none."""

    case: Case
    ipopt_options: IpoptOptions
    as_written: Callable[[Grid, State], State]
    formatter: Callable[[str, State], bytes]


class Worker:
    def __init__(self, briefing: Briefing) -> None:
        self._briefing, self._outages = briefing, briefing.case.outages
        self._weights = outage_weights(self._outages)
        kind = CorrectiveResponder if briefing.case.grid.corrective else Responder
        self._responder = kind(Situation.intact(briefing.case.grid), briefing.ipopt_options)
        self._base: State | None = None
        self._longest = LONGEST_SECONDS + LONGEST_SECONDS_PER_BUS * len(briefing.case.grid.buses)
        # Loads or compiles the kernels now, while the master is busy with the base case.
        self._responder.screen.move_to(briefing.case.start)

    def __call__(self, task: Task) -> Reply:
        responder = self._responder
        if self._base is None or not _same(self._base, task.base):
            responder.move_to(task.base)
            self._base = task.base
        responder.counts.clear()
        answers, blocks = [], []
        deadline = time.perf_counter() + task.seconds
        for job in task.jobs:
            started = time.perf_counter()
            effort = replace(task.effort, seconds=min(self._longest, deadline - started))
            if effort.seconds <= 0:
                effort = replace(effort, method=min(effort.method, Method.SCREEN))
            answer, block = self._answer_somehow(task, job, effort)
            answers.append(replace(answer, seconds=time.perf_counter() - started))
            blocks.append(block)
            responder.counts["timeouts"] += 0 < effort.seconds < answers[-1].seconds
        return Reply(tuple(answers), responder.counts.copy(), b"".join(blocks))

    def _answer_somehow(self, task: Task, job: Job, effort: Effort) -> tuple[Answer, bytes]:
        """A failure or a NaN is retried from a cold start without Ipopt. Then the fallback answers."""
        cold = replace(job, memory=None)
        retry = replace(effort, method=min(effort.method, Method.REPAIR))
        for attempt, chosen, failure in ((job, effort, "retries"), (cold, retry, "fallbacks")):
            with suppress(Exception):
                answer, block = self._answer(task, attempt, chosen)
                if np.isfinite(answer.penalty) and (
                    answer.subgradient is None or np.isfinite(answer.subgradient).all()
                ):
                    return answer, block
            self._responder.counts[failure] += 1
        return self._answer(task, cold, replace(effort, method=Method.FALLBACK))

    def _answer(self, task: Task, job: Job, effort: Effort) -> tuple[Answer, bytes]:
        outage, weight = self._outages[job.outage], self._weights[job.outage]
        response = self._responder.respond(outage, weight, job.memory, effort, job.model_rows > 0)
        if not task.score:
            return self._value(task, job, response), b""
        answer, state = self._score(task, job, response)
        return answer, self._briefing.formatter(outage.label, state) if task.text else b""

    def _value(self, task: Task, job: Job, response: Response) -> Answer:
        responder, relief = self._responder, response.relief
        matters = self._weights[job.outage] * response.penalty > task.effort.tolerance
        memory = responder.memory(response, job.memory) if matters or job.memory is not None else None
        subgradient, model = response.subgradient if task.slopes else None, None
        if task.slopes and relief is not None and relief.solved:
            subgradient = relief.subgradient(responder.coupling, task.effort.reach)
            if job.model_rows:
                model = relief.model(responder.coupling, task.effort.reach, job.model_rows)
        return Answer(job.outage, response.penalty, response.method, 0.0, subgradient, model, memory)

    def _score(self, task: Task, job: Job, response: Response) -> tuple[Answer, State]:
        """Scores the response as the evaluator will: from the digits written."""
        situation, grid = response.situation, response.situation.grid
        written, broken = judged(situation, task.base, self._briefing.as_written(grid, response.state()))
        hard = max(amounts.max(initial=0.0) for amounts in broken.values())
        penalty = soft_violations(situation, written).penalty(grid)
        return Answer(job.outage, penalty, response.method, hard_violation=float(hard)), written


def _same(one: State, other: State) -> bool:
    return all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in ("v", "theta", "b", "p", "q")
    )

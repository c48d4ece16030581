"""What each kind of request takes from an outage's response, and how a batch of that is packed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from scacopf.grid import Grid, Outage, State
from scacopf.physics.actions import MOST_PER_OUTAGE, Actions
from scacopf.physics.coupling import Coupling
from scacopf.physics.outage_findings import PackedFindings, PackedRows
from scacopf.physics.rules import judged
from scacopf.physics.score import soft_violations
from scacopf.physics.violations import LEAST_LISTED, NO_ROWS, Extremes, Finding, TrueFlow, examine
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.replies import Linearised, Scores, Written
from scacopf.recourse.requests import Hint, Linearise, Request, Score, Write
from scacopf.recourse.responder import Responder
from scacopf.recourse.response import Response
from scacopf.recourse.starts import KeptResponse, WarmStart

Kind = TypeVar("Kind", Score, Linearise, Write)
HARMLESS = Finding(0.0, np.nan, 0.0, 0, NO_ROWS)


class Job(NamedTuple):
    number: int
    outage: Outage
    weight: float
    """With the factor on its price."""
    hint: Hint

    def matters(self, response: Response, effort: Effort) -> bool:
        return bool(self.weight * response.penalty > effort.tolerance)


@dataclass(frozen=True)
class Bench:
    """A responder at a base case, with the solution file's rounding and format."""

    responder: Responder
    base: State
    as_written: Callable[[Grid, State], State]
    formatter: Callable[[str, State], bytes]

    @cached_property
    def actions(self) -> Actions:
        return Actions(self.responder.screen.intact.grid, self.base)

    def judged(self, response: Response) -> tuple[State, dict[str, np.ndarray]]:
        """As the evaluator will see it, from the digits written; and its hard violations."""
        rounded = self.as_written(response.situation.grid, response.state())
        return judged(response.situation, self.base, rounded)

    def examined(self, outage: Outage, response: Response) -> tuple[State, TrueFlow, Finding, float]:
        """The state that is written, its true flow, their finding, and the largest hard violation."""
        written, broken = self.judged(response)
        soft = soft_violations(response.situation, written)
        true = self.responder.true_flow(outage, response, written, soft)
        most = LEAST_LISTED if response.method == Method.FALLBACK else None
        hard = float(max(amounts.max(initial=0.0) for amounts in broken.values()))
        return written, true, examine(written, soft, broken, true, most), hard


class Answers(ABC, Generic[Kind]):
    """To the outages of one batch."""

    def __init__(self, request: Kind, bench: Bench) -> None:
        self._request: Kind = request
        self._bench, self._responder = bench, bench.responder
        self.written: dict[int, _WrittenResponse] = {}

    @abstractmethod
    def add(self, job: Job, effort: Effort) -> Response:
        """If it raises, nothing was added."""

    @abstractmethod
    def packed(self) -> Any: ...

    def _respond(self, job: Job, effort: Effort) -> Response:
        return self._responder.respond(job.outage, job.weight, job.hint.warm_start, effort, job.hint.kept)

    def _warm_start(self, job: Job, response: Response) -> WarmStart | None:
        if job.hint.warm_start is None and not job.matters(response, self._request.effort):
            return None
        return self._responder.warm_start(response, job.hint.warm_start)


def answers_to(request: Request, bench: Bench) -> Answers[Any]:
    match request:
        case Score():
            return Scoring(request, bench)
        case Linearise():
            return Linearising(request, bench)
        case Write():
            return Writing(request, bench)


class _WrittenResponse(NamedTuple):
    finding: Finding
    method: Method
    hard_violation: float
    near_limits: np.ndarray
    text: bytes
    actions: np.ndarray


class Writing(Answers[Write]):
    _extremes: Extremes | None = None

    def add(self, job: Job, effort: Effort) -> Response:
        self.write(job, response := self._respond(job, effort))
        return response

    def write(self, job: Job, response: Response) -> Finding:
        state, true, finding, hard = self._bench.examined(job.outage, response)
        _check(finding.penalty)
        near = self._request.near
        rows = true.near_limits(near.loading, near.voltage_margin, near.most) if near else NO_ROWS
        text = self._bench.formatter(job.outage.label, state) if self._request.text else b""
        actions = self._bench.actions.after(job.outage, true)
        self._extremes = Extremes.of(job.number, true).joined(self._extremes)
        self.written[job.number] = _WrittenResponse(finding, response.method, hard, rows, text, actions)
        return finding

    def packed(self) -> Written:
        each = self.written
        near = {k: (one.near_limits, len(one.near_limits)) for k, one in each.items()}
        actions = {k: one.actions for k, one in each.items() if len(one.actions)}
        return Written(
            PackedFindings.of({k: one.finding for k, one in each.items()}),
            np.array([one.method for one in each.values()], dtype=np.int64),
            np.array([one.hard_violation for one in each.values()]),
            PackedRows.of(near) if self._request.near else None,
            self._extremes,
            b"".join(one.text for one in each.values()),
            PackedRows.of({k: (rows[:MOST_PER_OUTAGE], len(rows)) for k, rows in actions.items()}),
        )


class _Scored(NamedTuple):
    penalty: float
    written_penalty: float
    warm_start: WarmStart | None
    kept: KeptResponse | None
    finding: Finding


class Scoring(Answers[Score]):
    def __init__(self, request: Score, bench: Bench) -> None:
        super().__init__(request, bench)
        self._scored: dict[int, _Scored] = {}
        self._draft = request.draft and Writing(request.draft, bench)
        self.written = self._draft.written if self._draft else {}

    def add(self, job: Job, effort: Effort) -> Response:
        response = self._respond(job, effort)
        is_final = response.settled or not job.matters(response, effort)
        warm_start, kept = self._warm_start(job, response), None
        if response.regulated and response.penalty == 0:
            written_penalty = self._responder.screen.noise
        else:
            tolerance = 0.1 * effort.tolerance / job.weight
            kept, response = self._responder.kept(job.outage, response, tolerance)
            soft = soft_violations(response.situation, self._bench.judged(response)[0])
            written_penalty = soft.penalty(response.situation.grid)
        _check(response.penalty)
        finding = self._draft.write(job, response) if self._draft and is_final else None
        if response.penalty == 0 or not self._request.findings:
            finding = HARMLESS
        elif finding is None:
            finding = self._bench.examined(job.outage, response)[2]
        self._scored[job.number] = _Scored(response.penalty, written_penalty, warm_start, kept, finding)
        return response

    def packed(self) -> Scores:
        each = self._scored
        findings = {k: one.finding for k, one in each.items()}
        return Scores(
            np.array([one.penalty for one in each.values()], dtype=float),
            np.array([one.written_penalty for one in each.values()], dtype=float),
            {k: one.warm_start for k, one in each.items() if one.warm_start is not None},
            {k: one.kept for k, one in each.items() if one.kept is not None},
            PackedFindings.of(findings) if self._request.findings else None,
            self._draft.packed() if self._draft else None,
        )


class Linearising(Answers[Linearise]):
    def __init__(self, request: Linearise, bench: Bench) -> None:
        super().__init__(request, bench)
        self._terms: list[Linearised] = []
        own = bench.responder.coupling
        self._coupling = Coupling(bench.responder.screen.intact.grid, True) if request.loads else own

    def add(self, job: Job, effort: Effort) -> Response:
        slopes, coupling = job.hint.slopes, self._coupling
        response = self._responder.respond(job.outage, job.weight, job.hint.warm_start, effort, slopes=slopes)
        warm_start, ipopt = self._warm_start(job, response), response.ipopt
        subgradient = response.slopes(coupling, slopes.span)
        _check(response.penalty + (0.0 if subgradient is None else subgradient.sum()))
        term = Linearised(
            job.number,
            response.penalty,
            response.legal_penalty or response.penalty,
            subgradient,
            slope_unknown=job.matters(response, effort) and not response.has_slopes,
            from_ipopt=ipopt is not None and not response.has_program_slopes,
            curvature=ipopt.curvature if ipopt else None,
            model=response.model(coupling, slopes.span, slopes.model_rows) if slopes.model_rows else None,
            warm_start=warm_start,
            ipopt_start=ipopt.start if ipopt else slopes.ipopt_start,
        )
        self._terms.append(term)
        return response

    def packed(self) -> list[Linearised]:
        return self._terms


def cold(job: Job) -> Job:
    slopes = replace(job.hint.slopes, ipopt_start=None)
    return job._replace(hint=replace(job.hint, warm_start=None, slopes=slopes))


def _check(value: float) -> None:
    if not np.isfinite(value):
        raise FloatingPointError("the penalty or its slope is not a number")

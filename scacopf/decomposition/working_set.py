"""The outages that the SQP iterates on, as its terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Ints
from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.state import Candidate
from scacopf.grid import State
from scacopf.optimize.problem import Polyhedron, Term
from scacopf.physics.coupling import Coupling
from scacopf.recourse.tasks import Answer, Effort, Job, Method, Task

MODELLED = 120
"""The worst outages have a term and a local model each. Every row of a model is dense, and slows the QP."""
MODEL_ROWS = 300
LEAST_ROWS, MOST_ROWS = 2, 16
LUMPS = 20
"""The others are added up into this many terms."""
REACH = 0.05
"""The change of a unit's output, in per unit, over which its slopes are averaged. See `Sensitivity`."""


def term_effort(tolerance: float, outages: int, reach: float = 0.0, share: float = 0.0) -> Effort:
    """For a master's terms, which together must be known to a part of the `tolerance` on the score."""
    return Effort(0.2 * tolerance / max(outages, 1), Method.REPAIR, share=share, reach=reach)


@dataclass(frozen=True, eq=False)
class OutageTerm(Term):
    answers: tuple[Answer, ...] = ()


class WorkingSet:
    """Calling it evaluates the terms at a base case, warm-started from the last one accepted."""

    def __init__(
        self,
        scheduler: Scheduler,
        ranked: Ints,
        candidate: Candidate,
        effort: Effort,
        coupling: Coupling,
        spare: Callable[[], float],
    ) -> None:
        """`ranked` is the outages, worst first. Keeps `candidate` up to date."""
        self._scheduler, self._coupling, self._spare = scheduler, coupling, spare
        self.memories, self._penalties = candidate.memories, candidate.penalties
        self.effort, self.outages = effort, ranked
        modelled, rest = ranked[:MODELLED].tolist(), ranked[MODELLED:].tolist()
        shares = 1 / np.sqrt(np.arange(len(modelled)) + 1)
        rows = np.clip(MODEL_ROWS * shares / shares.sum(), LEAST_ROWS, MOST_ROWS).astype(int)
        self._rows = dict(zip(modelled, rows.tolist(), strict=True))
        # Outages that strain the same limit have nearly the same subgradient, so they are added up together.
        rest.sort(key=lambda outage: (self.memories[outage].watched[:1].tolist(), outage))
        lumps = np.array_split(rest, min(LUMPS, len(rest))) if rest else []
        self._groups = [[outage] for outage in modelled] + [lump.tolist() for lump in lumps]

    def __call__(self, base: State) -> list[OutageTerm] | None:
        """None if time runs out."""
        jobs = tuple(
            Job(outage, self.memories.get(outage), self._rows.get(outage, 0))
            for outage in self.outages.tolist()
        )
        task = Task(base, jobs, self.effort, slopes=True, loads=self._coupling.loads > 0)
        with self._scheduler.journal.phase("prices" if task.loads else "working_set"):
            answers = self._scheduler.answers(task, self._spare)
            found = {answer.outage: answer for answer in answers}
        if len(found) < len(jobs):
            return None
        for answer in found.values():
            self._watch(answer)
        return [self._term([found[outage] for outage in group]) for group in self._groups]

    def accept(self, terms: tuple[Term, ...]) -> None:
        for term in terms:
            assert isinstance(term, OutageTerm)
            for answer in term.answers:
                self._penalties[answer.outage] = self._scheduler.weights[answer.outage] * answer.penalty
                if answer.memory is not None:
                    self.memories[answer.outage] = replace(
                        answer.memory, watched=self.memories[answer.outage].watched
                    )

    def _watch(self, answer: Answer) -> None:
        """A limit that a trial ran into stays watched, even if the trial is rejected."""
        if answer.memory is not None:
            earlier = self.memories.get(answer.outage, answer.memory)
            self.memories[answer.outage] = replace(earlier, watched=answer.memory.watched)

    def _term(self, answers: list[Answer]) -> OutageTerm:
        value, subgradient = 0.0, np.zeros(len(self._coupling) + self._coupling.loads)
        for answer in answers:
            weight = self._scheduler.weights[answer.outage]
            value += weight * answer.penalty
            if answer.subgradient is not None:
                subgradient += weight * answer.subgradient
        model = answers[0].model and _scaled(answers[0].model, self._scheduler.weights[answers[0].outage])
        kept = tuple(replace(answer, subgradient=None, model=None) for answer in answers)
        return OutageTerm(value, subgradient, 0.0, model, kept)


def _scaled(model: Polyhedron, weight: float) -> Polyhedron:
    return replace(
        model, offset=weight * model.offset, gradient=weight * model.gradient, cost=weight * model.cost
    )

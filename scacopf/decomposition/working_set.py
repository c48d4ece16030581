"""The outages that the SQP iterates on, as its terms."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.context import Context
from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.service import Jobs
from scacopf.grid import State
from scacopf.optimize.block_models import CutsPerBlock
from scacopf.optimize.models import CutsPerTerm
from scacopf.optimize.problem import Polyhedron, Term
from scacopf.physics.coupling import Coupling
from scacopf.recourse.effort import Effort
from scacopf.recourse.replies import Linearised
from scacopf.recourse.requests import Hint, Linearise, Slopes
from scacopf.recourse.starts import IpoptStart
from scacopf.timing import Budget

SOLVING_QP = "The master is solving its quadratic program"


def term_effort(tolerance: float, outages: int, share: float = 0.0) -> Effort:
    """For a master's terms, which together must be known to a part of the `tolerance` on the score."""
    return Effort(0.2 * tolerance / max(outages, 1), share=share)


@dataclass(frozen=True, eq=False)
class OutageTerm(Term):
    answers: tuple[Linearised, ...] = ()


class WorkingSet:
    """Calling it evaluates the terms at a base case, warm-started from the last one accepted."""

    def __init__(
        self,
        context: Context,
        ranked: Mapping[int, float],
        start: Candidate,
        factors: Floats,
        effort: Effort,
        slopes: Slopes,
        coupling: Coupling,
        budget: Budget,
        regularised: Collection[int] = (),
    ) -> None:
        """`ranked` is the outages, worst first, each with the factor by which it stands for others.
        Those `regularised` answer any penalty by Ipopt's subproblem."""
        self._regularised, self._slopes = frozenset(regularised), slopes
        self._ipopt_starts: dict[int, IpoptStart | None] = {}
        self.uses_ipopt, self.gap = False, 0.0
        """By how much the terms lie below the penalties of legal responses, at the same point."""
        self._context, self._coupling, self._budget = context, coupling, budget
        factors = factors.copy()
        factors[list(ranked)] *= list(ranked.values())
        self._weights, self._outages = factors * context.service.weights, list(ranked)
        self._request = Linearise(effort, loads=coupling.loads > 0)
        self._factors = factors
        self._warm_starts, self._penalties = dict(start.warm_starts), start.penalties.copy()
        self.without_slopes: dict[int, float] = {}
        """The weighted penalties, at the first or the last accepted point, whose slopes are not known."""
        self._evaluated = False
        self._own = Coupling(context.period_grid, with_loads=coupling.loads > 0)
        """Of one period. Every slope is in it."""
        self._rows: dict[int, int] = {}
        by_period: list[list[int]] = [[] for _ in range(context.periods)]
        for k in self._outages:
            by_period[k * context.periods // len(factors)].append(k)
        groups = list(map(self._grouped, by_period))
        self._counts, self._groups = list(map(len, groups)), list(chain(*groups))

    def _grouped(self, outages: list[int]) -> list[list[int]]:
        """The outages of each term of one period. Those that are alone get rows for a local model."""
        modelled, rest = outages[: tuning.MODELLED_OUTAGES], outages[tuning.MODELLED_OUTAGES :]
        shares = 1 / np.sqrt(np.arange(len(modelled)) + 1)
        rows = np.clip(
            tuning.MODEL_ROWS * shares / shares.sum(), tuning.LEAST_MODEL_ROWS, tuning.MOST_MODEL_ROWS
        )
        self._rows |= zip(modelled, rows.astype(int).tolist(), strict=True)
        # Outages that strain the same limit have nearly the same subgradient, so they are added up together.
        rest.sort(key=lambda outage: (self._warm_starts[outage].watched[:1].tolist(), outage))
        groups = np.array_split(rest, min(tuning.GROUPS, len(rest))) if rest else []
        return [[outage] for outage in modelled] + [group.tolist() for group in groups]

    def model(self, **settings: Any) -> CutsPerTerm | CutsPerBlock:
        """A new model of the terms, with the `settings` of `CutsPerTerm`."""
        make = partial(CutsPerTerm, thin=self._own.thinned, **settings)
        return CutsPerBlock(self._coupling.places(), self._counts, make) if len(self._counts) > 1 else make()

    def __call__(self, base: State) -> list[OutageTerm] | None:
        """None if time runs out."""
        hints = {k: self._hint(k) for k in self._outages}
        jobs = Jobs(base, np.array(self._outages, dtype=np.int64), self._factors, hints)
        self._context.log.activity(f"Solving the {len(jobs):,} outages of the working set")
        with self._context.log.phase("prices" if self._request.loads else "working_set"):
            found = self._context.service.linearised(self._request, jobs, self._budget)
        self._context.log.activity(SOLVING_QP)
        if found is None:
            return None
        for answer in found.values():
            self._watch(answer)
            self._ipopt_starts[answer.outage] = answer.ipopt_start
        self._context.log.counts["ipopt_subgradients"] += sum(answer.from_ipopt for answer in found.values())
        terms = [self._term([found[outage] for outage in group]) for group in self._groups]
        if not self._evaluated:
            self._evaluated = True
            self._note_slopes(list(found.values()))
        return terms

    def _hint(self, k: int) -> Hint:
        slopes = replace(
            self._slopes,
            model_rows=self._rows.get(k, 0),
            regularised=k in self._regularised,
            ipopt_start=self._ipopt_starts.get(k),
        )
        return Hint(self._warm_starts.get(k), slopes=slopes)

    def accept(self, terms: tuple[Term, ...]) -> None:
        answers = [answer for term in terms if isinstance(term, OutageTerm) for answer in term.answers]
        self._note_slopes(answers)
        for answer in answers:
            self._penalties[answer.outage] = (
                self._context.service.weights[answer.outage] * answer.legal_penalty
            )
            if answer.warm_start is not None:
                watched = self._warm_starts[answer.outage].watched
                self._warm_starts[answer.outage] = replace(answer.warm_start, watched=watched)

    def candidate(self, dispatch: Dispatch) -> Candidate:
        """`dispatch` is the last one accepted."""
        return Candidate(dispatch, self._penalties.copy(), dict(self._warm_starts))

    def _note_slopes(self, answers: list[Linearised]) -> None:
        self.uses_ipopt = any(answer.from_ipopt for answer in answers)
        self.gap = math.fsum(self._weights[a.outage] * (a.legal_penalty - a.penalty) for a in answers)
        self.without_slopes = {
            a.outage: self._weights[a.outage] * a.penalty for a in answers if a.slope_unknown
        }

    def _watch(self, answer: Linearised) -> None:
        """A limit that a trial ran into stays watched, even if the trial is rejected."""
        if answer.warm_start is not None:
            earlier = self._warm_starts.get(answer.outage, answer.warm_start)
            self._warm_starts[answer.outage] = replace(earlier, watched=answer.warm_start.watched)

    def _term(self, answers: list[Linearised]) -> OutageTerm:
        value, subgradient = 0.0, np.zeros(len(self._own) + self._own.loads)
        for answer in answers:
            weight = self._weights[answer.outage]
            value += weight * answer.penalty
            if answer.subgradient is not None:
                subgradient += weight * answer.subgradient
        model = answers[0].model and _scaled(answers[0].model, self._weights[answers[0].outage])
        kept = tuple(replace(answer, subgradient=None, model=None, ipopt_start=None) for answer in answers)
        return OutageTerm(value, subgradient, 0.0, model, kept)


def _scaled(model: Polyhedron, weight: float) -> Polyhedron:
    return replace(
        model, offset=weight * model.offset, gradient=weight * model.gradient, cost=weight * model.cost
    )

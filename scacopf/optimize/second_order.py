"""Models and matrices for terms that know their Hessians. With them the SQP methods end as Newton's does."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from scacopf import timing
from scacopf.arrays import Floats
from scacopf.optimize.corrections import near_rows
from scacopf.optimize.curvature import ConvexifiedHessian
from scacopf.optimize.models import OneSubgradient, summed
from scacopf.optimize.newton import ACTIVE, with_eigenvalues
from scacopf.optimize.problem import Iterate, Polyhedron, Problem, Term
from scacopf.optimize.program import Program
from scacopf.optimize.qp import OutOfTime, Step, elastic_step

AUGMENTATIONS = (1e-3, 1e-2, 0.1, 1.0, 10.0)
"""The values tried for σ, relative to the largest multiplier. A needlessly large one makes PIQP fail."""
MOST_DENSE = 600
"""Coupled variables. Beyond that a dense block would take most of a QP's time, and B has none."""
REMEMBERED_TRIALS = 8
MOST_QPS = 6
"""Per iteration, in the search for ρ."""
NEGLIGIBLE_VIOLATION = 1e-10
"""Rounding leaves about this much in the rows of a large program, whatever ρ is."""


@dataclass(frozen=True, eq=False)
class CurvedTerm(Term):
    hessian: Floats | None = None
    """In the coupled variables; None for zero, or if it is not known."""


def _hessian_of(term: Term) -> Floats | None:
    return term.hessian if isinstance(term, CurvedTerm) else None


def definite_hessian(problem: Problem, iterate: Iterate, multipliers: Floats, proximal: Floats) -> csc_array:
    """The Hessian of a `Program`'s Lagrangian with its terms, plus a `proximal` diagonal, made definite.

    As in `ExactHessian`, σ·AᵀA over the active constraints leaves the step as it is. Far from a minimiser
    no σ is enough, and the convexified Hessian stands in.
    """
    program = problem.smooth
    assert isinstance(program, Program)
    x = iterate.x
    blocks = [block for term in iterate.terms if (block := _hessian_of(term)) is not None]
    of_terms = np.sum(blocks, axis=0) if blocks else np.zeros((0, 0))
    exact = program.hessian_layout.matrix(program.hessian_entries(x, multipliers, 1.0))
    exact = exact + _spread(problem, of_terms)

    jacobian = program.jacobian(x)
    slope = program.gradient(x) + jacobian.T @ multipliers
    slope[problem.coupled] += sum(term.subgradient for term in iterate.terms)
    # A variable that is pulled off its bound is not active: σ would hold it there.
    at_bound = np.where(slope > 0, x - program.lower, program.upper - x) < ACTIVE
    largest = np.abs(multipliers).max(initial=0.0)
    rows = jacobian[(program.row_lower == program.row_upper) | (np.abs(multipliers) > ACTIVE * largest)]
    across = largest * (rows.T @ rows + sparse.diags_array(at_bound.astype(float)))
    for sigma in AUGMENTATIONS:
        if _is_definite(matrix := csc_array(exact + sigma * across + sparse.diags_array(proximal))):
            return matrix
    mirrored = _spread(problem, with_eigenvalues(of_terms, np.abs).toarray())
    return csc_array(program.convex_hessian(x, multipliers) + mirrored + sparse.diags_array(proximal))


def _is_definite(matrix: csc_array) -> bool:
    """By the pivots of a factorisation that keeps to the diagonal."""
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # It is singular.
        return False
    return np.array_equal(factors.perm_r, factors.perm_c) and bool((factors.U.diagonal() > 0).all())


def _spread(problem: Problem, block: Floats) -> csc_array:
    """A matrix in the coupled variables, as one in all."""
    rows, columns = np.nonzero(block)
    size = len(problem.smooth.lower)
    return csc_array((block[rows, columns], (problem.coupled[rows], problem.coupled[columns])), (size, size))


class KinksAhead:
    """A model of what the terms' Hessians miss: each term's floor, and cuts from the last trial points.

    The cuts are those of the term less its quadratic part, which is in B. One that lies above the term is
    dropped, as it would make a kink that is not there.
    """

    def __init__(self) -> None:
        self._trials: deque[tuple[Floats, tuple[Term, ...]]] = deque(maxlen=REMEMBERED_TRIALS)

    def learn(self, step: Step, u: Floats, terms: tuple[Term, ...]) -> None:
        self._trials.append((u, tuple(Term(term.value, term.subgradient) for term in terms)))

    def around(self, u: Floats, terms: tuple[Term, ...]) -> Polyhedron:
        flat = np.zeros(len(u))
        parts = [Polyhedron.plane(sum(term.value for term in terms), flat)]
        for index, term in enumerate(terms):
            hessian = _hessian_of(term)
            errors = [0.0]
            slopes = [term.subgradient]
            for there, trial_terms in self._trials:
                trial = trial_terms[index]
                move = there - u
                bend = flat if hessian is None else hessian @ move
                error = term.value - trial.value + float((trial.subgradient - bend / 2) @ move)
                slope = trial.subgradient - bend
                # A copy of the tangent would only make the QP degenerate.
                is_new = np.linalg.norm(slope - term.subgradient) > 1e-3 * np.linalg.norm(term.subgradient)
                if error > 0 and is_new and trial.subgradient.any():
                    errors.append(error)
                    slopes.append(slope)
            if np.any(slopes):
                epigraph = Polyhedron(
                    offset=0.0,
                    gradient=flat,
                    constant=np.negative(errors),
                    slope=csr_array(np.array(slopes)),
                    matrix=csr_array(np.full((len(slopes), 1), -1.0)),
                    cost=np.ones(1),
                    lower=np.array([term.floor - term.value]),
                    upper=np.array([np.inf]),
                )
                parts.append(epigraph)
        return summed(parts, flat)


@dataclass
class SecondOrder(ConvexifiedHessian, OneSubgradient):
    """B for Algorithm 3.1 as published. Give it as `curvature` and as `model`, and `follow` each iteration.

    The QP has one subgradient and the line search no corrections, so B must do their work. It is the
    `definite_hessian`, with a ρ at which the constraints' curvature lets the full step d pass. Where d
    crosses one of the `KinksAhead` and the slope changes by y, B also gets y·yᵀ/(y·d), with which one
    subgradient gives the same d. After `fix`, B is a multiple of the identity.
    """

    largest: float = 1e12
    """The terms' upper-C² constant, which bounds that last part."""
    penalty: float = np.inf
    """θ."""
    budget: timing.Budget = timing.unlimited
    _iterate: Iterate | None = field(default=None, init=False)
    _kinks: KinksAhead = field(default_factory=KinksAhead, init=False)
    _is_bent: bool = field(default=False, init=False)

    def fix(self, rho: float) -> None:
        self.rho = rho
        self.adapt = False

    def follow(self, iterate: Iterate, penalty: float) -> None:
        self._iterate = iterate
        self.penalty = penalty

    def learn(self, step: Step, u: Floats, terms: tuple[Term, ...]) -> None:
        self._kinks.learn(step, u, terms)

    def update(self, step_length: float, gain: float) -> None:
        """The gain says little, as most of a predicted decrease is that of the violation."""
        if self.adapt:
            factor = 0.25 if step_length == 1 else 1 / max(step_length, 0.25)
            self.rho = max(factor * self.rho, self.smallest_rho)

    def relax(self) -> bool:
        """Before the method stops, B also loses what the cuts have added."""
        was_bent = self._is_bent
        if was_bent:
            self._kinks = KinksAhead()
        return super().relax() or was_bent

    def shorten(self, problem: Problem, d: Floats, predicted: float) -> None:
        """The cuts from the rejected trials change the next step."""

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        self._is_bent = False
        if self.adapt and self._iterate is None:
            self._iterate = problem.evaluate(x)
        if not self.adapt or (iterate := self._iterate) is None:
            return sparse.eye_array(len(x), format="csc") * self.rho
        tangent = self.around(x[problem.coupled], iterate.terms)
        kinks = self._kinks.around(x[problem.coupled], iterate.terms)
        gradient = problem.smooth.gradient(x)
        weights = self._weights(problem, len(x))
        kept_rows = near_rows(problem, iterate.rows)
        for left in reversed(range(MOST_QPS)):
            matrix = definite_hessian(problem, iterate, multipliers, self.rho * weights)
            try:
                step = elastic_step(
                    problem, x, gradient, matrix, kinks, self.penalty, kept_rows, budget=self.budget
                )
            except OutOfTime:
                step = None
            if step is None:
                return matrix  # It is a valid B, and the method reports a failure of its own QP.
            bend = step.d @ (matrix @ step.d)
            decrease = max(tangent.offset - step.model_value - gradient @ step.d - bend / 2, 0.0)
            allowed = max(iterate.violation + decrease / self.penalty, NEGLIGIBLE_VIOLATION)
            violation = problem.violations(problem.smooth.constraints(x + step.d)).sum() - step.violation
            if violation <= allowed or not left:
                break
            # The violation grows as ‖d‖², and ‖d‖ falls as the curvature along d rises.
            curvature = min(bend / (weights @ step.d**2), 10 * self.rho)
            self.rho += (1.02 * np.sqrt(violation / allowed) - 1) * curvature
        assert step is not None
        y = step.model_subgradient - tangent.gradient
        is_qp_error = np.abs(y).max(initial=0.0) <= ACTIVE * np.abs(gradient).max()
        if is_qp_error or len(y) > MOST_DENSE:
            return matrix
        self._is_bent = True
        along = max(y @ step.d[problem.coupled], y @ y / self.largest)
        return matrix + _spread(problem, np.outer(y, y) / along)

"""Convex quadratic programs, solved by PIQP, and the elastic subproblem of the SQP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from scacopf import timing
from scacopf.arrays import Flags, Floats
from scacopf.optimize.interior import InteriorPoint
from scacopf.optimize.problem import Polyhedron, Problem

LARGE_ROWS = 500
"""A QP with so many sparse rows, and a gap that may be left, goes to the interior-point method of our own.
With PIQP alone, the master of `net02` takes twice as long."""
MOST_ITERATIONS = 100
SETUPS_PER_SOLVE = 300
"""A solve takes less than this many times as long as its set-up, even with heavy fill."""


class OutOfTime(Exception):
    """The budget ended a QP before it had a solution."""


Corrector = Callable[[float, Callable[[Floats], Floats], float], Floats]
"""Given a step length, the sparse rows' errors as a function of x, and a tolerance: the corrected x."""


class QpSolution(NamedTuple):
    x: Floats
    multipliers: Floats
    """Of the rows; positive at an upper bound."""
    corrected: Corrector | None = None
    """If the solver has kept its factors."""


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """min ½·xᵀ·hessian·x + cost·x subject to row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    hessian: csc_array
    cost: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    model_rows: int = 0
    """The last ones."""
    dense: bool = True
    """Whether they are."""

    def solve(
        self, gap: float = 0.0, budget: timing.Budget = timing.unlimited, largest_multiplier: float = np.inf
    ) -> QpSolution | None:
        """None if there is none.

        `gap` is an error in the objective that does not matter. Raises `OutOfTime` if the `budget` is too
        short.
        """
        free = self.lower < self.upper
        x = np.where(free, 0.0, self.lower)
        multipliers = np.zeros(len(self.row_lower))
        if not free.any():
            return QpSolution(x, multipliers)
        shift, matrix = self.matrix @ x, self.matrix[:, free]
        lower, upper = self.row_lower - shift, self.row_upper - shift
        equal = self.row_lower == self.row_upper
        cost = (self.cost + self.hessian @ x)[free]
        scale = 1 / max(1.0, float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0)

        if budget() <= 0:
            raise OutOfTime
        if gap and len(self.row_lower) - self.model_rows >= LARGE_ROWS:
            bounds = (np.append(self.lower[free], lower), np.append(self.upper[free], upper))
            method = InteriorPoint(
                self.hessian[free][:, free] * scale,
                cost * scale,
                matrix,
                *bounds,
                self.model_rows,
                self.dense,
            )
            if (
                found := method.solve(gap * scale, largest_multiplier * scale, budget)
            ) is None and budget() <= 0:
                raise OutOfTime
            if found is None:
                return None

            def whole(part: Floats) -> Floats:
                filled = x.copy()
                filled[free] = np.clip(part, self.lower[free], self.upper[free])
                return filled

            def corrected(length: float, errors: Callable[[Floats], Floats], tolerance: float) -> Floats:
                return whole(method.corrected(length, lambda part: errors(unclipped(part)), tolerance))

            def unclipped(part: Floats) -> Floats:
                filled = x.copy()
                filled[free] = part
                return filled

            return QpSolution(whole(found[0]), found[1] / scale, corrected)
        started = timing.now()
        solver = piqp.SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_duality_gap_abs = 1e-9, max(gap * scale, 1e-9)
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-10
        solver.settings.max_iter = MOST_ITERATIONS
        solver.setup(
            sparse.csc_matrix(sparse.triu(self.hessian[free][:, free]) * scale),
            cost * scale,
            sparse.csc_matrix(matrix[equal]),
            lower[equal],
            sparse.csc_matrix(matrix[~equal]),
            lower[~equal],
            upper[~equal],
            self.lower[free],
            self.upper[free],
        )
        if budget() < SETUPS_PER_SOLVE * (timing.now() - started):
            solver.settings.max_iter = _affordable_iterations(solver, budget)
        status, result = solver.solve(), solver.result
        info = result.info
        nearly = status == piqp.PIQP_MAX_ITER_REACHED and max(info.primal_res, info.dual_res, info.mu) < 1e-5
        if status != piqp.PIQP_SOLVED and not nearly:
            if status == piqp.PIQP_MAX_ITER_REACHED and solver.settings.max_iter < MOST_ITERATIONS:
                raise OutOfTime
            return None
        x[free] = np.clip(result.x, self.lower[free], self.upper[free])
        multipliers[equal], multipliers[~equal] = result.y / scale, (result.z_u - result.z_l) / scale
        return QpSolution(x, multipliers)


def _affordable_iterations(solver: piqp.SparseSolver, budget: timing.Budget) -> int:
    """PIQP cannot be interrupted, so one iteration is timed. With its start, that is two factorisations."""
    started, solver.settings.max_iter = timing.now(), 1
    solver.solve()
    each = max(timing.now() - started, 1e-6) / 2
    return int(np.clip(1 + budget() / each, 1, MOST_ITERATIONS))


@dataclass(frozen=True, eq=False)
class Step:
    """A solution of the elastic subproblem."""

    d: Floats
    multipliers: Floats
    w: Floats
    """The model's own variables."""
    model_multipliers: Floats
    model_value: float
    """Of the nonsmooth terms, at d."""
    model_subgradient: Floats
    violation: float
    """Of the linearised constraints, at d."""
    corrected: Callable[[float, float], Floats] | None = None
    """Given a step length and a tolerance, that part of d with its second-order correction, on the QP's
    factors."""


def elastic_step(
    problem: Problem,
    x: Floats,
    gradient: Floats,
    curvature: csc_array,
    model: Polyhedron,
    penalty: float,
    kept_rows: Flags,
    gap: float = 0.0,
    *,
    one_slack: bool = False,
    last_resort: bool = False,
    budget: timing.Budget = timing.unlimited,
) -> Step | None:
    """Wang and Petra's subproblem (3.5) at x, with the model of the terms in place of their one subgradient:

        min  gradient·d + model(d) + ½·dᵀ·B·d + θ·Σ(v + w)
        subject to  row_lower ≤ c + ∇c·d − v + w ≤ row_upper

    Bounds on x stay hard. The slacks v and w are brought in only if the QP without them fails or has a
    multiplier above θ; otherwise they would be zero. As a `last_resort`, only if it fails. With `one_slack`
    for all rows, θ prices the largest violation instead of the sum.
    """
    smooth, size, extra = problem.smooth, len(x), len(model.cost)
    rows, jacobian = smooth.constraints(x), smooth.jacobian(x)
    kept = np.flatnonzero(kept_rows)
    cost = gradient.copy()
    cost[problem.coupled] += model.gradient
    # Variables that cannot move, such as the loads that prices are wanted for, would only fill the memory.
    moves = ((smooth.lower != x) | (smooth.upper != x))[problem.coupled]
    own = model.slope if moves.all() else model.slope[:, np.flatnonzero(moves)]
    slope = csr_array(
        (own.data, problem.coupled[moves][own.indices], own.indptr), (len(model.constant), size)
    )

    def price(multipliers: Floats) -> float:
        return float(np.abs(multipliers).sum() if one_slack else np.abs(multipliers).max())

    def program(slacks: int) -> QuadraticProgram:
        identity = sparse.eye_array(len(kept), slacks)
        blocks = [[jacobian[kept], None, -identity, identity], [slope, model.matrix, None, None]]
        return QuadraticProgram(
            hessian=sparse.block_diag([curvature, csc_array((extra + 2 * slacks,) * 2)], format="csc"),
            cost=np.concatenate([cost, model.cost, np.full(2 * slacks, penalty)]),
            matrix=sparse.block_array(blocks, format="csr"),
            row_lower=np.concatenate(
                [(smooth.row_lower - rows)[kept], np.full(len(model.constant), -np.inf)]
            ),
            row_upper=np.concatenate([(smooth.row_upper - rows)[kept], -model.constant]),
            lower=np.concatenate([smooth.lower - x, model.lower, np.zeros(2 * slacks)]),
            upper=np.concatenate([smooth.upper - x, model.upper, np.full(2 * slacks, np.inf)]),
            model_rows=len(model.constant),
            dense=not problem.local_terms,
        )

    solution = program(0).solve(gap, budget, np.inf if last_resort else penalty)
    if len(kept) and (solution is None or (not last_resort and price(solution[1][: len(kept)]) > penalty)):
        if one_slack:
            solution = _solve_with_one_slack(program(0), len(kept), penalty, gap, budget)
        else:
            solution = program(len(kept)).solve(gap, budget)
    if solution is None:
        return None
    d, w = solution[0][:size], solution[0][size : size + extra]
    multipliers = np.zeros(len(rows))
    multipliers[kept], model_multipliers = np.split(solution[1], [len(kept)])

    def errors(variables: Floats) -> Floats:
        move = variables[:size]
        return (smooth.constraints(x + move) - rows - jacobian @ move)[kept]

    def corrected(length: float, tolerance: float) -> Floats:
        assert solution is not None and solution.corrected is not None
        return solution.corrected(length, errors, tolerance)[:size]

    return Step(
        d=d,
        multipliers=multipliers,
        w=w,
        model_multipliers=model_multipliers,
        model_value=float(model.offset + model.gradient @ d[problem.coupled] + model.cost @ w),
        model_subgradient=model.gradient + model.slope.T @ model_multipliers,
        violation=float(problem.violations(rows + jacobian @ d)[kept].sum()),
        corrected=None if solution.corrected is None else corrected,
    )


def _solve_with_one_slack(
    program: QuadraticProgram, count: int, penalty: float, gap: float, budget: timing.Budget
) -> QpSolution | None:
    """Widen the first `count` rows by one slack, which costs `penalty`."""
    above, below = (
        np.flatnonzero(np.isfinite(side[:count])) for side in (program.row_upper, program.row_lower)
    )
    rest = np.arange(count, len(program.row_lower))
    origin = np.concatenate([above, below, rest])
    slack = np.repeat([-1.0, 1.0, 0.0], [len(above), len(below), len(rest)])
    solution = QuadraticProgram(
        hessian=sparse.block_diag([program.hessian, csc_array((1, 1))], format="csc"),
        cost=np.append(program.cost, penalty),
        matrix=sparse.block_array([[program.matrix[origin], csr_array(slack[:, None])]], format="csr"),
        row_lower=np.where(slack < 0, -np.inf, program.row_lower[origin]),
        row_upper=np.where(slack > 0, np.inf, program.row_upper[origin]),
        lower=np.append(program.lower, 0.0),
        upper=np.append(program.upper, np.inf),
        model_rows=program.model_rows,
        dense=program.dense,
    ).solve(gap, budget)
    if solution is None:
        return None
    multipliers = np.zeros(len(program.row_lower))
    np.add.at(multipliers, origin, solution[1])
    return QpSolution(solution.x[:-1], multipliers)

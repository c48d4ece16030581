"""Section 2 of Bolte and Pauwels, "Majorization-minimization procedures and convergence of SQP methods for
semi-algebraic and tame programs". Each step minimises a convex model that lies above the problem.

`lipschitz` is a pair: the Lipschitz constant of the objective's gradient, and those of the rows' gradients,
one for all or one each. With it the methods run as published. Without it, constants are raised until the
model lies above the trial point, and lowered again after each step. There is no line search.
"""

from collections.abc import Callable
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse import csc_array

from scacopf.arrays import Floats
from scacopf.optimize.corrections import corrected_point, near_rows
from scacopf.optimize.models import CutsPerTerm, Model, OneSubgradient
from scacopf.optimize.outcome import Iteration, Outcome, Status
from scacopf.optimize.problem import Iterate, Problem
from scacopf.optimize.qp import OutOfTime, elastic_step
from scacopf.optimize.second_order import KinksAhead, definite_hessian
from scacopf.optimize.settings import Settings
from scacopf.optimize.sqp import PENALTY_GROWTH, inconsistent

Lipschitz = tuple[float, Floats | float]
Callback = Callable[[Iteration, Iterate], bool | None]

MOST_TRIALS = 60
"""Per iteration, before the method gives up."""
SMALLEST_CONSTANT = 1e-6
LARGEST_PENALTY = 1e12
LEAST_GROWTH, MOST_GROWTH = 2.0, 100.0
ROUNDING = 1e-14
"""Relative to a function's value."""
BALL_TOLERANCE = 1e-10
BALL_MARGIN = 10 * BALL_TOLERANCE
"""The balls shrink by this, so that the cone solver's error cannot carry a step outside."""


def moving_balls(
    problem: Problem,
    start: Floats,
    settings: Settings | None = None,
    *,
    lipschitz: Lipschitz | None = None,
    callback: Callback | None = None,
) -> Outcome:
    """Section 2.1, for inequalities. From a feasible start, the objective only ever sees feasible points."""
    smooth, settings = problem.smooth, settings or Settings()
    if (smooth.row_lower == smooth.row_upper).any():
        raise ValueError("Moving balls takes no equality constraints. Use esqm or sl1qp.")
    violation = problem.violations(smooth.constraints(np.clip(start, smooth.lower, smooth.upper))).sum()
    if violation > settings.violation_tolerance:
        raise ValueError(
            f"Moving balls needs a feasible start, and this one is off by {violation:.3g}. "
            "Find one with esqm or sl1qp."
        )
    return _minimise(_Balls(problem, settings, lipschitz), start, callback)


def esqm(
    problem: Problem,
    start: Floats,
    settings: Settings | None = None,
    *,
    lipschitz: Lipschitz | None = None,
    callback: Callback | None = None,
    second_order: bool = False,
) -> Outcome:
    """Section 2.2: the penalty is on the largest violation. β_0 is `first_penalty`, δ `penalty_margin`.

    With `second_order`, the model has the exact Hessians of a `Program` and of any `CurvedTerm`.
    """
    majorant = _Penalised(problem, settings or Settings(), lipschitz, np.inf, second_order)
    return _minimise(majorant, start, callback)


def sl1qp(
    problem: Problem,
    start: Floats,
    settings: Settings | None = None,
    *,
    lipschitz: Lipschitz | None = None,
    callback: Callback | None = None,
    second_order: bool = False,
) -> Outcome:
    """Section 2.3: as `esqm`, with the penalty on the sum of the violations."""
    majorant = _Penalised(problem, settings or Settings(), lipschitz, 1, second_order)
    return _minimise(majorant, start, callback)


@dataclass(frozen=True)
class _Trial:
    """One model, minimised. Without an iterate it was rejected, and a `final` one ends the run."""

    iterate: Iterate | None = None
    norm: float = np.nan
    predicted: float = np.nan
    event: str = ""
    final: Status | None = None


class _Majorant:
    penalty = 0.0

    def __init__(self, problem: Problem, settings: Settings, lipschitz: Lipschitz | None) -> None:
        self.problem, self.settings, self.given = problem, settings, lipschitz is not None
        self.multipliers = np.zeros(len(problem.smooth.row_lower))
        objective, rows = (1.0, 1.0) if lipschitz is None else lipschitz
        fits = np.shape(rows) in ((), self.multipliers.shape)
        if not (fits and 0 < objective < np.inf and np.all(np.isfinite(rows) & (np.asarray(rows) >= 0))):
            raise ValueError(
                "lipschitz must be a pair: a positive constant for the objective, "
                "and a nonnegative one for all constraint rows or for each."
            )
        self.constant, self.row_constants = (
            float(objective),
            np.full(len(self.multipliers), rows, dtype=float),
        )
        self.rho = self.constant
        """The weight of ½‖d‖² in the last model."""

    def attempt(self, iterate: Iterate) -> _Trial:
        raise NotImplementedError

    def rejected(self, event: str) -> _Trial:
        return _Trial(event=event, final=Status.STALLED if self.given else None)

    def lies_above(self, model: float, value: float, norm: float) -> bool:
        """Compare the model with the value at a step of length `norm`, and fit the constant to both."""
        excess = value - model - ROUNDING * abs(value)
        fitted = self.constant + 2 * excess / max(norm**2, ROUNDING**2)
        if not self.given:
            least, most = (LEAST_GROWTH, MOST_GROWTH) if excess > 0 else (0.25, 1.0)
            self.constant = float(np.clip(1.5 * fitted, least * self.constant, most * self.constant))
            self.constant = max(self.constant, SMALLEST_CONSTANT)
        return excess <= 0


def _minimise(majorant: _Majorant, start: Floats, callback: Callback | None) -> Outcome:
    """The majorization-minimization procedure of section 3.2."""
    problem, settings = majorant.problem, majorant.settings
    iterate = problem.evaluate(np.clip(start, problem.smooth.lower, problem.smooth.upper))
    if iterate is None:
        return Outcome(Status.UNDEFINED, start, np.nan, np.nan, majorant.multipliers)
    history: list[Iteration] = []

    def outcome(status: Status, at: Iterate) -> Outcome:
        return Outcome(status, at.x, at.objective, at.violation, majorant.multipliers, history)

    for number in range(1, settings.max_iterations + 1):
        trial, trials, event = _Trial(), 0, ""
        while trial.iterate is None:
            if settings.seconds_left() <= 0:
                return outcome(Status.STOPPED, iterate)
            if trials == MOST_TRIALS:
                return outcome(Status.STALLED, iterate)
            try:
                trial, trials = majorant.attempt(iterate), trials + 1
            except OutOfTime:
                return outcome(Status.STOPPED, iterate)
            if trial.final is not None:
                return outcome(trial.final, iterate)
            event = trial.event or event
        iterate = trial.iterate
        row = (iterate.objective, iterate.violation, trial.norm, 1.0, trial.predicted)
        history.append(Iteration(number, *row, majorant.penalty, majorant.rho, trials, event))
        if callback is not None and callback(history[-1], iterate):
            return outcome(Status.STOPPED, iterate)
    return outcome(Status.ITERATION_LIMIT, iterate)


class _Penalised(_Majorant):
    """The model h_β, with violations in the norm of the given `order`. Backtracking fits λ + β·λ′ as one."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        lipschitz: Lipschitz | None,
        order: float,
        second_order: bool,
    ) -> None:
        super().__init__(problem, settings, lipschitz)
        self.order, self.penalty = order, settings.first_penalty
        self.kept_rows = np.zeros(len(self.multipliers), dtype=bool)
        self.second_order = second_order
        cuts = KinksAhead() if second_order else CutsPerTerm()
        self.terms: Model = OneSubgradient() if self.given else cuts
        """No constant lifts a plane above a convex kink. The cuts that trials leave behind do."""

    def size(self, per_row: Floats) -> float:
        return float(np.linalg.norm(per_row, self.order)) if len(per_row) else 0.0

    def merit(self, objective: float, rows: Floats) -> float:
        return objective + self.penalty * self.size(self.problem.violations(rows))

    def matrix(self, iterate: Iterate) -> csc_array:
        x = iterate.x
        identity = sparse.eye_array(len(x), format="csc")
        if self.given:
            self.rho = self.constant + self.penalty * self.size(self.row_constants)
            return self.rho * identity
        self.rho = self.constant
        if self.second_order:
            return definite_hessian(self.problem, iterate, self.multipliers, np.full(len(x), self.rho))
        return csc_array(self.problem.smooth.convex_hessian(x, self.multipliers) + self.rho * identity)

    def attempt(self, iterate: Iterate) -> _Trial:
        problem, settings, x = self.problem, self.settings, iterate.x
        self.kept_rows |= near_rows(problem, iterate.rows) | self.given
        matrix, gradient = self.matrix(iterate), problem.smooth.gradient(x)
        terms = self.terms.around(x[problem.coupled], iterate.terms)
        step = elastic_step(
            problem, x, gradient, matrix, terms, self.penalty, self.kept_rows, settings.qp_gap,
            one_slack=self.order == np.inf, budget=settings.seconds_left,
        )  # fmt: skip
        if step is None:
            self.constant *= MOST_GROWTH
            return self.rejected("QP failed")
        if not self.given and inconsistent(iterate, step, settings) and self.penalty < LARGEST_PENALTY:
            self.penalty *= PENALTY_GROWTH
            return _Trial(event="penalty raised")

        d, norm, self.multipliers = step.d, float(np.linalg.norm(step.d)), step.multipliers
        change = float(gradient @ d) + step.model_value - sum(term.value for term in iterate.terms)
        jacobian = problem.smooth.jacobian(x)
        linear = self.merit(iterate.objective + change, iterate.rows + jacobian @ d)
        predicted = float(self.merit(iterate.objective, iterate.rows) - linear)
        # Rejected trials raise the constant, and a large one makes any step short.
        residual = norm if self.given else norm * max(self.rho, 1.0)
        small = residual <= settings.step_tolerance or abs(change) < settings.decrease_tolerance
        if small and iterate.violation <= settings.violation_tolerance:
            return _Trial(final=Status.CONVERGED)
        if norm <= settings.step_tolerance and self.penalty >= LARGEST_PENALTY:
            return _Trial(final=Status.STALLED)

        if self.given:
            y = np.clip(x + d, problem.smooth.lower, problem.smooth.upper)
        else:
            y = corrected_point(problem, x, d, step, matrix, self.penalty, self.kept_rows, settings)
        rows = problem.smooth.constraints(y)
        self.kept_rows |= near_rows(problem, rows)
        unsafe = not self.given and problem.violations(rows).sum() > max(
            iterate.violation, settings.safeguard
        )
        trial = None if unsafe else problem.evaluate(y)
        if trial is None:
            self.constant *= PENALTY_GROWTH
            return self.rejected("safeguard" if unsafe else "evaluation failed")
        self.terms.learn(step, y[problem.coupled], trial.terms)
        # No constant removes the rows' rounding, or a violation that is too small to be corrected.
        forgiven = ROUNDING * self.size(abs(jacobian) @ np.abs(x))
        if trial.violation <= settings.violation_tolerance:
            forgiven += self.size(problem.violations(trial.rows))
        model = linear + 0.5 * d @ (matrix @ d) + self.penalty * forgiven
        if not (self.given or self.lies_above(model, self.merit(trial.objective, trial.rows), norm)):
            return _Trial()
        if step.violation > settings.violation_tolerance:
            self.penalty += settings.penalty_margin
        return _Trial(trial, norm, predicted)


class _Balls(_Majorant):
    def attempt(self, iterate: Iterate) -> _Trial:
        problem, settings, self.rho = self.problem, self.settings, self.constant
        gradient = problem.smooth.gradient(iterate.x).copy()
        gradient[problem.coupled] += sum(term.subgradient for term in iterate.terms)
        d = self.step(iterate, gradient)
        if d is None:
            self.constant *= MOST_GROWTH
            return self.rejected("QP failed")
        norm, predicted = float(np.linalg.norm(d)), -float(gradient @ d)
        model = iterate.objective - predicted + 0.5 * self.constant * norm**2
        if (
            norm <= settings.step_tolerance
            or predicted < settings.decrease_tolerance
            or model >= iterate.objective
        ):
            return _Trial(final=Status.CONVERGED)

        y = np.clip(iterate.x + d, problem.smooth.lower, problem.smooth.upper)
        outside = ~(problem.violations(problem.smooth.constraints(y)) <= problem.violations(iterate.rows))
        if outside.any():
            self.row_constants[outside] *= 2 * LEAST_GROWTH
            return self.rejected("infeasible trial")
        trial = problem.evaluate(y)
        if trial is None:
            self.constant *= PENALTY_GROWTH
            return self.rejected("evaluation failed")
        if not (self.given or self.lies_above(model, trial.objective, norm)):
            return _Trial()
        if not self.given:
            self.row_constants = np.maximum(self.row_constants / LEAST_GROWTH, SMALLEST_CONSTANT)
        return _Trial(trial, norm, predicted)

    def step(self, iterate: Iterate, gradient: Floats) -> Floats | None:
        """Minimise over the balls. With t ≥ ½‖d‖² they are linear rows, and one cone serves them all."""
        smooth, x = self.problem.smooth, iterate.x
        identity, jacobian = sparse.eye_array(len(x)), smooth.jacobian(x)
        curved, one = csc_array(self.row_constants[:, None]), csc_array([[1.0]])
        blocks = [[jacobian, curved], [-jacobian, curved], [identity, None], [-identity, None]]
        blocks += [[None, -one], [None, -one], [-identity, None]]
        row_room = np.concatenate([smooth.row_upper - iterate.rows, iterate.rows - smooth.row_lower])
        room = np.concatenate([row_room - BALL_MARGIN, smooth.upper - x, x - smooth.lower])
        limits = np.concatenate([room, [0.5, -0.5], np.zeros(len(x))])
        finite, cone = np.isfinite(limits), len(x) + 2
        options = clarabel.DefaultSettings()
        options.verbose = False
        options.tol_feas = options.tol_gap_abs = options.tol_gap_rel = BALL_TOLERANCE
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.diags_array(np.append(np.full(len(x), self.constant), 0.0))),
            np.append(gradient, 0.0),
            sparse.csc_matrix(sparse.block_array(blocks, format="csr")[finite]),
            limits[finite],
            [clarabel.NonnegativeConeT(int(finite.sum()) - cone), clarabel.SecondOrderConeT(cone)],
            options,
        ).solve()
        if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        duals = np.zeros(len(limits))
        duals[finite] = solution.z
        self.multipliers = np.subtract(*np.split(duals[: len(row_room)], 2))
        return np.array(solution.x[:-1])

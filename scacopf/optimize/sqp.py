"""Algorithm 3.1 of Wang and Petra, "Local convergence of a sequential quadratic programming method for a
class of nonsmooth nonconvex objectives", with the safeguard of Solodov, "Global convergence of an SQP method
without boundedness assumptions on any of the iterative sequences".
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

import numpy as np
from scipy.sparse import csc_array

from scacopf import timing
from scacopf.arrays import Flags, Floats
from scacopf.optimize.curvature import ConvexifiedHessian, ScaledIdentity
from scacopf.optimize.models import CutsPerTerm, Model
from scacopf.optimize.problem import Iterate, Polyhedron, Problem
from scacopf.optimize.qp import OutOfTime, Step, elastic_step

MOST_FAILURES = 12
"""Iterations in a row without a step, before the method gives up."""
CORRECTION_STIFFNESS = 100.0
PENALTY_GROWTH = 10
NO_STEP = "no step"
QP_FAILED, EVALUATION_FAILED = "QP failed", "evaluation failed"
"""Events that say nothing about the problem, only about the solvers."""


@dataclass(frozen=True)
class Settings:
    """The paper's symbols are in brackets."""

    max_iterations: int = 300
    step_tolerance: float = 1e-8
    """[ε]"""
    violation_tolerance: float = 1e-8
    """[ε_c]"""
    decrease_tolerance: float = 0.0
    """Also stop at a feasible point where the model promises no more than this."""
    first_penalty: float = 10.0
    """[θ_0]"""
    penalty_margin: float = 1.0
    """[γ]"""
    sufficient_decrease: float = 1e-4
    """[η]"""
    backtracking: float = 0.5
    """[τ_α]"""
    max_trials: int = 30
    """Per line search. When they are used up, the step is solved again with what they taught."""
    corrections: int = 3
    """Second-order corrections per trial, made before any term is evaluated."""
    safeguard: float = np.inf
    """Solodov's p̄: no step may raise the violation to above it. His rule would allow one leap from below."""
    deadline: float = np.inf
    """By `time.monotonic`. No QP is begun after it, and one that would end much later is cut short."""
    penalty_rule: Literal["wang-petra", "solodov"] = "wang-petra"
    """Keep θ above every multiplier, or by Solodov's (16) only above those of the violated rows."""
    budget: timing.Budget = timing.unlimited
    """Gives the seconds that are left. It acts like a `deadline` that may move."""

    def __post_init__(self) -> None:
        if self.penalty_rule not in ("wang-petra", "solodov"):
            raise ValueError(f"Unknown penalty rule {self.penalty_rule!r}. Use 'wang-petra' or 'solodov'.")

    def seconds_left(self) -> float:
        return min(self.deadline - timing.now(), self.budget())

    @property
    def qp_gap(self) -> float:
        return 0.01 * self.decrease_tolerance


class Status(StrEnum):
    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    STOPPED = "stopped"
    STALLED = "stalled"
    UNDEFINED = "undefined"


MESSAGES = {
    Status.CONVERGED: "The step and the violation are within their tolerances.",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise it, or loosen the tolerances.",
    Status.STOPPED: "The callback asked to stop, or the deadline passed.",
    Status.STALLED: "No step lowers the merit. The constraints may be infeasible, or a derivative wrong.",
    Status.UNDEFINED: "The functions are undefined at the start. Try another start.",
}


@dataclass(frozen=True)
class Iteration:
    """A row of the iteration log."""

    number: int
    objective: float
    violation: float
    step_norm: float
    step_length: float
    predicted_decrease: float
    penalty: float
    rho: float
    trials: int
    event: str = ""


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    x: Floats
    objective: float
    violation: float
    multipliers: Floats
    history: list[Iteration] = field(default_factory=list)

    @property
    def message(self) -> str:
        return MESSAGES[self.status]


def nonsmooth_sqp(
    problem: Problem,
    start: Floats,
    settings: Settings | None = None,
    *,
    model: Model | None = None,
    curvature: ScaledIdentity | None = None,
    multipliers: Floats | None = None,
    callback: Callable[[Iteration, Iterate], bool | None] | None = None,
) -> Outcome:
    """Minimise from `start`. The callback sees every iteration, and stops the method by returning True.

    The paper's method is `model=OneSubgradient()`, `curvature=ScaledIdentity()` and no corrections.
    """
    # Step 1, and step 3 for k = 0. Later iterates are evaluated by the line search.
    settings, model, curvature = (
        settings or Settings(),
        model or CutsPerTerm(),
        curvature or ConvexifiedHessian(),
    )
    smooth, penalty = problem.smooth, settings.first_penalty
    multipliers = np.zeros(len(smooth.row_lower)) if multipliers is None else multipliers
    iterate = problem.evaluate(np.clip(start, smooth.lower, smooth.upper))
    if iterate is None:
        return Outcome(Status.UNDEFINED, start, np.nan, np.nan, multipliers)
    kept_rows = np.zeros(len(multipliers), dtype=bool)
    history: list[Iteration] = []
    status, failures = Status.ITERATION_LIMIT, 0

    for number in range(1, settings.max_iterations + 1):
        if settings.seconds_left() <= 0:
            status = Status.STOPPED
            break

        # Step 4: the elastic subproblem (3.5).
        x, gradient = iterate.x, smooth.gradient(iterate.x)
        kept_rows |= near_rows(problem, iterate.rows)
        matrix = curvature.matrix(problem, x, multipliers)
        terms_model = model.around(x[problem.coupled], iterate.terms)
        try:
            step = elastic_step(
                problem, x, gradient, matrix, terms_model, penalty, kept_rows, settings.qp_gap,
                last_resort=settings.penalty_rule == "solodov", budget=settings.seconds_left,
            )  # fmt: skip
        except OutOfTime:
            status = Status.STOPPED
            break

        search, norm, predicted = _Search(event=QP_FAILED), np.nan, np.nan
        if step is not None:
            # Steps 5 and 6: the stopping test.
            multipliers, norm = step.multipliers, float(np.linalg.norm(step.d))
            terms_value = sum(term.value for term in iterate.terms)
            predicted = terms_value - step.model_value - float(gradient @ step.d)
            small = norm <= settings.step_tolerance or abs(predicted) < settings.decrease_tolerance
            if small and iterate.violation <= settings.violation_tolerance:
                if curvature.relax():
                    continue
                status = Status.CONVERGED
                break

            # Step 7: the penalty.
            penalty = _next_penalty(problem, iterate, step, penalty, settings)
            predicted += penalty * (iterate.violation - step.violation)

            # Steps 8 and 9: the line search, and the step.
            search = _line_search(problem, iterate, step, matrix, penalty, kept_rows, model, settings)

        # Step 10: the next B.
        accepted = search.iterate or iterate
        gain = (iterate.merit(penalty) - accepted.merit(penalty)) / predicted if predicted > 0 else 0.0
        iterate, rho = accepted, curvature.rho
        doubted_above = curvature.doubted_above
        if step is not None and search.event == NO_STEP:
            curvature.shorten(problem, step.d, predicted)
        curvature.update(search.length, gain)
        if search.event in (QP_FAILED, EVALUATION_FAILED):
            curvature.doubted_above = doubted_above  # A ρ that only a failure asked for proves nothing.

        row = (iterate.objective, iterate.violation, norm, search.length, predicted, penalty, rho)
        history.append(Iteration(number, *row, search.trials, search.event))
        failures = 0 if search.iterate else failures + 1
        if callback is not None and callback(history[-1], iterate):
            status = Status.STOPPED
            break
        if failures >= MOST_FAILURES:
            status = Status.STALLED
            break
    return Outcome(status, iterate.x, iterate.objective, iterate.violation, multipliers, history)


def inconsistent(iterate: Iterate, step: Step, settings: Settings) -> bool:
    """Whether the step leaves nearly all the violation to its slacks."""
    return step.violation > max(0.9 * iterate.violation, 10 * settings.violation_tolerance)


def _next_penalty(
    problem: Problem, iterate: Iterate, step: Step, penalty: float, settings: Settings
) -> float:
    """A slack in use caps its multiplier at θ, so γ alone would raise θ slowly."""
    if inconsistent(iterate, step, settings):
        penalty *= PENALTY_GROWTH
    sizes = np.abs(step.multipliers)
    if settings.penalty_rule == "solodov":
        largest = float(sizes[problem.violations(iterate.rows) > 0].max(initial=0.0))
        return largest + settings.penalty_margin if penalty <= largest else penalty
    return max(penalty, float(sizes.max(initial=0.0)) + settings.penalty_margin)


@dataclass(frozen=True)
class _Search:
    iterate: Iterate | None = None
    length: float = 0.0
    trials: int = 0
    event: str = ""


def _line_search(
    problem: Problem,
    iterate: Iterate,
    step: Step,
    matrix: csc_array,
    penalty: float,
    kept_rows: Flags,
    model: Model,
    settings: Settings,
) -> _Search:
    """Backtrack until the ℓ1 merit falls as (3.10) asks and Solodov's (18) holds."""
    wanted = settings.sufficient_decrease * 0.5 * step.d @ (matrix @ step.d)
    ceiling = max(iterate.violation, settings.safeguard)
    length, event, trials = 1.0, "", 0
    while trials < settings.max_trials:
        trials += 1
        x = corrected_point(problem, iterate.x, length * step.d, step, matrix, penalty, kept_rows, settings)
        trial = problem.evaluate(x)
        if trial is None:
            event = EVALUATION_FAILED
        else:
            model.learn(step, x[problem.coupled], trial.terms)
            if trial.violation > ceiling:
                event = "safeguard"
            elif iterate.merit(penalty) - trial.merit(penalty) >= length * wanted:
                return _Search(trial, length, trials, event)
        if settings.seconds_left() <= 0:
            break
        length *= settings.backtracking
    return _Search(trials=trials, event=event or NO_STEP)


def corrected_point(
    problem: Problem,
    x: Floats,
    d: Floats,
    step: Step,
    matrix: csc_array,
    penalty: float,
    kept_rows: Flags,
    settings: Settings,
) -> Floats:
    """x + d, moved back onto the constraints by second-order corrections.

    Each solves the step's QP again, with the constraints linearised at the trial point. The terms' model is
    replaced by its slope at the step, and a stiffer B keeps the correction short: that spares the model's
    dense rows, which take most of a QP's time.
    """
    smooth = problem.smooth
    trial = np.clip(x + d, smooth.lower, smooth.upper)
    rows = smooth.constraints(trial)
    gradient = smooth.gradient(x) + matrix @ step.d
    plane = Polyhedron.plane(0.0, step.model_subgradient)
    for _ in range(settings.corrections):
        violation = problem.violations(rows).sum()
        if not violation > max(step.violation, 0.1 * settings.violation_tolerance):
            break
        kept_rows |= near_rows(problem, rows)
        try:
            correction = elastic_step(
                problem, trial, gradient, CORRECTION_STIFFNESS * matrix, plane, penalty, kept_rows,
                settings.qp_gap, budget=settings.seconds_left,
            )  # fmt: skip
        except OutOfTime:
            break
        if correction is None:
            break
        corrected = np.clip(trial + correction.d, smooth.lower, smooth.upper)
        corrected_rows = smooth.constraints(corrected)
        if not problem.violations(corrected_rows).sum() < violation:
            break
        trial, rows = corrected, corrected_rows
    return trial


def near_rows(problem: Problem, rows: Floats) -> Flags:
    room = np.minimum(rows - problem.smooth.row_lower, problem.smooth.row_upper - rows)
    return (room <= problem.row_reach) & np.isfinite(room)

"""Algorithm 3.1 of Wang and Petra, "Local convergence of a sequential quadratic programming method for a
class of nonsmooth nonconvex objectives", with the safeguard of Solodov, "Global convergence of an SQP method
without boundedness assumptions on any of the iterative sequences".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from scacopf.arrays import Flags, Floats
from scacopf.optimize.corrections import corrected_point, near_rows
from scacopf.optimize.curvature import ConvexifiedHessian, ScaledIdentity
from scacopf.optimize.models import CutsPerTerm, Model
from scacopf.optimize.outcome import (
    EVALUATION_FAILED,
    FAILURES,
    NO_STEP,
    OUT_OF_TIME,
    QP_FAILED,
    Iteration,
    Outcome,
    Status,
)
from scacopf.optimize.problem import Iterate, Problem
from scacopf.optimize.qp import OutOfTime, Step, elastic_step
from scacopf.optimize.settings import Settings
from scacopf.optimize.stopping import StoppingTest, Verdict

ROUGH_GAP = 3e-4
"""With a decrease tolerance, a QP is solved to this share of what may be gained, if that is more."""
HARMLESS_SHARE = 0.01
"""In a large problem, a violation that costs this share of the predicted decrease is left to the next
step."""
PENALTY_GROWTH = 10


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
    """Minimise a smooth objective plus upper-C² terms under smooth constraints, by Wang and Petra's SQP.

    The paper's method is `model=OneSubgradient()`, `curvature=ScaledIdentity()` and no corrections.
    An exception from the problem's functions or the callback is passed on.

    Parameters
    ----------
    problem : Problem
        What to minimise.
    start : ndarray
        It is clipped to the bounds, and need not meet the constraints.
    settings : Settings, optional
        Tolerances and limits.
    model : CutsPerTerm or OneSubgradient, optional
        The model of the terms; by default a new `CutsPerTerm`.
    curvature : ConvexifiedHessian or ScaledIdentity, optional
        The rule for the QP's matrix; by default a new `ConvexifiedHessian`.
    multipliers : ndarray, optional
        A first estimate, one per row; by default zero.
    callback : callable, optional
        `callback(iteration, iterate)` sees every `Iteration` and its `Iterate`, and stops the method by
        returning True.

    Returns
    -------
    Outcome
        The last iterate. A failure to converge is in its `status`, and is not raised.

    Examples
    --------
    Minimise x² + 3·abs(x − 1), whose minimum is at the kink:

    >>> import numpy as np
    >>> from scipy.sparse import csc_array, csr_array
    >>> from scacopf.optimize import Problem, Term, nonsmooth_sqp
    >>> class Square:
    ...     lower, upper = np.array([-5.0]), np.array([5.0])
    ...     row_lower = row_upper = np.empty(0)
    ...     def objective(self, x): return x @ x
    ...     def gradient(self, x): return 2 * x
    ...     def constraints(self, x): return np.empty(0)
    ...     def jacobian(self, x): return csr_array((0, 1))
    ...     def convex_hessian(self, x, multipliers): return csc_array([[2.0]])
    >>> problem = Problem(Square(), lambda x: [Term(3 * abs(x[0] - 1), 3 * np.sign(x - 1))])
    >>> outcome = nonsmooth_sqp(problem, np.array([4.0]))
    >>> print(outcome.status, outcome.x.round(3))
    converged [1.]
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
    stopping = StoppingTest(settings, curvature)
    status = Status.ITERATION_LIMIT
    at_stake = sum(abs(term.value) for term in iterate.terms)

    for number in range(1, settings.max_iterations + 1):
        if settings.seconds_left() <= 0:
            status = Status.STOPPED
            break

        # Step 4: the elastic subproblem (3.5).
        x, gradient = iterate.x, smooth.gradient(iterate.x)
        kept_rows |= near_rows(problem, iterate.rows)
        matrix = curvature.matrix(problem, x, multipliers)
        terms_model = model.around(x[problem.coupled], iterate.terms)
        gap = settings.qp_gap and max(settings.qp_gap, ROUGH_GAP * at_stake)
        try:
            step = elastic_step(
                problem, x, gradient, matrix, terms_model, penalty, kept_rows, gap,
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
            at_stake = min(at_stake, 10 * abs(predicted))
            verdict = stopping.judge(iterate, norm, predicted, history, gap > 10 * settings.qp_gap)
            if verdict == Verdict.CONVERGED:
                status = Status.CONVERGED
                break
            if verdict == Verdict.SOLVE_AGAIN:
                at_stake = 0.0
                continue

            # Step 7: the penalty.
            penalty = _next_penalty(problem, iterate, step, penalty, settings)
            predicted += penalty * (iterate.violation - step.violation)

            # Steps 8 and 9: the line search, and the step.
            search = _line_search(
                problem, iterate, step, matrix, penalty, kept_rows, model, settings, predicted
            )

        # Step 10: the next B.
        accepted = search.iterate or iterate
        gain = iterate.merit(penalty) - accepted.merit(penalty)
        iterate, rho = accepted, curvature.rho
        doubted_above = curvature.doubted_above
        if step is not None and search.event == NO_STEP and isinstance(curvature, ConvexifiedHessian):
            curvature.shorten(problem, step.d, predicted)
        # A step that gains without a promise came from an inexact QP, which a larger ρ would make worse.
        curvature.update(search.length, gain / predicted if predicted > 0 else float(gain > 0))
        if search.event in FAILURES:
            curvature.doubted_above = doubted_above  # A ρ that only a failure asked for proves nothing.

        row = (iterate.objective, iterate.violation, norm, search.length, predicted, penalty, rho)
        history.append(Iteration(number, *row, search.trials, search.event))
        stopping.note(history[-1], gain)
        if callback is not None and callback(history[-1], iterate):
            status = Status.STOPPED
            break
        if stopping.has_stalled:
            status = Status.STALLED
            break
    return Outcome(
        status, iterate.x, iterate.objective, iterate.violation, multipliers, history, stopping.residual
    )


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
    predicted: float,
) -> _Search:
    """Backtrack until the ℓ1 merit falls as (3.10) asks and Solodov's (18) holds."""
    wanted = settings.sufficient_decrease * 0.5 * step.d @ (matrix @ step.d)
    ceiling = max(iterate.violation, settings.safeguard)
    harmless = HARMLESS_SHARE * predicted / penalty if step.corrected else 0.0
    length, event, trials = 1.0, "", 0
    while trials < settings.max_trials:
        trials += 1
        x = corrected_point(
            problem, iterate.x, length * step.d, step, matrix, penalty, kept_rows, settings, length * harmless
        )
        trial = problem.evaluate(x)
        if trial is None:
            event = EVALUATION_FAILED if settings.seconds_left() > 0 else OUT_OF_TIME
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

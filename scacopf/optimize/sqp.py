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
LAST_STEP_SHARE = 0.1
"""Of the decrease that an iteration must promise, what is still worth a step that is already computed."""
ROUGH_GAP = 3e-4
"""With a decrease tolerance, a QP is solved to this share of what may be gained, if that is more."""
CORRECTION_STIFFNESS = 100.0
PENALTY_GROWTH = 10
NO_STEP = "no step"
QP_FAILED, EVALUATION_FAILED, OUT_OF_TIME = FAILURES = "QP failed", "evaluation failed", "out of time"
"""Events that say nothing about the problem, only about the solvers."""


@dataclass(frozen=True)
class Settings:
    """The parameters of `nonsmooth_sqp`, and the `options` of `minimize`. Brackets hold the paper's symbols.

    Attributes
    ----------
    max_iterations : int
        The iteration limit.
    step_tolerance, violation_tolerance : float
        [ε] and [ε_c]. The method stops when the step's norm and the violation are within them.
    decrease_tolerance : float
        Also stop at a feasible point where the model promises no more than this.
    first_penalty : float
        [θ_0] The first weight of the violation in the merit.
    penalty_margin : float
        [γ] How far θ is raised above the multipliers.
    sufficient_decrease : float
        [η] The merit must fall by this share of d·B·d/2, times the step length.
    backtracking : float
        [τ_α] The factor that shortens a step after a rejected trial.
    max_trials : int
        Per line search. When they are used up, the step is solved again with what they taught.
    corrections : int
        Second-order corrections per trial, made before any term is evaluated.
    safeguard : float
        Solodov's p̄: no step may raise the violation to above it. His rule would allow one leap from below.
    deadline : float
        By `time.monotonic`. No QP is begun after it, and one that would end much later is cut short.
    penalty_rule : {"wang-petra", "solodov"}
        Keep θ above every multiplier, or by Solodov's (16) only above those of the violated rows.
    budget : callable
        Gives the seconds that are left. It acts like a `deadline` that may move.
    last_step : bool
        Once the method has moved, it still tries the first step that promises too little.

    Raises
    ------
    ValueError
        If the penalty rule is not known.

    Examples
    --------
    >>> from scacopf.optimize import Settings
    >>> as_published = Settings(corrections=0)
    >>> as_published.penalty_rule, as_published.max_iterations
    ('wang-petra', 300)
    """

    max_iterations: int = 300
    step_tolerance: float = 1e-8
    violation_tolerance: float = 1e-8
    decrease_tolerance: float = 0.0
    first_penalty: float = 10.0
    penalty_margin: float = 1.0
    sufficient_decrease: float = 1e-4
    backtracking: float = 0.5
    max_trials: int = 30
    corrections: int = 3
    safeguard: float = np.inf
    deadline: float = np.inf
    penalty_rule: Literal["wang-petra", "solodov"] = "wang-petra"
    budget: timing.Budget = timing.unlimited
    last_step: bool = False

    def __post_init__(self) -> None:
        if self.penalty_rule not in ("wang-petra", "solodov"):
            raise ValueError(f"Unknown penalty rule {self.penalty_rule!r}. Use 'wang-petra' or 'solodov'.")

    def seconds_left(self) -> float:
        """The time that the method may still take.

        Returns
        -------
        float
            Seconds, by `deadline` or by `budget`, whichever ends first.

        Examples
        --------
        >>> from scacopf.optimize import Settings
        >>> Settings(budget=lambda: 5.0).seconds_left()
        5.0
        """
        return min(self.deadline - timing.now(), self.budget())

    @property
    def qp_gap(self) -> float:
        """The duality gap that is good enough for a QP: a hundredth of `decrease_tolerance`."""
        return 0.01 * self.decrease_tolerance


class Status(StrEnum):
    """Why a method ended. Each member is also a string.

    Attributes
    ----------
    CONVERGED
        The step and the violation are within their tolerances.
    ITERATION_LIMIT
        The iteration limit was reached.
    STOPPED
        The callback asked to stop, or the time ran out.
    STALLED
        No step makes progress. The constraints may be infeasible, or a derivative wrong.
    UNDEFINED
        The functions are undefined at the start.

    Examples
    --------
    >>> from scacopf.optimize import Status
    >>> Status.ITERATION_LIMIT == "iteration limit"
    True
    """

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
    """A row of the iteration log.

    Attributes
    ----------
    number : int
        Of the iteration, from 1.
    objective, violation : float
        At its end.
    step_norm : float
        The norm of the full step.
    step_length : float
        The share of it that was taken; zero without a step.
    predicted_decrease : float
        What the model promised for the full step.
    penalty, rho : float
        The penalty and curvature parameters θ and ρ; zero in a method without them.
    trials : int
        How many points the line search tried.
    event : str
        Anything unusual, such as "no step"; or the kind of step, in a method that has several.

    Examples
    --------
    >>> from scacopf.optimize import minimize
    >>> first = minimize(lambda x: (x @ x, 2 * x), [3.0]).history[0]
    >>> first.number, bool(first.objective < 9)
    (1, True)
    """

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
    """What `nonsmooth_sqp` and `minimize_semi_infinite` return.

    Attributes
    ----------
    status : Status
        Why the method ended.
    x : ndarray
        The last iterate.
    objective : float
        Its objective, with all terms.
    violation : float
        Of its constraints: the sum for `nonsmooth_sqp`, and the largest for `minimize_semi_infinite`.
    multipliers : ndarray
        One per constraint: positive at an upper limit, negative at a lower one.
    history : list of Iteration
        The log.

    Examples
    --------
    >>> import numpy as np
    >>> from scacopf.optimize import Outcome, Status
    >>> Outcome(Status.CONVERGED, np.zeros(1), 0.0, 0.0, np.empty(0)).message
    'The step and the violation are within their tolerances.'
    """

    status: Status
    x: Floats
    objective: float
    violation: float
    multipliers: Floats
    history: list[Iteration] = field(default_factory=list)

    @property
    def message(self) -> str:
        """The status in words, with what to try next."""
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
    last_step = settings.last_step
    status, failures, at_stake = Status.ITERATION_LIMIT, 0, sum(abs(term.value) for term in iterate.terms)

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
            small = norm <= settings.step_tolerance or abs(predicted) < settings.decrease_tolerance
            at_stake = min(at_stake, 10 * abs(predicted))
            if small and last_step and predicted > LAST_STEP_SHARE * settings.decrease_tolerance:
                last_step = small = not any(row.step_length for row in history)
            if small and iterate.violation <= settings.violation_tolerance:
                if gap > 10 * settings.qp_gap or curvature.relax():
                    at_stake = 0.0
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
        if step is not None and search.event == NO_STEP and isinstance(curvature, ConvexifiedHessian):
            curvature.shorten(problem, step.d, predicted)
        curvature.update(search.length, gain)
        if search.event in FAILURES:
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
    if step.corrected is not None and settings.corrections:
        length = float(np.linalg.norm(d)) / (float(np.linalg.norm(step.d)) or 1.0)
        quick = np.clip(
            x + step.corrected(length, 0.03 * settings.violation_tolerance), smooth.lower, smooth.upper
        )
        if problem.violations(quick_rows := smooth.constraints(quick)).sum() < problem.violations(rows).sum():
            trial, rows = quick, quick_rows
    gradient = smooth.gradient(x) + matrix @ step.d
    plane = Polyhedron.plane(0.0, step.model_subgradient)
    for _ in range(settings.corrections):
        violation = problem.violations(rows).sum()
        if not violation > max(
            step.violation, (0.5 if step.corrected else 0.1) * settings.violation_tolerance
        ):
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

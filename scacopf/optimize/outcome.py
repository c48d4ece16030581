"""What the methods return: a status, the last iterate and the iteration log."""

from dataclasses import dataclass, field
from enum import StrEnum

from scacopf.arrays import Floats

NO_STEP = "no step"
QP_FAILED, EVALUATION_FAILED, OUT_OF_TIME = FAILURES = "QP failed", "evaluation failed", "out of time"
"""Events that say nothing about the problem, only about the solvers."""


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
    residual : float
        Of the last test of stationarity of `nonsmooth_sqp`: the decrease that the model predicts with ρ at
        its reference. NaN if there was none.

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
    residual: float = float("nan")

    @property
    def message(self) -> str:
        """The status in words, with what to try next."""
        return MESSAGES[self.status]

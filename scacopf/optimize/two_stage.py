"""Two-stage problems, whose scenarios are evaluated in this process, in local processes or on MPI ranks."""

import pickle
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.optimize.functions import Functions, checked_box, checked_pair, checked_start
from scacopf.optimize.methods import NONSMOOTH, checked_method, run_method
from scacopf.optimize.problem import Problem, Term
from scacopf.parallel import on_master, open_pool

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

Recourse = Callable[[Floats, Any], Any]

_OUT_OF_REACH = Fault(
    "The workers cannot load the recourse function or the scenarios",
    "Define the function at the top level of an imported module, and keep the scenarios picklable",
)


def minimize_two_stage(
    fun: Callable[[Floats], Any],
    recourse: Recourse,
    scenarios: Iterable[Any],
    x0: Any,
    *,
    weights: Any = None,
    workers: int | None = 1,
    method: str | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> "OptimizeResult":
    """Minimise fun(x) + Σ_k weights[k]·recourse(x, scenarios[k]), with the scenarios in parallel.

    Under an MPI launcher every rank must make this call: rank 0 optimises, the others evaluate scenarios,
    and all get the result. An exception in `recourse` ends the run and is raised by the call.

    Parameters
    ----------
    fun, recourse : callable
        `fun(x)` and `recourse(x, scenario)` each return a value and a subgradient. For local processes,
        `recourse` must come from a module, not from the script.
    scenarios : iterable
        Each worker gets them once, so they must be picklable.
    x0 : array_like
        The start.
    weights : array_like, optional
        One per scenario, none negative. By default they give the mean.
    workers : int or None
        The number of local processes, or None for one per core. With 1, all runs in this process.
    method : {"nonsmooth", "paper"}, optional
        The first, which is the default, keeps cuts for each scenario.
    bounds, constraints, tol, callback, options : optional
        As in `minimize`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`.

    Raises
    ------
    ValueError
        If an argument is not valid, a function returns the wrong shape, or the workers cannot load `recourse`
        or the scenarios.

    Examples
    --------
    Bread costs 1 and sells for 4, and the day's demand is not known:

    >>> from scacopf.optimize import minimize_two_stage
    >>> def baking(x):
    ...     return x[0], [1.0]
    >>> def sales(x, demand):
    ...     return -4 * min(x[0], demand), -4.0 * (x < demand)
    >>> minimize_two_stage(baking, sales, [20, 35, 50, 65, 80], [0], bounds=[(0, 100)]).x.round(2)
    array([65.])
    """
    name, start, cases = checked_method(method, NONSMOOTH), checked_start(x0), list(scenarios)
    shares = np.ones(len(cases)) / len(cases) if weights is None else np.asarray(weights, dtype=float)
    if shares.shape != (len(cases),) or not (np.isfinite(shares) & (shares >= 0)).all():
        raise InputError(Fault("The weights do not fit", f"Give {len(cases)} numbers, none of them negative"))

    def solve() -> "OptimizeResult":
        smooth, evaluations = Functions(start, checked_box(bounds, len(start)), constraints), 0
        with ExitStack() as stack:
            try:
                pool = stack.enter_context(open_pool(_evaluator, (recourse, cases), workers))
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise InputError(_OUT_OF_REACH) from error
            if pool.kind == "local" and getattr(recourse, "__module__", None) == "__main__":
                raise InputError(_OUT_OF_REACH)

            def terms(x: Floats) -> list[Term]:
                nonlocal evaluations
                evaluations += 1
                found = [Term(*checked_pair(fun(x.copy()), len(x), "fun"))]
                tasks = ((x, int(index)) for index in np.flatnonzero(shares))
                for (_, index), (value, slope) in pool.stream(tasks, ordered=True):
                    found.append(Term(shares[index] * value, shares[index] * slope))
                return found

            result = run_method(name, Problem(smooth, terms), smooth, start, tol, callback, options)
        result.nfev = evaluations
        return result

    return on_master(solve)


def _evaluator(setup: tuple[Recourse, list[Any]]) -> Callable[[tuple[Floats, int]], tuple[float, Floats]]:
    recourse, scenarios = setup

    def evaluate(task: tuple[Floats, int]) -> tuple[float, Floats]:
        x, index = task
        return checked_pair(recourse(x.copy(), scenarios[index]), len(x), f"recourse, in scenario {index},")

    return evaluate

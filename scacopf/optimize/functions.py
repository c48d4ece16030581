"""A user's objective, bounds and constraints in SciPy's conventions, as the smooth part of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array, csr_array

from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.optimize.newton import with_eigenvalues

DIFFERENCE_STEP = 6e-6
"""The cube root of the rounding unit, which suits central differences."""

Box = tuple[Floats, Floats]


def checked_start(x0: Any) -> Floats:
    x = np.array(x0, dtype=float, ndmin=1)
    if x.ndim != 1 or not x.size or not np.isfinite(x).all():
        raise InputError(Fault("x0 is not a vector of finite numbers", "Give one number for each variable"))
    return x


def checked_box(bounds: Any, size: int) -> Box:
    """From None, a `Bounds`, or pairs in which None stands for no bound."""
    if bounds is None or hasattr(bounds, "lb"):
        return _limits(getattr(bounds, "lb", -np.inf), getattr(bounds, "ub", np.inf), size, "bounds")
    try:
        lower = [-np.inf if low is None else low for low, _ in bounds]
        upper = [np.inf if high is None else high for _, high in bounds]
    except (TypeError, ValueError):
        raise InputError(Fault("bounds does not hold pairs", "Give (lower, upper) per variable")) from None
    return _limits(lower, upper, size, "bounds")


def checked_pair(answer: Any, size: int, name: str) -> tuple[float, Floats]:
    """The value and the subgradient that the function `name` returned."""
    try:
        value, slope = answer
        return float(np.asarray(value).item()), np.array(slope, dtype=float).reshape(size)
    except (TypeError, ValueError):
        cause = f"{name} did not give a number and a subgradient of length {size}"
        raise InputError(Fault(cause, "Return both, as (value, subgradient)")) from None


def checked_matrix(matrix: Any, shape: tuple[int, int], name: str) -> csr_array:
    """From a dense or sparse matrix, or a `LinearOperator`."""
    if hasattr(matrix, "matmat"):
        matrix = matrix.matmat(np.eye(matrix.shape[1]))
    matrix = matrix.reshape(-1, matrix.shape[-1]) if sparse.issparse(matrix) else np.atleast_2d(matrix)
    if matrix.shape != shape:
        raise InputError(Fault(f"{name} has the shape {matrix.shape}", f"Make it {shape}"))
    return csr_array(matrix, dtype=float, copy=True)


def differences(function: Callable[[Floats], Any], x: Floats, box: Box) -> Floats:
    """The derivative by central differences, which are cut short at the bounds."""
    columns = []
    for index, step in enumerate(DIFFERENCE_STEP * np.maximum(np.abs(x), 1.0)):
        ahead, behind = x.copy(), x.copy()
        ahead[index], behind[index] = min(x[index] + step, box[1][index]), max(x[index] - step, box[0][index])
        width = ahead[index] - behind[index]
        columns.append(np.subtract(function(ahead), function(behind)) / (width or 1.0))
    return np.array(columns).T


class Objective:
    """`fun` and `jac` as one function that gives a value and a subgradient, and remembers its last answer."""

    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...], box: Box) -> None:
        self._fun, self._jac, self._args, self._box = fun, jac, args, box
        self._last: tuple[Floats, tuple[float, Floats]] | None = None
        self.calls = 0

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        if self._last is None or not np.array_equal(x, self._last[0]):
            answer = self._call(x)
            if callable(self._jac):
                answer = answer, self._jac(x.copy(), *self._args)
            elif self._jac is not True:
                answer = answer, differences(self._call, x, self._box)
            self._last = x.copy(), checked_pair(answer, len(x), "fun")
        return self._last[1]

    def _call(self, x: Floats) -> Any:
        self.calls += 1
        return self._fun(x.copy(), *self._args)


@dataclass(frozen=True, eq=False)
class _Rows:
    """One of the user's constraints."""

    values: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], csr_array]
    hessian: Callable[[Floats, Floats], Any] | None
    limits: Box


class Functions:
    """Without an objective it is the constraints alone, for a problem whose objective is in its terms."""

    def __init__(
        self,
        start: Floats,
        box: Box,
        constraints: Any,
        objective: Objective | None = None,
        hessian: Callable[[Floats], Any] | None = None,
    ) -> None:
        self.lower, self.upper = box
        self._objective, self._hessian = objective, hessian
        if isinstance(constraints, dict) or not np.iterable(constraints):
            constraints = [] if constraints is None else [constraints]
        start = np.clip(start, *box)
        self._parts = [_rows(one, f"constraint {index}", start, box) for index, one in enumerate(constraints)]
        self.row_lower = np.concatenate([[], *(part.limits[0] for part in self._parts)])
        self.row_upper = np.concatenate([[], *(part.limits[1] for part in self._parts)])

    def objective(self, x: Floats) -> float:
        if self._objective is None:
            return 0.0
        value, gradient = self._objective(x)
        return value if np.isfinite(gradient).all() else np.nan

    def gradient(self, x: Floats) -> Floats:
        return np.zeros(len(x)) if self._objective is None else self._objective(x)[1]

    def constraints(self, x: Floats) -> Floats:
        return np.concatenate([[], *(part.values(x) for part in self._parts)])

    def jacobian(self, x: Floats) -> csr_array:
        blocks = [csr_array((0, len(x))), *(part.jacobian(x) for part in self._parts)]
        return csr_array(sparse.vstack(blocks, format="csr"))

    def hessian(self, x: Floats, multipliers: Floats) -> csr_array:
        """The Lagrangian's, of those parts for which the user gave one."""
        shape, row = (len(x), len(x)), 0
        total = checked_matrix(self._hessian(x.copy()), shape, "hess") if self._hessian else csr_array(shape)
        for index, part in enumerate(self._parts):
            weights = multipliers[row : (row := row + len(part.limits[0]))]
            if part.hessian is not None:
                total += checked_matrix(part.hessian(x.copy(), weights), shape, f"constraint {index}'s hess")
        return total

    def convex_hessian(self, x: Floats, multipliers: Floats) -> csc_array:
        hessian = self.hessian(x, multipliers)
        if not hessian.nnz:
            return csc_array(hessian)
        return with_eigenvalues(hessian.toarray(), lambda values: np.maximum(values, 0.0))

    def without_hessian(self) -> list[int]:
        return [index for index, part in enumerate(self._parts) if part.hessian is None]


def _rows(constraint: Any, name: str, start: Floats, box: Box) -> _Rows:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    size, args = len(start), ()
    if isinstance(constraint, LinearConstraint):
        count = constraint.A.shape[0]
        matrix, flat = checked_matrix(constraint.A, (count, size), f"{name}'s A"), csr_array((size, size))
        limits = _limits(constraint.lb, constraint.ub, count, name)
        return _Rows(lambda x: matrix @ x, lambda _x: matrix, lambda _x, _weights: flat, limits)
    if isinstance(constraint, dict) and constraint.get("type") in ("eq", "ineq") and "fun" in constraint:
        args, upper = constraint.get("args", ()), 0.0 if constraint["type"] == "eq" else np.inf
        constraint = NonlinearConstraint(constraint["fun"], 0.0, upper, constraint.get("jac"))
    if not isinstance(constraint, NonlinearConstraint):
        remedy = 'Give a LinearConstraint, a NonlinearConstraint, or {"type": "eq" or "ineq", "fun": ...}'
        raise InputError(Fault(f"{name} is of an unknown kind", remedy))

    def values(x: Floats) -> Floats:
        return np.array(constraint.fun(x.copy(), *args), dtype=float).ravel()

    def jacobian(x: Floats) -> csr_array:
        given = constraint.jac(x.copy(), *args) if callable(constraint.jac) else differences(values, x, box)
        return checked_matrix(given, (count, size), f"{name}'s jac")

    count = len(values(start))
    hessian = constraint.hess if callable(constraint.hess) else None
    return _Rows(values, jacobian, hessian, _limits(constraint.lb, constraint.ub, count, name))


def _limits(lower: Any, upper: Any, size: int, name: str) -> Box:
    try:
        lower, upper = (np.broadcast_to(side, size).astype(float) for side in (lower, upper))
    except ValueError:
        raise InputError(Fault(f"The limits of {name} do not fit", f"Give {size} on each side")) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise InputError(Fault(f"No number meets the limits of {name}", "Put each lower one below its upper"))
    return lower, upper

"""The problems that the SQP solves:

    min  smooth(x) + Σ_k r_k(x[coupled])   subject to   row_lower ≤ c(x) ≤ row_upper,  lower ≤ x ≤ upper,

where each term r_k is upper-C² and known only through its value and a subgradient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array

from scacopf.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """A convex piecewise-linear function of a step d in the coupled variables:

    offset + gradient·d + min { cost·w : constant + slope·d + matrix·w ≤ 0, lower ≤ w ≤ upper }
    """

    offset: float
    gradient: Floats
    constant: Floats
    slope: csr_array
    matrix: csr_array
    cost: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def plane(cls, value: float, gradient: Floats) -> "Polyhedron":
        none = np.empty(0)
        return cls(value, gradient, none, csr_array((0, len(gradient))), csr_array((0, 0)), none, none, none)


@dataclass(frozen=True, eq=False)
class Term:
    """One nonsmooth term at one point."""

    value: float
    subgradient: Floats
    floor: float = -np.inf
    """A value that the term is known never to fall below."""
    model: Polyhedron | None = None
    """A local model that knows more than the subgradient does, such as where the next kinks are."""


class Smooth(Protocol):
    """The smooth objective and the constraints. A `Program` is one."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats

    def objective(self, x: Floats) -> float: ...

    def gradient(self, x: Floats) -> Floats: ...

    def constraints(self, x: Floats) -> Floats: ...

    def jacobian(self, x: Floats) -> csr_array: ...

    def convex_hessian(self, x: Floats, multipliers: Floats) -> csc_array: ...


_UNSTATED: Ints = np.empty(0, dtype=np.int64)


def _no_terms(_x: Floats) -> Sequence[Term]:
    return ()


@dataclass(frozen=True, eq=False)
class Problem:
    smooth: Smooth
    terms: Callable[[Floats], Sequence[Term] | None] = _no_terms
    """Given all of x, the same terms in the same order each time; None if they cannot be evaluated there."""
    coupled: Ints = field(default_factory=lambda: _UNSTATED)
    """The variables that the terms depend on, in the order of their subgradients. By default, all."""
    row_reach: Floats | float = np.inf
    """An inequality with more room than this is left out of the QP."""

    def __post_init__(self) -> None:
        if self.coupled is _UNSTATED and self.terms is not _no_terms:
            object.__setattr__(self, "coupled", np.arange(len(self.smooth.lower)))

    def violations(self, rows: Floats) -> Floats:
        return np.maximum(np.maximum(self.smooth.row_lower - rows, rows - self.smooth.row_upper), 0.0)

    def evaluate(self, x: Floats) -> "Iterate | None":
        """None where anything is undefined."""
        rows, smooth_value = self.smooth.constraints(x), self.smooth.objective(x)
        if not (np.isfinite(rows).all() and np.isfinite(smooth_value)) or (terms := self.terms(x)) is None:
            return None
        if not all(np.isfinite(term.value) and np.isfinite(term.subgradient).all() for term in terms):
            return None
        objective = smooth_value + sum(term.value for term in terms)
        return Iterate(x, objective, rows, float(self.violations(rows).sum()), tuple(terms))


@dataclass(frozen=True, eq=False)
class Iterate:
    x: Floats
    objective: float
    rows: Floats
    violation: float
    """In the ℓ1 norm: v(x) of Wang and Petra's (3.8)."""
    terms: tuple[Term, ...]

    def merit(self, penalty: float) -> float:
        return self.objective + penalty * self.violation

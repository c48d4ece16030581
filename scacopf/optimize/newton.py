"""The matrices that make the SQP Newton's method, or a quasi-Newton one, on a smooth problem.

See "The SQP algorithm" in Gilbert, "Selected topics on continuous optimization". Both matrices are dense.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from scacopf.arrays import Floats
from scacopf.optimize.curvature import ScaledIdentity
from scacopf.optimize.problem import Problem

ACTIVE = 1e-6
"""A multiplier above this, or a distance to a bound below it, marks a constraint as active."""
DEFINITE = 1e-8
"""The least ratio of the smallest eigenvalue to the largest in a matrix that counts as definite."""
AUGMENTATIONS = (1.0, 10.0, 100.0, 1000.0)
"""The values tried for σ, relative to the Hessian's norm."""


class ExactHessian(ScaledIdentity):
    """The Lagrangian's Hessian H, changed only as far as a convex QP needs.

    Near a regular minimiser H + σ·AᵀA is definite, where A holds the active constraints' gradients, and gives
    the same step as H. Elsewhere H's eigenvalues are mirrored and raised to ρ.
    """

    def __init__(self, hessian: Callable[[Floats, Floats], Floats]) -> None:
        super().__init__()
        self._hessian = hessian
        self._augmented = self._failed = False

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        smooth = problem.smooth
        rows = (smooth.row_lower == smooth.row_upper) | (np.abs(multipliers) > ACTIVE)
        at_bound = np.minimum(x - smooth.lower, smooth.upper - x) < ACTIVE
        active = np.vstack([smooth.jacobian(x)[rows].toarray(), np.eye(len(x))[at_bound]])
        if self._augmented:  # σ has shifted the QP's multipliers, which would cost the quadratic rate.
            multipliers = np.zeros(len(rows))
            multipliers[rows] = np.linalg.lstsq(active.T, -smooth.gradient(x), rcond=None)[0][: rows.sum()]
        hessian = self._hessian(x, multipliers)
        normals = active / np.maximum(np.linalg.norm(active, axis=1, keepdims=True), DEFINITE)
        across = np.linalg.norm(hessian) * normals.T @ normals
        for sigma in () if self._failed else (0.0, *AUGMENTATIONS):
            values = np.linalg.eigvalsh(candidate := hessian + sigma * across)
            if values[0] > DEFINITE * values[-1]:
                self._augmented = sigma > 0
                return csc_array(candidate)
        self._augmented = False
        return with_eigenvalues(hessian, lambda values: np.maximum(np.abs(values), self.rho))

    def update(self, step_length: float, gain: float) -> None:
        super().update(step_length, gain)
        self._failed = step_length == 0


class DampedBfgs(ScaledIdentity):
    """The BFGS estimate of the Lagrangian's Hessian, kept definite by Powell's damping.

    After an iteration without a step it starts again from ρ·I.
    """

    def __init__(self) -> None:
        super().__init__()
        self._estimate: Any = None
        self._last: tuple[Floats, Floats, csr_array] | None = None

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        from scipy.optimize import BFGS

        gradient, jacobian = problem.smooth.gradient(x), problem.smooth.jacobian(x)
        last, self._last = self._last, (x, gradient, jacobian)
        if last is None:
            self._estimate = BFGS("damp_update", init_scale=self.rho)
            self._estimate.initialize(len(x), "hess")
            return super().matrix(problem, x, multipliers)
        step, change = x - last[0], gradient - last[1] + (jacobian - last[2]).T @ multipliers
        # SciPy skips the update where the gradient is constant, but B must fall there too.
        self._estimate.update(step, change if change.any() else DEFINITE * step)
        return csc_array(self._estimate.get_matrix())

    def update(self, step_length: float, gain: float) -> None:
        if step_length == 0:
            super().update(step_length, gain)
            self._last = None


def with_eigenvalues(matrix: Floats, change: Callable[[Floats], Floats]) -> csc_array:
    values, vectors = np.linalg.eigh(matrix)
    return csc_array(vectors * change(values) @ vectors.T)

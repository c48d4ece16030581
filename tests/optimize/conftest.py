import numpy as np
import pytest
from scipy.sparse import csc_array, csr_array

from scacopf.optimize import OneSubgradient, ScaledIdentity, Settings, nonsmooth_sqp


def derivative(function, x):
    """By complex steps, which are exact to rounding."""
    return np.array([np.imag(function(x + 1e-30j * unit)) * 1e30 for unit in np.eye(len(x))]).T


class Formulas:
    """The smooth part of a small problem: equalities(x) = 0 and inequalities(x) ≥ 0."""

    def __init__(self, size, objective, equalities=None, inequalities=None, lower=-np.inf, upper=np.inf):
        self.objective = objective
        self._parts = [part or (lambda x: []) for part in (equalities, inequalities)]
        self.lower, self.upper = np.zeros(size) + lower, np.zeros(size) + upper
        self.row_upper = np.repeat([0.0, np.inf], [len(part(np.ones(size))) for part in self._parts])
        self.row_lower = np.zeros(len(self.row_upper))

    def gradient(self, x):
        return derivative(self.objective, x)

    def constraints(self, x):
        return np.concatenate([part(x) for part in self._parts])

    def jacobian(self, x):
        return csr_array(derivative(self.constraints, x))

    def convex_hessian(self, x, multipliers):
        def slope(at):
            return derivative(lambda y: self.objective(y) + multipliers @ self.constraints(y), at)

        hessian = np.array([slope(x + step) - slope(x - step) for step in 1e-5 * np.eye(len(x))]) / 2e-5
        values, vectors = np.linalg.eigh(hessian)
        return csc_array(vectors * np.maximum(values, 0.0) @ vectors.T)


@pytest.fixture(scope="session")
def formulas():
    return Formulas


@pytest.fixture(params=["paper", "default"])
def minimise(request):
    """The SQP, once with Wang and Petra's ingredients and once with the default ones."""

    def run(problem, start, callback=None, **settings):
        settings = {"step_tolerance": 1e-6, "violation_tolerance": 1e-7, **settings}
        ingredients = {}
        if request.param == "paper":
            settings["corrections"] = 0
            ingredients = {"model": OneSubgradient(), "curvature": ScaledIdentity()}
        start = np.array(start, dtype=float)
        return nonsmooth_sqp(problem, start, Settings(**settings), callback=callback, **ingredients)

    return run

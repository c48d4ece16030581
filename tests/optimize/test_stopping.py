"""A large ρ must not pass the test of stationarity."""

import numpy as np
import pytest
from scipy.sparse import csc_array, csr_array

from scacopf.optimize import CutsPerTerm, OneSubgradient, Problem, Settings, Term, nonsmooth_sqp


class Flat:
    lower, upper = np.full(2, -10.0), np.full(2, 10.0)
    row_lower = row_upper = np.empty(0)

    def objective(self, x):
        return 0.0

    def gradient(self, x):
        return np.zeros(2)

    def constraints(self, x):
        return np.empty(0)

    def jacobian(self, x):
        return csr_array((0, 2))

    def convex_hessian(self, x, multipliers):
        return csc_array((2, 2))


def solve(factors, model, tolerance):
    """1000·‖x‖₁, whose slopes are multiplied by the `factors`."""
    problem = Problem(Flat(), lambda x: [Term(1000 * np.abs(x).sum(), 1000 * np.sign(x) * factors)])
    return nonsmooth_sqp(problem, np.array([2.0, 3.0]), Settings(decrease_tolerance=tolerance), model=model)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [0.0, 0.05])
@pytest.mark.parametrize("model", [CutsPerTerm, OneSubgradient])
@pytest.mark.parametrize("factors", [(-1, -1), (-1, 0.5), (-0.01, -0.01)])
def test_wrong_slopes_end_as_stalled(factors, model, tolerance):
    outcome = solve(np.array(factors), model(), tolerance)
    assert outcome.objective > 1000 and outcome.status == "stalled"


def test_right_slopes_converge_at_the_kink_with_a_small_residual():
    outcome = solve(np.ones(2), CutsPerTerm(), 0.05)
    assert outcome.status == "converged"
    assert outcome.objective < 0.5 and outcome.residual <= 0.5

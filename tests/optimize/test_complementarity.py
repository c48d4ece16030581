from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls

from scacopf.errors import InputError
from scacopf.optimize import solve_complementarity

pytestmark = pytest.mark.parametrize("method", ["fischer-burmeister", "min"])


def test_the_rate_is_quadratic_at_a_degenerate_solution(method):
    matrix, solution = np.array([[2.0, 1, 0], [-1, 2, 1], [0, -1, 2]]), np.array([1.0, 0, 0])

    def fun(x):
        return matrix @ (x - solution) + x**3 - solution + [0, 2, 0], matrix + np.diag(3 * x**2)

    result = solve_complementarity(fun, [4, 3, 2], method=method)
    assert result.success
    assert result.x == pytest.approx(solution, abs=1e-9)
    norms = [row.violation for row in result.history if 1e-14 < row.violation < 0.5]
    assert len(norms) >= 3
    assert all(after < before**2 for before, after in pairwise(norms))


def test_agrees_with_nonnegative_least_squares(method):
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(30, 12)), random.normal(size=30)
    jacobian = sparse.csr_array(matrix.T @ matrix)
    result = solve_complementarity(
        lambda x: (jacobian @ x - target @ matrix, jacobian), np.ones(12), method=method
    )
    assert result.x == pytest.approx(nnls(matrix, target)[0], abs=1e-9)


def test_a_problem_without_a_solution_is_no_success(method):
    result = solve_complementarity(lambda x: ([-1.0], [[0.0]]), [1.0], method=method, maxiter=5)
    assert not result.success
    assert result.residual >= 1


def test_a_missing_jacobian_is_explained(method):
    with pytest.raises(InputError, match="Jacobian"):
        solve_complementarity(lambda x: x, [1, 2], method=method)

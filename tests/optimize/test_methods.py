import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    rosen,
    rosen_der,
    rosen_hess,
)

from scacopf.errors import InputError
from scacopf.optimize import Problem, Term, minimize, nonsmooth_sqp

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(2))


def distance(x):
    return (x - [3, 4]) @ (x - [3, 4]), 2 * (x - [3, 4])


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "paper", "newton", "BFGS", "moving-balls", "esqm", "sl1qp"])
def test_every_method_projects_on_a_disc(method):
    result = minimize(distance, [0.5, -0.5], method=method, hess=lambda x: 2 * np.eye(2), constraints=DISC)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-5)
    assert result.multipliers == pytest.approx([4], abs=1e-3)
    assert result.maxcv <= 1e-8


@pytest.mark.parametrize("matrix", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_kinks_under_dense_and_sparse_constraints(matrix):
    def fun(x, centre):
        return np.abs(x - centre) @ [1, 2, 3], np.sign(x - centre) * [1, 2, 3]

    total = LinearConstraint(matrix([[1.0, 1, 1]]), 1, 1)
    result = minimize(
        fun, [0, 0, 0], (1.0,), bounds=[(-0.5, None), (None, None), (0, 5)], constraints=[total]
    )
    assert result.success
    assert result.x == pytest.approx([-0.5, 0.5, 1], abs=1e-6)


def test_hock_schittkowski_71_from_dictionaries_without_derivatives():
    constraints = [
        {"type": "eq", "fun": lambda x, radius: x @ x - radius, "args": (40,)},
        {"type": "ineq", "fun": lambda x: np.prod(x) - 25},
    ]
    result = minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        method="bfgs",
        jac=None,
        bounds=Bounds(1, 5),
        constraints=constraints,
    )
    assert result.success
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)


@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_rosenbrock(method):
    result = minimize(rosen, [-1.2, 1], method=method, jac=rosen_der, hess=rosen_hess)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-5)


def errors_on_an_indefinite_problem(method):
    """min Σ exp(x) − (Σ x)³ on a sphere. At the solution (1, 1, 1) the Hessian is definite only along it."""
    sphere = NonlinearConstraint(lambda x: x @ x, 3, 3, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(3))
    iterates = [np.array([1.6, 0.9, 0.3])]
    result = minimize(
        lambda x: (np.exp(x).sum() - x.sum() ** 3, np.exp(x) - 3 * x.sum() ** 2),
        iterates[0],
        method=method,
        hess=lambda x: np.diag(np.exp(x)) - 6 * x.sum(),
        constraints=sphere,
        callback=iterates.append,
    )
    assert result.success
    return [error for x in iterates if (error := np.linalg.norm(x - 1)) > 1e-12]


def test_the_exact_hessian_converges_quadratically():
    errors = errors_on_an_indefinite_problem("newton")
    assert errors[-1] < 1e-7
    assert all(after < 2 * before**2 for before, after in pairwise(errors[-3:]))


def test_bfgs_converges_superlinearly():
    errors = errors_on_an_indefinite_problem("bfgs")
    ratios = np.divide(errors[1:], errors[:-1])
    assert errors[-1] < 1e-6
    assert ratios[-2:].max() < 0.1
    assert ratios[-2:].prod() < 0.01 * ratios[:2].prod()


def test_moving_balls_keeps_every_iterate_feasible():
    hole = NonlinearConstraint(lambda x: (x - 0.2) @ (x - 0.2), 0.09, np.inf, lambda x: 2 * (x - 0.2))
    worst = {}
    for method in ("moving-balls", "sl1qp"):
        seen = []
        result = minimize(
            distance, [-0.2, -0.8], method=method, constraints=[DISC, hole], callback=seen.append
        )
        assert result.x == pytest.approx([0.6, 0.8], abs=1e-5)
        worst[method] = max(max(DISC.fun(x) - 1, 0.09 - hole.fun(x)) for x in seen)
    assert worst["moving-balls"] <= 0 < worst["sl1qp"]


@pytest.mark.parametrize(
    ("method", "options"), [("esqm", {"lipschitz": (2.0, 2.0)}), ("bfgs", {"penalty_rule": "solodov"})]
)
def test_options_reach_the_method(method, options):
    plain, chosen = (
        minimize(distance, [2, -2], method=method, constraints=DISC, options={"first_penalty": 1.0} | extra)
        for extra in ({}, options)
    )
    assert chosen.x == pytest.approx([0.6, 0.8], abs=1e-5)
    assert chosen.history != plain.history


def test_the_callback_and_the_iteration_limit_stop_it():
    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    stopped = minimize(rosen, [-1.2, 1], jac=rosen_der, callback=stop)
    limited = minimize(rosen, [-1.2, 1], jac=rosen_der, options={"maxiter": 2})
    assert (stopped.success, stopped.status, stopped.nit) == (False, 2, 1)
    assert (limited.success, limited.status, limited.nit) == (False, 1, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": rosen}, "subgradient of length 2"),
        ({"x0": [0, np.nan]}, "finite"),
        ({"method": "slsqp"}, "Choose from nonsmooth"),
        ({"method": "newton"}, "Hessian of fun"),
        ({"bounds": [(1, 0), (0, 1)]}, "No number meets"),
        ({"bounds": [(0, 1)] * 3}, "Give 2"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 1)}, "shape"),
        ({"constraints": [{"type": "less"}]}, "unknown kind"),
        ({"options": {"lipschitz": 1}}, "no option 'lipschitz'"),
    ],
)
def test_bad_input_is_explained(change, message):
    with pytest.raises(InputError, match=message):
        minimize(**{"fun": distance, "x0": [0, 0]} | change)


def test_terms_depend_on_all_variables_by_default(formulas):
    problem = Problem(formulas(2, lambda x: 0.0), lambda x: [Term(*distance(x))])
    assert nonsmooth_sqp(problem, np.zeros(2)).x == pytest.approx([3, 4], abs=1e-5)


def test_importing_the_package_does_not_load_scipy_optimize():
    program = "import sys, scacopf.optimize; print('scipy.optimize' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"

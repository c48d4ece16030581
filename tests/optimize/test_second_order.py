"""The matrices and the model for terms that know their Hessians."""

import numpy as np
import pytest

from scacopf.optimize import Problem, Settings, Status, nonsmooth_sqp
from scacopf.optimize.majorization import esqm, sl1qp
from scacopf.optimize.program import Builder
from scacopf.optimize.second_order import CurvedTerm, SecondOrder, definite_hessian

MU = 1e7


def on_a_line(curvatures, terms):
    """½·Σ curvature·(x − 1)² and the terms, subject to x₀ = x₁."""
    builder = Builder()
    x = builder.variables(-5.0, 5.0, np.zeros(len(curvatures)))
    builder.linear(builder.rows(0.0, 0.0), x[:2], [1.0, -1.0])
    builder.polynomial(x, np.outer([0.0, 0.0, 0.5], curvatures), centre=1.0)
    return Problem(builder.build(), terms, x)


def wall(x):
    """A regularised penalty: flat up to x₀ + x₂ = 1, and very steep beyond."""
    normal = np.array([1.0, 0.0, 1.0])
    depth = max(normal @ x - 1, 0.0)
    hessian = MU * np.outer(normal, normal) if depth else None
    return [CurvedTerm(MU / 2 * depth**2, MU * depth * normal, floor=0.0, hessian=hessian)]


def published(problem, start):
    curvature = SecondOrder(doubted_above=1.0, largest=2 * MU, penalty=10.0)
    return nonsmooth_sqp(
        problem,
        start,
        Settings(corrections=0, max_trials=10),
        model=curvature,
        curvature=curvature,
        callback=lambda row, iterate: curvature.follow(iterate, row.penalty),
    )


def test_the_definite_hessian_is_exact_along_the_constraints():
    problem = on_a_line([3.0, -1.0], lambda x: [])
    matrix = definite_hessian(problem, problem.evaluate(np.zeros(2)), np.ones(1), np.zeros(2)).toarray()
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert np.ones(2) @ matrix @ np.ones(2) == pytest.approx(2.0)


def test_it_is_definite_even_where_the_problem_is_concave():
    problem = on_a_line([-3.0, 1.0], lambda x: [])
    matrix = definite_hessian(problem, problem.evaluate(np.zeros(2)), np.ones(1), np.full(2, 0.1))
    assert np.linalg.eigvalsh(matrix.toarray()).min() > 0


@pytest.mark.parametrize("method", [published, esqm, sl1qp])
def test_each_method_finds_the_minimum_on_a_steep_wall(method):
    options = {} if method is published else {"second_order": True}
    outcome = method(on_a_line([1.0, 1.0, 1.0], wall), np.zeros(3), **options)
    assert outcome.status == Status.CONVERGED and len(outcome.history) < 40
    assert outcome.x == pytest.approx([2 / 3, 2 / 3, 1 / 3], abs=1e-6)


@pytest.mark.slow
def test_a_step_that_only_a_large_rho_makes_short_is_not_convergence():
    """The slope has the wrong sign, so every trial is rejected and raises ρ."""
    problem = on_a_line([0.0, 0.0], lambda x: [CurvedTerm(1e-3 * x @ x, -2e-3 * x)])
    assert published(problem, np.ones(2)).status != Status.CONVERGED

"""Algorithm 3.1 as published, with a fixed B, on two-stage problems whose solutions and rates are known.

A scenario's recourse is the least of (μ/2)·‖z − x‖² over a set of z. It is upper-C² with ρ = μ.
"""

import numpy as np
import pytest

from scacopf.optimize import OneSubgradient, Problem, ScaledIdentity, Settings, Status, Term, nonsmooth_sqp
from scacopf.optimize.functions import Functions, checked_box

MU = 4.0


def converge(target, projections, constraints, start, b):
    """min ½·‖x − target‖² + Σ (μ/2)·dist(x, set)². Returns the iterates and the outcome."""
    smooth = Functions(np.array(start), checked_box([(-9, 9)] * len(start), len(start)), constraints)

    def terms(x):
        away = [x - target, *(np.sqrt(MU) * (x - project(x)) for project in projections)]
        scales = [1.0] + [np.sqrt(MU)] * len(projections)
        return [Term(0.5 * gap @ gap, scale * gap) for gap, scale in zip(away, scales, strict=True)]

    points = []
    outcome = nonsmooth_sqp(
        Problem(smooth, terms), np.array(start), Settings(corrections=0, first_penalty=1.0),
        model=OneSubgradient(), curvature=ScaledIdentity(b, adapt=False),
        callback=lambda _row, iterate: points.append(iterate.x),
    )  # fmt: skip
    assert outcome.status == Status.CONVERGED and all(row.step_length == 1 for row in outcome.history[5:])
    return np.array(points)


def measured_rate(points, solution):
    errors = np.linalg.norm(points - solution, axis=1)
    errors = errors[(errors < 1e-2) & (errors > 1e-5)]
    assert len(errors) > 10 and np.linalg.norm(points[-1] - solution) < 1e-6
    ratios = errors[1:] / errors[:-1]
    assert ratios.max() - ratios.min() < 0.01
    return ratios.mean()


@pytest.mark.parametrize("b", [12.0, 20.0])
def test_a_recourse_with_a_kink_and_a_linear_constraint(b):
    """z is one of two points, so the recourse has a concave kink. On the line, the curvature is 1 + μ."""
    corners = np.array([[1.0, 0.0], [-1.0, 0.0]])
    nearest = [lambda x: corners[np.linalg.norm(corners - x, axis=1).argmin()]]
    line = {"type": "eq", "fun": lambda x: x[0] - x[1], "jac": lambda x: [1.0, -1.0]}
    points = converge(np.array([0.0, 1.0]), nearest, [line], [2.0, 2.0], b)
    assert measured_rate(points, [0.5, 0.5]) == pytest.approx(1 - (1 + MU) / b, abs=1e-3)


def test_two_scenarios_and_a_curved_constraint():
    """Each z keeps one coordinate at or below zero.
    On the unit circle the Lagrangian's curvature is ‖target‖."""
    target, b = np.array([6.0, 8.0]), 40.0
    below_zero = [lambda x, k=k: np.where(np.arange(2) == k, np.minimum(x, 0.0), x) for k in range(2)]
    circle = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}
    points = converge(target, below_zero, [circle], [1.0, 0.1], b)
    assert measured_rate(points, target / 10) == pytest.approx(1 - 10 / b, abs=5e-3)

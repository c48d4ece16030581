"""Problems, starts and optima of Hock and Schittkowski, "Test examples for nonlinear programming codes"."""

import numpy as np
import pytest

from scacopf.optimize import Problem, Status

pytestmark = pytest.mark.slow

PROBLEMS = {
    6: ([-1.2, 1], 0.0, {
        "objective": lambda x: (1 - x[0]) ** 2,
        "equalities": lambda x: [10 * (x[1] - x[0] ** 2)],
    }),
    7: ([2, 2], -np.sqrt(3), {
        "objective": lambda x: np.log(1 + x[0] ** 2) - x[1],
        "equalities": lambda x: [(1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4],
    }),
    14: ([2, 2], 9 - 2.875 * np.sqrt(7), {
        "objective": lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        "equalities": lambda x: [x[0] - 2 * x[1] + 1],
        "inequalities": lambda x: [1 - x[0] ** 2 / 4 - x[1] ** 2],
    }),
    21: ([-1, -1], -99.96, {
        "objective": lambda x: 0.01 * x[0] ** 2 + x[1] ** 2 - 100,
        "inequalities": lambda x: [10 * x[0] - x[1] - 10],
        "lower": [2, -50],
        "upper": 50,
    }),
    39: ([2, 2, 2, 2], -1.0, {
        "objective": lambda x: -x[0],
        "equalities": lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2],
    }),
    40: ([0.8] * 4, -0.25, {
        "objective": lambda x: -np.prod(x),
        "equalities": lambda x: [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]],
    }),
    43: ([0] * 4, -44.0, {
        "objective": lambda x: x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7],
        "inequalities": lambda x: [
            8 - x**2 @ [1, 1, 1, 1] - x @ [1, -1, 1, -1],
            10 - x**2 @ [1, 2, 1, 2] + x[0] + x[3],
            5 - x**2 @ [2, 1, 1, 0] - x @ [2, -1, 0, -1],
        ],
    }),
    71: ([1, 5, 5, 1], 17.0140173, {
        "objective": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        "equalities": lambda x: [x @ x - 40],
        "inequalities": lambda x: [np.prod(x) - 25],
        "lower": 1,
        "upper": 5,
    }),
}  # fmt: skip


@pytest.mark.parametrize("number", PROBLEMS)
def test_reaches_the_published_optimum(number, formulas, minimise):
    start, optimum, parts = PROBLEMS[number]
    outcome = minimise(Problem(formulas(len(start), **parts)), start)
    assert outcome.status == Status.CONVERGED
    assert outcome.objective == pytest.approx(optimum, abs=1e-6)
    assert outcome.violation <= 1e-7

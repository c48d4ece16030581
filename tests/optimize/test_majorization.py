"""Bolte and Pauwels's methods, on problems with known answers."""

from itertools import count

import numpy as np
import pytest

from scacopf.optimize import Problem, Settings, Status, Term
from scacopf.optimize.majorization import esqm, moving_balls, sl1qp

ALL, PENALISED = [moving_balls, esqm, sl1qp], [esqm, sl1qp]
LOOSE = Settings(step_tolerance=1e-6, violation_tolerance=1e-7)


@pytest.fixture
def rosen_suzuki(formulas):
    """Hock and Schittkowski's problem 43."""

    def inequalities(x):
        return [
            8 - x**2 @ [1, 1, 1, 1] - x @ [1, -1, 1, -1],
            10 - x**2 @ [1, 2, 1, 2] + x[0] + x[3],
            5 - x**2 @ [2, 1, 1, 0] - x @ [2, -1, 0, -1],
        ]

    return Problem(formulas(4, lambda x: x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7], None, inequalities))


@pytest.mark.parametrize("lipschitz", [None, (4.0, np.array([2.0, 4.0, 4.0]))])
@pytest.mark.parametrize("method", ALL)
def test_reaches_the_published_optimum(rosen_suzuki, method, lipschitz):
    settings = Settings(step_tolerance=1e-6, violation_tolerance=1e-7, first_penalty=3.5)
    outcome = method(rosen_suzuki, np.zeros(4), settings, lipschitz=lipschitz)
    assert outcome.status == Status.CONVERGED
    assert outcome.objective == pytest.approx(-44, abs=1e-6)
    assert outcome.multipliers == pytest.approx([-1, 0, -2], abs=1e-3)


@pytest.mark.parametrize(("method", "length"), [(esqm, 2 / 3), (sl1qp, 4 / 5)])
def test_the_first_step_is_the_papers(formulas, method, length):
    """Two copies of x ≥ 9, with β = 1. The step is (1 + 1)/(1 + 2) in ℓ∞, and (2 + 2)/(1 + 4) in ℓ1."""
    slope = 1 if method is esqm else 2
    problem = Problem(formulas(1, lambda x: -slope * x[0], None, lambda x: [x[0] - 9] * 2))
    settings = Settings(max_iterations=1, first_penalty=1.0, penalty_margin=0.5)
    outcome = method(problem, np.zeros(1), settings, lipschitz=(1.0, 2.0))
    assert outcome.x == pytest.approx([length], abs=1e-7)
    assert (outcome.status, outcome.history[0].penalty) == (Status.ITERATION_LIMIT, 1.5)


@pytest.mark.parametrize("lipschitz", [None, (2.0, np.array([2.0, 20.0]))])
def test_moving_balls_descends_and_evaluates_only_feasible_points(formulas, lipschitz):
    """From the rim of a disc, around it, towards a point inside."""
    seen, target = [], np.array([0.3, 0.4])

    def terms(x):
        seen.append(x)
        return [Term((x - target) @ (x - target), 2 * (x - target))]

    smooth = formulas(2, lambda x: 0.0, None, lambda x: [x @ x - 1, 40 - 10 * x @ x])
    problem = Problem(smooth, terms, np.arange(2))
    outcome = moving_balls(problem, np.array([0.0, -1.0]), LOOSE, lipschitz=lipschitz)
    assert outcome.x == pytest.approx([0.6, 0.8], abs=1e-3)
    assert min(smooth.constraints(x).min() for x in seen) >= 0
    assert (np.diff([row.objective for row in outcome.history]) <= 0).all()


def test_moving_balls_stays_feasible_with_constants_that_are_too_small(rosen_suzuki):
    outcome = moving_balls(rosen_suzuki, np.zeros(4), lipschitz=(4.0, 0.01))
    assert (outcome.status, outcome.violation) == (Status.STALLED, 0)


def test_refuses_what_it_cannot_solve(formulas, rosen_suzuki):
    with pytest.raises(ValueError, match="feasible start"):
        moving_balls(rosen_suzuki, np.full(4, 9.0))
    with pytest.raises(ValueError, match="equality"):
        moving_balls(Problem(formulas(1, lambda x: x[0], lambda x: [x[0]])), np.zeros(1))
    for lipschitz in [(0.0, 1.0), (1.0, -1.0), (1.0, np.ones(2)), (np.nan, 1.0)]:
        with pytest.raises(ValueError, match="lipschitz"):
            esqm(rosen_suzuki, np.zeros(4), lipschitz=lipschitz)


@pytest.mark.parametrize("method", PENALISED)
def test_equalities_bounds_and_a_penalty_that_starts_too_low(formulas, method):
    """Hock and Schittkowski's problem 71."""
    smooth = formulas(
        4,
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        lambda x: [x @ x - 40],
        lambda x: [np.prod(x) - 25],
        1,
        5,
    )
    settings = Settings(step_tolerance=1e-6, violation_tolerance=1e-7, first_penalty=0.01)
    outcome = method(Problem(smooth, row_reach=1.0), np.array([1.0, 5, 5, 1]), settings)
    assert outcome.status == Status.CONVERGED
    assert outcome.objective == pytest.approx(17.0140173, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", PENALISED)
def test_an_infeasible_problem_is_not_called_solved(formulas, method):
    problem = Problem(formulas(2, lambda x: x[0], lambda x: [x @ x + 1]))
    outcome = method(problem, np.ones(2), Settings(max_iterations=15))
    assert outcome.status in (Status.STALLED, Status.ITERATION_LIMIT)
    assert outcome.violation == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", ALL)
def test_survives_failed_evaluations(formulas, method):
    calls = count()

    def terms(x):
        return None if next(calls) in (1, 2) else [Term((x - 1) @ (x - 1), 2 * (x - 1))]

    outcome = method(Problem(formulas(2, lambda x: 0.0), terms, np.arange(2)), np.zeros(2), LOOSE)
    assert outcome.history[0].event == "evaluation failed"
    assert outcome.x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("method", ALL)
def test_the_callback_and_the_deadline_stop_it(rosen_suzuki, method):
    outcome = method(rosen_suzuki, np.zeros(4), callback=lambda row, iterate: row.number == 2)
    assert (outcome.status, len(outcome.history)) == (Status.STOPPED, 2)
    outcome = method(rosen_suzuki, np.zeros(4), Settings(deadline=-np.inf))
    assert (outcome.status, outcome.history) == (Status.STOPPED, [])


@pytest.mark.parametrize("method", PENALISED)
def test_follows_a_convex_kink_to_the_minimum(formulas, method):
    """One subgradient alone would jam where the path first meets x₀ = x₁."""

    def terms(x):
        return [Term(10 * abs(x[0] - x[1]), np.array([10.0, -10.0]) * (1 if x[0] >= x[1] else -1))]

    problem = Problem(formulas(2, lambda x: (x - 3) @ (x - 3)), terms, np.arange(2))
    assert method(problem, np.array([1.0, 0.0]), LOOSE).x == pytest.approx([3, 3], abs=1e-4)


@pytest.mark.parametrize("method", PENALISED)
def test_a_step_that_only_a_large_constant_makes_short_is_not_convergence(formulas, method):
    """The slope has the wrong sign, so every trial is rejected and raises the constant."""
    problem = Problem(formulas(1, lambda x: 0.0), lambda x: [Term(x @ x, -2 * x)], np.arange(1))
    assert method(problem, np.ones(1), Settings(max_iterations=5)).status != Status.CONVERGED

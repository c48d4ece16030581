"""Nonsmooth problems with known answers, and the events that the SQP must survive."""

from itertools import count

import numpy as np
import pytest

from scacopf.optimize import Problem, ScaledIdentity, Settings, Status, Term, nonsmooth_sqp

BOTH = np.arange(2)


def nearest_of(*sites):
    """The squared distance to a finite set: upper-C², with kinks where two sites are equally near."""

    def term(x):
        away = min((x - site for site in sites), key=np.linalg.norm)
        return Term(away @ away, 2 * away, floor=0.0)

    return term


def on_circle(x):
    return [x @ x - 1]


@pytest.mark.parametrize(("start", "answer", "value"), [([1, 1], [0.6, 0.8], 16), ([-1, -1], [0, -1], 25)])
def test_distance_from_a_circle_to_a_set(formulas, minimise, start, answer, value):
    term = nearest_of([3, 4], [0, -6])
    outcome = minimise(Problem(formulas(2, lambda x: 0.0, on_circle), lambda x: [term(x)], BOTH), start)
    assert outcome.status == Status.CONVERGED
    assert outcome.x == pytest.approx(answer, abs=1e-4)
    assert outcome.objective == pytest.approx(value, abs=1e-5)


def test_leaves_a_concave_kink(formulas, minimise):
    """‖x‖²/2 − |x₀| − 2·|x₁| has both its kinks at the start, and its minima at (±1, ±2)."""

    def terms(x):
        slopes = np.diag(np.where(x >= 0, -1.0, 1.0) * [1, 2])
        return [Term(slope @ x, slope) for slope in slopes]

    outcome = minimise(Problem(formulas(2, lambda x: x @ x / 2), terms, BOTH), [0, 0])
    assert outcome.status == Status.CONVERGED
    assert np.abs(outcome.x) == pytest.approx([1, 2], abs=1e-4)


def test_cuts_find_a_minimum_on_a_convex_kink(formulas):
    """A steep penalty on x₁ > 0.6, as an outage's looks from afar. The first variable is not coupled."""

    def terms(x):
        return [Term(100 * max(x[1] - 0.6, 0.0), np.array([100.0 * (x[1] > 0.6)]), floor=0.0)]

    problem = Problem(formulas(2, lambda x: -x[0] - 2 * x[1], on_circle), terms, np.array([1]))
    outcome = nonsmooth_sqp(problem, np.array([0.0, 1.0]), Settings(decrease_tolerance=1e-7))
    assert outcome.status == Status.CONVERGED
    assert outcome.x == pytest.approx([0.8, 0.6], abs=1e-6)


def test_a_fixed_rho_stays_fixed(formulas):
    problem = Problem(formulas(2, lambda x: x[0] + x[1], on_circle))
    curvature = ScaledIdentity(3.0, adapt=False)
    outcome = nonsmooth_sqp(
        problem, np.array([1.0, -2.0]), Settings(step_tolerance=1e-6), curvature=curvature
    )
    assert {row.rho for row in outcome.history} == {3.0}
    assert outcome.x == pytest.approx([-np.sqrt(0.5)] * 2, abs=1e-5)
    assert outcome.multipliers == pytest.approx([np.sqrt(0.5)], abs=1e-5)


@pytest.mark.parametrize("failure", [None, [Term(np.nan, np.zeros(2))], [Term(0.0, np.full(2, np.inf))]])
def test_survives_failed_evaluations(formulas, minimise, failure):
    term, calls = nearest_of([1, 1]), count()

    def terms(x):
        return failure if next(calls) in (1, 2, 4) else [term(x)]

    outcome = minimise(Problem(formulas(2, lambda x: 0.0), terms, BOTH), [-3, 0])
    assert outcome.history[0].event == "evaluation failed"
    assert outcome.status == Status.CONVERGED
    assert outcome.x == pytest.approx([1, 1], abs=1e-5)


def test_says_when_the_start_is_undefined(formulas, minimise):
    outcome = minimise(Problem(formulas(2, lambda x: 0.0), lambda x: None, BOTH), [0, 0])
    assert outcome.status == Status.UNDEFINED


def test_survives_an_inconsistent_linearisation(formulas, minimise):
    """At the start the circle's linearisation asks for x₀ > 5, which the bounds forbid."""
    smooth = formulas(2, lambda x: -x[0] - x[1], on_circle, lower=-2, upper=2)
    outcome = minimise(Problem(smooth), [0.1, 0])
    assert outcome.status == Status.CONVERGED
    assert outcome.x == pytest.approx([np.sqrt(0.5)] * 2, abs=1e-4)


@pytest.mark.slow
def test_ends_near_the_least_violation_of_an_infeasible_problem(formulas, minimise):
    outcome = minimise(
        Problem(formulas(2, lambda x: x[0], lambda x: [x @ x + 1])), [1, 1], max_iterations=15, max_trials=10
    )
    assert outcome.status in (Status.STALLED, Status.ITERATION_LIMIT)
    assert outcome.violation == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_the_safeguard_keeps_a_large_violation_from_growing(formulas, minimise):
    """Away from the circle the objective falls faster than any multiple of the violation rises."""
    problem = Problem(formulas(2, lambda x: -(x[1] ** 4) - 10 * x[1], on_circle))
    start = np.array([1.5, 0.1])
    outcome = minimise(problem, start, safeguard=0.5)
    violations = np.array([start @ start - 1, *(row.violation for row in outcome.history)])
    assert (violations[1:] <= np.maximum(violations[:-1], 0.5)).all()
    assert outcome.x == pytest.approx([0, 1], abs=1e-4)


def test_the_callback_can_stop_it(formulas, minimise):
    problem = Problem(formulas(2, lambda x: x[0], on_circle))
    outcome = minimise(problem, [3, 4], callback=lambda row, iterate: row.number == 2)
    assert (outcome.status, len(outcome.history)) == (Status.STOPPED, 2)

"""Solodov's penalty rule and safeguard."""

import pytest

from scacopf.optimize import Problem, Settings, Status


@pytest.mark.parametrize(("rule", "start"), [("solodov", -1000.0), ("wang-petra", -30.0)])
def test_his_example_from_far_away(formulas, minimise, rule, start):
    """min x³ subject to x² ≤ 1, whose merit has no lower bound whatever the penalty."""
    problem = Problem(formulas(1, lambda x: x[0] ** 3, None, lambda x: [1 - x[0] ** 2]))
    outcome = minimise(problem, [start], penalty_rule=rule, safeguard=1.0)
    assert outcome.status == Status.CONVERGED
    assert outcome.x == pytest.approx([-1], abs=1e-6)
    assert outcome.multipliers == pytest.approx([-1.5], abs=1e-4)


def test_his_rule_keeps_the_penalty_at_feasible_points(formulas, minimise):
    problem = Problem(formulas(1, lambda x: 50 * x[0], None, lambda x: [x[0]]))
    outcome = minimise(problem, [1.0], penalty_rule="solodov", first_penalty=1.0)
    assert outcome.status == Status.CONVERGED
    assert outcome.history[0].penalty == 1
    assert outcome.multipliers == pytest.approx([-50], abs=1e-4)
    assert minimise(problem, [1.0], first_penalty=1.0).history[-1].penalty > 50


def test_the_safeguard_stops_a_flight_from_the_feasible_set(formulas, minimise):
    """Each step along the disc's tangent gains more in the objective than the merit charges for it."""
    problem = Problem(formulas(2, lambda x: -((x @ x) ** 2) * x[1], None, lambda x: [1 - x @ x]))
    options = {"penalty_rule": "solodov", "max_iterations": 40}
    free = minimise(problem, [3.0, 0.1], lambda row, iterate: row.violation > 1e6, **options)
    guarded = minimise(problem, [3.0, 0.1], safeguard=1.0, **options)
    assert free.violation > 1e6
    assert guarded.status == Status.CONVERGED
    assert guarded.x == pytest.approx([0, 1], abs=1e-4)


def test_an_unknown_rule_is_refused():
    with pytest.raises(ValueError, match="solodov"):
        Settings(penalty_rule="Solodow")

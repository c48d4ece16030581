"""The decomposition against the whole problem as one nonlinear program, both scored by `assess`."""

from dataclasses import replace

import pytest
from check_given_up import attempts
from extensive.form import SMOOTHING, ExtensiveForm

from scacopf.decomposition.base_case import solve_base_case
from scacopf.formats.case import load_case
from scacopf.formats.solution import format_solution1
from scacopf.physics.response import droop_output, voltage_control_violation
from scacopf.physics.score import hard_violations
from scacopf.physics.situation import Situation
from scacopf.run.api import assess, solve
from scacopf.run.options import Options

pytestmark = pytest.mark.slow

OPTIONS = Options(workers=1)


@pytest.fixture(scope="module")
def case(data):
    return load_case(data / "ieee14")


@pytest.fixture(scope="module")
def cheapest(case):
    dispatch, solved = solve_base_case(Situation.intact(case.grid), case.start, {}, 60)
    assert solved
    return dispatch.state


@pytest.fixture(scope="module")
def whole(case, cheapest):
    form = ExtensiveForm(Situation.intact(case.grid), case.outages, cheapest)
    return form, form.solve()


def assessed(case, state, folder):
    folder.mkdir()
    (folder / "dispatch.txt").write_bytes(format_solution1(case.grid, state))
    result = assess(case, folder / "dispatch.txt", folder / "run", OPTIONS)
    assert result.feasible
    return result.score


def test_the_decomposition_matches_the_whole_problem(case, cheapest, whole, tmp_path):
    solve(case, tmp_path / "solved", OPTIONS)
    decomposed = assess(case, tmp_path / "solved" / "solution1.txt", tmp_path / "assessed", OPTIONS)
    reference = assessed(case, whole[1], tmp_path / "whole")
    assert assessed(case, cheapest, tmp_path / "cheapest") > 2 * reference, "security does not bind"
    assert decomposed.feasible
    assert decomposed.score == pytest.approx(reference, rel=1e-4)


def test_smoothed_responses_end_near_the_exact_rules(whole):
    form, base = whole
    for response in form.responses:
        state, situation = response.state(form.program.start), response.situation
        assert state.p == pytest.approx(droop_output(situation, base.p, state.delta), abs=SMOOTHING[-1] / 2)
        assert voltage_control_violation(situation, base, state).max() < SMOOTHING[-1] / 2


def test_without_time_it_still_returns_a_legal_base_case(case):
    intact = Situation.intact(case.grid)
    state = ExtensiveForm(intact, case.outages, case.start).solve(seconds=0)
    assert max(part.max() for part in hard_violations(intact, state).values()) == 0


def test_the_check_of_outages_given_up_secures_one_that_can_be_and_none_that_cannot(case, cheapest):
    case = replace(case, outages=case.outages[:2])
    label = case.outages[0].label
    assert list(attempts(case, [label], cheapest, 60)) == [(label, True, True)]
    branches = replace(case.grid.branches, rating_emergency=0.01 * case.grid.branches.rating)
    weak = replace(case, grid=replace(case.grid, branches=branches))
    assert list(attempts(weak, [label], cheapest, 60)) == [(label, False, False)]

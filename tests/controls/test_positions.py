"""The positions that `solve` finds, against published optima and against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import scacopf
from scacopf.decomposition.base_case import solve_base_case
from scacopf.grid import Outage
from scacopf.grid.devices import BankRow, Banks
from scacopf.physics.rules import is_feasible
from scacopf.physics.score import base_score
from scacopf.physics.situation import Situation

TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0   0  0 0 1 1 0 220 1 1.05 0.95;
    2 2 20  5  0 0 1 1 0 220 1 1.05 0.95;
    3 1 {load} 40 0 {shunt} 1 1 0 220 1 1.05 0.94;
];
mpc.gen = [
    1 100 0 100 -100 1 100 1 300 0;
    2 50  0 30  -30  1 100 1 {second} 0;
];
mpc.branch = [
    1 3 0.02 0.10 0 {rating} 0 {rating} 0 0 1 -360 360;
    1 2 0.02 0.10 0 200 0 200 0 {shift} 1 -360 360;
    2 3 0.02 0.10 0 200 0 200 {ratio} 0 1 -360 360;
    1 3 0.04 0.30 0 200 0 200 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 3 0.01 10 0; 2 0 0 3 0.02 30 0];
{taps}
"""
RATIOS, SHIFTS, BLOCKS = np.linspace(0.94, 1.06, 4), np.linspace(-9, 3, 5), (0.0, 0.15, 0.5)
TAPS = "mpc.taps = [3 1 0.94 1.06 4; 2 2 -9 3 5];"


def triangle(folder, taps="", **values):
    usual = {"load": 150, "rating": 70, "second": 100, "shunt": 0, "shift": 0, "ratio": 0.98}
    (path := folder / "triangle.m").write_text(TRIANGLE.format(taps=taps, **usual | values))
    return scacopf.load_case(path, "none")


def solved(case, folder, **options):
    return scacopf.solve(case, folder / "run", scacopf.Options(workers=1, overwrite=True, **options))


def with_outage(case):
    return replace(case, outages=(Outage("WEAK", branches=(3,)),))


@pytest.mark.parametrize(
    ("controls", "cost"), [("none", 5820.1), ("shifters", 5755.3), ("taps,shifters", 5738.6)]
)
def test_the_published_optima_of_powermodels(reference, tmp_path, controls, cost):
    result = solved(
        reference / "dialects/case3_oltc_pst.m", tmp_path, contingencies="none", controls=controls, bound=True
    )
    assert result.status == "converged" and result.score == pytest.approx(cost, abs=0.1)
    assert 0.9 * cost < result.lower_bound <= result.score + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("load", "rating"), [(150, 70), (120, 45), (170, 90)])
def test_the_answer_is_the_best_of_all_positions(tmp_path, load, rating):
    """The enumeration writes each choice into the file, and so uses no device."""
    scores = {}
    for ratio, shift, block in product(RATIOS, SHIFTS[1:4], BLOCKS):
        case = triangle(tmp_path, load=load, rating=rating, ratio=ratio, shift=shift, shunt=100 * block)
        dispatch, converged = solve_base_case(Situation.intact(case.grid), case.start, {}, np.inf)
        if converged and is_feasible(intact := Situation.intact(case.grid), dispatch.state):
            scores[ratio, shift, block] = base_score(intact, dispatch.state)
    case = triangle(tmp_path, "mpc.taps = [3 1 0.94 1.06 4; 2 2 -6 0 3];", load=load, rating=rating)
    case = replace(case, grid=replace(case.grid, banks=Banks.joined([BankRow(2, 0.0, 0.5, 0.0, BLOCKS)])))
    result = solved(case, tmp_path, controls=["taps", "shifters", "shunts"])
    assert result.status == "converged" and result.positions_complete
    assert result.score == pytest.approx(min(scores.values()), rel=2e-5)
    assert result.rounding_cost > 0 and scacopf.evaluate(case, tmp_path / "run").feasible


@pytest.mark.slow
def test_with_an_outage_it_is_the_best_of_all_positions_too(tmp_path):
    scores = []
    for shift in SHIFTS:
        result = solved(with_outage(triangle(tmp_path, shift=shift, shunt=40)), tmp_path, secure=True)
        scores += [result.score] * bool(result.secure)
    case = with_outage(triangle(tmp_path, TAPS, shunt=40))
    result = solved(case, tmp_path, secure=True, controls="shifters")
    assert result.secure and result.score == pytest.approx(min(scores), rel=1e-4)


@pytest.mark.slow
def test_only_a_phase_shifter_secures_the_outage(tmp_path):
    case = with_outage(triangle(tmp_path, TAPS, second=10, rating=95, shunt=40))
    assert "WEAK" in solved(case, tmp_path, secure=True).unsecurable
    assert not solved(case, tmp_path, secure=True, controls="taps").secure
    result = solved(case, tmp_path, secure=True, controls="shifters")
    assert result.secure and result.status == "converged"
    assert result.controls.position.item() < 4


def test_a_cost_per_step_keeps_a_device_from_moving_for_little(tmp_path):
    case = triangle(tmp_path, TAPS, shunt=40)
    free = solved(case, tmp_path, controls="shifters")
    steps = abs(free.controls.position.item() - 4)
    assert steps >= 1
    dear = solved(case, tmp_path, controls="shifters", step_cost=2 * free.saving_of_moves)
    assert dear.controls.position.item() == 4 and dear.cost_of_steps == 0
    cheap = solved(case, tmp_path, controls="shifters", step_cost=1e-3)
    assert cheap.score == pytest.approx(free.score) and cheap.cost_of_steps == pytest.approx(1e-3 * steps)


@pytest.mark.slow
def test_a_cost_per_step_ties_the_periods_of_a_schedule(tmp_path):
    case = triangle(tmp_path, TAPS, shunt=40)
    (loads := tmp_path / "loads.csv").write_text("time,factor\n00:00,1.0\n01:00,0.5\n02:00,1.0\n")

    def positions(cost):
        options = scacopf.Options(workers=1, overwrite=True, controls="shifters", step_cost=cost)
        return scacopf.schedule(case, loads, tmp_path / "day", options).controls.position.tolist()

    first, second, third = positions(0.0)
    assert first == third != second
    assert positions(40.0) == [first] * 3


def test_a_dispatch_between_positions_is_not_feasible(tmp_path):
    case = triangle(tmp_path, TAPS, shunt=40)
    solved(case, tmp_path, controls="shifters")
    lines = (file := tmp_path / "run/solution1.txt").read_text().splitlines()
    file.write_text("\n".join([*lines[:-1], lines[-1].rsplit(",", 1)[0] + ", 2.5"]))
    assert "tap position" in {each.kind for each in scacopf.evaluate(case, tmp_path / "run").worst_hard}


def test_no_real_position_is_not_called_infeasible(tmp_path):
    """Only ratios between the two positions keep the voltage of bus 3."""
    case = triangle(tmp_path, "mpc.taps = [3 1 0.6 1.4 2];", shunt=40)
    result = solved(case, tmp_path, controls="taps")
    assert (result.status, result.feasible) == ("stalled", False) and "real positions" in result.message


def test_the_competitions_rules_keep_taps_fixed(data, tmp_path):
    with pytest.raises(scacopf.InputError, match="--rules file"):
        solved(data / "ieee14", tmp_path, controls="taps")
    with pytest.raises(scacopf.InputError, match="taps,shifters,shunts"):
        scacopf.Options(controls="tap")

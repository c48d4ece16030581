from dataclasses import replace

import numpy as np
import pytest

from scacopf.analysis.evaluate import evaluate
from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.solution import BlockFormatter, format_solution1
from scacopf.grid import Outage


@pytest.fixture(scope="module")
def case(data):
    """Two outages in which nothing is lost, and a starting point within the hard limits."""
    case = load_case(data / "ieee14")
    buses, units = case.grid.buses, case.grid.units
    start = replace(
        case.start,
        v=np.clip(case.start.v, buses.v_min, buses.v_max),
        p=np.clip(case.start.p, units.p_min, units.p_max),
        q=np.clip(case.start.q, units.q_min, units.q_max),
    )
    return replace(case, start=start, outages=(Outage("calm"), Outage("storm")))


def write(folder, case, storm):
    formatter = BlockFormatter(case.grid)
    (folder / "solution1.txt").write_bytes(format_solution1(case.grid, case.start))
    (folder / "solution2.txt").write_bytes(
        formatter.format("storm", storm) + formatter.format("calm", case.start)
    )
    return folder


def test_the_worst_violations_are_named_in_the_users_units(case, tmp_path):
    q = case.start.q.copy()
    q[1] = case.grid.units.q_max[1] + 20.0
    evaluation = evaluate(case, write(tmp_path, case, replace(case.start, q=q)))
    assert not evaluation.feasible
    assert evaluation.max_hard_violation_pu == pytest.approx(20.0)
    [hard] = evaluation.worst_hard
    assert (hard.kind, hard.element, hard.outage) == ("reactive output", "unit 1 at bus 2", "storm")
    assert (hard.size, hard.unit) == (pytest.approx(2000.0), "Mvar")
    soft = evaluation.worst_soft[0]
    assert (soft.kind, soft.element, soft.outage) == ("reactive imbalance", "bus 2", "storm")
    assert soft.size == pytest.approx(100 * evaluation.max_soft_violation_pu)


def test_real_outputs_after_an_outage_are_not_taken_from_the_file(case, tmp_path):
    honest = evaluate(case, write(tmp_path, case, case.start))
    assert honest.feasible
    assert evaluate(case, write(tmp_path, case, replace(case.start, p=case.start.p + 9))) == honest


def test_without_outages_only_the_base_case_counts(case, tmp_path):
    unbalanced = replace(case.start, theta=2 * case.start.theta + np.arange(len(case.start.v)) / 100)
    (tmp_path / "solution1.txt").write_bytes(format_solution1(case.grid, unbalanced))
    evaluation = evaluate(replace(case, outages=()), tmp_path)
    assert evaluation.penalty == evaluation.base_penalty > 0
    assert evaluation.score == evaluation.cost + evaluation.penalty
    assert evaluation.worst_soft[0].outage is None
    with pytest.raises(InputError, match="solution2.txt: The file cannot be read"):
        evaluate(case, tmp_path)


def test_arguments_that_make_no_sense_are_refused(case, tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        evaluate(case, tmp_path / "absent")
    with pytest.raises(InputError, match="already has its outages"):
        evaluate(case, tmp_path, contingencies="other.con")

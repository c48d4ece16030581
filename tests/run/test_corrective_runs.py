import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from scacopf import Options, evaluate, load_case, solve
from scacopf.errors import InputError
from scacopf.formats.solution import BlockFormatter, read_solution2
from scacopf.physics.choices import with_response

RAMPS = (0.02, 0.1, 1.0)


@pytest.fixture(scope="module")
def case(data):
    return load_case(data / "ieee14")


@pytest.fixture(scope="module")
def runs(case, tmp_path_factory):
    rough = Options(response="corrective", tolerance=1e-2, workers=1)
    return {ramp: solve(case, tmp_path_factory.mktemp("run"), replace(rough, ramp=ramp)) for ramp in RAMPS}


@pytest.mark.slow
def test_the_score_falls_as_the_ramp_grows(case, runs, tmp_path):
    unsecured = solve(replace(case, outages=()), tmp_path / "none", Options(workers=1)).score
    droop = solve(case, tmp_path / "droop", Options(workers=1)).score
    tight, middling, generous = (runs[ramp].score for ramp in RAMPS)
    assert tight > middling > generous
    assert unsecured * (1 - 1e-6) <= generous <= droop


@pytest.mark.parametrize("ramp", RAMPS)
def test_evaluate_follows_the_summary_and_agrees(case, runs, ramp):
    evaluation = evaluate(case, runs[ramp].folder)
    assert (evaluation.response, evaluation.ramp, evaluation.feasible) == ("corrective", ramp, True)
    assert evaluation.score == pytest.approx(runs[ramp].score, rel=1e-9)
    assert json.loads((runs[ramp].folder / "summary.json").read_text())["competition_solution"] is False


def test_a_broken_ramp_is_caught(case, runs):
    evaluation = evaluate(case, runs[0.1].folder, ramp=0.05)
    worst = evaluation.worst_hard[0]
    assert not evaluation.feasible
    assert (worst.kind, worst.unit) == ("ramp", "MW")
    assert np.isclose(worst.size, 0.05 * case.grid.units.p_max * case.grid.base_mva, rtol=1e-4).any()


def test_the_written_outputs_count(case, runs, tmp_path):
    folder = shutil.copytree(runs[0.1].folder, tmp_path / "run")
    formatter, path = BlockFormatter(case.grid), folder / "solution2.txt"
    blocks = [
        formatter.format(case.outages[position].label, replace(state, p=0.99 * state.p))
        for position, state in read_solution2(path, case.grid, case.outages)
    ]
    path.write_bytes(b"".join(blocks))
    assert evaluate(case, folder).penalty > runs[0.1].penalty + 100


@pytest.mark.parametrize("text", ["{", "[]", '{"options": {"contingencies": []}}'])
def test_a_foreign_summary_is_not_followed(case, runs, tmp_path, text):
    folder = shutil.copytree(runs[0.1].folder, tmp_path / "run")
    (folder / "summary.json").write_text(text)
    assert evaluate(case, folder).response == "droop"
    assert evaluate(case, folder, response="corrective", ramp=0.1).score == pytest.approx(runs[0.1].score)


def test_evaluate_follows_a_keyword_for_the_outages(case, tmp_path):
    result = solve(case, tmp_path, Options(contingencies="none", workers=1))
    evaluation = evaluate(case, tmp_path)
    assert (evaluation.outages, evaluation.score) == (0, pytest.approx(result.score))


@pytest.mark.parametrize(
    ("response", "ramp", "message"),
    [
        ("corrective", None, "no ramp limits. Give --ramp"),
        ("droop", 0.1, "Add --response corrective"),
        ("preventive", None, "droop or corrective"),
        *(("corrective", ramp, "from 0 to 1") for ramp in (-0.1, 10, np.nan, "0.1", True)),
    ],
)
def test_rules_that_make_no_sense_are_refused(case, response, ramp, message):
    with pytest.raises(InputError, match=message):
        with_response(case, response, ramp)


def test_units_without_a_ramp_limit_stay_and_are_counted(case):
    limits = np.full(len(case.grid.units), 0.2)
    limits[0] = np.nan
    grid = replace(case.grid, units=replace(case.grid.units, ramp=limits))
    ruled = with_response(replace(case, grid=grid), "corrective", None)
    assert ruled.grid.units.ramp[:2].tolist() == [0.0, 0.2]
    assert "not redispatched: 1" in ruled.warnings[-1]

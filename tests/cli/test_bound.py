import json
from dataclasses import replace

import pytest

import scacopf
from scacopf.cli import main


def test_the_bounds_lie_below_a_solved_score(data, tmp_path, capsys):
    bounds = []
    for relaxation in ("soc", "sdp"):
        assert main(["bound", str(data / "ieee14"), "--relaxation", relaxation, "--json"]) == 0
        bounds.append(json.loads(capsys.readouterr().out)["lower_bound"])
    result = scacopf.solve(data / "ieee14", tmp_path, scacopf.Options(contingencies="none", workers=1))
    assert bounds[0] < bounds[1] <= result.score < 1.001 * bounds[1]


def test_bad_input(data, tmp_path):
    assert main(["bound", str(tmp_path / "absent.m")]) == 2
    case = scacopf.load_case(data / "ieee14")
    with pytest.raises(scacopf.InputError, match="soc or sdp"):
        scacopf.bound(case, "dc")
    with pytest.raises(scacopf.InputError, match="no generation costs"):
        scacopf.bound(replace(case, grid=replace(case.grid, costs=None)))

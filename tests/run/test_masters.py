import json

import pytest

import scacopf
from scacopf import InputError, Options, tuning

OPTIMUM = 4_735


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "esqm", "sl1qp"])
def test_each_master_converges_and_writes_its_true_score(data, tmp_path, method):
    result = scacopf.solve(data / "ieee14", tmp_path, Options(workers=1, method=method))
    verdict = scacopf.evaluate(data / "ieee14", tmp_path)
    assert verdict.feasible and result.score == pytest.approx(verdict.score, rel=1e-12)
    assert result.status == "converged" and result.iterations < tuning.FIXED_AFTER
    assert result.score == pytest.approx(OPTIMUM, abs=1)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="Choose from default, paper"):
        Options(method="newton")


def test_a_bound_gives_the_gap(data, tmp_path):
    result = scacopf.solve(data / "ieee14", tmp_path, Options(workers=1, bound=True, contingencies="none"))
    assert 0.9 * result.score < result.lower_bound <= result.score
    assert result.gap == pytest.approx(1 - result.lower_bound / result.score)
    assert json.loads((tmp_path / "summary.json").read_text())["gap"] == result.gap

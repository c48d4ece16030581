"""`--secure` and `--violation-price`."""

import json
import os
import signal
from dataclasses import replace

import numpy as np
import pytest

import scacopf
from scacopf import InputError, Observer, Options
from scacopf.cli import main
from scacopf.errors import Interrupted
from scacopf.formats.writer import write_case

pytestmark = pytest.mark.slow

PRICED, SECURE = Options(workers=1), Options(workers=1, secure=True)


@pytest.fixture(scope="module")
def case(data):
    return scacopf.load_case(data / "ieee14", "n-1")


@pytest.fixture(scope="module")
def priced(case, tmp_path_factory):
    return scacopf.solve(case, tmp_path_factory.mktemp("priced"), PRICED)


@pytest.fixture(scope="module")
def secured(case, tmp_path_factory):
    return scacopf.solve(case, tmp_path_factory.mktemp("secured"), SECURE)


def test_no_violation_is_left_and_the_score_is_that_of_the_files(case, priced, secured):
    assert (priced.secure, secured.secure, secured.status) == (False, True, "converged")
    assert "--secure" in priced.verdict and "--secure" not in secured.verdict
    assert priced.score < secured.score <= 4_845.4
    assert secured.score == pytest.approx(scacopf.evaluate(case, secured.folder).score, rel=1e-12)
    first = json.loads((secured.folder / "summary.json").read_text())["stages"][0]
    assert first == {
        "score": pytest.approx(priced.score, rel=1e-3),
        "violated_outages": priced.violated_outages,
    }


def test_prices_and_shares_are_those_of_the_secure_optimum(case, secured, tmp_path):
    def score(mw):
        loads = case.grid.buses.p_load + mw / 100 * (np.arange(14) == 13)
        more = replace(case, grid=replace(case.grid, buses=replace(case.grid.buses, p_load=loads)))
        return scacopf.solve(more, tmp_path / str(mw), replace(SECURE, solution2=False, tolerance=1e-6)).score

    assert secured.buses.price_per_mwh[13] == pytest.approx((score(0.5) - score(-0.5)) / 1.0, rel=0.03)
    assert secured.outages.cost_per_h.sum() == pytest.approx(secured.cost_of_security, abs=1e-3)


def test_a_violation_price_gives_a_point_in_between(case, priced, secured, tmp_path):
    lenient = scacopf.solve(case, tmp_path / "low", replace(PRICED, violation_price=0.2))
    strict = scacopf.solve(case, tmp_path / "high", replace(PRICED, violation_price=30))
    assert lenient.cost < priced.cost < strict.cost < 1.001 * secured.cost
    assert priced.score < min(lenient.score, strict.score)
    assert strict.score == pytest.approx(scacopf.evaluate(case, strict.folder).score, rel=1e-12)


@pytest.fixture(scope="module")
def hopeless(case):
    """Without line 9-14, bus 14 hangs on line 13-14, which is now too weak for its load."""
    branches = case.grid.branches
    rating = np.where((branches.from_bus == 12) & (branches.to_bus == 13), 0.12, branches.rating_emergency)
    return replace(case, grid=replace(case.grid, branches=replace(branches, rating_emergency=rating)))


def test_an_outage_that_cannot_be_secured_is_named_and_buys_nothing(hopeless, tmp_path, capfd):
    write_case(hopeless, tmp_path / "case")
    status = main(
        ["solve", str(tmp_path / "case"), "--secure", "--workers", "1", "--out", str(tmp_path / "run")]
    )
    result, errors = scacopf.load_result(tmp_path / "run"), capfd.readouterr().err
    violated = set(result.outages.outage[result.outages.violations > 0])
    assert (status, result.status, result.secure) == (3, "converged", False)
    assert violated == set(result.unsecurable) and "line 13-14" in result.unsecurable["LINE-9-14-1"]
    assert (
        "LINE-9-14-1 is given up: no dispatch secures it even alone" in errors and "proven" in result.verdict
    )

    others = replace(hopeless, outages=tuple(each for each in hopeless.outages if each.label not in violated))
    without = scacopf.solve(others, tmp_path / "others", SECURE)
    assert without.secure and result.cost < without.cost + result.penalty


def test_an_interrupted_search_keeps_its_prices(case, secured, tmp_path):
    class Stopping(Observer):
        def row(self, row):
            if row.phase == "prices":
                os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(Interrupted):
        scacopf.solve(case, tmp_path, SECURE, observer=Stopping())
    with pytest.raises(InputError, match="another case, outage list or command"):
        scacopf.solve(case, tmp_path, replace(PRICED, resume=True))
    result = scacopf.solve(case, tmp_path, replace(SECURE, resume=True))
    assert result.secure and result.score == pytest.approx(secured.score, rel=1e-4)


def test_a_base_case_that_pays_for_an_overload_gives_it_up(ieee14, tmp_path):
    """Costs a hundred times as high make an overload of line 1-2 the cheaper choice."""
    grid = ieee14.grid
    costs = replace(grid.costs, tables=tuple(table * [1, 100] for table in grid.costs.tables))
    branches = replace(grid.branches, rating=np.append(1.0, grid.branches.rating[1:]))
    case = replace(ieee14, grid=replace(grid, costs=costs, branches=branches), outages=())
    assert len(scacopf.solve(case, tmp_path / "priced", PRICED).violations)
    assert scacopf.solve(case, tmp_path / "secure", SECURE).violations.empty

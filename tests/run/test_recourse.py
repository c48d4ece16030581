"""Ipopt's penalised subproblems in the master's loop."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scacopf
from scacopf import Options
from scacopf.optimize.models import CutsPerTerm
from scacopf.recourse.subproblem import Subproblem

pytestmark = pytest.mark.slow

IPOPT = Options(workers=1, recourse="ipopt")


@pytest.fixture(scope="module")
def by_ipopt(ieee14, tmp_path_factory):
    return scacopf.solve(ieee14, tmp_path_factory.mktemp("ipopt"), IPOPT)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_mu_rises_in_stages_and_the_responses_stay_exact(ieee14, secure, by_ipopt):
    mu = pd.read_csv(by_ipopt.folder / "history.csv").mu.dropna()
    assert mu.is_monotonic_increasing and mu.iloc[0] < mu.iloc[-1] == Options.mu
    evaluation = scacopf.evaluate(ieee14, by_ipopt)
    assert evaluation.feasible and evaluation.score == pytest.approx(by_ipopt.score, rel=1e-12)
    assert (by_ipopt.status, by_ipopt.score) == ("converged", pytest.approx(secure.score, rel=5e-4))


@pytest.mark.parametrize("recourse", ["ipopt", "auto"])
@pytest.mark.usefixtures("sqp_alone")
def test_the_masters_terms_are_ipopts_values_and_subgradients(ieee14, tmp_path, monkeypatch, recourse):
    solved, seen, solve, around = [], [], Subproblem.solve, CutsPerTerm.around
    monkeypatch.setattr(Subproblem, "solve", lambda *given: solved.append(solve(*given)) or solved[-1])
    monkeypatch.setattr(CutsPerTerm, "around", lambda *given: seen.append(given[2]) or around(*given))
    scacopf.solve(ieee14, tmp_path, replace(IPOPT, recourse=recourse))
    weight = 0.5 / len(ieee14.outages)
    large = [term for term in seen[0] if term.value > 1e3]
    matched = [
        any(
            np.array_equal(term.subgradient, weight * it.subgradient) and term.value == weight * it.value
            for it in solved
        )
        for term in large
    ]
    assert len(large) > 2 and (all(matched) if recourse == "ipopt" else any(matched))
    assert summary(tmp_path)["ipopt_subgradients"] >= sum(matched)


def test_they_reach_the_master_under_mpi(data, by_ipopt, mpiexec, tmp_path):
    """The same count and the same score as in one process, and another path than the repair's."""
    run = mpiexec(
        3, "-m", "scacopf", "solve", data / "ieee14", "--recourse", "ipopt", "--verbose", "--out", tmp_path
    )
    assert run.returncode == 0 and "1e+07" in run.stdout, run.stderr
    assert summary(tmp_path)["ipopt_subgradients"] == summary(by_ipopt.folder)["ipopt_subgradients"] > 10
    assert summary(tmp_path)["score"] == pytest.approx(by_ipopt.score, rel=1e-9)


@pytest.mark.parametrize("recourse", ["auto", "ipopt"])
def test_a_corrective_run_can_be_secure(ieee14, tmp_path, recourse):
    options = replace(IPOPT, recourse=recourse, response="corrective", ramp=0.2, secure=True)
    result = scacopf.solve(ieee14, tmp_path, options)
    assert (result.status, result.secure) == ("converged", True) and scacopf.evaluate(ieee14, result).feasible
    assert summary(tmp_path)["ipopt_subgradients"] > 0

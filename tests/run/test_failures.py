"""Failures of the QP, the LP, Ipopt and the workers. The solvers are real, but for the calls that fail."""

import json
import os
import random
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest

import scacopf
from scacopf import Observer, Options
from scacopf.decomposition import descent
from scacopf.optimize.qp import QuadraticProgram
from scacopf.recourse import repair_program, subproblem
from scacopf.recourse.responder import Responder

pytestmark = pytest.mark.slow

SERIAL, OPTIMUM = Options(workers=1), 4_735


@pytest.fixture
def failing(monkeypatch):
    """Makes the "QP", the "LP" or an outage's "Ipopt" fail whenever `when()` is true."""

    def inject(solver, when=lambda: True):
        owner, name = {
            "QP": (QuadraticProgram, "solve"),
            "LP": (repair_program, "solve_program"),
            "Ipopt": (subproblem, "solve_with_ipopt"),
        }[solver]
        real = getattr(owner, name)

        def call(*arguments, **keywords):
            if not when():
                return real(*arguments, **keywords)
            return real(arguments[0], {"max_iter": 0}) if solver == "Ipopt" else None

        monkeypatch.setattr(owner, name, call)

    return inject


def warned(result, text):
    return sum(text in warning for warning in result.warnings)


@pytest.mark.usefixtures("sqp_alone")
def test_a_qp_that_always_fails_is_not_convergence(ieee14, failing, promises_hold, tmp_path):
    failing("QP")
    result = scacopf.solve(ieee14, tmp_path, SERIAL)
    promises_hold(ieee14, result, OPTIMUM)
    assert result.status == "stalled" and "quadratic program failed" in result.message
    assert warned(result, "quadratic program failed") and warned(result, "no prices, as their QP failed")


@pytest.mark.usefixtures("sqp_alone")
def test_ipopt_stands_in_for_an_lp_that_always_fails(ieee14, failing, promises_hold, tmp_path):
    failing("LP")
    result = scacopf.solve(ieee14, tmp_path, replace(SERIAL, tolerance=1e-4))
    promises_hold(ieee14, result, OPTIMUM)
    assert result.score < 1.05 * OPTIMUM and warned(result, "linear program failed")


@pytest.mark.usefixtures("sqp_alone")
def test_outages_without_slopes_are_not_convergence(ieee14, failing, promises_hold, tmp_path):
    failing("LP")
    failing("Ipopt")
    result = scacopf.solve(ieee14, tmp_path, SERIAL)
    promises_hold(ieee14, result, OPTIMUM)
    assert result.status == "stalled" and "LINE-1-2-1" in result.message
    assert warned(result, "linear program failed") and warned(result, "Ipopt failed")


def test_outages_that_are_held_need_neither_the_qp_nor_the_lp(ieee14, failing, promises_hold, tmp_path):
    failing("QP")
    failing("LP")
    result = scacopf.solve(ieee14, tmp_path, SERIAL)
    promises_hold(ieee14, result, OPTIMUM)
    assert result.status == "converged" and warned(result, "quadratic program failed")


@pytest.mark.parametrize("seed", range(6))
def test_the_promises_hold_under_random_failures(
    ieee14, failing, clock, promises_hold, tmp_path, monkeypatch, seed
):
    monkeypatch.setattr("scacopf.tuning.HELD_BUSES", 14 * (seed % 2))
    seeded = random.Random(seed)
    for solver in ("QP", "LP", "Ipopt"):
        share = seeded.choice([0.0, 0.05, 0.3])
        failing(solver, lambda share=share: seeded.random() < share)
    clock.tick = seeded.uniform(0.001, 0.03)
    result = scacopf.solve(ieee14, tmp_path, replace(SERIAL, time_limit=100))
    promises_hold(ieee14, result, OPTIMUM)
    assert result.seconds <= 105 and (result.status != "time limit" or result.seconds >= 90)


def test_an_earlier_use_of_highs_with_other_threads_does_no_harm(data, tmp_path):
    program = (
        "import sys, highspy, scacopf\n"
        "highs = highspy.Highs(); highs.silent(); highs.setOptionValue('threads', 2)\n"
        "highs.minimize(highs.addVariable(1, 2))\n"
        "result = scacopf.solve(*sys.argv[1:], scacopf.Options(workers=1))\n"
        "assert not result.warnings, result.warnings"
    )
    subprocess.run([sys.executable, "-c", program, data / "ieee14", tmp_path], check=True)
    assert scacopf.load_result(tmp_path).score == pytest.approx(OPTIMUM, rel=2e-4)


@pytest.mark.usefixtures("sqp_alone")
def test_a_workers_exception_is_reported_once_with_outage_and_cause(
    ieee14, monkeypatch, promises_hold, tmp_path
):
    real = Responder._solve

    def solve(self, outage, *arguments):
        if outage.label == "LINE-2-3-1":
            raise ZeroDivisionError("the cause")
        return real(self, outage, *arguments)

    monkeypatch.setattr(Responder, "_solve", solve)
    result = scacopf.solve(ieee14, tmp_path, SERIAL)
    promises_hold(ieee14, result, OPTIMUM)
    assert warned(result, "LINE-2-3-1 failed (ZeroDivisionError: the cause)") == 1
    assert result.status == "stalled" and not result.secure
    (failure,) = json.loads((tmp_path / "summary.json").read_text())["failures"]
    assert failure["outage"] == "LINE-2-3-1"


def test_a_stuck_worker_is_given_up_and_the_result_stays(ieee14, secure, monkeypatch, tmp_path):
    monkeypatch.setattr("scacopf.tuning.LONGEST_SECONDS", 0.5)
    before = set(psutil.Process().children())

    class Stopping(Observer):
        def row(self, row):
            if (row.phase, row.iteration) == ("sqp", 1):
                os.kill((set(psutil.Process().children()) - before).pop().pid, signal.SIGSTOP)

    result = scacopf.solve(ieee14, tmp_path, Options(workers=2), observer=Stopping())
    assert (result.status, result.score) == ("converged", secure.score)
    assert not set(psutil.Process().children()) - before


@pytest.fixture(scope="module")
def hard(ieee14):
    return replace(ieee14, grid=replace(ieee14.grid, hard_limits=True))


@pytest.mark.parametrize("shift", [{"theta": 1e-4}, {"v": 2e-3}])
def test_a_nearly_feasible_iterate_is_restored_and_not_lost(
    hard, monkeypatch, promises_hold, tmp_path, shift
):
    """Every run of the SQP ends off its equations. Higher voltages overload nothing, but break limits."""
    real = descent.descend

    def sloppy(*arguments):
        state = real(*arguments)
        if state.reason != "moved":
            return state
        dispatch, wave = state.iterate.dispatch, np.cos(np.arange(14))
        base = replace(
            dispatch.state,
            **{name: getattr(dispatch.state, name) + size * wave for name, size in shift.items()},
        )
        return replace(state, iterate=replace(state.iterate, dispatch=replace(dispatch, state=base)))

    monkeypatch.setattr("scacopf.decomposition.search.descend", sloppy)
    monkeypatch.setattr("scacopf.tuning.MOST_ROUNDS", 3)
    result = scacopf.solve(hard, tmp_path, SERIAL)
    history = promises_hold(hard, result, OPTIMUM)
    assert result.score < 1.1 * OPTIMUM and "not feasible" not in set(history.event)
    assert json.loads((tmp_path / "summary.json").read_text())["counts"]["restorations"] > 0


def test_a_warm_start_survives_a_lowered_rating(hard, tmp_path):
    earlier = scacopf.solve(hard, tmp_path / "earlier", SERIAL)
    rating = hard.grid.branches.rating.copy()
    rating[0] *= 0.9 * earlier.branches.loading_percent[0] / 100
    case = replace(hard, grid=replace(hard.grid, branches=replace(hard.grid.branches, rating=rating)))
    cold = scacopf.solve(case, tmp_path / "cold", SERIAL)
    warm = scacopf.solve(case, tmp_path / "warm", replace(SERIAL, warm_start=earlier.folder))
    assert (warm.status, warm.secure) == ("converged", cold.secure)
    assert warm.score == pytest.approx(cold.score, rel=2e-4)

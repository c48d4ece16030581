"""Time limits, on a simulated clock."""

import random

import pytest

import scacopf
from scacopf import Observer, Options
from scacopf.formats.solution import read_solution1
from scacopf.physics.rules import is_feasible
from scacopf.physics.situation import Situation

LIMIT, OPTIMUM = 100.0, 4_735


class Pausing(Observer):
    """Lets time pass once: at the `count`-th event of a kind, such as ("progress", "sweep", 3)."""

    def __init__(self, clock, seconds, event, count=1):
        self.clock, self.seconds, self.event, self.count = clock, seconds, event, count

    def _see(self, *event):
        self.count -= event[: len(self.event)] == self.event
        if self.count == 0:
            self.clock.now, self.count = self.clock.now + self.seconds, -1

    def row(self, row):
        self._see("row", row.phase)

    def progress(self, activity, done, total):
        self._see("progress", activity, done)

    def activity(self, text):
        self._see("activity", text.split(":")[0])


def limited(case, folder, observer=None, **options):
    return scacopf.solve(case, folder, Options(workers=1, time_limit=LIMIT, **options), observer=observer)


@pytest.mark.parametrize("done", [0, 3])
def test_a_first_sweep_that_has_used_its_share_is_still_completed(
    ieee14, clock, promises_hold, tmp_path, done
):
    result = limited(ieee14, tmp_path, Pausing(clock, 0.6 * LIMIT, ("progress", "sweep", done)))
    promises_hold(ieee14, result, OPTIMUM)
    assert result.status == "converged"


MOMENTS = {
    "base case": (("activity", "Solving the base case"), 4),
    "before the first sweep": (("progress", "sweep", 0), 1),
    "in the first sweep": (("progress", "sweep", 3), 1),
    "after the first sweep": (("row", "sweep"), 1),
    "first QP": (("activity", "The master is solving its quadratic program"), 1),
    "SQP": (("row", "sqp"), 2),
    "in a later sweep": (("progress", "sweep", 3), 2),
}


@pytest.mark.parametrize("method", ["default", "esqm"])
@pytest.mark.parametrize("moment", MOMENTS)
def test_time_that_ends_in_the_search_is_never_called_convergence(
    ieee14, clock, promises_hold, tmp_path, monkeypatch, moment, method
):
    monkeypatch.setattr("scacopf.tuning.PUBLISHED_ITERATIONS", 3)
    if (moment, method) == ("first QP", "esqm"):
        moment = "SQP"
    pause = Pausing(clock, 0.99 * LIMIT, *MOMENTS[moment])
    result = limited(ieee14, tmp_path, pause, method=method)
    promises_hold(ieee14, result, OPTIMUM)
    assert pause.count < 0 and result.status == "time limit" and "time limit" in result.message


@pytest.mark.parametrize("event", [("progress", "responses", 0), ("progress", "responses", 3)])
def test_time_that_ends_while_the_responses_are_written_costs_no_score(
    ieee14, clock, promises_hold, tmp_path, event
):
    result = limited(ieee14, tmp_path, Pausing(clock, 2 * LIMIT, event))
    promises_hold(ieee14, result, OPTIMUM)
    assert result.status == "converged" and any("no prices" in warning for warning in result.warnings)


def test_repaired_responses_are_written_even_if_no_time_is_left(data, clock, promises_hold, tmp_path):
    """The first sweep's penalties are large, and the screen alone would give far larger ones."""
    case = scacopf.load_case(data / "ieee118")
    result = limited(case, tmp_path, Pausing(clock, 2 * LIMIT, ("row", "sweep")))
    history = promises_hold(case, result, None)
    assert result.score == pytest.approx(history.objective[1], rel=1e-6)
    assert (result.outages.method == "repair").sum() > 10


def test_time_that_ends_an_escape_is_not_called_convergence(ieee14, clock, promises_hold, tmp_path):
    case = scacopf.load_case(ieee14.source, "n-1")
    result = limited(case, tmp_path, Pausing(clock, 0.99 * LIMIT, ("row", "escape")))
    promises_hold(case, result, None)
    assert result.status == "time limit"


def test_the_promises_hold_on_machines_of_any_speed(ieee14, clock, promises_hold, tmp_path):
    case = scacopf.load_case(ieee14.source, "n-1")
    optimum = limited(case, tmp_path / "fast").score
    needed, statuses, seeded = clock.looks, set(), random.Random(0)
    for trial in range(12):
        clock.tick = LIMIT / (needed * seeded.uniform(0.15, 1.3))
        result = limited(case, tmp_path / str(trial))
        promises_hold(case, result, optimum)
        assert result.seconds <= 1.05 * LIMIT
        assert result.status == "converged" or result.seconds >= 0.9 * LIMIT
        statuses.add(result.status)
    assert statuses == {"converged", "time limit"}


def test_a_feasible_dispatch_is_on_disk_before_ipopt_ends(ieee14, tmp_path):
    seen = []

    class Looking(Observer):
        def activity(self, text):
            if text.startswith("Solving the base case: iteration"):
                seen.append(read_solution1(tmp_path / "solution1.txt", ieee14.grid))

    scacopf.solve(ieee14, tmp_path, Options(workers=1, contingencies="none"), observer=Looking())
    assert len(seen) > 3 and is_feasible(Situation.intact(ieee14.grid), seen[0])

"""Time limits, on a simulated clock."""

import random
from dataclasses import replace

import pytest

import scacopf
from scacopf import Observer, Options
from scacopf.decomposition.ranking import lost_power, sample, worst_first
from scacopf.formats.solution import read_solution1
from scacopf.physics.rules import is_feasible
from scacopf.physics.situation import Situation
from scacopf.recourse.screen import Screen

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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("event", [("progress", "responses", 0), ("progress", "responses", 3)])
@pytest.mark.usefixtures("sqp_alone")
def test_time_that_ends_while_the_responses_are_written_costs_no_score(
    ieee14, clock, promises_hold, tmp_path, event
):
    result = limited(ieee14, tmp_path, Pausing(clock, 2 * LIMIT, event))
    promises_hold(ieee14, result, OPTIMUM)
    assert result.status == "converged" and any("no prices" in warning for warning in result.warnings)


@pytest.mark.slow
def test_repaired_responses_are_written_even_if_no_time_is_left(data, clock, promises_hold, tmp_path):
    """The first sweep's penalties are large, and the screen alone would give far larger ones."""
    case = scacopf.load_case(data / "ieee118")
    result = limited(case, tmp_path, Pausing(clock, 2 * LIMIT, ("row", "sweep")))
    history = promises_hold(case, result, None)
    assert result.score == pytest.approx(history.objective[1], rel=1e-6)
    assert (result.outages.method == "repair").sum() > 10


@pytest.mark.slow
def test_time_that_ends_an_escape_is_not_called_convergence(ieee14, clock, promises_hold, tmp_path):
    case = scacopf.load_case(ieee14.source, "n-1")
    result = limited(case, tmp_path, Pausing(clock, 0.99 * LIMIT, ("row", "escape")))
    promises_hold(case, result, None)
    assert result.status == "time limit"


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_list_whose_first_outages_are_a_hundred_times_slower_still_gets_its_steps(
    data, clock, promises_hold, tmp_path, monkeypatch
):
    """The slow ones are the worst too. If all were as slow, writing them alone would take twice the limit."""
    case = scacopf.load_case(data / "ieee118")
    start = scacopf.solve(case, tmp_path / "start", Options(workers=1, contingencies="none"))
    lost = lost_power(
        Situation.intact(case.grid), case.outages, read_solution1(start.folder / "solution1.txt", case.grid)
    )
    case = replace(case, outages=tuple(case.outages[k] for k in worst_first(lost)))
    slow, equations = {outage.label for outage in case.outages[:4]}, Screen.equations

    def timed(screen, outage, *settings):
        clock.now += 1.0 if outage.label in slow else 0.01
        return equations(screen, outage, *settings)

    monkeypatch.setattr(Screen, "equations", timed)
    result = limited(case, tmp_path / "run")
    history = promises_hold(case, result, 96_557)
    assert result.iterations >= 3 and result.score < 0.6 * history.objective[1]
    assert result.seconds <= 1.05 * LIMIT and "fallback" not in set(result.outages.method)


@pytest.mark.slow
def test_one_slow_outage_in_the_sample_costs_no_other_its_power_flow(data, clock, tmp_path, monkeypatch):
    case, equations = scacopf.load_case(data / "ieee118"), Screen.equations
    slow = {case.outages[sample(len(case.outages))[0]].label}

    def timed(screen, outage, *settings):
        clock.now += (0.4 if outage.label in slow else 0.001) * LIMIT
        slow.discard(outage.label)
        return equations(screen, outage, *settings)

    monkeypatch.setattr(Screen, "equations", timed)
    monkeypatch.setattr("scacopf.tuning.SCREEN_SECONDS", (0.002 * LIMIT, 0.0))
    result = scacopf.assess(case, out=tmp_path, options=Options(workers=1, time_limit=LIMIT))
    assert result.seconds <= 1.05 * LIMIT and "fallback" not in set(result.outages.method)


@pytest.mark.slow
def test_a_limit_too_short_for_two_sweeps_is_spent_on_steps(
    data, clock, promises_hold, tmp_path, monkeypatch
):
    """A sweep takes a quarter of the limit. The guess made before anything is measured is far too high."""
    case, equations = scacopf.load_case(data / "ieee118"), Screen.equations

    def timed(screen, outage, *settings):
        clock.now += 0.25 * LIMIT / len(case.outages)
        return equations(screen, outage, *settings)

    monkeypatch.setattr(Screen, "equations", timed)
    monkeypatch.setattr("scacopf.tuning.PILOT_SIZE", 0)
    monkeypatch.setattr("scacopf.tuning.WRITING_SECONDS", (1.0, 0.0))
    history = promises_hold(case, limited(case, tmp_path), 96_557)
    assert list(history.phase[:2]) == ["base", "sqp"] and history.step_length[1] > 0


@pytest.mark.slow
def test_the_first_steps_of_a_large_stressed_case_need_no_sweep(data, promises_hold, tmp_path, monkeypatch):
    monkeypatch.setattr("scacopf.tuning.PILOT_SIZE", 0)
    monkeypatch.setattr("scacopf.tuning.CROWDED_SHARE", 0.03)
    case = scacopf.load_case(data / "ieee118")
    history = promises_hold(case, scacopf.solve(case, tmp_path, Options(workers=1)), 96_557)
    assert list(history.phase[:2]) == ["base", "sqp"] and history.step_length[1] > 0

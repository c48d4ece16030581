"""What a run may claim when the time limit cuts it short."""

import pytest

import scacopf
from scacopf import timing
from scacopf.cli.display import show_run

LOADS = {"2": [100.0, 170.0]}


class Deadline(scacopf.Observer):
    """A clock that stands still until the run announces an activity, and then jumps past any limit."""

    def __init__(self, words):
        self._words = words
        self._now = 0.0

    def __call__(self):
        return self._now

    def activity(self, text):
        if self._words in text:
            self._now = 1e6


@pytest.fixture
def cut_at(monkeypatch, tmp_path):
    def arguments(words):
        deadline = Deadline(words)
        monkeypatch.setattr(timing, "source", deadline)
        options = scacopf.Options(workers=1, time_limit=1000)
        return {"out": tmp_path / "cut", "options": options, "observer": deadline}

    return arguments


def test_a_base_case_that_is_cut_short_blames_the_time(two_buses, hourly, cut_at, tmp_path):
    """Alone, the second period asks the dear unit for some 60 MW more, and its ramp allows 20."""
    case = two_buses(ramp_30=10, outages=False)
    loads = hourly({"2": [100.0, 240.0]})
    assert scacopf.schedule(case, loads, tmp_path / "whole", scacopf.Options(workers=1)).feasible
    result = scacopf.schedule(case, loads, **cut_at("each period: 2 of 2"))
    assert result.status == "time limit" and not result.feasible
    (period,) = result.unserved_periods
    assert period["cause"].startswith("time ran out before the base case was solved")
    assert period["cause"] in result.verdict and period["cause"] in set(result.by_period.cause)


def test_a_lack_of_capacity_is_named_even_without_time(two_buses, hourly, cut_at):
    loads = hourly({"2": [500.0]})
    result = scacopf.schedule(two_buses(outages=False), loads, **cut_at("Setting up the base case"))
    assert "the units can give only 450.0 MW" in result.verdict


def test_a_cause_that_time_leaves_open_is_not_called_unknown(two_buses, hourly, cut_at):
    """The lines carry 180 MVA, and the unit beside the load gives 150 MW."""
    loads = hourly({"2": [400.0]})
    result = scacopf.schedule(two_buses(outages=False), loads, **cut_at("Writing the periods' tables"))
    assert result.status == "infeasible" and "time ran out before its cause was found" in result.verdict


@pytest.mark.slow
@pytest.mark.parametrize("is_schedule", [True, False])
@pytest.mark.usefixtures("sqp_alone")
def test_without_shares_no_outage_is_called_a_driver(two_buses, hourly, cut_at, capsys, is_schedule):
    arguments = cut_at("finding the prices")
    if is_schedule:
        result = scacopf.schedule(two_buses(), hourly(LOADS), **arguments)
    else:
        result = scacopf.solve(two_buses(), **arguments)
    assert result.cost_of_security > 100 * result.penalty
    assert result.outages.cost_per_h.isna().all() and result.outages.penalty_per_h.notna().all()
    assert result.costliest_outages() == {}
    assert not is_schedule or result.by_period.binding_outages.isna().all()
    show_run(lambda _display: result)
    printed = capsys.readouterr().out
    assert "security" in printed and "driven by" not in printed

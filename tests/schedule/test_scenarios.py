"""One dispatch against weighted scenarios."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import scacopf
from scacopf.formats.profiles.scenarios import with_scenarios


def options(scenarios, **more):
    return scacopf.Options(workers=1, scenarios=scenarios, **more)


def test_the_probability_of_a_violation_and_the_power_not_served(two_buses, tmp_path):
    """In the lull, both units together give 70 of the 100 MW, less the losses."""
    scenarios = pd.DataFrame(
        {"scenario": ["usual", "lull"], "1_1": [300, 40], "2_1": [150, 30], "weight": [3, 1]}
    )
    result = scacopf.solve(two_buses(), tmp_path / "run", options(scenarios))
    assert result.violation_probability == pytest.approx(0.25)
    assert result.expected_unserved_mw == pytest.approx(0.25 * 30, rel=0.02)
    assert result.by_scenario.violated_events.tolist() == [0, 2] and set(result.violations.scenario) == {
        "lull"
    }
    assert result.outages.outage.tolist() == [
        f"SCENARIO-{s}{o}" for s in ("usual", "lull") for o in ("", "/LINE")
    ]
    assert "2 of 4 events leave a violation" in result.verdict and "after SCENARIO-lull" in result.verdict
    assert scacopf.explain(result, "SCENARIO-lull").shortage_mw == pytest.approx(30, rel=0.02)
    assert scacopf.evaluate(tmp_path / "two.m", result).score == pytest.approx(result.score, rel=1e-12)
    assert scacopf.load_result(result).by_scenario.equals(result.by_scenario)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "most"), [({}, 90 - 2 / 3 * 30), ({"response": "corrective", "ramp": 0.1}, 90 - 15)]
)
def test_the_dispatch_leaves_room_for_more_load_under_the_response_rule(two_buses, tmp_path, response, most):
    """Of 30 MW more, the cheap unit takes two thirds by droop, or what the other's ramp of 15 MW leaves."""
    (path := tmp_path / "s.csv").write_text(
        "Peak loads\n\n2;scenario;weight\nMW;;-\n130,0;1;0,5\n100,0;2;0,5\n"
    )
    result = scacopf.solve(two_buses(), tmp_path / "run", options(path, secure=True, **response))
    assert result.verdict.startswith("Secure: the dispatch survives all 4 events of 2 scenarios")
    assert result.dispatch.p_mw[0] == pytest.approx(most, abs=1.5)
    assert (result.violation_probability, result.expected_unserved_mw) == (0, 0)


@pytest.mark.slow
def test_scenarios_with_secure_assess_resume_and_export(data, tmp_path):
    scenarios = data / "ieee14-day" / "scenarios.csv"
    result = scacopf.solve(data / "ieee14", tmp_path / "run", options(scenarios, secure=True))
    assert result.secure and json.loads((result.folder / "summary.json").read_text())["scenarios"] == 3
    plain = scacopf.solve(data / "ieee14", tmp_path / "plain", scacopf.Options(workers=1, secure=True))
    checked = scacopf.assess(
        data / "ieee14", plain.folder / "solution1.txt", tmp_path / "a", options(scenarios)
    )
    violated = checked.by_scenario.set_index("scenario").violated_events
    assert result.cost > plain.cost and violated["cold"] and not violated["forecast"]
    again = scacopf.solve(data / "ieee14", result.folder, options(scenarios, secure=True, resume=True))
    assert again.seconds == result.seconds
    assert "The scenarios are not exported." in scacopf.export(None, result, tmp_path / "files")
    assert scacopf.load_case(tmp_path / "files").outages == scacopf.load_case(data / "ieee14").outages


def test_the_shared_scenarios(reference):
    folder = reference / "cases" / "activsg200"
    case = with_scenarios(plain := scacopf.load_case(folder), folder / "wind-scenarios.csv")
    weights = pd.read_csv(folder / "wind-scenarios.csv").weight
    assert len(case.outages) == 10 * 196 and case.outages[1] == replace(
        plain.outages[0],
        label=f"SCENARIO-1/{plain.outages[0].label}",
        scenario="1",
        limits=case.outages[0].limits,
        weight=case.outages[0].weight,
    )
    assert [event.weight for event in case.outages[::196]] == pytest.approx(
        (weights / weights.sum()).tolist()
    )


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("scenario,7_Wind_1\n1,5\n", 1, "'7_Wind_1' is unknown"),
        ("scenario,1_1,weight\n1,5,1\n2,5,-1\n", 3, "A weight is negative"),
        ("scenario,1_1\na,5\na,6\n", 3, "'a' comes twice"),
        ("scenario,1_1\na,5\nb,\n", 3, "gap"),
        ("scenario,1_1\na,5\nb,6\nTotal,11\n", 4, "row of totals"),
        ("scenario,1_1\na,-5\n", 2, "is negative"),
    ],
)
def test_a_fault_has_its_line(ieee14, tmp_path, text, line, words):
    (path := tmp_path / "s.csv").write_text(text)
    with pytest.raises(scacopf.InputError, match=f"s.csv:{line}: .*{words}"):
        with_scenarios(ieee14, path)


@pytest.mark.slow
@pytest.mark.parametrize(("ramp", "most"), [(0.1, 90 - 15), (0.0, None)])
def test_a_unit_with_less_available_still_rises_only_by_its_ramp(two_buses, tmp_path, ramp, most):
    scenarios = pd.DataFrame({"2_1": [149], "2": [130]})
    chosen = options(scenarios, secure=True, response="corrective", ramp=ramp)
    result = scacopf.solve(two_buses(), tmp_path / "run", chosen)
    if most is None:
        # No unit can move, so the 30 MW are missing, but for the losses that other voltages save.
        assert not result.secure and 25 < result.expected_unserved_mw < 31
    else:
        assert result.secure and result.dispatch.p_mw[0] == pytest.approx(most, abs=1.5)


def test_a_unit_falls_to_what_is_available_beyond_its_ramp(two_buses, tmp_path):
    chosen = options(pd.DataFrame({"1_1": [20], "2": [50]}), response="corrective", ramp=0.05)
    case = two_buses(outages=False)
    cheapest = scacopf.solve(case, tmp_path / "cheapest", scacopf.Options(workers=1))
    result = scacopf.assess(case, cheapest.folder / "solution1.txt", tmp_path / "run", chosen)
    assert result.feasible and result.expected_unserved_mw == pytest.approx(50 - 20 - 0.05 * 150, abs=0.5)

"""Run folders of each format version must open for good. Never make these again.

`version1` is a run of `data/ieee14` that was stopped midway through its responses. `version2` is a
finished one, with a version 2 checkpoint, and version 1 of `case.npz`, the summary and the tables.
`version2-searching` was stopped in its second iteration. `version3` is a finished secure run under the
file's rules, with a version 3 checkpoint and version 2 of `case.npz`. `schedule` is a finished schedule of
two periods with a store, and `scenarios` a run with scenarios. Both have version 3 of `case.npz`.
`version4` has a version 4 checkpoint, with held outages and one that is given up: line 13-14 is derated.
`windows` is a finished schedule of four periods in two windows, packed in version 1 of `windows.tar`.
`devices` has version 4 of `case.npz`: a shifter that is a control, and is optimised after the one outage.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import scacopf
from scacopf.storage.stored_case import read_stored_case

VERSION1 = Path(__file__).parent / "version1"
VERSION2 = Path(__file__).parent / "version2"
VERSION3 = Path(__file__).parent / "version3"
VERSION4 = Path(__file__).parent / "version4"
SCHEDULE, SCENARIOS = Path(__file__).parent / "schedule", Path(__file__).parent / "scenarios"
WINDOWS = Path(__file__).parent / "windows"
SEARCHING = Path(__file__).parent / "version2-searching"


def test_version_1_resumes_where_it_stopped(data, tmp_path):
    folder = shutil.copytree(VERSION1, tmp_path / "run")
    result = scacopf.solve(data / "ieee14", folder, scacopf.Options(workers=1, resume=True))
    assert (folder / "solution1.txt").read_bytes() == (VERSION1 / "solution1.txt").read_bytes()
    assert (folder / "solution2.txt").read_bytes().startswith((VERSION1 / "solution2.partial").read_bytes())
    assert result.score == pytest.approx(scacopf.evaluate(data / "ieee14", folder).score, rel=1e-12)
    assert result.feasible and not result.warnings
    assert result.outages.delta_mw.notna().all() and result.cost_of_security == pytest.approx(1635, rel=1e-3)


@pytest.mark.slow
def test_version_1_serves_as_a_warm_start(data, tmp_path):
    result = scacopf.solve(data / "ieee14", tmp_path, scacopf.Options(workers=1, warm_start=VERSION1))
    assert result.score == pytest.approx(4735, rel=1e-3)


def test_version_2_opens_whole(data, tmp_path):
    folder = shutil.copytree(VERSION2, tmp_path / "run")
    result = scacopf.load_result(folder)
    assert result.score == pytest.approx(scacopf.evaluate(data / "ieee14", folder).score, rel=1e-12)
    assert result.outages.cost_per_h.sum() == pytest.approx(result.cost_of_security, abs=1e-3)
    assert result.verdict in scacopf.write_report(folder).read_text()
    assert scacopf.explain(folder, "LINE-1-2-1").violations_before[0].element == "line 1-5 circuit 1"
    assert scacopf.compare(folder).finished == 1
    scacopf.export(None, folder, tmp_path / "solved")
    assert len(scacopf.load_case(tmp_path / "solved").outages) == 6


def test_version_2_gives_its_tables_again_from_the_checkpoint(data, tmp_path):
    folder = shutil.copytree(VERSION2, tmp_path / "run", ignore=shutil.ignore_patterns("*.csv"))
    again = scacopf.solve(data / "ieee14", folder, scacopf.Options(workers=1, resume=True))
    stored = scacopf.load_result(VERSION2)
    for name in ("dispatch", "buses", "branches", "outages", "violations_before"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(stored, name), atol=1e-5)


@pytest.mark.slow
def test_version_2_goes_on_from_the_middle_of_its_search(data, tmp_path):
    folder = shutil.copytree(SEARCHING, tmp_path / "run")
    result = scacopf.solve(data / "ieee14", folder, scacopf.Options(workers=1, resume=True))
    assert (result.status, result.score) == ("converged", pytest.approx(4735, rel=1e-3))
    assert result.cost_of_security == pytest.approx(1635, rel=1e-3) and len(result.violations_before)
    history = pd.read_csv(folder / "history.csv")
    # Its best dispatch is swept again, and then the one that its second iteration had reached.
    assert list(history.phase[:6]) == ["base", "sweep", "sqp", "sqp", "sweep", "sweep"]
    assert history.objective[5] == pytest.approx(history.objective[3], rel=0.02)


def test_version_3_opens_whole_and_keeps_its_rules(data, tmp_path):
    folder = shutil.copytree(VERSION3, tmp_path / "run")
    result = scacopf.load_result(folder)
    assert result.secure and result.verdict in scacopf.write_report(folder).read_text()
    assert result.score == pytest.approx(scacopf.evaluate(data / "ieee14", folder).score, rel=1e-12)
    assert not scacopf.explain(folder, "LINE-1-2-1").violations

    for table in folder.glob("*.csv"):
        table.unlink()
    again = scacopf.solve(data / "ieee14", folder, scacopf.Options(workers=1, resume=True, secure=True))
    for name in ("dispatch", "buses", "branches", "outages", "violations_before"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(result, name), atol=1e-5)


def test_version_4_opens_whole_and_keeps_its_reasons(tmp_path):
    folder = shutil.copytree(VERSION4, tmp_path / "run")
    case = read_stored_case(folder / "case.npz", "")
    result = scacopf.load_result(folder)
    assert result.score == pytest.approx(scacopf.evaluate(case, folder).score, rel=1e-12)
    assert "line 13-14" in result.unsecurable["LINE-9-14-1"] and "proven" in result.verdict
    assert scacopf.explain(folder, "LINE-9-14-1").given_up == result.unsecurable["LINE-9-14-1"]

    for table in folder.glob("*.csv"):
        table.unlink()
    again = scacopf.solve(case, folder, scacopf.Options(workers=1, resume=True, secure=True))
    assert (again.status, again.unsecurable) == ("converged", result.unsecurable)
    for name in ("dispatch", "buses", "branches", "outages", "violations_before"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(result, name), atol=1e-5)


def test_a_schedule_opens_whole_and_resumes(data, tmp_path):
    folder = shutil.copytree(SCHEDULE, tmp_path / "run")
    day = scacopf.load_result(folder)
    assert day.periods == 2 and day.verdict.split(". ")[0] in scacopf.write_report(folder).read_text()
    own = folder / "periods" / "002"
    assert 12 * scacopf.evaluate(own / "case.npz", own).score == pytest.approx(day.by_period.score[1])
    assert scacopf.explain(folder, "LINE-1-2-1", period=1).violations_before
    scacopf.export(None, folder, tmp_path / "period.m", period=2)
    assert len(scacopf.load_case(tmp_path / "period.m").grid.units) == 6

    (folder / "by_period.csv").unlink()
    files, options = data / "ieee14-day", scacopf.Options(workers=1, resume=True)
    profiles = {"availability": files / "wind.csv", "storage": files / "storage.csv", "step": 720}
    again = scacopf.schedule(data / "ieee14", files / "loads.csv", folder, options, **profiles)
    for name in ("by_period", "state_of_charge", "dispatch", "buses", "outages"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(day, name), atol=1e-5)


def test_a_schedule_in_windows_opens_whole_and_resumes(data, tmp_path):
    folder = shutil.copytree(WINDOWS, tmp_path / "run")
    day = scacopf.load_result(folder)
    assert day.windows == 2 and day.verdict.split(". ")[0] in scacopf.write_report(folder).read_text()
    own = scacopf.load_result(folder, 3)
    assert 6 * scacopf.evaluate(own.folder / "case.npz", own).score == pytest.approx(day.by_period.score[2])
    assert scacopf.explain(folder, "LINE-1-2-1", period=1).violations_before

    (folder / "dispatch.csv").unlink()
    files, options = data / "ieee14-day", scacopf.Options(workers=1, resume=True)
    profiles = {"availability": files / "wind.csv", "storage": files / "storage.csv", "step": 360}
    again = scacopf.schedule(data / "ieee14", files / "loads.csv", folder, options, **profiles)
    assert (
        again.score == day.score and not json.loads((folder / "summary.json").read_text())["worker_seconds"]
    )
    assert (folder / "dispatch.csv").read_bytes() == (WINDOWS / "dispatch.csv").read_bytes()


def test_a_run_with_scenarios_opens_whole_and_resumes(data, tmp_path):
    folder = shutil.copytree(SCENARIOS, tmp_path / "run")
    result = scacopf.load_result(folder)
    assert result.score == pytest.approx(scacopf.evaluate(data / "ieee14", folder).score, rel=1e-12)
    assert scacopf.explain(folder, "SCENARIO-cold/LINE-1-2-1").violations

    (folder / "outages.csv").unlink()
    options = scacopf.Options(workers=1, resume=True, scenarios=data / "ieee14-day" / "scenarios.csv")
    again = scacopf.solve(data / "ieee14", folder, options)
    pd.testing.assert_frame_equal(again.by_scenario, result.by_scenario, atol=1e-5)


def test_a_run_with_devices_opens_whole(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "devices", tmp_path / "run")
    result = scacopf.load_result(folder)
    assert (
        result.secure
        and result.after_outage == "optimised"
        and len(result.actions) == len(result.controls) == 1
    )
    assert scacopf.evaluate(folder / "case.npz", folder).score == pytest.approx(result.score, rel=1e-9)
    assert not scacopf.explain(folder, "WEAK").violations
    scacopf.export(None, folder, tmp_path / "after.m", outage="WEAK")
    assert (
        scacopf.load_case(tmp_path / "after.m", "none").grid.taps.position[0] == result.actions.after.item()
    )


def test_a_run_from_before_loads_could_vary_keeps_its_model(tmp_path):
    """`constant-loads` is an assessment of its `grid.raw`, whose load has a constant current."""
    folder = shutil.copytree(Path(__file__).parent / "constant-loads", tmp_path / "run")
    options = scacopf.Options(workers=1, resume=True, contingencies="branches")
    stored = scacopf.load_result(folder)
    assert scacopf.evaluate(folder / "grid.raw", folder).score == pytest.approx(stored.score, abs=1e-6)
    (folder / "outages.csv").unlink()
    assert scacopf.assess(folder / "grid.raw", out=folder, options=options).score == pytest.approx(
        stored.score, abs=1e-6
    )

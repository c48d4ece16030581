"""What a schedule writes, and how it ends, stops and goes on."""

import json
import os
import shutil
import signal

import numpy as np
import pandas as pd
import pytest

import scacopf
from scacopf.cli import main
from scacopf.errors import Interrupted

ALONE = scacopf.Options(workers=1)


def solutions(folder):
    return {
        str(file.relative_to(folder)): file.read_bytes() for file in folder.glob("periods/*/solution?.txt")
    }


@pytest.mark.slow
def test_the_summary_and_the_tables_agree(day):
    summary = json.loads((day.folder / "summary.json").read_text())
    assert (summary["status"], summary["periods"], summary["secure"]) == ("converged", 4, True)
    assert summary["cost"] == pytest.approx(6 * day.dispatch.cost_per_h.sum()) == day.by_period.cost.sum()
    assert pd.read_csv(day.folder / "history.csv").objective.iloc[-1] == pytest.approx(day.score)
    assert day.outages.cost_per_h.sum() * 6 == pytest.approx(day.cost_of_security, rel=1e-4)
    for file in set(day.folder.glob("*.csv")) - {day.folder / "history.csv"}:
        assert file.read_text().startswith("time,period,")
    again = scacopf.load_result(day.folder)
    assert again == day and again.state_of_charge.equals(day.state_of_charge)


def test_ramps_and_availability_hold(day, example):
    outputs = day.dispatch.query("not is_store").pivot(index="period", columns="bus", values="p_mw")
    ramps = outputs.diff().abs().max()[[2, 3, 6, 8]] / (6 * 0.04 * np.array([140, 100, 60, 60]))
    assert ramps.max() == pytest.approx(1, abs=1e-4)
    wind = pd.read_csv(example["availability"])["1_1"].to_numpy().reshape(4, 6).mean(axis=1)
    curtailed = day.dispatch.query("bus == 1").curtailed_mw.to_numpy()
    assert outputs[1].to_numpy() + curtailed == pytest.approx(wind) and curtailed.max() > 50


@pytest.mark.slow
@pytest.mark.parametrize("period", [1, 2, 3, 4])
def test_every_period_passes_assess_and_evaluate_on_its_own(day, tmp_path, period):
    own = scacopf.load_result(day, period)
    assert scacopf.evaluate(own.folder / "case.npz", own).score == pytest.approx(own.score, rel=1e-12)
    assert 6 * own.score == pytest.approx(day.by_period.score[period - 1])
    assert scacopf.assess(own.folder / "case.npz", own.folder / "solution1.txt", tmp_path / "a", ALONE).secure
    scacopf.export(None, day, tmp_path / "case", period=period)
    exported = scacopf.assess(tmp_path / "case", own.folder / "solution1.txt", tmp_path / "b", ALONE)
    assert exported.secure and exported.score == pytest.approx(own.score, rel=1e-5)


def test_explain_and_export_take_a_period(day, tmp_path, capsys):
    night, evening = (scacopf.explain(day, "LINE-1-2-1", period) for period in (1, "12:00"))
    assert night.most_loaded[0].after_percent == pytest.approx(100, abs=0.1) and not night.warnings
    assert evening == scacopf.explain(day, "LINE-1-2-1", "2030-01-15T12:00") != night
    assert main(["export", str(day.folder), "--period", "2", "--to", str(tmp_path / "two.m")]) == 0
    load = 100 * scacopf.load_case(tmp_path / "two.m").grid.buses.p_load.sum()
    assert load == pytest.approx(day.by_period.load_mw[1])
    for period, message in (([], "Give one with --period"), (["--period", "5"], "from 1 to 4")):
        assert main(["explain", str(day.folder), "LINE-1-2-1", *period]) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(scacopf.InputError, match="no schedule"):
        scacopf.explain(day.folder / "periods" / "001", "LINE-1-2-1", 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loads", "ramp_30", "store", "cause"),
    [
        ([100, 500, 100], 0, False, "the load is 500.0 MW, and the units can give only 450.0 MW"),
        ([100, 380, 100], 0, False, "the network does not allow it even in this period alone"),
        ([20, 290, 20], 5, False, "held back by the ramp limit of unit 1 at bus 2"),
        ([100, 340, 100], 0, True, "held back by the energy in the store that is unit 2 at bus 2 (store 1)"),
    ],
)
def test_a_period_that_cannot_be_served_is_named_with_its_cause(
    two_buses, hourly, tmp_path, loads, ramp_30, store, cause
):
    storage = pd.DataFrame({"bus": [2], "power_mw": [50], "energy_mwh": [5]}) if store else None
    day = scacopf.schedule(two_buses(ramp_30), hourly({2: loads}), tmp_path / "run", ALONE, storage=storage)
    assert (day.status, day.feasible, day.secure) == ("infeasible", False, False)
    assert 2 in [each["period"] for each in day.unserved_periods]
    assert (
        day.verdict.startswith("Not feasible in ")
        and "Period 2 at 2030-01-15 01:00 is not served" in day.verdict
    )
    assert cause in day.verdict and cause in day.by_period.cause[1]


@pytest.mark.slow
def test_a_violated_outage_is_named_with_its_period(ieee14, hourly, tmp_path):
    options = scacopf.Options(workers=1, violation_price=0.1)
    day = scacopf.schedule(ieee14, hourly({"factor": [0.2, 1.0]}), tmp_path, options)
    assert day.verdict.startswith("Not secure in 1 of 2 periods. In period 2 at 2030-01-15 01:00, ")
    assert day.by_period.secure.tolist() == [True, False] and set(day.violations.period) == {2}


@pytest.mark.slow
def test_ranks_give_the_same_files_as_one_process(day, data, example, mpiexec, tmp_path):
    flags = [word for name, value in example.items() for word in (f"--{name.replace('_', '-')}", value)]
    process = mpiexec(3, "-m", "scacopf", "schedule", data / "ieee14", *flags, "--secure", "--out", tmp_path)
    assert process.returncode == 0, process.stderr
    assert f"{day.cost:,.2f} $\n" in process.stdout and solutions(tmp_path) == solutions(day.folder)
    assert len(solutions(tmp_path)) == 8


@pytest.mark.slow
@pytest.mark.parametrize(("activity", "after"), [("sweep", 8), ("responses", 9)])
def test_a_stopped_schedule_resumes_to_the_same_files(
    day, ieee14, example, tmp_path, monkeypatch, activity, after
):
    monkeypatch.setattr("scacopf.tuning.BATCH_BUSES", 1)

    class Stopping(scacopf.Observer):
        def progress(self, doing, done, total):
            if (doing, done) == (activity, after):
                os.kill(os.getpid(), signal.SIGUSR1)

    options = scacopf.Options(workers=1, secure=True, resume=True)
    with pytest.raises(Interrupted):
        scacopf.schedule(ieee14, out=tmp_path, options=options, observer=Stopping(), **example)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "interrupted"
    with pytest.raises(scacopf.InputError, match="another case"):
        scacopf.schedule(ieee14, out=tmp_path, options=options, **example | {"ramp_rate": 0.05})
    assert scacopf.schedule(ieee14, out=tmp_path, options=options, **example).score == day.score
    assert solutions(tmp_path) == solutions(day.folder)


def test_a_finished_schedule_is_left_alone_and_a_lost_file_is_written_again(day, ieee14, example, tmp_path):
    shutil.copytree(day.folder, folder := tmp_path / "run")
    options = scacopf.Options(workers=1, secure=True, resume=True)
    assert scacopf.schedule(ieee14, out=folder, options=options, **example).seconds == day.seconds
    (folder / "periods" / "002" / "solution2.txt").unlink()
    scacopf.schedule(ieee14, out=folder, options=options, **example)
    assert solutions(folder) == solutions(day.folder)


def test_overwriting_removes_the_earlier_periods_and_nothing_else(day, ieee14, hourly, tmp_path):
    shutil.copytree(day.folder, folder := tmp_path / "run")
    (note := folder / "periods" / "003" / "note.txt").write_text("mine")
    with pytest.raises(scacopf.InputError, match="--overwrite"):
        scacopf.schedule(ieee14, hourly({"factor": [1.0]}), folder, ALONE)
    scacopf.solve(ieee14, folder, scacopf.Options(contingencies="none", overwrite=True))
    assert [file for file in folder.glob("periods/**/*") if file.is_file()] == [note]
    assert not (folder / "by_period.csv").exists() and type(scacopf.load_result(folder)) is scacopf.Result


@pytest.mark.slow
def test_a_warm_start_from_a_schedule(day, ieee14, example, tmp_path):
    options = scacopf.Options(workers=1, secure=True, warm_start=day.folder)
    again = scacopf.schedule(ieee14, out=tmp_path, options=options, **example)
    first = pd.read_csv(tmp_path / "history.csv").objective[0]
    assert first == pytest.approx(day.cost, rel=1e-6) and again.score == pytest.approx(day.score, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("ticks", [3, 300, 1500])
def test_whenever_time_ends_the_verdict_is_that_of_the_files(
    day, ieee14, example, tmp_path, monkeypatch, ticks
):
    looks = iter(range(10**9))
    monkeypatch.setattr("scacopf.timing.source", lambda: 1e-3 * next(looks))
    options = scacopf.Options(workers=1, secure=True, time_limit=1e-3 * ticks)
    short = scacopf.schedule(ieee14, out=tmp_path, options=options, **example)
    monkeypatch.undo()
    checks = [scacopf.evaluate(folder / "case.npz", folder) for folder in sorted(tmp_path.glob("periods/*"))]
    assert short.status == "time limit" and short.score == pytest.approx(
        6 * sum(each.score for each in checks)
    )
    outputs = short.dispatch.query("bus == 2").p_mw
    assert not short.feasible or outputs.diff().abs().max() < 6 * 0.04 * 140 + 0.01
    assert not short.secure or short.cost > day.cost * (1 - 1e-4)


@pytest.mark.parametrize(
    "chosen", [{"method": "paper"}, {"bound": True}, {"load_range": (1, 1.1)}, {"ramp": 0.1}]
)
def test_options_of_one_period_are_refused(ieee14, hourly, tmp_path, chosen):
    with pytest.raises(scacopf.InputError, match=next(iter(chosen))):
        scacopf.schedule(ieee14, hourly({"factor": [1.0]}), tmp_path / "run", scacopf.Options(**chosen))
    assert not (tmp_path / "run").exists()

"""Long schedules, whose periods or windows are whole tasks for the workers."""

import functools
import json
import math
import os
import resource
import shutil
import signal
import subprocess
import sys
import tarfile
import time

import numpy as np
import pandas as pd
import pytest

import scacopf
from scacopf.cli import main
from scacopf.decomposition.windows import Plan, plan_windows
from scacopf.errors import Interrupted
from scacopf.parallel import open_pool
from scacopf.run.log import RunLog
from scacopf.run.window_queue import WindowQueue

ALONE = scacopf.Options(workers=1)
RESUMED = scacopf.Options(workers=1, resume=True)
TABLES = ("by_period", "state_of_charge", "dispatch", "buses", "branches", "outages", "violations")
LOADS = [20, 10, 30, 60, 75, 65, 25, 15, 40, 65, 80, 62, 20]
PEAKS = [60, 50, 70, 100, 120, 110, 65, 55]
"""Above 90 MW the outage binds."""
STORE = "bus,power_mw,energy_mwh,efficiency\n2,15,30,0.98\n"


def tables(folder):
    return {name: (folder / f"{name}.csv").read_bytes() for name in TABLES}


@pytest.fixture
def tied(two_buses, hourly, tmp_path):
    """The arguments of a schedule in three windows, with a store and an outage."""
    (tmp_path / "store.csv").write_text(STORE)
    hourly({2: LOADS}).to_csv(tmp_path / "loads.csv")
    files = {"loads": tmp_path / "loads.csv", "storage": tmp_path / "store.csv"}
    return {"case": two_buses(), **files, "window": 4, "period_folders": False}


@pytest.fixture
def command(tied, tmp_path):
    return [
        *("-m", "scacopf", "schedule", tmp_path / "two.m", "--contingencies", tmp_path / "one.con"),
        *("--loads", tied["loads"], "--storage", tied["storage"], "--window", 4, "--no-period-folders"),
    ]


@pytest.fixture
def whole(tied, tmp_path):
    return scacopf.schedule(out=tmp_path / "whole", options=ALONE, **tied)


class Counting(scacopf.Observer):
    def __init__(self, stop_at=None):
        self.done, self.stop_at = [], stop_at

    def progress(self, activity, done, total):
        self.done.append(done)
        if done == self.stop_at:
            os.kill(os.getpid(), signal.SIGUSR1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("periods", "store_hours", "ramp_rate", "window", "lengths"),
    [
        (7, None, None, None, None),
        (8, None, None, None, {1}),
        (8, None, 1.0, None, {1}),  # No unit can move that far.
        (8, None, None, math.inf, None),
        (96, 4, None, None, None),
        (100, 4, None, None, {24, 28}),
        (192, 8, None, None, {48}),
        (8760, 1000, None, None, {168, 192}),
        (288, None, 0.03, None, {72}),
        (288, None, 0.0, None, None),
        (12, 4, None, 0.5, {2}),
    ],
)
def test_the_windows_suit_the_ties(horizon_of, hourly, periods, store_hours, ramp_rate, window, lengths):
    storage = store_hours and f"bus,power_mw,energy_mwh\n3,10,{10 * store_hours}\n"
    plan = plan_windows(
        horizon_of(hourly({"factor": [1.0] * periods}), None, None, storage, ramp_rate=ramp_rate), window
    )
    assert (plan and {span.periods for span in plan.windows}) == lengths
    assert plan is None or (plan.edges[0], plan.edges[-1]) == (0, periods)


@pytest.mark.slow
def test_periods_that_nothing_ties_are_solved_as_solve_would(two_buses, hourly, tmp_path, monkeypatch):
    monkeypatch.setattr("scacopf.storage.stored_run.LONG_TABLE_BYTES", 0)
    day = scacopf.schedule(two_buses(), hourly({2: PEAKS}), tmp_path / "run", ALONE)
    assert (day.status, day.windows, day.by_period.period.tolist()) == ("converged", 8, [*range(1, 9)])
    for period in (1, 5):
        own = day.folder / "periods" / f"00{period}"
        alone = scacopf.solve(own / "case.npz", tmp_path / str(period), ALONE)
        assert alone.score == pytest.approx(day.by_period.score[period - 1], abs=1e-6)
        for name in ("solution1.txt", "solution2.txt", "buses.csv", "outages.csv"):
            assert (own / name).read_bytes() == (alone.folder / name).read_bytes()
    joint = scacopf.schedule(two_buses(), hourly({2: PEAKS}), tmp_path / "joint", ALONE, window=math.inf)
    assert joint.windows == 1 and day.score == pytest.approx(joint.score, rel=1e-4)
    assert day.verdict == joint.verdict and day.costliest_period("LINE") == joint.costliest_period("LINE")
    assert day.costliest_outages() == pytest.approx(joint.costliest_outages(), rel=1e-2)
    assert day.costliest_outages() == pytest.approx(scacopf.load_result(day).costliest_outages())
    for name in TABLES:
        assert list(getattr(day, name).columns) == list(getattr(joint, name).columns)


@pytest.mark.slow
def test_ramps_and_stores_hold_across_the_seams(two_buses, hourly, tmp_path):
    loads = hourly({2: [150, 140, 150, 190, 235, 235, 215, 190, 150, 180, 215, 200]})
    storage = pd.DataFrame({"bus": [2], "power_mw": [15], "energy_mwh": [30], "efficiency": [0.81]})
    joint, cut = (
        scacopf.schedule(
            two_buses(10, outages=False), loads, tmp_path / name, ALONE, storage=storage, window=hours
        )
        for name, hours in (("joint", math.inf), ("cut", 4))
    )
    assert (cut.status, cut.windows, cut.feasible) == ("converged", 3, True) and "joint solve" in cut.message
    ramps = cut.dispatch.query("bus == 2 and not is_store").p_mw.diff().abs()
    assert ramps.max() < 20.001 and ramps.iloc[4] == pytest.approx(20, abs=1e-3)
    store = cut.state_of_charge
    energy = 15 + (store.charge_mw * 0.9 - store.discharge_mw / 0.9).cumsum()
    assert energy.to_numpy() == pytest.approx(store.energy_mwh, abs=1e-3)
    assert energy.iloc[-1] == pytest.approx(15, abs=1e-3) and energy.between(-0.001, 30.001).all()
    assert abs(energy.iloc[3] - 15) > 5
    assert cut.score > joint.score * (1 - 1e-6)


@pytest.mark.slow
def test_packed_periods_open_when_they_are_asked_for(whole, tmp_path):
    assert len(list(whole.folder.glob("periods/*"))) == 1  # The one that the report shows.
    periods = [scacopf.load_result(whole, number) for number in range(1, 14)]
    scores = [scacopf.evaluate(each.folder / "case.npz", each).score for each in periods]
    assert sum(scores) == pytest.approx(whole.score, rel=1e-12)
    assert [each.buses.load_mw.sum() for each in periods] == pytest.approx(LOADS)
    shutil.rmtree(whole.folder / "periods")
    assert scacopf.explain(whole, "LINE", "10:00").most_loaded[0].after_percent > 60
    assert main(["export", str(whole.folder), "--period", "9", "--to", str(tmp_path / "nine.m")]) == 0
    assert 100 * scacopf.load_case(tmp_path / "nine.m").grid.buses.p_load.sum() == pytest.approx(40)
    assert main(["report", str(whole.folder), "--period", "2"]) == 0
    assert (whole.folder / "periods" / "002" / "report.html").exists()
    with pytest.raises(scacopf.InputError, match="from 1 to 13"):
        scacopf.load_result(whole, 14)
    with tarfile.open(whole.folder / "windows.tar") as archive:
        assert {"header.json", "seam-00005.json", "periods-00009.zip"} < set(archive.getnames())


@pytest.mark.slow
def test_the_report_is_the_same_from_the_tables_alone(whole):
    page = (whole.folder / "report.html").read_bytes()
    assert b"solved in 3 windows" in page and scacopf.write_report(whole).read_bytes() == page
    (whole.folder / "windows.tar").unlink()
    assert scacopf.write_report(whole).read_bytes() == page and scacopf.load_result(whole) == whole


@pytest.mark.slow
def test_ranks_and_staged_files_give_the_same_tables(whole, tied, command, mpiexec, tmp_path, monkeypatch):
    process = mpiexec(4, *command, "--out", tmp_path / "ranks")
    assert process.returncode == 0, process.stderr
    assert "in 3 windows" in process.stdout and tables(tmp_path / "ranks") == tables(whole.folder)
    monkeypatch.setattr("scacopf.tuning.STAGED_SIZE", 0)
    staged = scacopf.schedule(out=tmp_path / "staged", options=ALONE, **tied | {"period_folders": True})
    assert tables(staged.folder) == tables(whole.folder) and not list(staged.folder.glob(".windows*"))
    own = (scacopf.load_result(each, 6).folder / "solution2.txt" for each in (staged, whole))
    assert len({file.read_bytes() for file in own}) == 1 and len(list(staged.folder.glob("periods/*"))) == 13


@pytest.mark.slow
def test_a_stopped_schedule_goes_on_with_the_windows_that_are_left(whole, tied, tmp_path):
    with pytest.raises(Interrupted):
        scacopf.schedule(out=tmp_path / "run", options=RESUMED, observer=Counting(4), **tied)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["status"], summary["score"], summary["done"]["periods"]) == ("interrupted", None, 4)
    for change, message in (({"ramp_rate": 0.5}, "another case"), ({"window": 6}, "other windows")):
        with pytest.raises(scacopf.InputError, match=message):
            scacopf.schedule(out=tmp_path / "run", options=RESUMED, **tied | change)
    with pytest.raises(scacopf.InputError, match="--resume"):
        scacopf.schedule(out=tmp_path / "run", options=ALONE, **tied)
    seen = Counting()
    again = scacopf.schedule(out=tmp_path / "run", options=RESUMED, observer=seen, **tied | {"window": None})
    assert seen.done == [4, 8, 13] and tables(again.folder) == tables(whole.folder)
    assert scacopf.schedule(out=tmp_path / "run", options=RESUMED, **tied).seconds == again.seconds


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "results-00005.zip", "periods-00001.zip", "seam-00005.json"])
def test_what_is_torn_or_damaged_is_solved_again(whole, tied, tmp_path, damage):
    folder = shutil.copytree(whole.folder, tmp_path / "run")
    with tarfile.open(folder / "windows.tar") as archive:
        member = archive.getmember("periods-00009.zip" if damage == "cut" else damage)
    with open(folder / "windows.tar", "r+b") as stream:
        stream.seek(member.offset_data + member.size // 2)
        stream.truncate() if damage == "cut" else stream.write(bytes(40))
    again = scacopf.schedule(out=folder, options=RESUMED, observer=(seen := Counting()), **tied)
    assert tables(folder) == tables(whole.folder) and again.score == whole.score
    assert seen.done[0] == {"cut": 8, "seam-00005.json": 5}.get(damage, 9)
    assert all(scacopf.load_result(again, number).feasible for number in (1, 5, 13))


@pytest.mark.slow
def test_a_kill_and_a_full_disk_lose_nothing(whole, command, tmp_path):
    arguments = [sys.executable, *map(str, command), "--out", tmp_path / "run", "--resume", "--workers", "1"]
    most = (whole.folder / "windows.tar").stat().st_size // 2
    full = subprocess.run(
        arguments,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)),
    )
    assert full.returncode and "add --resume" in full.stderr and "Traceback" not in full.stderr
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and (tmp_path / "run" / "windows.tar").stat().st_size <= most:
            time.sleep(0.01)
        process.kill()
    subprocess.run(arguments, check=True, capture_output=True)
    assert tables(tmp_path / "run") == tables(whole.folder)


@pytest.mark.slow
def test_a_resumed_schedule_adds_what_is_asked_for_now(tied, tmp_path):
    bare = scacopf.schedule(out=tmp_path / "run", options=scacopf.Options(workers=1, solution2=False), **tied)
    assert not (scacopf.load_result(bare, 2).folder / "solution2.txt").exists()
    full = scacopf.schedule(out=bare.folder, options=RESUMED, **tied)
    assert full.score == bare.score and (full.folder / "periods" / "002" / "solution2.txt").exists()
    scacopf.schedule(out=bare.folder, options=RESUMED, **tied | {"period_folders": True})
    assert len(list(bare.folder.glob("periods/*/solution2.txt"))) == 13


@pytest.mark.slow
def test_a_warm_start_from_packed_periods_may_replace_them(whole, tied):
    scacopf.load_result(whole, 12)
    options = scacopf.Options(workers=1, warm_start=whole.folder, overwrite=True)
    again = scacopf.schedule(out=whole.folder, options=options, **tied)
    assert (
        again.score == pytest.approx(whole.score, rel=1e-4)
        and not (again.folder / "periods" / "012").exists()
    )


@pytest.mark.slow
def test_one_period_that_fails_leaves_the_others_secure(two_buses, hourly, tmp_path):
    options = scacopf.Options(workers=1, secure=True)
    day = scacopf.schedule(two_buses(), hourly({2: [60] * 5 + [120, 500, 60]}), tmp_path / "run", options)
    assert (day.status, day.feasible, day.by_period.secure.sum()) == ("infeasible", False, 7)
    assert "Period 7 at 2030-01-15 06:00 is not served: the load is 500.0 MW" in day.verdict
    assert day.message.startswith("In the period at 2030-01-15 06:00: ")


@pytest.mark.slow
def test_a_seam_that_holds_a_period_back_is_no_finding_about_the_grid(two_buses, hourly, tmp_path):
    case, loads = two_buses(10, outages=False), hourly({2: [170] * 5 + [270]})
    assert scacopf.schedule(case, loads, tmp_path / "joint", ALONE).feasible
    day = scacopf.schedule(case, loads, tmp_path / "run", ALONE, window=3)
    assert (day.status, day.feasible) == (
        "stalled",
        False,
    ) and "a longer --window may serve it" in day.verdict


@pytest.mark.slow
@pytest.mark.parametrize("ticks", [3, 150])
def test_whenever_time_ends_the_verdict_is_that_of_the_files(tied, tmp_path, monkeypatch, ticks):
    looks = iter(range(10**9))
    monkeypatch.setattr("scacopf.timing.source", lambda: 1e-3 * next(looks))
    options = scacopf.Options(workers=1, time_limit=1e-3 * ticks)
    short = scacopf.schedule(out=tmp_path / "run", options=options, **tied)
    monkeypatch.undo()
    periods = [scacopf.load_result(short, number) for number in range(1, 14)]
    scores = [scacopf.evaluate(each.folder / "case.npz", each).score for each in periods]
    assert short.status == "time limit" and short.score == pytest.approx(sum(scores))
    assert not short.feasible or short.state_of_charge.energy_mwh.between(-0.01, 30.01).all()
    assert (short.seconds > options.time_limit) == any("too short" in each for each in short.warnings)


@pytest.mark.parametrize("window", [0, -1, np.nan, "day", True])
def test_a_window_that_is_no_length_is_refused(ieee14, hourly, tmp_path, window):
    with pytest.raises(scacopf.InputError, match="window"):
        scacopf.schedule(ieee14, hourly({"factor": [1.0]}), tmp_path / "run", window=window)


def test_names_beyond_ascii_mark_the_tables_once(two_buses, hourly, tmp_path):
    storage = pd.DataFrame({"name": ["Süd"], "bus": [2], "power_mw": [5], "energy_mwh": [5]})
    day = scacopf.schedule(
        two_buses(), hourly({2: LOADS[:4]}), tmp_path / "run", ALONE, storage=storage, window=2
    )
    assert (day.folder / "state_of_charge.csv").read_text().count("\ufeff") == 1
    assert day.state_of_charge.name.tolist() == ["Süd"] * 4
    assert (day.folder / "by_period.csv").read_bytes().startswith(b"time,period,")


def test_a_window_whose_worker_is_stuck_goes_to_another(monkeypatch):
    monkeypatch.setattr("scacopf.run.window_queue.PATIENCE_GROWTH", 100.0)
    plan, log, handed = Plan((0, 1, 2, 3), 0), RunLog(scacopf.Observer()), []

    def seconds_to_sleep(span, _limit):
        handed.append(span.start)
        return 60.0 if handed == [0] else len(handed) / 1000

    with open_pool(functools.partial, time.sleep, 2) as pool:
        queue = WindowQueue(plan, plan.windows, (), pool, lambda: math.inf, log)
        done = [span.start for span, _ in queue.answers(seconds_to_sleep, 2.0, str)]
    assert sorted(done) == [0, 1, 2] and handed.count(0) == 2 and "begun again" in log.warnings[0]

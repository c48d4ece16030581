import json
import os
import shutil
import signal
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scacopf
from scacopf import InputError, Observer, Options
from scacopf.errors import Interrupted
from scacopf.formats.solution import BlockFormatter, as_written
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.requests import Batch, Hint, Write
from scacopf.recourse.starts import WarmStart
from scacopf.recourse.worker import Worker, WorkerSetup
from scacopf.report.columns import COLUMNS
from scacopf.run.signals import WATCH_SECONDS

pytestmark = pytest.mark.slow

SERIAL, RESUME = Options(workers=1), Options(workers=1, resume=True)


class Signalling(Observer):
    """Sends this process a signal midway through an activity, or after an iteration of the SQP."""

    def __init__(self, moment, number=signal.SIGTERM):
        self.moment, self.number = moment, number

    def progress(self, activity, done, total):
        if activity == self.moment and 0 < done < total:
            os.kill(os.getpid(), self.number)

    def row(self, row):
        if row.phase == self.moment == "sqp":
            os.kill(os.getpid(), self.number)


@pytest.fixture(scope="module")
def case(data):
    return scacopf.load_case(data / "ieee14")


@pytest.fixture(scope="module")
def undisturbed(case, tmp_path_factory):
    return scacopf.solve(case, tmp_path_factory.mktemp("undisturbed"), SERIAL)


def interrupted(case, folder, *signalling):
    with pytest.raises(Interrupted, match="--resume"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("scacopf.tuning.BATCH_BUSES", 1)  # On a fast machine, one batch would hold all.
        scacopf.solve(case, folder, SERIAL, observer=Signalling(*signalling))
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(
    ("moment", "number"), [("sweep", signal.SIGTERM), ("sqp", signal.SIGUSR1), ("responses", signal.SIGINT)]
)
def test_a_signal_saves_and_a_resumed_run_finishes(case, undisturbed, tmp_path, moment, number):
    summary = interrupted(case, tmp_path, moment, number)
    assert (summary["status"], summary["complete"], summary["score"]) == ("interrupted", False, None)
    assert summary["done"]["solution1"] and not (tmp_path / "solution2.txt").exists()
    assert (0 < summary["done"]["responses"] < 6) == (moment == "responses")

    result = scacopf.solve(case, tmp_path, RESUME)
    assert result.score == pytest.approx(undisturbed.score, rel=1e-4 if moment == "sqp" else 1e-12)
    assert result.score == pytest.approx(scacopf.evaluate(case, tmp_path).score, rel=1e-12)
    assert not result.warnings
    if moment != "sqp":
        for name in COLUMNS:
            assert getattr(result, name).equals(getattr(undisturbed, name))


def test_damaged_responses_are_solved_again(case, undisturbed, tmp_path):
    interrupted(case, tmp_path, "responses")
    partial = tmp_path / "solution2.partial"
    partial.write_bytes(partial.read_bytes().replace(b"1", b"2"))
    assert "solved again" in scacopf.solve(case, tmp_path, RESUME).warnings[0]
    assert (tmp_path / "solution2.txt").read_bytes() == (undisturbed.folder / "solution2.txt").read_bytes()


def test_resume_starts_afresh_and_leaves_a_finished_run_as_it_is(case, undisturbed, tmp_path):
    first = scacopf.solve(case, tmp_path, RESUME)
    written = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir() if file.name != "case.npz"}
    other = replace(RESUME, method="paper", tolerance=0.1, time_limit=1e-3, warm_start=tmp_path / "gone")
    assert scacopf.solve(case, tmp_path, other) == first and first.score == undisturbed.score
    assert {file: file.stat().st_mtime_ns for file in written} == written


def test_a_resume_adds_what_a_finished_run_lacks_and_loses_nothing(case, undisturbed, tmp_path):
    first = scacopf.solve(case, tmp_path, replace(SERIAL, bound=True, solution2=False))
    (tmp_path / "buses.csv").unlink()
    again = scacopf.solve(case, tmp_path, replace(RESUME, tolerance=0.5))
    assert (again.score, again.lower_bound) == (first.score, first.lower_bound)
    for name in ("solution2.txt", "buses.csv", "outages.csv"):
        assert (tmp_path / name).read_bytes() == (undisturbed.folder / name).read_bytes()


def test_a_resume_does_not_hide_that_the_base_case_was_cut_short(case, tmp_path):
    for options in (replace(SERIAL, time_limit=1e-3), RESUME):
        result = scacopf.solve(case, tmp_path, replace(options, contingencies="none"))
        assert (result.status, result.cost_of_security) == ("time limit", None)
        assert any("did not converge" in warning for warning in result.warnings)


def test_with_overwrite_a_checkpoint_of_another_case_is_replaced(case, undisturbed, tmp_path):
    folder = shutil.copytree(undisturbed.folder, tmp_path / "run")
    result = scacopf.solve(case, folder, replace(RESUME, overwrite=True, contingencies="none"))
    assert result.score == pytest.approx(undisturbed.score_without_outages)


def test_a_checkpoint_of_another_case_is_refused(case, undisturbed):
    with pytest.raises(InputError, match="another case"):
        scacopf.solve(replace(case, outages=case.outages[1:]), undisturbed.folder, RESUME)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:300] + b"?" + b[301:]]
)
def test_a_damaged_checkpoint_is_refused(case, undisturbed, tmp_path, damage):
    (tmp_path / "checkpoint.npz").write_bytes(damage((undisturbed.folder / "checkpoint.npz").read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        scacopf.solve(case, tmp_path, RESUME)


def test_a_pickle_in_a_checkpoint_is_not_loaded(case, tmp_path):
    np.savez(tmp_path / "checkpoint.npz", header=np.array([{"format_version": 1}], dtype=object))
    with pytest.raises(InputError, match="damaged"):
        scacopf.solve(case, tmp_path, RESUME)


def test_two_runs_never_share_a_folder(case, tmp_path):
    refusals = []

    class Intruding(Observer):
        def row(self, row):
            with pytest.raises(InputError, match="Another run") as refusal:
                scacopf.solve(case, tmp_path, Options(overwrite=True))
            refusals.append(refusal)

    assert scacopf.solve(case, tmp_path, SERIAL, observer=Intruding()).feasible and refusals


@pytest.mark.parametrize("factor", [1.0, 1.02])
def test_a_warm_start_begins_near_a_secure_dispatch(case, undisturbed, tmp_path, factor):
    buses = replace(case.grid.buses, p_load=factor * case.grid.buses.p_load)
    other = replace(case, grid=replace(case.grid, buses=buses), outages=case.outages[::-1])
    cold = scacopf.solve(other, tmp_path / "cold", SERIAL)
    warm = scacopf.solve(other, tmp_path / "warm", replace(SERIAL, warm_start=undisturbed.folder))
    first_sweep = (warm.folder / "history.csv").read_text().splitlines()[2].split(",")
    assert float(first_sweep[3]) < 1.3 * cold.score
    assert warm.score == pytest.approx(cold.score, rel=1e-3)


def test_a_refused_ipopt_option_leaves_the_earlier_run(case, undisturbed):
    with pytest.raises(InputError, match="max_itter"):
        scacopf.solve(case, undisturbed.folder, Options(overwrite=True, ipopt_options={"max_itter": 3}))
    assert (undisturbed.folder / "solution2.txt").exists()


def test_a_run_survives_an_ipopt_that_never_converges(case, tmp_path):
    result = scacopf.solve(case, tmp_path, replace(SERIAL, ipopt_options={"max_iter": "1", "tol": 1}))
    assert result.feasible and any("did not converge" in warning for warning in result.warnings)


def test_an_outage_that_fails_is_retried_and_counted(case):
    worker = Worker(WorkerSetup(case, {}, as_written, BlockFormatter(case.grid).format, str))
    broken = WarmStart(np.empty(0), np.array([10**6]), np.array([1j]))
    reply = worker.reply(case.start, Batch(Write(Effort(-1.0)), np.array([0]), np.ones(1), {0: Hint(broken)}))
    assert (reply.work.counts["retries"], reply.work.counts["fallbacks"]) == (1, 0)
    assert reply.content.methods[0] != Method.FALLBACK


@pytest.mark.parametrize("method", ["paper", "esqm", "sl1qp"])
def test_a_published_master_resumes_from_its_iterate(case, tmp_path, monkeypatch, method):
    monkeypatch.setattr("scacopf.tuning.PUBLISHED_ITERATIONS", 6)

    class Stopping(Observer):
        def row(self, row):
            if (row.phase, row.iteration) == ("sqp", 4):
                os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(Interrupted):
        scacopf.solve(case, tmp_path, replace(SERIAL, method=method), observer=Stopping())
    result = scacopf.solve(case, tmp_path, replace(RESUME, method=method))
    history = pd.read_csv(tmp_path / "history.csv")
    sweeps = history.objective[history.phase == "sweep"].tolist()
    assert (result.status, result.iterations) == ("iteration limit", 6) and sweeps[1] < 0.9 * sweeps[0]


def test_a_run_deletes_only_its_own_unfinished_files(case, tmp_path):
    others = [tmp_path / name for name in (".notes.partial", ".thesis.tex.0123abcd.partial")]
    own = tmp_path / ".solution1.txt.0123abcd.partial"
    for file in (*others, own):
        file.write_text("text")
    scacopf.solve(case, tmp_path, replace(SERIAL, contingencies="none"))
    assert all(file.exists() for file in others) and not own.exists()


def test_a_stop_that_a_library_turns_into_an_error_still_saves_the_run(ieee14, tmp_path):
    class Importing(scacopf.Observer):
        def activity(self, text):
            try:
                if text.startswith("Solving the base case"):
                    signal.raise_signal(signal.SIGUSR1)
            except BaseException as stop:
                raise ImportError("initialization failed") from stop

    with pytest.raises(scacopf.ScacopfError, match="Stopped by SIGUSR1"):
        scacopf.solve(ieee14, tmp_path, scacopf.Options(workers=1), observer=Importing())
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "interrupted"


def test_a_stop_file_stops_the_run_once(case, undisturbed, tmp_path):
    request = tmp_path / "stop.request"

    class Requesting(Observer):
        def row(self, row):
            if row.phase == "sweep" and not request.exists():
                request.touch()
                time.sleep(3 * WATCH_SECONDS)

    with pytest.raises(Interrupted, match=r"Stopped by .*stop\.request\. Add --resume"):
        scacopf.solve(case, tmp_path, SERIAL, observer=Requesting())
    assert not request.exists()
    assert scacopf.solve(case, tmp_path, RESUME).score == pytest.approx(undisturbed.score, rel=1e-12)

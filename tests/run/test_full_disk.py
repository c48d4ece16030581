"""A disk that really fills in the middle of a run."""

import os
import resource
import subprocess
import sys

import pytest

import scacopf
from scacopf import Observer, Options, ScacopfError

pytestmark = pytest.mark.slow

SERIAL, RESUME = Options(workers=1), Options(workers=1, resume=True)
RESULTS = ("solution1.txt", "solution2.txt", "outages.csv", "dispatch.csv", "buses.csv")


@pytest.fixture
def disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted")
    yield folder
    subprocess.run(["umount", folder], check=True)


class Filling(Observer):
    """Takes all the room on the disk, at every event from the first at which `is_due` holds."""

    def __init__(self, disk, is_due):
        self.ballast, self.is_due = disk / "ballast", is_due

    def row(self, row):
        self._see(row.phase)

    def progress(self, activity, done, total):
        self._see(activity)

    def _see(self, event):
        if self.ballast.exists() or self.is_due(event):
            with open(self.ballast, "ab") as file:
                disk = os.statvfs(self.ballast)
                file.write(bytes(disk.f_bavail * disk.f_frsize))


def fill_and_resume(case, disk, is_due, file):
    filling, run = Filling(disk, is_due), disk / "run"
    with pytest.raises(ScacopfError, match=rf"{file}: cannot be written \(No space.*Free some.*--resume"):
        scacopf.solve(case, run, SERIAL, observer=filling)
    assert not (run / "summary.json").exists() and not list(run.glob(".*.partial"))
    filling.ballast.unlink()
    return scacopf.solve(case, run, RESUME)


def assert_same_files(one, other):
    for name in RESULTS:
        assert (one / name).read_bytes() == (other / name).read_bytes(), name
    assert (one / "report.html").exists() and not (one / "solution2.partial").exists()


@pytest.mark.parametrize(
    ("event", "file"),
    [
        ("base", "checkpoint.npz"),
        ("sqp", "checkpoint.npz"),
        ("responses", "solution2.txt"),
        ("final", r"\.csv"),
    ],
)
def test_a_run_resumes_to_the_same_files(ieee14, secure, disk, event, file):
    assert_same_files(fill_and_resume(ieee14, disk, event.__eq__, file).folder, secure.folder)


def save_after_every_outage(monkeypatch):
    monkeypatch.setattr("scacopf.tuning.BATCH_BUSES", 1)
    monkeypatch.setattr("scacopf.storage.checkpointer.LEAST_INTERVAL_SECONDS", 0.0)
    monkeypatch.setattr("scacopf.storage.checkpointer.INTERVAL_PER_SAVE", 0)


def has_text(disk, activity):
    partial = disk / "run" / "solution2.partial"
    return lambda event: event == activity and partial.exists() and partial.stat().st_size > 0


def test_text_after_the_last_checkpoint_is_written_again(ieee14, secure, disk, monkeypatch):
    save_after_every_outage(monkeypatch)
    resumed = fill_and_resume(ieee14, disk, has_text(disk, "responses"), "(solution2.txt|checkpoint.npz)")
    assert_same_files(resumed.folder, secure.folder)
    assert resumed.warnings == secure.warnings


@pytest.mark.parametrize("file", ["solution2.partial", "checkpoint.npz"])
def test_a_run_that_stops_within_its_draft_gets_the_same_responses(data, disk, tmp_path, monkeypatch, file):
    """They may come in another order."""
    monkeypatch.setattr("scacopf.tuning.DRAFT_SIZE", 0)
    case = scacopf.load_case(data / "ieee14", "n-1")
    whole = scacopf.solve(case, tmp_path / "whole", SERIAL)
    save_after_every_outage(monkeypatch)
    if file != "checkpoint.npz":
        monkeypatch.setattr("scacopf.storage.checkpointer.LEAST_INTERVAL_SECONDS", float("inf"))
    resumed = fill_and_resume(case, disk, has_text(disk, "sweep"), file)
    assert resumed.score == whole.score
    for name in ("solution1.txt", "solution2.txt"):
        one, other = ((run.folder / name).read_text().split("--contingency") for run in (resumed, whole))
        assert sorted(one) == sorted(other)


def test_the_command_names_a_limit_on_file_size(data, secure, tmp_path):
    most = (secure.folder / "report.html").stat().st_size // 2
    process = subprocess.run(
        [sys.executable, "-m", "scacopf", "solve", data / "ieee14", "--workers=1", "--out", tmp_path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)),
        capture_output=True,
        text=True,
    )
    assert process.returncode == 1 and "Traceback" not in process.stderr
    assert "Raise the limit on file size" in process.stderr and "--resume" in process.stderr
    assert_same_files(scacopf.solve(data / "ieee14", tmp_path, RESUME).folder, secure.folder)

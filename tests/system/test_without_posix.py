"""Runs in which master and workers lack the names that only POSIX has."""

import json
import time

import psutil
import pytest

import scacopf

POOL = """
import os, pathlib, time, handlers
from scacopf.parallel import GivenUp, open_pool
with open_pool(handlers.caller, None, 2) as pool:
"""
HELD_UP = """
import sys, time, scacopf
class Wait(scacopf.Observer):
    def row(self, row):
        if row.phase == "sweep":
            print("waiting", flush=True)
            sys.stdin.read()
scacopf.solve(sys.argv[1], sys.argv[2], workers=2, observer=Wait())
"""


def finished(process):
    try:
        output, errors = process.communicate(timeout=240)
    finally:
        process.kill()
    return process.returncode, output, errors


def test_the_version_is_printed(without_posix):
    assert finished(without_posix("-m", "scacopf", "--version")) == (
        0,
        f"scacopf {scacopf.__version__}\n",
        "",
    )


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["kill", "stop file"])
def test_a_run_keeps_another_out_and_is_resumed_with_two_workers(without_posix, data, tmp_path, ending):
    case, folder = data / "ieee14", tmp_path / "run"
    command = ["-m", "scacopf", "solve", case, "--out", folder, "--workers", 2, "--resume"]
    with without_posix("-c", HELD_UP, case, folder) as first:
        try:
            assert first.stdout.readline() == "waiting\n", first.stderr.read()
            if ending == "kill":
                status, _, errors = finished(without_posix(*command))
                assert status == 2 and f"Another run is using the folder (process {first.pid}" in errors
            else:
                (folder / "stop.request").touch()
                time.sleep(1.5)
                assert "Stopped by" in finished(first)[2]
        finally:
            first.kill()
    assert (folder / "checkpoint.npz").exists()
    status, _, errors = finished(without_posix(*command))
    assert status == 0, errors
    assert set(json.loads((folder / "summary.json").read_text())["worker_seconds"]) <= {
        "worker 1",
        "worker 2",
    }
    scacopf.solve(case, tmp_path / "usual", workers=1)
    for name in ("solution1.txt", "solution2.txt"):
        assert (folder / name).read_bytes() == (tmp_path / "usual" / name).read_bytes()


def test_dead_and_stuck_workers_are_replaced(without_posix, tmp_path):
    program = POOL + (
        "    exits = (os._exit, 7)\n"
        "    for task, cause in ((exits, 'exit status 7'), ((time.sleep, 60), 'did not answer')):\n"
        "        [(_, outcome)] = pool.stream([task], patience=lambda _: 60 if task is exits else 0.2)\n"
        "        assert isinstance(outcome, GivenUp) and cause in outcome.cause, outcome\n"
        "    for worker in pool._workers:\n"
        "        worker.process.kill()\n"
        "    assert [result for _, result in pool.stream([(abs, -1)] * 8)] == [1] * 8\n"
        "    assert pool.submit((os.write, 1, b'printed')).result() == 7\n"
        "    assert pool.submit((bytes, large := os.urandom(5_000_000))).result() == large\n"
    )
    assert finished(without_posix("-c", program, cwd=tmp_path)) == (0, "", "printed")


def test_a_busy_worker_ends_with_its_master(without_posix, tmp_path):
    program = POOL + (
        "    pool.submit((handlers.announce_and_sleep, pathlib.Path('pid')))\n"
        "    handlers.wait_for_file(pathlib.Path('pid'))\n"
        "    print(flush=True); input()\n"
    )
    with without_posix("-c", program, cwd=tmp_path) as master:
        try:
            assert master.stdout.readline() == "\n"
            assert len(psutil.Process(master.pid).children()) == 2
        finally:
            master.kill()
        master.communicate(timeout=20)  # The workers hold its standard error open as long as they live.

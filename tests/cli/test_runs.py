"""`solve`, `assess` and `evaluate`, around one run under MPI."""

import csv
import json
import pty
import shlex
import shutil
import termios
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import pytest

from scacopf import load_case
from scacopf.formats.solution import format_solution1, read_solution1

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case(data):
    return data / "ieee14"


@pytest.fixture(scope="module")
def solved(mpiexec, case, tmp_path_factory):
    """The folder and the process of the run."""
    folder = tmp_path_factory.mktemp("solved")
    process = mpiexec(3, "-m", "scacopf", "solve", case, "--out", folder, "--verbose")
    assert process.returncode == 0, process.stderr
    return folder, process


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_evaluate_confirms_the_summary(command, case, solved):
    folder, _ = solved
    process = command("evaluate", case, folder, "--json")
    assert process.returncode == 0
    evaluation, summary = json.loads(process.stdout), summary_of(folder)
    assert evaluation["feasible"] is summary["feasible"] is True
    for figure in ("score", "cost", "penalty"):
        assert evaluation[figure] == pytest.approx(summary[figure], abs=1e-9 * summary["score"])
    assert {"format_version", "status", "iterations", "seconds", "options", "versions"} <= set(summary)


def test_the_table_and_the_result_are_printed_once(solved):
    folder, process = solved
    rows = [line for line in process.stdout.splitlines() if line[:4].strip().isdecimal()]
    assert len(rows) == len((folder / "history.csv").read_text().splitlines()) - 1
    assert process.stdout.count(f"{summary_of(folder)['score']:,.2f} $/h\ncost") == 1
    assert process.stderr == ""


def test_an_earlier_run_is_replaced_only_on_request(command, case, solved, tmp_path):
    folder = shutil.copytree(solved[0], tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    refused = command("solve", case, "--out", folder)
    assert refused.returncode == 2 and "--overwrite" in refused.stderr
    assert contents(folder) == before

    flags = ["--overwrite", "--no-solution2", "--workers", 1, "--mu", 1e8, "--time-limit", 200]
    assert command("solve", case, "--out", folder, *flags).returncode == 0
    assert set(contents(folder)) == set(before) - {"solution2.txt"}
    given = {"solution2": False, "workers": 1, "mu": 1e8, "time_limit": 200}
    assert summary_of(folder)["options"].items() >= given.items()


def test_assess_keeps_the_dispatch_and_shows_a_bar_on_a_terminal(command, case, solved, tmp_path):
    dispatch = solved[0] / "solution1.txt"
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with ThreadPoolExecutor(1) as reader:
        shown = reader.submit(read_screen, screen)
        with open(terminal, "w") as stream:
            arguments = ["--dispatch", dispatch, "--out", tmp_path, "--workers", 1]
            process = command("assess", case, *arguments, stderr=stream)
    assert process.returncode == 0, shown.result()
    assert "0/6" in shown.result()
    assert (tmp_path / "solution1.txt").read_bytes() == dispatch.read_bytes()
    assert summary_of(tmp_path)["score"] == pytest.approx(summary_of(solved[0])["score"], rel=1e-3)


def read_screen(descriptor):
    text = b""
    with open(descriptor, "rb", buffering=0) as screen, suppress(OSError):
        while chunk := screen.read(4096):
            text += chunk
    return text.decode()


def test_evaluate_names_a_breach_and_fails(command, case, solved, tmp_path):
    folder, grid = shutil.copytree(solved[0], tmp_path / "run"), load_case(case).grid
    base = read_solution1(folder / "solution1.txt", grid)
    voltages = base.v.copy()
    voltages[13] = 1.5
    (folder / "solution1.txt").write_bytes(format_solution1(grid, replace(base, v=voltages)))
    process = command("evaluate", case, folder)
    assert process.returncode == 1
    assert "voltage, bus 14" in process.stdout


def test_evaluate_refuses_a_missing_file(command, case, solved, tmp_path):
    shutil.copy(solved[0] / "solution1.txt", tmp_path)
    process = command("evaluate", case, tmp_path)
    assert process.returncode == 2 and "solution2.txt" in process.stderr


def test_the_run_ends_with_its_verdict_and_a_command_that_works(command, solved):
    folder, process = solved
    assert summary_of(folder)["verdict"] in process.stdout
    assert set(summary_of(folder)["worker_seconds"]) <= {"rank 1", "rank 2"}
    program, *arguments = shlex.split(process.stdout.splitlines()[-1])
    explained = command(*arguments)
    assert (program, arguments[0], explained.returncode) == ("scacopf", "explain", 0)
    assert "Units at limits" in explained.stdout and "output of unit 1 at bus 1" in explained.stdout


def test_compare_keeps_a_folders_name_as_text(command, solved, tmp_path):
    shutil.copytree(solved[0], tmp_path / "=cmd()")
    first, _, mean = csv.DictReader(
        command("compare", "=cmd()", solved[0], "--csv", cwd=tmp_path).stdout.splitlines()
    )
    assert first["run"] == "'=cmd()" and float(mean["score"]) == pytest.approx(summary_of(solved[0])["score"])
    assert json.loads(command("compare", tmp_path, "--json").stdout)["finished"] == 1


@pytest.mark.parametrize("arguments", [["report"], ["compare"], ["explain", "LINE-1-2-1"]])
def test_a_folder_without_a_run_is_bad_input(command, tmp_path, arguments):
    process = command(arguments[0], tmp_path, *arguments[1:])
    assert process.returncode == 2 and "holds no run" in process.stderr


def test_a_runs_own_list_is_kept_and_its_labels_cannot_steer_the_terminal(command, case, tmp_path):
    (tmp_path / "own.con").write_text(
        "CONTINGENCY -a\x1b[2J\nOPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1\nEND\nEND\n"
    )
    solving = command("solve", case, "--contingencies", "own.con", "--out=-run", "--workers=1", cwd=tmp_path)
    assert "explain -- ./-run '-a\\x1b[2J'" in solving.stdout and "\x1b" not in solving.stdout
    (tmp_path / "own.con").unlink()
    evaluation = json.loads(command("evaluate", case, tmp_path / "-run", "--json").stdout)
    assert (evaluation["outages"], evaluation["score"]) == (
        1,
        pytest.approx(summary_of(tmp_path / "-run")["score"]),
    )

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("psutil")
pytest.importorskip("tabulate")

SCRIPT = Path(__file__).parents[2] / "scripts" / "benchmark.py"


@pytest.mark.slow
def test_the_case_with_a_target_is_measured_and_its_tables_can_be_printed_again(data, mpiexec, tmp_path):
    targets = tmp_path / "targets.csv"
    targets.write_text("case,seconds\nieee14,200\n")
    command = [sys.executable, SCRIPT, data, "--only", "cases", "--out", tmp_path]
    first = subprocess.run([*command, "--targets", targets], capture_output=True, text=True)
    assert first.returncode == 0, first.stderr

    *earlier, row = map(json.loads, (tmp_path / "rows.jsonl").read_text().splitlines())
    assert {each["name"] for each in (*earlier, row)} == {"ieee14"}
    assert row["feasible"]
    assert row["evaluated"] == pytest.approx(row["score"])
    assert row["options"]["time_limit"] == 200
    assert len(row["megabytes"]) == 3
    assert f"{row['score']:,.2f}" in first.stdout
    assert "| yes " in first.stdout
    assert not list(tmp_path.rglob("solution2.txt"))

    with (tmp_path / "rows.jsonl").open("a") as file:
        file.write('{"name": "cut sh')
    assert subprocess.run([*command, "--tables"], capture_output=True, text=True).stdout == first.stdout


@pytest.mark.slow
def test_a_textbook_grid_is_measured_priced_and_secure(data, tmp_path):
    command = [
        SCRIPT,
        data,
        "--only",
        "textbook",
        "--textbook-cases",
        "pglib_opf_case5_pjm",
        "--out",
        tmp_path,
    ]
    ended = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    priced, secure = map(json.loads, (tmp_path / "rows.jsonl").read_text().splitlines())
    assert ended.returncode == 0 and f"{priced['score']:,.2f}" in ended.stdout, ended.stderr
    assert secure["options"]["secure"] and secure["violated"] == len(secure["unsecurable"]) > 0


@pytest.mark.slow
@pytest.mark.usefixtures("mpiexec")
def test_double_outages_are_recorded_and_replayed(data, tmp_path):
    command = [SCRIPT, data, "--only", "pairs", "--scaling-case", "ieee14", "--pairs", "8", "--out", tmp_path]
    ended = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    assert ended.returncode == 0 and "ieee14, 8" in ended.stdout, ended.stderr
    row = json.loads((tmp_path / "rows.jsonl").read_text())
    assert row["rank 0"] > 0 and 0 < row["efficiency"] < 1 and row["violated"] <= 8


def test_the_replay_is_bound_by_the_work_by_the_longest_outage_and_by_rank_0(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    from benchmarks.simulation import run_seconds, stages_seconds
    from benchmarks.trace import Stage

    def stage(seconds, **details):
        return Stage(50.0, seconds, seconds, **details)

    def stage_seconds(stage, workers):
        return stages_seconds([stage], workers)

    even = stage([1.0] * 100, setup=0.5)
    assert [stage_seconds(even, n) for n in (1, 2, 100)] == pytest.approx([100.5, 50.5, 1.5], abs=0.05)
    assert stage_seconds(stage([30.0] + [1.0] * 99), 1000) == pytest.approx(30, abs=0.05)
    assert stage_seconds(stage([1.0] * 100, answer_seconds=0.2), 1000) == pytest.approx(21, abs=0.05)
    assert run_seconds(107.0, [even, even], 100) == pytest.approx(7 + 1.5 + 1, abs=0.1)


@pytest.mark.slow
def test_a_recorded_run_holds_every_outage_of_its_sweeps(data, mpiexec, tmp_path):
    trace, out = tmp_path / "trace.json", tmp_path / "run"
    ended = mpiexec(
        3, "-m", "benchmarks.recording", trace, "solve", data / "ieee14", "--out", out, cwd=SCRIPT.parent
    )
    assert ended.returncode == 0, ended.stderr
    stages, summary = json.loads(trace.read_text()), json.loads((out / "summary.json").read_text())
    assert len(stages[0]["seconds"]) == summary["outages"]
    assert sum(sum(stage["seconds"]) for stage in stages) == pytest.approx(summary["task_seconds"])

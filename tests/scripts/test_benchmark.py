import json
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("psutil")
pytest.importorskip("tabulate")

SCRIPT = Path(__file__).parents[2] / "scripts" / "benchmark.py"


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


def test_the_estimate_gives_each_phase_one_worker_per_outage_at_most(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    from benchmarks.estimate import seconds_on

    each = {"sweeps": 20.0, "working_set": 8.0, "responses": 10.0, "prices": 2.0}
    run = {
        **{"wall": 45.0, "task_seconds": 80.0, "pool": {"workers": 2}, "outages": 100},
        "worker_seconds": {"rank 1": each, "rank 2": each},
        "history": [{"phase": "sweep", "outages": 100}, {"phase": "sqp", "outages": 4}],
    }
    assert seconds_on(run, 3) == pytest.approx(45)
    assert seconds_on(run, 1000) == pytest.approx(5 + (40 + 20) / 100 + (16 + 4) / 4)

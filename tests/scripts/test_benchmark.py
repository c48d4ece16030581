import json
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("psutil")
pytest.importorskip("tabulate")

SCRIPT = Path(__file__).parents[2] / "scripts" / "benchmark.py"


def test_a_case_is_measured_and_its_tables_can_be_printed_again(data, mpiexec, tmp_path):
    targets = tmp_path / "targets.csv"
    targets.write_text("case,seconds,score,source\nieee14,200,1,out of reach\n")
    command = [sys.executable, SCRIPT, data, "--only", "cases", "--cases", "ieee14", "--out", tmp_path]
    first = subprocess.run([*command, "--targets", targets], capture_output=True, text=True)
    assert first.returncode == 0, first.stderr

    row = json.loads((tmp_path / "rows.jsonl").read_text().splitlines()[-1])
    assert row["feasible"]
    assert row["evaluated"] == pytest.approx(row["score"])
    assert row["options"]["time_limit"] == 200
    assert len(row["megabytes"]) == 3
    assert f"{row['score']:,.2f}" in first.stdout
    assert "| no " in first.stdout
    assert not list(tmp_path.rglob("solution2.txt"))

    with (tmp_path / "rows.jsonl").open("a") as file:
        file.write('{"name": "cut sh')
    assert subprocess.run([*command, "--tables"], capture_output=True, text=True).stdout == first.stdout

import json
import socket

import cyipopt
import pytest


@pytest.mark.slow
def test_doctor_reports_the_installation(command):
    process = command("doctor")
    assert (process.returncode, process.stderr) == (0, "")
    assert process.stdout.startswith("scacopf ")
    for fact in (".".join(map(str, cyipopt.IPOPT_VERSION)), socket.gethostname(), "solved on 1 of 1 ranks"):
        assert fact in process.stdout


@pytest.mark.slow
def test_doctor_hears_from_every_rank(mpiexec):
    job = mpiexec(3, "-m", "scacopf", "doctor", "--json")
    assert job.returncode == 0, job.stderr
    report = json.loads(job.stdout)
    assert report["healthy"]
    assert len(report["ranks"]) == 3
    for rank in report["ranks"]:
        assert (rank["host"], rank["threads"], rank["fault"]) == (socket.gethostname(), 1, None)
        assert rank["mpi"] and rank["linear_solvers"]


def test_doctor_names_a_broken_ipopt(command, tmp_path, monkeypatch):
    (tmp_path / "cyipopt.py").write_text("import ctypes\nctypes.CDLL('libipopt-missing.so')\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    process = command("doctor")
    assert process.returncode == 1
    assert "solved on 0 of 1 ranks" in process.stdout
    assert "libipopt-missing.so" in process.stderr

"""The package, installed outside the checkout, runs its main job. Dependencies are this environment's."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parent.parent
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, **settings):
    process = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300, **settings)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


def install_and_solve(source, folder, **variables):
    """The summary of a run on the shipped 14-bus case."""
    target = folder / "installed"
    run(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", target, source, cwd=folder)
    outside = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(target)} | variables}
    origin = run(sys.executable, "-c", "import scacopf; print(scacopf.__file__)", **outside)
    assert Path(origin.strip()).is_relative_to(target)
    run(target / "bin" / "scacopf", "example", "case", "--case", "ieee14", **outside)
    run(target / "bin" / "scacopf", "solve", "case", "--out", "run", "--workers", 1, **outside)
    return json.loads((folder / "run" / "summary.json").read_text())


def test_from_a_wheel(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, CHECKOUT)
    (wheel,) = tmp_path.glob("*.whl")
    assert install_and_solve(wheel, tmp_path)["feasible"]


def test_from_a_git_url(tmp_path):
    """This installs the last commit. It leaves out compiling the kernels, which the wheel's test covers."""
    if not (shutil.which("git") and (CHECKOUT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    assert install_and_solve(f"git+{CHECKOUT.as_uri()}", tmp_path, NUMBA_DISABLE_JIT="1")["feasible"]

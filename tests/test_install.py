"""The package, installed outside the checkout, runs its main job. Dependencies are this environment's."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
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


@pytest.mark.slow
def test_from_a_wheel(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, CHECKOUT)
    (wheel,) = tmp_path.glob("*.whl")
    assert install_and_solve(wheel, tmp_path)["feasible"]


def test_from_a_git_url(tmp_path):
    """This installs the last commit. It leaves out compiling the kernels, which the wheel's test covers."""
    if not (shutil.which("git") and (CHECKOUT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    assert install_and_solve(f"git+{CHECKOUT.as_uri()}", tmp_path, NUMBA_DISABLE_JIT="1")["feasible"]


@pytest.mark.slow
def test_a_sites_own_cyipopt_is_not_overwritten(tmp_path):
    """With the stand-in installed, pip finds the requirement of the third party's wheel met."""
    stand_in = CHECKOUT / "packaging" / "site-ipopt"
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, stand_in)
    (wheel,) = tmp_path.glob("*.whl")
    assert all(".dist-info/" in name for name in zipfile.ZipFile(wheel).namelist())
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "site")
    pip = (sys.executable, "-m", "pip", "--python", tmp_path / "site", "install", "--no-index", "--no-deps")
    run(*pip, wheel)
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    (requirement,) = (each for each in project["dependencies"] if "ipopt" in each)
    assert "already satisfied" in run(*pip, requirement)


@pytest.mark.parametrize("target", ["demo", "test"])
@pytest.mark.parametrize("minor", [10, 14])
def test_make_refuses_another_python_first(tmp_path, target, minor):
    (tmp_path / "sitecustomize.py").write_text(f"import sys\nsys.version_info = (3, {minor}, 0)\n")
    command = ["make", "-C", CHECKOUT, target, f"VENV={tmp_path / 'venv'}", f"PYTHON={sys.executable}"]
    made = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert (
        made.returncode and f"3.13, and this is 3.{minor}" in made.stderr and not (tmp_path / "venv").exists()
    )

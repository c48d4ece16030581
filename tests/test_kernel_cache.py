"""The cache of compiled kernels, in fresh processes, on a kernel that compiles in a moment."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scacopf
from scacopf import kernel_cache

pytestmark = pytest.mark.slow

PROGRAM = """
import resource, sys
import numpy as np
from scacopf import kernel_cache
from scacopf.physics import flows
if len(sys.argv) > 1:
    kernel_cache.cache_folder()
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
beyond = flows.excesses(np.array([3 + 4j]), np.ones(1), np.ones(1), np.zeros(1, int), np.zeros(1, bool))
compiled = len(flows._excesses.stats.cache_misses)
print(beyond[0], compiled, kernel_cache.cache_folder(), *kernel_cache.troubles, sep="\\n")
"""


def start(*arguments, before=None, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-c", PROGRAM, *map(str, arguments)]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, text=True, preexec_fn=before, cwd="/"
    )


def outcome(process):
    """Whether it compiled, its folder, and its troubles."""
    value, compiled, folder, *troubles = process.communicate()[0].splitlines()
    assert (process.returncode, value) == (0, "4.0")
    return int(compiled), folder, troubles


def test_one_of_many_cold_processes_compiles_and_another_processor_keeps_apart(tmp_path):
    outcomes = [outcome(each) for each in [start(NUMBA_CACHE_DIR=tmp_path) for _ in range(4)]]
    assert sum(compiled for compiled, _, _ in outcomes) == 1
    compiled, folder, _ = outcome(start(NUMBA_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic"))
    assert compiled and folder != outcomes[0][1]
    for file in Path(outcomes[0][1]).rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [outcome(start(NUMBA_CACHE_DIR=tmp_path))[0] for _ in range(2)] == [1, 0]


def test_a_disk_that_is_full_or_fills_costs_only_the_cache(tmp_path):
    _, _, troubles = outcome(start(100, NUMBA_CACHE_DIR=tmp_path))
    assert "cannot be stored" in troubles[0]
    full = start(before=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)), PYTHONDONTWRITEBYTECODE=1)
    _, folder, troubles = outcome(full)
    assert folder == "None" and "every run compiles" in troubles[-1]


@pytest.mark.parametrize("mode", [0o700, 0o777])
def test_without_a_writable_installation_and_home_only_a_private_folder_serves(tmp_path, mode):
    """Root may write anywhere, but not into a folder that is a file."""
    copy = shutil.copytree(
        Path(scacopf.__file__).parent, tmp_path / "scacopf", ignore=shutil.ignore_patterns("__pycache__")
    )
    (blocked := copy / "__pycache__").touch()
    (private := tmp_path / f"scacopf-{os.getuid()}").mkdir()
    private.chmod(mode)
    variables = {"NUMBA_CACHE_DIR": blocked, "HOME": blocked, "XDG_CACHE_HOME": "", "TMPDIR": tmp_path}
    _, folder, troubles = outcome(start(PYTHONPATH=tmp_path, **variables))
    assert folder.startswith(str(private) if mode == 0o700 else "None") and "NUMBA_CACHE_DIR" in troubles[0]


def test_the_annotations_give_the_signatures_that_a_run_uses(data, tmp_path):
    scacopf.solve(data / "ieee14", tmp_path, scacopf.Options(workers=1))
    assert len(kernel_cache._common) > 10
    for dispatcher, signature_of in kernel_cache._common:
        assert signature_of(dispatcher.py_func) in dispatcher.signatures, dispatcher

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

SCRIPT = Path(__file__).parents[2] / "scripts" / "kill_test.py"


@pytest.mark.skipif(sys.platform != "linux", reason="the script finds processes through /proc")
@pytest.mark.usefixtures("mpiexec")
def test_killed_runs_resume_to_the_same_score(data):
    line = [sys.executable, SCRIPT, data / "ieee14", "--kills", "4"]
    process = subprocess.run(line, capture_output=True, text=True, timeout=600)
    assert process.returncode == 0, process.stdout + process.stderr
    assert process.stdout.count("killed at") == 4

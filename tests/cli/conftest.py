import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def command():
    """Runs `scacopf` in a process of its own. No run of these tests may end in a traceback."""

    def run(*arguments, **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        line = [sys.executable, "-m", "scacopf", *map(str, arguments)]
        process = subprocess.run(line, text=True, timeout=240, **streams)
        assert "Traceback" not in (process.stderr or "")
        return process

    return run

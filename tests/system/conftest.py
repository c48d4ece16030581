import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def without_posix():
    """Starts Python so that neither it nor its workers have the names that Windows lacks."""
    path = os.pathsep.join(map(str, [HERE / "without_posix", HERE.parent / "parallel"]))

    def start(*arguments, **settings):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        line, environment = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": path}
        return subprocess.Popen(line, env=environment, text=True, **pipes, **settings)

    return start

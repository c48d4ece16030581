import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

LONGEST_FILES = {"test_jobs.py", "test_manual.py", "test_kills.py", "test_api.py", "test_tutorial_replays.py"}


def pytest_collection_modifyitems(items):
    """The files with the most slow tests go first, so that parallel workers finish together."""
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (item.path.name not in LONGEST_FILES, -slow[item.path]))


@pytest.fixture(scope="session")
def reference():
    """The folder of competition cases and scored solutions, which the project does not ship."""
    folder = os.environ.get("SCACOPF_REFERENCE")
    if not folder:
        pytest.skip("SCACOPF_REFERENCE is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def data():
    """The folder of shipped cases."""
    return Path(__file__).parent.parent / "data"


@pytest.fixture
def sqp_alone(monkeypatch):
    """The master holds no outage, as on a large grid."""
    monkeypatch.setattr("scacopf.tuning.HELD_BUSES", 0)


def launching(launcher, **variables):
    def run(ranks, *arguments, cwd=None):
        command = [*launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
        environment = os.environ | {"MPIEXEC_TIMEOUT": "240"} | variables
        return subprocess.run(
            command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )

    return run


@pytest.fixture(scope="session")
def mpiexec():
    """Runs Python on several ranks, as in `mpiexec(3, "-m", "scacopf", cwd=folder)`, with output captured."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if launcher is None:
        pytest.skip("there is no mpiexec: install scacopf[mpi]")
    return launching([launcher])


@pytest.fixture(scope="session")
def open_mpi():
    """The same with Debian's Open MPI, which follows version 3 of the standard."""
    if (launcher := shutil.which("mpiexec.openmpi")) is None:
        missing = pytest.fail if os.environ.get("SCACOPF_TEST_OPEN_MPI") else pytest.skip
        missing("there is no Open MPI: install openmpi-bin, as make test-all does")
    flags = ["--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]
    shared_memory = ["--mca", "pml", "ob1", "--mca", "btl", "self,vader"]
    return launching([launcher, *flags, *shared_memory], MPI4PY_LIBMPI="libmpi.so.40")


@pytest.fixture(params=["mpiexec", "open_mpi"])
def each_mpi(request):
    return request.getfixturevalue(request.param)

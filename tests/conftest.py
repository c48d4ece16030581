import os
from pathlib import Path

import pytest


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

import importlib
from pathlib import Path

import pytest


@pytest.fixture
def handlers(monkeypatch):
    """The module `handlers`, imported under a name by which workers find it too."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    return importlib.import_module("handlers")

"""`assess` on generated RAW files, against pypowsybl after every outage."""

import pytest

import scacopf

from .comparison import assert_agreement, assess
from .powsybl_flows import references
from .raw_files import generated_raw

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 7, 12, 13])
def test_generated_files(seed, tmp_path):
    """After the loss of a unit in file 12, there is no flow until a shunt absorbs more."""
    raw, path = generated_raw(seed), tmp_path / "case.raw"
    path.write_text(raw.text)
    expected = references(path, raw, scacopf.load_case(path, "n-1"))
    assert_agreement(assess(path, tmp_path / "run"), expected)

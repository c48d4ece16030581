import os

import pytest

from scacopf.errors import InputError
from scacopf.formats import limits
from scacopf.formats.text import read_bytes


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "sparse.raw"
    path.touch()
    os.truncate(path, limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 1,024 MiB"):
        read_bytes(path)
    path.unlink()


@pytest.mark.parametrize(("name", "count"), [("buses", 3), ("branches", 3), ("units", 2), ("outages", 2)])
def test_a_case_is_read_up_to_each_limit(small, monkeypatch, name, count):
    monkeypatch.setattr(limits, name.upper(), count)
    small.load()
    monkeypatch.setattr(limits, name.upper(), count - 1)
    assert f"more than {count - 1} {name}" in str(small.refusal())

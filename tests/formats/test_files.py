import errno

import pytest

from scacopf.errors import ScacopfError
from scacopf.formats.files import atomic_stream, write_atomically, write_error


def test_the_old_file_stays_until_the_new_one_is_complete(tmp_path):
    path = tmp_path / "solution1.txt"
    write_atomically(path, b"old")
    with atomic_stream(path) as stream:
        stream.write(b"new")
        stream.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("failure", "raised", "message"),
    [
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
        (OSError(errno.ENOSPC, "No space left on device"), ScacopfError, "solution1.txt.*Free some space"),
    ],
)
def test_a_failed_write_leaves_only_the_old_file(tmp_path, failure, raised, message):
    path = tmp_path / "solution1.txt"
    path.write_bytes(b"old")
    with pytest.raises(raised, match=message), atomic_stream(path) as stream:
        stream.write(b"half")
        raise failure
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_folder_is_named_with_the_remedy(tmp_path):
    with pytest.raises(ScacopfError, match="absent/summary.json: cannot be written.*Create its folder"):
        write_atomically(tmp_path / "absent" / "summary.json", b"")


def test_a_folder_that_is_there_is_not_asked_for(tmp_path):
    error = FileNotFoundError(errno.ENOENT, "No such file or directory", str(tmp_path / "run"))
    assert "Choose a folder" in str(write_error(tmp_path / "run" / "case.raw", error))


def test_permissions_are_those_of_an_ordinary_file(tmp_path):
    write_atomically(tmp_path / "atomic", b"")
    (tmp_path / "plain").touch()
    assert (tmp_path / "atomic").stat().st_mode == (tmp_path / "plain").stat().st_mode

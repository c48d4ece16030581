"""Atomic writes: a reader, or a run that was killed, finds the old file or the new one, never a part."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from scacopf.errors import ScacopfError
from scacopf.system.files import may_be_open_elsewhere, replace_file, synchronise_folder

_REMEDIES = {
    errno.ENOSPC: "Free some space, or write to another disk",
    errno.EDQUOT: "Free some of your quota, or write to another disk",
    errno.EFBIG: "Raise the limit on file size, or write to another disk",
    errno.EISDIR: "Move the folder of that name away",
}


class WriteError(ScacopfError):
    """A file or folder cannot be written."""


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Create or replace a file."""
    with atomic_stream(path) as stream:
        stream.write(data)


@contextmanager
def atomic_stream(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends without an exception."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        replace_file(partial, path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()
    synchronise_folder(path.parent)


def unfinished_writes(folder: Path, files: list[Path]) -> list[Path]:
    """What `atomic_stream` has left of these files of a folder, in a process that was killed."""
    names = {file.name for file in files}
    return [
        left
        for left in folder.glob(f".*.{'[0-9a-f]' * 8}.partial")
        if left.name[1:].rsplit(".", 2)[0] in names
    ]


def write_error(path: Path, error: OSError) -> WriteError:
    """The message for a file or folder that cannot be written."""
    remedy = _REMEDIES.get(error.errno or 0, "Choose a folder that you can write to")
    # A place such as /proc gives the same error as a missing folder.
    if error.errno == errno.ENOENT and not os.path.isdir(Path(error.filename or path).parent):
        remedy = "Create its folder first"
    elif may_be_open_elsewhere(error):
        remedy = "Close the program that has it open, or choose a folder that you can write to"
    return WriteError(f"{path}: cannot be written ({error.strerror or error}). {remedy}.")

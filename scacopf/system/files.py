"""What systems do differently with files and folders."""

import os
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

BUSY_TRIES, BUSY_PAUSE_SECONDS = 20, 0.1
"""A virus scanner or an indexer opens each new file for a moment."""
_OPEN_ELSEWHERE = (5, 32, 33)
"""Windows's codes for a file that another program has open. The first also means a lack of rights."""


def may_be_open_elsewhere(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _OPEN_ELSEWHERE


def replace_file(source: Path, target: Path) -> None:
    """Windows cannot replace a file that is open, so this waits a little for it to be closed."""
    for tries_left in reversed(range(BUSY_TRIES)):
        try:
            return os.replace(source, target)
        except OSError as error:
            if not (tries_left and may_be_open_elsewhere(error)):
                raise
        time.sleep(BUSY_PAUSE_SECONDS)
    return None


def synchronise_folder(folder: Path) -> None:
    """Make a rename survive a power cut, on the systems that offer this."""
    if hasattr(os, "O_DIRECTORY"):
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def try_writing(folder: Path, size: int = 0) -> None:
    """Raises OSError if the folder cannot take a file of that many bytes."""
    if hasattr(os, "O_TMPFILE"):
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(size))
        return
    # On Windows, tempfile takes a lack of rights for a name that is taken, and may try others for hours.
    path = folder / f".probe-{os.urandom(8).hex()}"
    try:
        path.write_bytes(bytes(size))
    finally:
        with suppress(OSError):
            path.unlink()


def restore_times(file: BinaryIO, before: os.stat_result) -> None:
    target = file.fileno() if os.utime in os.supports_fd else file.name
    os.utime(target, ns=(before.st_atime_ns, before.st_mtime_ns))


def private_temporary_folder(name: str) -> Path | None:
    """The same in each of the user's processes. None if anybody else might be able to write to it."""
    if hasattr(os, "getuid"):
        with suppress(OSError):
            (folder := Path(tempfile.gettempdir()) / f"{name}-{os.getuid()}").mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
                return folder
    return None

"""Locks on files, which the system ends with the process that has them. None of them waits."""

import errno
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]


class NoLocks(OSError):
    """The file system has no locks."""


def is_flocked_by_another(file: BinaryIO) -> bool:
    """If not, this process has the `flock` until it closes the file, where there is such a lock."""
    try:
        if fcntl is not None:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False


def lock_file(path: Path) -> ExitStack | None:
    """What releases the lock, or None if another process has it. The file is made, and stays empty.

    It is a record lock, which holds across the nodes of a cluster.
    """
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "ab"))
        if fcntl is None:
            file.close()
            return _lock_as_database(path)
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return None
            raise NoLocks(error.errno, error.strerror) from error
        return stack.pop_all()


def _lock_as_database(path: Path) -> ExitStack | None:
    """SQLite has the standard library's only lock that is the same call on every system."""
    import sqlite3

    with ExitStack() as stack:
        try:
            database = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
            stack.enter_context(closing(database))
            database.execute("PRAGMA journal_mode = OFF")
            # Unlike an exclusive one, this lock goes to one of two processes that ask at the same moment.
            database.execute("BEGIN IMMEDIATE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return None
            raise NoLocks(errno.ENOLCK, str(error)) from error
        return stack.pop_all()

"""Keeps two runs out of one folder, on any nodes. The system ends the locks with the process that has them.

`flock` holds only within a node on GPFS, where a POSIX lock holds across nodes. Earlier releases know only
`flock`, so a run takes both. Each has a file of its own, since on NFS they would exclude each other.
"""

import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_error
from scacopf.system.files import restore_times
from scacopf.system.locks import NoLocks, is_flocked_by_another, lock_file

FLOCK_FILE, POSIX_FILE = ".lock", ".lock-posix"
RELEASE_SECONDS = 2.0
"""How long a requeued job waits for its earlier start to let go."""

_held: set[tuple[int, int]] = set()
"""The folders of this process. A POSIX lock does not keep out its own threads, and ends when one of them
closes the file, so they must be turned away before they open it."""
_changing = threading.Lock()


@contextmanager
def locked(folder: Path, warn: Callable[[str], None]) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(_kept_from_threads(folder))
            locks = _lock_files(folder, warn) or _succeed_earlier_start(folder, warn)
        except OSError as error:
            raise write_error(folder, error) from error
        if locks is None:
            raise _in_use(folder)
        stack.enter_context(locks)
        yield


@contextmanager
def _kept_from_threads(folder: Path) -> Iterator[None]:
    status = folder.stat()
    with _changing:
        if (identity := (status.st_dev, status.st_ino)) in _held:
            raise _in_use(folder)
        _held.add(identity)
    try:
        yield
    finally:
        _held.remove(identity)


def _lock_files(folder: Path, warn: Callable[[str], None]) -> ExitStack | None:
    """What releases the locks, or None if another process has one."""
    with ExitStack() as stack:
        record = stack.enter_context(open(folder / FLOCK_FILE, "ab", buffering=0))
        if is_flocked_by_another(record):
            return None
        try:
            if (lock := lock_file(folder / POSIX_FILE)) is None:
                return None
            stack.enter_context(lock)
        except NoLocks as error:
            warn(
                f"{folder} cannot be locked ({error.strerror}), so a second run would not be kept out. "
                "Give each job a folder of its own."
            )
        stack.enter_context(_signed(record))
        return stack.pop_all()


def _succeed_earlier_start(folder: Path, warn: Callable[[str], None]) -> ExitStack | None:
    """A file server can keep the locks of a node that has crashed, while Slurm starts its job again."""
    if not _is_earlier_start(_holder(folder)):
        return None
    time.sleep(RELEASE_SECONDS)
    if (locks := _lock_files(folder, warn)) or not _is_earlier_start(_holder(folder)):
        return locks
    warn("An earlier start of this job still had the folder locked. This one has taken it over.")
    for name in (FLOCK_FILE, POSIX_FILE):
        (folder / name).unlink(missing_ok=True)
    return _lock_files(folder, warn)


def _is_earlier_start(holder: dict[str, Any]) -> bool:
    own, restarts = _this_holder(), holder.get("restarts")
    is_same_job = own["job"] is not None and all(holder.get(key) == own[key] for key in ("cluster", "job"))
    return is_same_job and isinstance(restarts, int) and restarts < own["restarts"]


def _this_holder() -> dict[str, Any]:
    restarts = os.environ.get("SLURM_RESTART_COUNT", "")
    return {
        "host": socket.gethostname(),
        "process": os.getpid(),
        "cluster": os.environ.get("SLURM_CLUSTER_NAME"),
        "job": os.environ.get("SLURM_JOB_ID"),
        "restarts": int(restarts) if restarts.isdecimal() else 0,
    }


@contextmanager
def _signed(record: BinaryIO) -> Iterator[None]:
    """Name the holder, and leave no trace. The locks hold without that, as on a disk that is full."""
    before = os.fstat(record.fileno())
    with suppress(OSError):
        record.truncate(0)
        record.write(json.dumps(_this_holder()).encode())
        os.fsync(record.fileno())
    try:
        yield
    finally:
        with suppress(OSError):
            record.truncate(0)
            restore_times(record, before)


def _holder(folder: Path) -> dict[str, Any]:
    """Empty if it has not named itself, as in earlier releases."""
    try:
        holder = json.loads((folder / FLOCK_FILE).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return holder if isinstance(holder, dict) else {}


def _in_use(folder: Path) -> InputError:
    cause, remedy = "Another run is using the folder", "Wait for it to end, or choose another folder"
    if (holder := _holder(folder)).get("host"):
        name = f"job {holder['job']}" if holder.get("job") else f"process {holder.get('process')}"
        cause += f" ({name} on {holder['host']})"
        if holder["host"] != socket.gethostname():
            remedy += f". If that node has crashed, delete {FLOCK_FILE} and {POSIX_FILE} in the folder"
    return InputError(Fault(cause, remedy, str(folder)))

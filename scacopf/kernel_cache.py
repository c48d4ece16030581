"""Where the kernels' machine code is kept, and who compiles it.

Numba's own cache fails without a writable folder or on a full disk. Processors of different models overwrite
each other's files in it, and every process that misses compiles for itself.
"""

import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import caching
from numba.core.runtime import rtsys

from scacopf.system.files import private_temporary_folder, try_writing
from scacopf.system.locks import lock_file

LONGEST_WAIT_SECONDS = 120.0
"""For another process that compiles the same kernel. It may have been stopped."""
FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 0.02, 0.5
_PACKAGE = Path(__file__).parent
_SHARED_SOURCES = ("compiled.py", "vectors.py")
"""They go into the kernels of other files, and Numba looks only at a kernel's own."""

troubles: dict[str, None] = {}
"""What has kept this process from using the cache, as sentences."""


_common: list[tuple[Any, Callable[[Any], tuple[Any, ...]]]] = []


def keep_on_disk(dispatcher: Any, signature_of: Callable[[Any], tuple[Any, ...]] | None = None) -> Any:
    """A process that waits for one kernel compiles others meanwhile: those whose signature it can tell."""
    dispatcher._cache = _KernelCache(dispatcher.py_func)
    if signature_of is not None:
        _common.append((dispatcher, signature_of))
    return dispatcher


def _compile_another() -> bool:
    """Whether there was one that nobody has compiled, or is compiling."""
    for dispatcher, signature_of in reversed(_common):
        own = dispatcher._cache
        if not (dispatcher.signatures or own.is_wanted or own.is_stored()) and own.take_lock():
            dispatcher.compile(signature_of(dispatcher.py_func))
            return True
    return False


@cache
def cache_folder() -> Path | None:
    """The first that can be written to, with a subfolder for this processor. None if there is none."""
    for number, root in enumerate(_candidates()):
        try:
            (folder := root / _machine()).mkdir(parents=True, exist_ok=True)
            try_writing(folder, 1 << 16)
        except OSError as error:
            if number == 0 and os.environ.get("NUMBA_CACHE_DIR"):
                troubles[f"NUMBA_CACHE_DIR cannot be written to ({error.strerror}), so it is not used."] = (
                    None
                )
        else:
            return folder
    troubles[
        "No folder can hold the compiled kernels, so every run compiles them. Point NUMBA_CACHE_DIR to one."
    ] = None
    return None


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    with suppress(RuntimeError):  # The user may have no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "scacopf"
    # What is in the cache is run, so nobody else may be able to put anything there.
    if private := private_temporary_folder("scacopf"):
        yield private


def _machine() -> str:
    name = getattr(numba.config, "CPU_NAME", None) or llvmlite.binding.get_host_cpu_name()
    features = getattr(numba.config, "CPU_FEATURES", None)
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(f"{name} {features} {numba.__version__} {sys.version_info[:2]}".encode())
    for source in _SHARED_SOURCES:
        digest.update((_PACKAGE / source).read_bytes())
    return f"kernels-{''.join(filter(str.isalnum, name))}-{digest.hexdigest()[:12]}"


class _KernelCache(caching.NullCache):
    """Whoever misses first takes the kernel's lock until it has stored the code.
    The others wait, and load it."""

    def __init__(self, function: Any) -> None:
        self._function, self.is_wanted = function, False
        self._lock: ExitStack | None = None
        self._files: Any = None

    def is_stored(self) -> bool:
        files = self._opened()
        return files is not None and any(Path(files.cache_path).glob(f"*.{self._function.__name__}-*.nbi"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._load(signature, context)) is not None or self._files is None:
            return found
        deadline, pause, self.is_wanted = time.monotonic() + LONGEST_WAIT_SECONDS, FIRST_POLL_SECONDS, True
        while not self.take_lock() and time.monotonic() < deadline:
            if not _compile_another():
                time.sleep(pause := min(1.2 * pause, LAST_POLL_SECONDS))
        if (found := self._load(signature, context)) is not None:
            self._release()
        return found

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            if self._files is not None:
                self._files.save_overload(signature, code)
        except OSError as error:
            troubles[f"Compiled kernels cannot be stored in {cache_folder()} ({error.strerror})."] = None
        finally:
            self._release()

    def _opened(self) -> Any:
        if self._files is None and (folder := cache_folder()) is not None:
            before = getattr(numba.config, "CACHE_DIR", "")
            setattr(numba.config, "CACHE_DIR", str(folder))  # noqa: B010
            try:
                self._files = caching.FunctionCache(self._function)
            except RuntimeError:
                troubles[f"Compiled kernels cannot be stored in {folder}."] = None
            finally:
                setattr(numba.config, "CACHE_DIR", before)  # noqa: B010
        return self._files

    def _load(self, signature: Any, context: Any) -> Any:
        if (files := self._opened()) is None:
            return None
        try:
            # Numba's public loader first imports all that a compilation could need, in a third of a second.
            rtsys.initialize(context)
            return getattr(files, "_load_overload", files.load_overload)(signature, context)
        except Exception:  # A file that was cut short can fail in many ways. Its kernel is compiled again.
            with suppress(OSError):
                files.flush()
            return None

    def take_lock(self) -> bool:
        """Record locks hold across nodes, and end with their process.
        Where there are none, everybody compiles."""
        if self._lock is None and self._files is not None:
            name = f"{self._function.__module__}.{self._function.__name__}.lock"
            with suppress(OSError):
                self._lock = lock_file(Path(self._files.cache_path) / name)
                return self._lock is not None
        return True

    def _release(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None

"""Schedulers and launchers signal every process of a job, but only the master is to act on that."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGTERM", "SIGUSR1", "SIGINT", "SIGBREAK") if hasattr(signal, name)
)


def stop_signals_ignored() -> AbstractContextManager[None]:
    return stop_signals_handled(signal.SIG_IGN)


@contextmanager
def stop_signals_handled(action: Callable[[int, FrameType | None], None] | int) -> Iterator[None]:
    """Has no effect outside the main thread, where Python cannot change a handler."""
    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, action) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def stop_signals_blocked() -> Iterator[None]:
    """A process started inside inherits the block for life. This one gets its own signals afterwards.

    Only POSIX has this.
    """
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)

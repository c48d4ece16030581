"""Turns a signal into an exception, but only where the run's state is whole."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopRequested(BaseException):
    """No `Exception`, so that code which survives its own failures does not swallow it."""


class Signals:
    def __init__(self) -> None:
        self._received: str | None = None
        self._interruptible = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Python delivers signals to the main thread only; elsewhere this does nothing."""
        numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def interruptible(self, allowed: bool = True) -> Iterator[None]:
        """Around long work whose loss does no harm. A signal from outside such a block waits for the next."""
        before, self._interruptible = self._interruptible, allowed
        try:
            self._act()
            yield
        finally:
            self._interruptible = before
        self._act()

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        self._received = signal.Signals(number).name
        self._act()

    def _act(self) -> None:
        if self._received and self._interruptible:
            self._interruptible = False
            raise StopRequested(self._received)

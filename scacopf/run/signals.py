"""Turns a signal or a stop file into an exception, but only where the run's state is whole."""

import _thread
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from types import FrameType

from scacopf.system.signals import stop_signals_handled

WATCH_SECONDS = 0.5
"""Between two looks for the stop file."""


class StopRequested(BaseException):
    """No `Exception`, so that code which survives its own failures does not swallow it."""


class Signals:
    def __init__(self) -> None:
        self._received: str | None = None
        self._interruptible = self._has_raised = False

    def caught(self) -> AbstractContextManager[None]:
        return stop_signals_handled(self._handle)

    @contextmanager
    def watching(self, file: Path) -> Iterator[None]:
        """Inside `caught`, that file counts as a signal. Unlike one, it need not get past a launcher."""
        done, has_handler = threading.Event(), threading.current_thread() is threading.main_thread()

        def watch() -> None:
            while not os.path.exists(file):
                if done.wait(WATCH_SECONDS):
                    return
            self._received = self._received or str(file)
            if has_handler:
                _thread.interrupt_main()

        watcher = threading.Thread(target=watch, name="stop-file", daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
            with suppress(OSError):  # If it stays, the next run stops at once and names it.
                file.unlink()

    @contextmanager
    def interruptible(self, allowed: bool = True) -> Iterator[None]:
        """Around long work whose loss does no harm. A signal from outside such a block waits for the next."""
        before, self._interruptible = self._interruptible, allowed
        try:
            self._act()
            yield
        except Exception as error:
            # A library may hand the stop on as an error of its own, as one that is being imported does.
            if self._has_raised:
                raise StopRequested(self._received) from error
            raise
        finally:
            self._interruptible = before
        self._act()

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        self._received = self._received or signal.Signals(number).name
        self._act()

    def _act(self) -> None:
        if self._received and self._interruptible:
            self._interruptible, self._has_raised = False, True
            raise StopRequested(self._received)

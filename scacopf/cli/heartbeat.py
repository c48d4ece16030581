"""Says what a run is busy with, whenever it has printed nothing for a while."""

import threading
import time
from collections.abc import Callable

QUIET_SECONDS = 10.0


class Heartbeat:
    """It has a thread of its own, because a compilation or a factorisation calls nobody back."""

    def __init__(self, say: Callable[[str], None], started: float) -> None:
        self.activity = "Reading the case"
        self._say, self._started, self._last_output = say, started, time.monotonic()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def note_output(self) -> None:
        self._last_output = time.monotonic()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _beat(self) -> None:
        while not self._closed.wait(max(self._last_output + QUIET_SECONDS - time.monotonic(), 0.0)):
            if time.monotonic() - self._last_output >= QUIET_SECONDS:
                self.note_output()
                self._say(f"[{time.monotonic() - self._started:,.0f} s] {self.activity}")

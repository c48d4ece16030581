"""Whole messages over a worker's standard input and output, where it cannot inherit a socket.

No other process can reach these pipes, as it could a port. Windows can neither poll a pipe nor give it a
timeout, so each has a thread that waits on it.
"""

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

_LENGTH_BYTES = 8
_GREETING = b"scacopf: messages follow\n"
"""Whatever Python printed as it started comes before this."""
_SILENCE_SECONDS = 1.0
"""How long a message that has begun to arrive may pause, even after the deadline."""
_PIECE_BYTES = 2**20
_ENDED = "the other process has ended"


class PipeChannel:
    """Its calls raise ConnectionError if the other process has ended, and TimeoutError if it is late."""

    def __init__(self, source: IO[bytes], sink: IO[bytes], at_end: Callable[[], Any] = lambda: None) -> None:
        self._received: SimpleQueue[bytearray | None] = SimpleQueue()
        self._unsent: SimpleQueue[tuple[bytes, SimpleQueue[bool]] | None] = SimpleQueue()
        self._last_piece = -math.inf
        threading.Thread(target=self._read, args=(source, at_end), daemon=True).start()
        threading.Thread(target=self._write, args=(sink,), daemon=True).start()

    def send(self, message: bytes, deadline: float = math.inf) -> None:
        outcome: SimpleQueue[bool] = SimpleQueue()
        self._unsent.put((message, outcome))
        try:
            is_sent = outcome.get(timeout=_left(max(deadline, time.monotonic() + _SILENCE_SECONDS)))
        except Empty:
            raise TimeoutError("the other process does not read") from None
        if not is_sent:
            raise ConnectionError(_ENDED)

    def receive(self, deadline: float = math.inf) -> bytearray:
        while True:
            try:
                message = self._received.get(timeout=_left(deadline))
            except Empty:
                if (deadline := self._last_piece + _SILENCE_SECONDS) > time.monotonic():
                    continue
                raise TimeoutError("the other process does not write") from None
            if message is None:
                self._received.put(None)
                raise ConnectionError(_ENDED)
            return message

    def close(self) -> None:
        """Each thread closes its own pipe, at the latest when the other process ends."""
        self._unsent.put(None)

    def _read(self, source: IO[bytes], at_end: Callable[[], Any]) -> None:
        try:
            with suppress(OSError), source:
                while (line := source.readline()) and not line.endswith(_GREETING):
                    pass
                while True:
                    length = int.from_bytes(self._exactly(source, _LENGTH_BYTES), "little")
                    message = self._exactly(source, length)
                    self._last_piece = -math.inf
                    self._received.put(message)
        finally:
            self._received.put(None)
            at_end()

    def _exactly(self, source: IO[bytes], length: int) -> bytearray:
        content = bytearray()
        while len(content) < length:
            if not (piece := source.read(min(length - len(content), _PIECE_BYTES))):
                raise ConnectionError(_ENDED)
            content += piece
            self._last_piece = time.monotonic()
        return content

    def _write(self, sink: IO[bytes]) -> None:
        opening = _GREETING
        while entry := self._unsent.get():
            message, outcome = entry
            try:
                sink.write(opening + len(message).to_bytes(_LENGTH_BYTES, "little"))
                sink.write(message)
                sink.flush()
            except OSError:  # On Windows a broken pipe is EINVAL.
                outcome.put(False)
            else:
                outcome.put(True)
            opening = b""
        with suppress(OSError):
            sink.close()


def take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """From now on this process has no input, and what it prints goes to its standard error."""
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "r+b") as nowhere:
        os.dup2(nowhere.fileno(), 0)
        os.dup2(nowhere.fileno(), 1)
    with suppress(OSError):  # A program without a console has none.
        os.dup2(2, 1)
    return source, sink


def _left(deadline: float) -> float | None:
    seconds = deadline - time.monotonic()
    return None if seconds > threading.TIMEOUT_MAX else max(seconds, 0.0)

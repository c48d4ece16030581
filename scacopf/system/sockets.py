"""Whole messages over a socket pair.

A message is read in one system call. Reading it piece by piece, as `multiprocessing.connection` does, waits
for the interpreter lock after every piece, which is slow while the master computes.
"""

import errno
import math
import socket
import struct
import time
from collections.abc import Callable

_LENGTH_BYTES = 8
_SHORT_BYTES = 65_536
"""Up to this length, joining a message to its header costs less than a second system call."""
_SILENCE_SECONDS = 1.0
"""How long a message that has begun to arrive may pause, even after the deadline."""
_LONGEST_TIMEOUT_SECONDS = 1e8
_CLOSED = (errno.ENOTCONN, errno.EPROTOTYPE)
"""How macOS may report a socket whose other end is just being closed."""


class SocketChannel:
    """Its calls raise ConnectionError if the other process has ended, and TimeoutError if it is late.

    Deadlines are in `time.monotonic`.
    """

    def __init__(self, end: socket.socket) -> None:
        self._socket = end

    def send(self, message: bytes, deadline: float = math.inf) -> None:
        header = len(message).to_bytes(_LENGTH_BYTES, "little")
        for part in [header + message] if len(message) <= _SHORT_BYTES else [header, message]:
            unsent = memoryview(part)
            while unsent:
                self._set_timeout(socket.SO_SNDTIMEO, deadline - time.monotonic())
                unsent = unsent[_moved(self._socket.send, unsent) :]

    def receive(self, deadline: float = math.inf) -> bytearray:
        length = int.from_bytes(self._read(_LENGTH_BYTES, deadline, 0.0), "little")
        return self._read(length, deadline, _SILENCE_SECONDS)

    def close(self) -> None:
        self._socket.close()

    def _read(self, length: int, deadline: float, least_seconds: float) -> bytearray:
        message = bytearray(length)
        missing = memoryview(message)
        while missing:
            self._set_timeout(socket.SO_RCVTIMEO, max(deadline - time.monotonic(), least_seconds))
            missing = missing[_moved(self._socket.recv_into, missing, 0, socket.MSG_WAITALL) :]
        return message

    def _set_timeout(self, option: int, seconds: float) -> None:
        """The kernel's, where zero means none. Python's own would split a message into many reads."""
        microseconds = max(math.ceil(1e6 * max(seconds, 0)), 1) if seconds < _LONGEST_TIMEOUT_SECONDS else 0
        timeout = struct.pack("ll", *divmod(microseconds, 1_000_000))
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, option, timeout)
        except OSError as error:
            # macOS refuses once the other end is closed. No call waits then, and what was sent can be read.
            if error.errno != errno.EINVAL:
                raise


def _moved(transfer: Callable[..., int], *arguments: object) -> int:
    try:
        if count := transfer(*arguments):
            return count
    except BlockingIOError:
        raise TimeoutError("the other process is late") from None
    except OSError as error:
        if error.errno not in _CLOSED:
            raise
    raise ConnectionError("the other process has ended")

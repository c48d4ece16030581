"""Whole messages over a socket pair.

A message is read in one system call. Reading it piece by piece, as `multiprocessing.connection` does, waits
for the interpreter lock after every piece, which is slow while the master computes.
"""

import math
import socket
import struct
import time

_LENGTH_BYTES = 8
_SHORT_BYTES = 65_536
"""Up to this length, joining a message to its header costs less than a second system call."""
_SILENCE_SECONDS = 1.0
"""How long a message that has begun to arrive may pause, even after the deadline."""
_LONGEST_TIMEOUT_SECONDS = 1e8


def send(channel: socket.socket, message: bytes, deadline: float = math.inf) -> None:
    """Raises TimeoutError if the other process does not read. Deadlines are in `time.monotonic`."""
    header = len(message).to_bytes(_LENGTH_BYTES, "little")
    for part in [header + message] if len(message) <= _SHORT_BYTES else [header, message]:
        unsent = memoryview(part)
        while unsent:
            _set_timeout(channel, socket.SO_SNDTIMEO, deadline - time.monotonic())
            try:
                unsent = unsent[channel.send(unsent) :]
            except BlockingIOError:
                raise TimeoutError("the other process does not read") from None


def receive(channel: socket.socket, deadline: float = math.inf) -> bytearray:
    """The next message. Raises ConnectionError if the other process has ended, TimeoutError if it is late."""
    length = int.from_bytes(_read(channel, _LENGTH_BYTES, deadline, 0.0), "little")
    return _read(channel, length, deadline, _SILENCE_SECONDS)


def _read(channel: socket.socket, length: int, deadline: float, least_seconds: float) -> bytearray:
    message = bytearray(length)
    missing = memoryview(message)
    while missing:
        _set_timeout(channel, socket.SO_RCVTIMEO, max(deadline - time.monotonic(), least_seconds))
        try:
            count = channel.recv_into(missing, 0, socket.MSG_WAITALL)
        except BlockingIOError:
            raise TimeoutError("the other process does not write") from None
        if count == 0:
            raise ConnectionError("the other process has ended")
        missing = missing[count:]
    return message


def _set_timeout(channel: socket.socket, option: int, seconds: float) -> None:
    """Set the kernel's timeout, where zero means none. Python's own would split a message into many reads."""
    microseconds = max(math.ceil(1e6 * max(seconds, 0)), 1) if seconds < _LONGEST_TIMEOUT_SECONDS else 0
    channel.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", *divmod(microseconds, 1_000_000)))

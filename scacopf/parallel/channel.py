"""Whole messages over a socket pair.

A message is read in one system call. Reading it piece by piece, as `multiprocessing.connection` does, waits
for the interpreter lock after every piece, which is slow while the master computes.
"""

import socket

_LENGTH_BYTES = 8


def send(channel: socket.socket, message: bytes) -> None:
    channel.sendall(len(message).to_bytes(_LENGTH_BYTES, "little"))
    channel.sendall(message)


def receive(channel: socket.socket) -> bytearray:
    """The next message. Raises ConnectionError if the other process has ended."""
    length = int.from_bytes(_read(channel, _LENGTH_BYTES), "little")
    return _read(channel, length)


def _read(channel: socket.socket, length: int) -> bytearray:
    message = bytearray(length)
    missing = memoryview(message)
    while missing:
        count = channel.recv_into(missing, 0, socket.MSG_WAITALL)
        if count == 0:
            raise ConnectionError("the other process has ended")
        missing = missing[count:]
    return message

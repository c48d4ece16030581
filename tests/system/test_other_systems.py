"""The errors of macOS and Windows, raised here as they are there."""

import errno
import os
import select
import socket
from operator import attrgetter

import pytest

from scacopf.formats.files import WriteError, write_atomically
from scacopf.parallel import open_pool
from scacopf.system.sockets import SocketChannel


@pytest.fixture
def macos(monkeypatch):
    """`setsockopt` fails once the other end is closed."""

    def setsockopt(self, *arguments):
        (poll := select.poll()).register(self, select.POLLHUP)
        if poll.poll(0):
            raise OSError(errno.EINVAL, "Invalid argument")
        super(socket.socket, self).setsockopt(*arguments)

    monkeypatch.setattr(socket.socket, "setsockopt", setsockopt, raising=False)


def test_a_dead_worker_is_replaced_on_macos(macos):
    with open_pool(attrgetter("count"), "ab", 2) as pool:
        assert pool.submit("a").result() == 1
        for worker in pool._workers:
            worker.process.kill()
            worker.process.wait()
        assert [result for _, result in pool.stream("abab")] == [1] * 4


def test_a_last_message_is_read_on_macos(macos):
    near, far = map(SocketChannel, socket.socketpair())
    far.send(b"last")
    far.close()
    assert near.receive() == b"last"
    with pytest.raises(ConnectionError):
        near.receive()
    near.close()


def test_a_file_that_is_open_on_windows_is_waited_for_and_then_named(monkeypatch, tmp_path):
    busy, replace = PermissionError(errno.EACCES, "Access is denied"), os.replace
    busy.winerror, refusals = 5, []

    def refusing(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr("os.replace", refusing)
    monkeypatch.setattr("scacopf.system.files.BUSY_PAUSE_SECONDS", 0.0)
    refusals += [busy] * 3
    write_atomically(tmp_path / "buses.csv", b"first")
    refusals += [busy] * 100
    with pytest.raises(WriteError, match="buses.csv.*Close the program"):
        write_atomically(tmp_path / "buses.csv", b"second")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"first"]

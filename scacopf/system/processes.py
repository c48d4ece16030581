"""Starts a worker process with a channel to it, and ends it when its master is gone."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping

from scacopf.system.pipes import PipeChannel, take_standard_streams
from scacopf.system.signals import STOP_SIGNALS, stop_signals_blocked
from scacopf.system.sockets import SocketChannel

Channel = SocketChannel | PipeChannel
WATCH_SECONDS = 0.2
_BY_PIPES = "pipes"
_PROGRAM = "import sys; sys.path[:] = sys.argv[2:]; from {} import serve; serve(sys.argv[1])"


def available_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_worker(module: str, environment: Mapping[str, str]) -> tuple["subprocess.Popen[bytes]", Channel]:
    """A fresh interpreter calls the module's `serve` with an address for `connect_to_master`.

    The terminal's signals do not reach it: they are for the master to act on.
    """

    def command(address: str) -> list[str]:
        return [sys.executable, "-c", _PROGRAM.format(module), address, *map(str, sys.path)]

    if not (hasattr(socket, "AF_UNIX") and hasattr(signal, "pthread_sigmask")):
        process = subprocess.Popen(
            command(_BY_PIPES),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stdout and process.stdin
        return process, PipeChannel(process.stdout, process.stdin)
    near_end, far_end = socket.socketpair()
    near_end.setblocking(True)
    with far_end, stop_signals_blocked():
        far_end.setblocking(True)
        process = subprocess.Popen(
            command(f"{far_end.fileno()}:{os.getpid()}"),
            stdin=subprocess.DEVNULL,
            pass_fds=[far_end.fileno()],
            env=environment,
            process_group=0,
        )
    return process, SocketChannel(near_end)


def connect_to_master(address: str) -> Channel:
    """From now on this process ends with its master, even in the middle of a task."""
    if address == _BY_PIPES:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        # On Windows an orphan keeps the ID of its parent, but its input ends.
        return PipeChannel(*take_standard_streams(), at_end=lambda: os._exit(1))
    descriptor, master = map(int, address.split(":"))
    threading.Thread(target=_end_with, args=(master,), daemon=True).start()
    return SocketChannel(socket.socket(fileno=descriptor))


def cause_of_death(status: int) -> str:
    return str(signal.strsignal(-status)) if status < 0 else f"exit status {status}"


def _end_with(master: int) -> None:
    while os.getppid() == master:
        time.sleep(WATCH_SECONDS)
    os._exit(1)

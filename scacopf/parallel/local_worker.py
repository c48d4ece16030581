"""The program that a local worker runs."""

import os
import socket
import threading
import time
from contextlib import suppress

from scacopf.parallel.channel import receive, send
from scacopf.parallel.remote import Inbox, build_handler, pack_outcome

WATCH_SECONDS = 0.2


def serve(descriptor: int, master: int) -> None:
    """Build the handler, then answer tasks on the socket `descriptor` until the process `master` is gone."""
    threading.Thread(target=_end_with, args=(master,), daemon=True).start()
    with socket.socket(fileno=descriptor) as channel, suppress(ConnectionError):
        handler, inbox = build_handler(receive(channel)), Inbox()
        send(channel, b"")  # Ready.
        while True:
            message = receive(channel)
            send(channel, b"")  # Begun.
            send(channel, pack_outcome(lambda task: handler(inbox.unpack(task)[1]), message))


def _end_with(master: int) -> None:
    """End this process, even in the middle of a task, once it is an orphan."""
    while os.getppid() == master:
        time.sleep(WATCH_SECONDS)
    os._exit(1)

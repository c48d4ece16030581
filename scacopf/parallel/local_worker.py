"""The program that a local worker runs."""

from contextlib import closing, suppress

from scacopf.parallel.remote import Inbox, build_handler, pack_outcome
from scacopf.system.processes import connect_to_master


def serve(address: str) -> None:
    """Build the handler, then answer tasks until the master is gone."""
    with closing(connect_to_master(address)) as channel, suppress(ConnectionError):
        handler, inbox = build_handler(channel.receive()), Inbox()
        channel.send(b"")  # Ready.
        while True:
            message = channel.receive()
            channel.send(b"")  # Begun.
            channel.send(pack_outcome(lambda task: handler(inbox.unpack(task)[1]), message))

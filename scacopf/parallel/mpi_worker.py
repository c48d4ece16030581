"""What the ranks other than rank 0 do."""

import pickle

from mpi4py import MPI

from scacopf.parallel.messages import (
    ENTERING,
    LEAVING,
    Tag,
    described,
    nap,
    own_world,
    room_for,
)
from scacopf.parallel.pool import Handler
from scacopf.parallel.remote import Inbox, build_handler, pack_error, pack_value


def serve() -> bytearray:
    """Work for the master until it is done, and return its packed outcome."""
    handlers: dict[int, Handler] = {}
    answer, inbox = ENTERING, Inbox()
    while True:
        tag, order = _exchange(answer)
        if tag == Tag.FINISH:
            return order
        if tag == Tag.SET_UP:
            key, open_keys, setup = pickle.loads(order)
            handlers = {other: handlers[other] for other in handlers.keys() & open_keys}
            handlers[key] = build_handler(setup)
            answer = b""
        else:
            answer = _handle(handlers, inbox, order)


def leave() -> None:
    """Sleep until all ranks exit."""
    _exchange(LEAVING)


def _handle(handlers: dict[int, Handler], inbox: Inbox, order: bytearray) -> bytes:
    try:
        key, task = inbox.unpack(order)
        return pack_value(handlers[key](task))
    except BaseException as error:
        return pack_error(error)


def _exchange(answer: bytes) -> tuple[int, bytearray]:
    """Answer the last order, and wait for the next."""
    world, status, seconds = own_world(), MPI.Status(), 0.0
    with described(answer) as buffer:
        world.Send(buffer, 0, Tag.ANSWER)
    while (message := world.Improbe(0, MPI.ANY_TAG, status)) is None:
        seconds = nap(seconds)
    with described(order := room_for(status)) as buffer:
        message.Recv(buffer)
    return status.Get_tag(), order

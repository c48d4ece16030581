"""What passes between the processes of one job: a worker's set-up, its tasks, and the outcome of a call."""

import pickle
import traceback
from collections.abc import Callable
from typing import Any

from scacopf.parallel.pool import Factory, Handler, Parcel


class RemoteTraceback(Exception):
    """The cause attached to an exception that was raised in another process."""


def pack_setup(factory: Factory, argument: Any) -> bytes:
    return pickle.dumps((factory, argument), pickle.HIGHEST_PROTOCOL)


def build_handler(setup: bytes | bytearray) -> Handler:
    """Run the factory. If that fails, the handler raises the failure for every task, which reports it."""
    try:
        factory, argument = pickle.loads(setup)
        return factory(argument)
    except Exception as error:
        failure = error

    def fail(task: Any) -> Any:
        raise failure

    return fail


class Outbox:
    """Packs the tasks for one worker, which must unpack all of them in this order."""

    def __init__(self) -> None:
        self._common: Any = object()

    def pack(self, key: int, task: Any) -> bytes:
        """`key` tells the worker's handlers apart."""
        if not isinstance(task, Parcel):
            self._common = object()
            return pickle.dumps((key, task, None), pickle.HIGHEST_PROTOCOL)
        common = [] if task.common is self._common else [task.common]
        packed = pickle.dumps((key, task.own, common), pickle.HIGHEST_PROTOCOL)
        self._common = task.common
        return packed


class Inbox:
    """The worker's end of an `Outbox`."""

    def __init__(self) -> None:
        self._common: list[Any] = []

    def unpack(self, packed: bytes | bytearray) -> tuple[int, Any]:
        # If this fails, later parcels must fail too, and not meet an older common part.
        held, self._common = self._common, []
        key, task, common = pickle.loads(packed)
        if common is None:
            return key, task
        self._common = common or held
        return key, Parcel(self._common[0], task)


def pack_value(value: Any) -> bytes:
    return pickle.dumps((value, None), pickle.HIGHEST_PROTOCOL)


def pack_error(error: BaseException) -> bytes:
    """An exception with its traceback. One that pickling does not preserve travels as a RuntimeError."""
    trace = "\n" + "".join(traceback.format_exception(error)).rstrip()
    try:
        packed = pickle.dumps((error, trace))
        pickle.loads(packed)
    except Exception:
        return pickle.dumps((RuntimeError(f"{type(error).__name__}: {error}"), trace))
    return packed


def pack_outcome(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Call a function, and pack what it returns or raises."""
    try:
        return pack_value(function(*arguments))
    except Exception as error:
        return pack_error(error)


def unpack_outcome(packed: bytes | bytearray) -> Any:
    """Return the packed value, or raise the packed exception."""
    outcome, trace = pickle.loads(packed)
    if trace is not None:
        raise outcome from RemoteTraceback(trace)
    return outcome

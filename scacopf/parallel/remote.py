"""What passes between the processes of one job: a worker's set-up, and the outcome of a call."""

import pickle
import traceback
from collections.abc import Callable
from typing import Any

from scacopf.parallel.pool import Factory, Handler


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

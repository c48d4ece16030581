"""Work of the master's own, in a second thread, while the first keeps the workers fed."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def alongside(work: Callable[[], T]) -> Callable[[], T]:
    """Begin the work, and return what waits for its result.

    Unlike an executor's, its thread does not hold up the end of a run that is stopped.
    """
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="alongside", daemon=True).start()
    return future.result

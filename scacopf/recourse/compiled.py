"""How the screen's loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compiled on first use and kept on disk. A division by zero gives infinity, as in NumPy."""
    return cast(F, njit(cache=True, error_model="numpy", fastmath={"contract"})(function))

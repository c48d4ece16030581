"""The one source of time. `run/clock.py` hands out the budgets; other code only counts its own down."""

import time
from collections.abc import Callable

Budget = Callable[[], float]
"""Gives the seconds that a piece of work may still take."""

source: Callable[[], float] = time.monotonic
"""Tests put a clock of their own here."""


def now() -> float:
    return source()


def countdown(seconds: float) -> Budget:
    """A budget that begins now."""
    end = now() + seconds
    return lambda: end - now()


def unlimited() -> float:
    return float("inf")

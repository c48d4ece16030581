"""A run's clock, and its record of what was done and how long that took."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from scacopf.optimize.sqp import Iteration
from scacopf.study.progress import HistoryRow, Observer


class Journal:
    def __init__(self, time_limit: float | None, observer: Observer) -> None:
        self._started = time.monotonic()
        self.time_limit = np.inf if time_limit is None else time_limit
        self.observer = observer
        self.history: list[HistoryRow] = []
        self.iterations = 0
        self.counts: Counter[str] = Counter()
        self.phase_seconds: dict[str, float] = defaultdict(float)
        self.task_seconds = 0.0
        self.warnings: list[str] = []
        self._phases: list[str] = []

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        return self.time_limit - self.seconds

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time spent in an inner phase does not count for the outer one."""
        started = time.monotonic()
        self._phases.append(name)
        try:
            yield
        finally:
            spent = time.monotonic() - started
            self.phase_seconds[self._phases.pop()] += spent
            if self._phases:
                self.phase_seconds[self._phases[-1]] -= spent

    def record(self, phase: str, objective: float, outages: int, **details: Any) -> None:
        self.history.append(
            HistoryRow(self.iterations, phase, self.seconds, float(objective), outages, **details)
        )
        self.observer.row(self.history[-1])

    def record_iteration(self, phase: str, row: Iteration, outages: int) -> None:
        self.iterations += 1
        self.record(
            phase, row.objective, outages, violation=row.violation, step_norm=row.step_norm,
            step_length=row.step_length, predicted_decrease=row.predicted_decrease, theta=row.penalty,
            rho=row.rho, event=row.event,
        )  # fmt: skip

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.observer.warning(message)

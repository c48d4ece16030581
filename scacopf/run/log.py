"""A run's clock, and its record of what was done and how long that took."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from scacopf.optimize.sqp import Iteration
from scacopf.run.progress import HistoryRow, Observer
from scacopf.run.signals import Signals


@dataclass
class Record:
    """The part of a journal that a resumed run carries on."""

    history: list[HistoryRow] = field(default_factory=list)
    iterations: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    phase_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    task_seconds: float = 0.0
    seconds: float = 0.0
    worker_seconds: dict[str, dict[str, float]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"history": [asdict(row) for row in self.history]}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Record":
        record = cls(**stored)
        record.history = [HistoryRow(**row) for row in stored["history"]]
        return record


class Journal:
    def __init__(self, time_limit: float | None, observer: Observer) -> None:
        self._started, self._earlier_seconds = observer.started or time.monotonic(), 0.0
        self.time_limit = np.inf if time_limit is None else time_limit
        self.observer, self.signals = observer, Signals()
        self.history: list[HistoryRow] = []
        self.iterations = 0
        self.counts: Counter[str] = Counter()
        self.phase_seconds: dict[str, float] = defaultdict(float)
        self.task_seconds = 0.0
        self.worker_seconds: dict[str, dict[str, float]] = {}
        """By worker and phase."""
        self.warnings: list[str] = []
        self._phases: list[str] = []

    @property
    def seconds(self) -> float:
        """Of this run and of those that it resumes."""
        return self._earlier_seconds + time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        """Of the time limit, which begins anew when a run is resumed."""
        return self.time_limit - (time.monotonic() - self._started)

    def snapshot(self) -> Record:
        times = (self.phase_seconds, self.task_seconds, self.seconds, self.worker_seconds)
        return Record(self.history, self.iterations, self.counts, *times)

    def resume(self, record: Record) -> None:
        self.history, self.iterations, self.counts = record.history, record.iterations, Counter(record.counts)
        self.task_seconds, self._earlier_seconds = record.task_seconds, record.seconds
        self.worker_seconds = record.worker_seconds
        for phase, seconds in record.phase_seconds.items():
            self.phase_seconds[phase] += seconds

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

    def record_work(self, worker: str, seconds: float) -> None:
        phases, phase = (
            self.worker_seconds.setdefault(worker, {}),
            self._phases[-1] if self._phases else "other",
        )
        phases[phase] = phases.get(phase, 0.0) + seconds
        self.task_seconds += seconds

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

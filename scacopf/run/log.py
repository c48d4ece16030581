"""A run's record of what was done, how long that took, and what went wrong. It tells the observer."""

from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any

from scacopf import timing
from scacopf.errors import Fault, InputError
from scacopf.optimize.outcome import Iteration
from scacopf.recourse.replies import Failure
from scacopf.results.history import HistoryRow, RunRecord
from scacopf.run.progress import Observer
from scacopf.run.signals import Signals

FAILURES_NAMED = 5
"""In warnings. `summary.json` lists all."""


class RunLog:
    def __init__(self, observer: Observer) -> None:
        if isinstance(observer, type) or not all(hasattr(observer, name) for name in ("started", "row")):
            remedy = "Give an instance of a subclass of scacopf.Observer"
            raise InputError(Fault(f"observer is of type {type(observer).__name__}", remedy))
        self.started = observer.started or timing.now()
        self.signals, self._observer = Signals(), observer
        self.hours = 1.0
        """Of each period of a schedule, whose history is in $."""
        self.warnings: list[str] = []
        self._record = RunRecord()
        """Its seconds are those of the runs that this one resumes."""
        self._phases: list[str] = []
        self._reported: set[tuple[str, str]] = set()

    @property
    def counts(self) -> Counter[str]:
        return self._record.counts

    @property
    def seconds(self) -> float:
        """Of this run and of those that it resumes."""
        return self._record.seconds + timing.now() - self.started

    def snapshot(self) -> RunRecord:
        return replace(self._record, seconds=self.seconds)

    def resume(self, record: RunRecord) -> None:
        own, self._record = self._record, replace(record, failures=[])
        for phase, seconds in own.phase_seconds.items():
            self._add_seconds(phase, seconds)
        for failure in record.failures:
            self.record_failure(failure["outage"], Failure(-1, failure["cause"], failure["consequence"]))

    def add(self, part: RunRecord, failures: list[dict[str, str]], worker: str | None) -> None:
        """The work of a run within this one, which has given its own warnings."""
        record = self._record
        record.iterations, record.failures = record.iterations + part.iterations, record.failures + failures
        record.counts.update(part.counts)
        record.task_seconds += sum(part.phase_seconds.values())
        if worker is not None:
            phases = record.worker_seconds.setdefault(worker, {})
            for phase, seconds in part.phase_seconds.items():
                phases[phase] = phases.get(phase, 0.0) + seconds

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time spent in an inner phase does not count for the outer one."""
        started = timing.now()
        self._phases.append(name)
        try:
            yield
        finally:
            self._add_seconds(self._phases.pop(), spent := timing.now() - started)
            if self._phases:
                self._add_seconds(self._phases[-1], -spent)

    def _add_seconds(self, phase: str, seconds: float) -> None:
        self._record.phase_seconds[phase] = self._record.phase_seconds.get(phase, 0.0) + seconds

    def interruptible(self, allowed: bool = True) -> AbstractContextManager[None]:
        return self.signals.interruptible(allowed)

    def activity(self, text: str) -> None:
        # An observer need not be a subclass, and older ones lack this method.
        if (tell := getattr(self._observer, "activity", None)) is not None:
            tell(text)

    def progress(self, activity: str, done: int, total: int) -> None:
        self._observer.progress(activity, done, total)

    def record_work(self, worker: str, seconds: float) -> None:
        phases = self._record.worker_seconds.setdefault(worker, {})
        phase = self._phases[-1] if self._phases else "other"
        phases[phase] = phases.get(phase, 0.0) + seconds
        self._record.task_seconds += seconds

    def record(self, phase: str, objective: float, outages: int, **details: Any) -> None:
        row = HistoryRow(
            self._record.iterations, phase, self.seconds, self.hours * float(objective), outages, **details
        )
        self._record.history.append(row)
        self._observer.row(row)

    def record_iteration(self, phase: str, row: Iteration, outages: int, mu: float | None) -> None:
        self._record.iterations += 1
        self.record(
            phase, row.objective, outages, violation=row.violation, step_norm=row.step_norm,
            step_length=row.step_length, predicted_decrease=self.hours * row.predicted_decrease,
            theta=row.penalty, rho=row.rho, event=row.event, mu=mu,
        )  # fmt: skip

    def record_failure(self, label: str, failure: Failure) -> None:
        """Once, though the outage may fail in the same way at every evaluation."""
        if (key := (label, failure.consequence)) in self._reported:
            return
        self._reported.add(key)
        self._record.failures.append(
            {"outage": label, "cause": failure.cause, "consequence": failure.consequence}
        )
        if len(self._reported) <= FAILURES_NAMED:
            self.warn(f"Outage {label} failed ({failure.cause}). {failure.consequence}.")
        else:
            self.warn("More outages failed. summary.json lists each with its cause, under failures.")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._observer.warning(message)

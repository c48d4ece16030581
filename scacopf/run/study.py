"""The parts of a run that differ between one instant and a schedule."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.interfaces import Budgets, Monitor
from scacopf.decomposition.period_service import PeriodService
from scacopf.decomposition.service import Service, sends_outages
from scacopf.grid import Case
from scacopf.grid.horizon import Horizon
from scacopf.parallel import Pool
from scacopf.recourse.period_worker import PeriodCall, PeriodWorker
from scacopf.recourse.worker import Worker, WorkerSetup
from scacopf.results.history import RunRecord
from scacopf.run.schedule_summary import ScheduleSummary
from scacopf.run.summary import Summary
from scacopf.run.warm_start import read_schedule_start, read_warm_start
from scacopf.storage.checkpointer import Checkpointer
from scacopf.storage.folder import RunFolder
from scacopf.storage.period_files import ScheduleCheckpointer


@dataclass(frozen=True)
class Study:
    """Of one instant."""

    case: Case
    """What the search works on."""
    period: Case
    """What a worker and the stored case know."""
    horizon: Horizon | None = None

    def checkpointer(self, folder: RunFolder, question: str, record: Callable[[], RunRecord]) -> Checkpointer:
        return Checkpointer(self.case, self.own_folder(folder), question, record)

    def own_folder(self, folder: RunFolder) -> RunFolder:
        """Where its solution files go."""
        return folder

    def warm_start(self, path: Path) -> Candidate:
        return read_warm_start(path, self.case)

    def worker(self, setup: WorkerSetup) -> tuple[Callable[[Any], Any], Any]:
        if sends_outages(self.case):
            setup = replace(setup, case=replace(setup.case, outages=()))
        return Worker, setup

    def service(self, pool: Pool, clock: Budgets, log: Monitor) -> Service:
        return Service(self.case, pool, clock, log)

    def summary(self, service: Service, *parts: Any) -> Summary:
        return Summary(self.case, *parts)


@dataclass(frozen=True)
class ScheduleStudy(Study):
    horizon: Horizon

    def checkpointer(self, folder: RunFolder, question: str, record: Callable[[], RunRecord]) -> Checkpointer:
        return ScheduleCheckpointer(self.horizon, self.case, folder, question, record)

    def warm_start(self, path: Path) -> Candidate:
        return read_schedule_start(path, self.horizon, self.case)

    def worker(self, setup: WorkerSetup) -> tuple[Callable[[Any], Any], Any]:
        return PeriodWorker, (setup, self.horizon)

    def service(self, pool: Pool, clock: Budgets, log: Monitor) -> Service:
        return PeriodService(self.horizon, self.case, pool, clock, log)

    def summary(self, service: Service, *parts: Any) -> Summary:
        assert isinstance(service, PeriodService)
        return ScheduleSummary(self.case, *parts, horizon=self.horizon, called=service.called)  # type: ignore[misc]


@dataclass(frozen=True, kw_only=True)
class PeriodStudy(Study):
    """A period that nothing ties to another is searched as one instant, and closed as a schedule."""

    alone: Horizon

    @classmethod
    def of(cls, alone: Horizon) -> "PeriodStudy":
        return cls(case := alone.period(0), case, alone=alone)

    def own_folder(self, folder: RunFolder) -> RunFolder:
        return folder.period(self.alone.numbers[0])

    def summary(self, service: Service, *parts: Any) -> Summary:
        def called(calls: Iterable[PeriodCall]) -> Iterator[Any]:
            return (call.on(self.alone) for call in calls)

        return ScheduleSummary(self.case, *parts, horizon=self.alone, called=called)  # type: ignore[misc]


def study_of(subject: Case | Horizon) -> Study:
    if isinstance(subject, Horizon):
        return ScheduleStudy(subject.stacked(), subject.case, subject)
    return Study(subject, subject)
